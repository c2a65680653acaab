"""Sandwich covariances, by row or by cluster."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hetstats.estimation.least_squares import Block, Regression
from hetstats.estimation.two_way import combined
from hetstats.linalg import Array, Sums, members_by_size, sum_by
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

    def combined(self, by_way: Sequence[Array] | Array) -> Array:
        """One covariance from each way of clustering's. HC0 and HC1 are as other programs'."""
        return combined(by_way, floored=self.cov_type in LEVERAGE_POWER)

    def inflate(
        self, block: Block, basis: Array, values: Array, power: float
    ) -> tuple[Array, Array | None]:
        """``undo_leverage`` for a model with this basis."""
        return undo_leverage(basis, values, block.cluster, power)

    def hides_shocks(self, block: Block) -> Array:
        """The rows whose cluster has leverage one for a reason that the basis does not show."""
        return np.zeros(len(block.arm), dtype=bool)

    def split(self, block: Block, basis: Array) -> tuple[Array | None, Array | None]:
        """The basis in two parts: one to meet each row's own residual, one its arm's variance.

        The second is everything for ``nonrobust``, the paper's equation (3.13). For HC2 and HC3 it
        is the rows with leverage one, whose residual is zero however noisy they are.
        """
        if self.cov_type == "nonrobust":
            return None, basis
        if self.cov_type in LEVERAGE_POWER:
            return self.inflate(block, basis, basis, LEVERAGE_POWER[self.cov_type])
        if self.cov_type == "HC0":
            return basis, None
        if self.n_clusters is None:
            sizes = self.regression.sizes
            return basis * np.sqrt(sizes / self._residual_df())[block.arm, None], None
        return basis * np.sqrt(self.stata_factor), None

    @property
    def stata_factor(self) -> float:
        """What HC1 multiplies a clustered covariance by: G / (G - 1) times (n - 1) / (n - K)."""
        clusters, rows = self.n_clusters, self.regression.sizes.sum()
        assert clusters is not None
        return float(clusters / (clusters - 1) * (rows - 1) / self._residual_df().sum())

    def block_covariance(self, block: Block, outcomes: Array) -> tuple[Array, Sums]:
        """A block's indices among each outcome's coordinates, and its share of their covariance.

        The share has a part from each unit's own residuals, and one from its arm's variance.
        """
        basis, columns = self.regression.basis(block)
        own, pooled = self.split(block, basis)
        index = (self.regression.rank * np.arange(outcomes.shape[1])[:, None] + columns).ravel()
        from_own, from_arm = np.zeros((2, len(index), len(index)))
        if own is not None:
            residuals = self.regression.residuals(block, basis, columns, outcomes)
            scores = (residuals.T[:, None] * own.T).reshape(len(index), -1).T
            scores = sum_by(block.cluster, scores)
            from_own = scores.T @ scores
        if pooled is not None:
            weighted = block.weighted(pooled)
            for variance, rows in self._arm_variances(block, outcomes):
                from_arm += np.kron(variance, weighted[rows].T @ weighted[rows])
        return index, (from_own, from_arm)

    def between_rows(self, block: Block, outcomes: Array) -> Sums:
        """Sums over pairs of rows in one cluster: of residuals, of weights, and of the basis.

        A cluster with leverage one hides the shock that its rows share, as well as their own
        noise. The other clusters tell how large that is.
        """
        basis, columns = self.regression.basis(block)
        hidden, spread = self.split(block, basis)[1], np.zeros((len(basis), self.regression.rank))
        spread[:, columns] = 0 if hidden is None else hidden
        assert block.cluster is not None
        hiding = spread.any(axis=1) | self.hides_shocks(block)
        telling = (np.bincount(block.cluster, hiding) == 0)[block.cluster, None]
        residuals = self.regression.residuals(block, basis, columns, outcomes) * telling
        residuals = self.inflate(block, basis, residuals, LEVERAGE_POWER[self.cov_type])[0]
        parts = map(block.weighted, (residuals, block.weighted(1.0 * telling), spread))
        return tuple(
            (sums := sum_by(block.cluster, part)).T @ sums - part.T @ part for part in parts
        )

    def _arm_variances(
        self, block: Block, outcomes: Array
    ) -> Iterator[tuple[Array, slice | Array]]:
        """The covariance of the outcomes' errors in each arm, for a row of weight one."""
        regression = self.regression
        divisor = regression.sizes if self.cov_type == "nonrobust" else self._residual_df()
        for arm, rows in block.by_arm():
            mean_weight = regression.total_weight[arm] / regression.sizes[arm]
            products = outcomes.T @ regression.residual_products[arm] @ outcomes
            yield products / (divisor[arm] * mean_weight), rows

    def _residual_df(self) -> Array:
        return np.maximum(self.regression.sizes - self.regression.fitted_df, 1)
