"""The Wald statistics of the squared residuals, with the arms assigned again in each draw.

Every row keeps its error, so no model of how the errors' shape changes with X is needed. The
statistics are studentised, so the arms may differ in shape too, in large samples.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hetstats import limits
from hetstats.estimation.covariance import FULL_LEVERAGE
from hetstats.estimation.least_squares import Block, Regression
from hetstats.estimation.projector import Projector
from hetstats.estimation.reassignment import Reassignments
from hetstats.estimation.series.fit import SeriesFit
from hetstats.estimation.series.redrawn import TRACE_RIDGE
from hetstats.estimation.series.wald import Wald
from hetstats.estimation.series.wild import REMEDY, WildBootstrap
from hetstats.estimation.variance.refits import ArmRefits, refitted_gap
from hetstats.estimation.variance.squares import ADJUSTED
from hetstats.linalg import Array, complement, sum_by

# Rows times terms times draws in a batch, which then stays near the processor's cache.
REFIT_BATCH_CELLS = 200_000
# What both arms' fits cost in a draw, for each row and pair of terms.
REFIT_OPERATIONS = 16
# What an arm does not identify in a draw gets this multiple of all the other variances, and so
# leaves the statistic.
UNKNOWN_VARIANCE = 1e8


@dataclass(frozen=True)
class FirstStep:
    """The regression of the mean, which every draw repeats. ``series`` is orthonormal."""

    series: Array
    outcome: Array

    @classmethod
    def of(cls, means: Regression, block: Block) -> "FirstStep":
        """The outcome loses the constant effect, and a share 1 - 2 / F of the effect's variation.

        F is that variation's sum of squares over what noise alone would give, and the share is at
        least zero. Taking out mere noise would smear a mass point, which the draws must keep.
        """
        basis, fitted = means.basis(block)[0], means.responses[:, 0]
        whole, varying = (
            means.restrictions([1], own) for own in (means.terms >= 0, means.terms > 0)
        )
        constant, root = whole @ complement(whole.T @ varying), np.sqrt(block.case_weights)
        columns, distance = basis @ varying, varying.T @ fitted
        outcome = root * block.responses[:, 0] - basis @ (constant @ (constant.T @ fitted))
        errors = root * block.responses[:, 0] - basis @ fitted + columns @ distance
        noise = np.sum(sum_by(block.cluster, columns * errors[:, None]) ** 2)
        share = max(1 - 2 * noise / (distance @ distance + 1e-300), 0)
        series = Projector(block.series[:, means.terms], block.case_weights).basis
        return cls(series, (outcome - share * (columns @ distance)) / root)

    def squares(self, refits: ArmRefits, adjusted: bool) -> Array:
        """As ``MeanResiduals.squares``, for the rows of one arm in each draw."""
        residuals = refits.fit(self.outcome)[1]
        squares = residuals**2 / np.where(refits.root > 0, refits.root**2, np.inf)
        if not adjusted:
            return squares
        full = refits.leverage > FULL_LEVERAGE
        inflated = squares / np.where(full, 1, 1 - refits.leverage)
        return np.where(full, refits.variance(residuals), inflated)


class ReassignedSquares(WildBootstrap):
    """Assign the arms again, and fit both steps to the new arms.

    ``weights`` has each row's weight in either arm. Without a ``first`` step the squares come from
    fits that did not see their rows, and are kept.
    """

    def __init__(
        self, fit: SeriesFit, assignments: Reassignments, weights: Array, first: FirstStep | None
    ) -> None:
        super().__init__(fit, assignments.draws)
        self.assignments, self.root, self.first = assignments, np.sqrt(weights), first
        pooled = Projector(self.block.series[:, fit.regression.terms], self.block.case_weights)
        self.series, self.transform = pooled.basis, pooled.transform
        self._shares_series = first is not None and np.array_equal(first.series, self.series)

    def null_distribution(self, wald: Wald) -> Array | None:
        """d' V^-1 d in each draw, for the same combinations d of the gap's coefficients."""
        if self.is_uninformed(wald):
            return None
        gaps, covariances, unidentified = self._refitted_draws
        loading = self.fit.contrasts[0].loading[self.fit.regression.terms]
        tested = wald.directions.T @ np.linalg.pinv(loading) @ self.transform
        distance, covariance = gaps @ tested.T, tested @ covariances @ tested.T
        size = np.einsum("bii->b", covariance)[:, None, None] + 1e-300
        covariance += size * TRACE_RIDGE * np.eye(wald.df)
        if wald.rotation is None:
            covariance += size * UNKNOWN_VARIANCE * (tested @ unidentified @ tested.T)
        else:
            covariance += wald.rotation**2 * self._sampling_variance(gaps)[:, None, None]
        solved = np.linalg.solve(covariance, distance[:, :, None])[:, :, 0]
        return np.einsum("bi,bi->b", distance, solved)

    def _sampling_variance(self, gaps: Array) -> Array:
        """What the sampling of X adds to the variance of each draw's average gap."""
        share = self.fit.cells[0].membership(self.block, None) / self.fit.sums.series[0, 0]
        spread = sum_by(self.block.cluster, share[:, None] * (self.series - share @ self.series))
        return np.einsum("bk,bk->b", gaps @ (spread.T @ spread), gaps)

    @cached_property
    def _refitted_draws(self) -> tuple[Array, ...]:
        """For each draw: the gap's coefficients, their covariance, and what an arm cannot tell."""
        cells = max(self.series.size, 0 if self.first is None else self.first.series.size)
        limits.announce(
            REFIT_OPERATIONS * self.draws.reps * cells * (cells // len(self.series)),
            f"Refitting {cells // len(self.series):,} terms in each draw",
            REMEDY,
        )
        batches = map(self._refit, self.assignments.arms(max(REFIT_BATCH_CELLS // cells, 1)))
        return tuple(map(np.concatenate, zip(*batches, strict=True)))

    def _refit(self, arms: Array) -> tuple[Array, Array, Array]:
        sandwich, refits = self.fit.sandwich, _arm_refits(self.series, self.root, arms)
        squares = [self.block.responses[:, 0]] * 2
        if (first := self.first) is not None:
            means = refits if self._shares_series else _arm_refits(first.series, self.root, arms)
            squares = [first.squares(own, self.fit.response == ADJUSTED) for own in means]
        gap, covariance = refitted_gap(refits, squares, sandwich.cov_type, self.block.cluster)
        if sandwich.cov_type == "HC1" and sandwich.n_clusters:
            covariance *= sandwich.stata_factor
        return gap, covariance, refits[0].unidentified + refits[1].unidentified


def _arm_refits(series: Array, root: Array, arms: Array) -> list[ArmRefits]:
    """``root`` is the root of each row's weight in either arm."""
    by_draw = np.ascontiguousarray(arms.T)
    return [ArmRefits(series, (by_draw == arm) * root[:, arm]) for arm in (0, 1)]


def reassigned_means(
    assignments: Reassignments, weights: Array, values: Array, cluster: Array | None
) -> Array:
    """In each draw, the squared difference of the arms' weighted means over its HC3 variance."""
    root = np.sqrt(weights / np.mean(weights * assignments.propensity))
    ones, drawn = np.ones((len(values), 1)), []
    for arms in assignments.arms(max(REFIT_BATCH_CELLS // len(values), 1)):
        gap, variance = refitted_gap(_arm_refits(ones, root, arms), [values] * 2, "HC3", cluster)
        drawn.append(gap[:, 0] ** 2 / (variance[:, 0, 0] + 1e-300))
    return np.concatenate(drawn)
