"""Sandwich covariances, by row or by cluster."""

from dataclasses import dataclass

import numpy as np

from hetstats.estimation.least_squares import Block, Regression
from hetstats.linalg import Array, members_by_size, sum_by
from hetstats.typing import CovType

# MacKinnon and White's HC2 and HC3 divide each residual by this power of one less its leverage.
LEVERAGE_POWER = {"HC2": 0.5, "HC3": 1.0}
# A leverage above this is one, but for rounding.
FULL_LEVERAGE = 1 - 1e-8


def undo_leverage(
    basis: Array, values: Array, cluster: Array | None, power: float
) -> tuple[Array, Array | None]:
    """``(I - H)**-power @ values``, where H is the hat matrix's diagonal, or its cluster blocks.

    A direction with leverage one has no residual and cannot be inflated. It is left out, and the
    part of the values that lies along such directions is returned too (None if there is none).
    """
    if cluster is None:
        leverage = np.einsum("ij,ij->i", basis, basis)
        full = leverage > FULL_LEVERAGE
        factor = np.where(full, np.inf, 1 - leverage) ** -power
        return values * factor[:, None], values * full[:, None] if full.any() else None
    inflated, hidden = np.empty_like(values), np.empty_like(values)
    for rows in members_by_size(cluster):
        vectors, singular, _ = np.linalg.svd(basis[rows], full_matrices=False)
        full = singular**2 > FULL_LEVERAGE
        factor = np.where(full, np.inf, 1 - singular**2) ** -power
        along = vectors.transpose(0, 2, 1) @ values[rows]
        inflated[rows] = values[rows] + vectors @ ((factor - 1)[:, :, None] * along)
        hidden[rows] = vectors @ (full[:, :, None] * along)
    return inflated, hidden if hidden.any() else None


@dataclass(frozen=True)
class Sandwich:
    """The rule that turns residuals into a covariance of the fitted coordinates."""

    regression: Regression
    cov_type: CovType
    n_clusters: int | None

    def split(self, block: Block, basis: Array) -> tuple[Array | None, Array | None]:
        """The basis in two parts: one to meet each row's own residual, one its arm's variance.

        The second is everything for ``nonrobust``, the paper's equation (3.13). For HC2 and HC3 it
        is the rows with leverage one, whose residual is zero however noisy they are.
        """
        if self.cov_type == "nonrobust":
            return None, basis
        if self.cov_type in LEVERAGE_POWER:
            return undo_leverage(basis, basis, block.cluster, LEVERAGE_POWER[self.cov_type])
        if self.cov_type == "HC0":
            return basis, None
        sizes, clusters = self.regression.sizes, self.n_clusters
        if clusters is None:
            return basis * np.sqrt(sizes / self._residual_df())[block.arm, None], None
        stata = clusters / (clusters - 1) * (sizes.sum() - 1) / self._residual_df().sum()
        return basis * np.sqrt(stata), None

    def pooled_part(self, block: Block, rows_of_basis: Array, outcomes: Array) -> Array:
        """The covariance that the second part of ``split`` gives."""
        divisor = self.regression.sizes if self.cov_type == "nonrobust" else self._residual_df()
        variances = outcomes.T @ self.regression.residual_products @ outcomes
        parts = [
            np.kron(variances[arm] / divisor[arm], rows_of_basis[rows].T @ rows_of_basis[rows])
            for arm, rows in block.by_arm()
        ]
        return np.sum(parts, axis=0)

    def block_covariance(self, block: Block, outcomes: Array) -> tuple[Array, Array]:
        """A block's share of the covariance of each outcome's coordinates, and its indices."""
        basis, columns = self.regression.basis(block)
        own, pooled = self.split(block, basis)
        index = (self.regression.rank * np.arange(outcomes.shape[1])[:, None] + columns).ravel()
        share = np.zeros((len(index), len(index)))
        if own is not None:
            residuals = self.regression.residuals(block, basis, columns, outcomes)
            scores = (residuals.T[:, None] * own.T).reshape(len(index), -1).T
            scores = sum_by(block.cluster, scores)
            share += scores.T @ scores
        if pooled is not None:
            share += self.pooled_part(block, pooled, outcomes)
        return share, index

    def _residual_df(self) -> Array:
        return np.maximum(self.regression.sizes - self.regression.fitted_df, 1)
