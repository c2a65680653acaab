"""Each arm's regression and their gap, in each of a batch of assignments at once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hetstats.estimation.covariance import FULL_LEVERAGE, LEVERAGE_POWER
from hetstats.linalg import Array, members_by_size, sum_by
from hetstats.typing import CovType

# An arm does not identify a direction in which it holds less than this of all the rows' squares.
IDENTIFIED = 1e-11


def _gram(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2) @ matrices


class ArmRefits:
    """Weighted least squares on ``series``, whose columns are orthonormal over both arms.

    ``root`` is the root of each row's weight, and zero outside the arm. It and every response are
    (draws, rows) arrays.
    """

    def __init__(self, series: Array, root: Array) -> None:
        self.root, weighted = root, root[:, :, None] * series
        values, vectors = np.linalg.eigh(_gram(weighted))
        kept = values > IDENTIFIED
        self.transform = vectors * (np.where(kept, values, np.inf) ** -0.5)[:, None]
        self.unidentified = _gram((vectors * ~kept[:, None]).swapaxes(1, 2))
        self.basis = weighted @ self.transform
        self.size, self.rank = np.count_nonzero(root, axis=1), kept.sum(axis=1)

    @cached_property
    def leverage(self) -> Array:
        return np.einsum("bik,bik->bi", self.basis, self.basis)

    def fit(self, response: Array) -> tuple[Array, Array]:
        """The coefficients, and the residuals times the root of their weights."""
        weighted = self.root * response
        coordinates = (weighted[:, None] @ self.basis).swapaxes(1, 2)
        residuals = weighted - (self.basis @ coordinates)[:, :, 0]
        return (self.transform @ coordinates)[:, :, 0], residuals

    def variance(self, residuals: Array) -> Array:
        """The sum of the weighted squares over the residual degrees of freedom, as a column."""
        return ((residuals**2).sum(axis=1) / np.maximum(self.size - self.rank, 1))[:, None]

    def errors(
        self, residuals: Array, cov_type: CovType, cluster: Array | None
    ) -> tuple[Array, Array]:
        """Each cluster's part in the coefficients' error, and the covariance that is no cluster's.

        They are as ``Sandwich`` forms them, but for HC1's factor with clusters.
        """
        power, scores = LEVERAGE_POWER.get(cov_type, 0.0), self.basis[:, :0]
        if cov_type == "nonrobust":
            variance = (residuals**2).sum(axis=1) / np.maximum(self.size, 1)
            meat = _gram(self.basis) * variance[:, None, None]
        elif cluster is None:
            meat = self._by_row(residuals, power)
        else:
            scores, meat = self._by_cluster(residuals, power, cluster)
        if cov_type == "HC1":
            meat *= (self.size / np.maximum(self.size - self.rank, 1))[:, None, None]
        back = self.transform.swapaxes(1, 2)
        return scores @ back, self.transform @ meat @ back

    def _by_row(self, residuals: Array, power: float) -> Array:
        """A row with leverage one has no residual, so it stands in with its arm's variance."""
        if power:
            full = self.leverage > FULL_LEVERAGE
            mean_weight = (self.root**2).sum(axis=1) / np.maximum(self.size, 1)
            typical = self.root * np.sqrt(
                self.variance(residuals) / (mean_weight[:, None] + 1e-300)
            )
            inflated = residuals / np.where(full, 1, 1 - self.leverage) ** power
            residuals = np.where(full, typical, inflated)
        return _gram(self.basis * residuals[:, :, None])

    def _by_cluster(self, residuals: Array, power: float, cluster: Array) -> tuple[Array, Array]:
        """A cluster's score is (I - U'U)^-power U'e, where U is its rows of the basis.

        A direction in which it has leverage one stands in with its arm's variance.
        """
        n_draws, n_rows, width = self.basis.shape
        scores = (self.basis * residuals[:, :, None]).swapaxes(0, 1).reshape(n_rows, -1)
        scores = sum_by(cluster, scores).reshape(-1, n_draws, width).swapaxes(0, 1)
        meat, variance = np.zeros((n_draws, width, width)), self.variance(residuals)
        for rows in members_by_size(cluster) if power else ():
            reach = self.leverage[:, rows].sum(axis=2)
            draw, place = np.nonzero(reach)
            at = draw, cluster[rows[place, 0]]
            hat, own = _gram(self.basis[draw[:, None], rows[place]]), scores[at][:, :, None]
            # Solving is much the faster, and is safe where no leverage can be one.
            easy = (reach[draw, place] < FULL_LEVERAGE) & (power == 1)
            own[easy] = np.linalg.solve(np.eye(width) - hat[easy], own[easy])
            values, vectors = np.linalg.eigh(hat[~easy])
            full = values > FULL_LEVERAGE
            factor = np.where(full, np.inf, 1 - values)[:, :, None] ** -power
            own[~easy] = vectors @ (factor * (vectors.swapaxes(1, 2) @ own[~easy]))
            hidden = (vectors * full[:, None]).swapaxes(1, 2)
            np.add.at(meat, draw[~easy], _gram(hidden) * variance[draw[~easy], None])
            scores[at] = own[:, :, 0]
        return scores, meat


def refitted_gap(
    arms: Sequence[ArmRefits], responses: Sequence[Array], cov_type: CovType, cluster: Array | None
) -> tuple[Array, Array]:
    """The second arm's coefficients less the first's, and their covariance, in each draw."""
    found = []
    for refits, response in zip(arms, responses, strict=True):
        coefficients, residuals = refits.fit(response)
        found.append((coefficients, *refits.errors(residuals, cov_type, cluster)))
    (first, first_scores, first_rest), (second, second_scores, second_rest) = found
    return second - first, _gram(second_scores - first_scores) + first_rest + second_rest
