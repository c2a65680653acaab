"""The average effect, over the whole estimand or within groups, and the test that it is zero."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from hetstats.designs.scores import MeanParts, Scores
from hetstats.errors import Note
from hetstats.estimation.draws import Draws
from hetstats.estimation.estimates import Estimates, complier_ratio, zero_mean_draws
from hetstats.estimation.records import HypothesisTest
from hetstats.estimation.two_way import combined
from hetstats.inputs.sample import Rows, Sample, Stored
from hetstats.linalg import Array, Sums, block_rows, sum_by

# The correction for a unit's share of an arm's weight at most multiplies its residual by five.
MOST_SHARE = 0.8

ScoreOfRows = Callable[[Rows], MeanParts]
# From a treated arm and each row's group, to the groups' averages and what to say of them.
ByGroup = Callable[[int, Array], tuple[Estimates, list[Note]]]


@dataclass(frozen=True)
class AverageEffects:
    """What a summary shows: each arm's average effect, and any first stage.

    ``by_group`` is a paper's own way to the averages within groups. ``unadjusted`` is the way to
    their differences in means, where the arms look alike in X.
    """

    overall: Estimates
    first_stage: Estimates | None = None
    by_group: ByGroup | None = None
    unadjusted: Callable[[int, Array], Estimates] | None = None


class _Means:
    """The average of each score in each group. A row in group -1 is in none."""

    def __init__(
        self, sample: Sample, scores: Sequence[ScoreOfRows], group: Array | None = None
    ) -> None:
        self.scores, self.group = scores, None if group is None else Stored(group)
        self.n_groups = 1 if group is None else int(group.max()) + 1
        self.size = block_rows(3 * len(scores) * self.n_groups)
        weights, totals = sample.total(self._sums, self.size)
        self.weights = np.where(weights > 0, weights, np.inf)
        self.means = totals / self.weights

    def estimates(self, sample: Sample) -> Estimates:
        """NaN where an arm is empty."""
        covariance = combined([way.total(self._products, self.size)[0] for way in sample.ways()])
        estimate = np.where(np.isinf(self.weights).any(axis=0), np.nan, self.means.sum(axis=0))
        return Estimates(estimate.ravel(), covariance, df=sample.df)

    def influence(self, rows: Rows) -> Array:
        """Each unit's part in each average's error, as by leaving the unit out."""
        inside, (weights, totals, leverage) = self._inside(rows)[:, None], self._parts(rows)
        # A row also moves the other rows' fits. That adds to the variance as its leverage does.
        reach = (1 - np.minimum(leverage.T[:, :, None], MOST_SHARE)) ** -0.5
        result = np.zeros(1)
        for weight, total, mass, mean in zip(
            weights, totals, self.weights, self.means, strict=True
        ):
            share = weight.T[:, :, None] * inside / mass
            error = (total.T[:, :, None] * inside / mass - share * mean) * reach
            error, share = (sum_by(rows.cluster, v.reshape(len(rows), -1)) for v in (error, share))
            result = result + error / (1 - np.minimum(share, MOST_SHARE))
        return result

    def by_unit(self, sample: Sample) -> tuple[Array, Array]:
        """The influence and the first score's weight, in the order of ``Sample.unit``."""

        def of(rows: Rows) -> tuple[Array, Array, Array]:
            unit, weights = Stored(sample.unit)(rows), self.scores[0](rows).weights[0]
            unit = unit if rows.cluster is None else pd.unique(unit)
            return unit, self.influence(rows), sum_by(rows.cluster, weights)

        unit, influence, mass = map(np.concatenate, zip(*sample.map(of, self.size), strict=True))
        order = np.empty_like(unit)
        order[unit] = np.arange(len(unit))
        return influence[order], mass[order]

    def _parts(self, rows: Rows) -> MeanParts:
        """With the scores along the last axis but one."""
        found = zip(*(score(rows) for score in self.scores), strict=True)
        return MeanParts(*(np.stack(own, axis=-2) for own in found))

    def _inside(self, rows: Rows) -> Array:
        if self.group is None:
            return np.ones((len(rows), 1))
        return (self.group(rows)[:, None] == np.arange(self.n_groups)).astype(float)

    def _sums(self, rows: Rows) -> Sums:
        (weights, totals, _), inside = self._parts(rows), self._inside(rows)
        return weights @ inside, totals @ inside

    def _products(self, rows: Rows) -> Sums:
        influence = self.influence(rows)
        return (influence.T @ influence,)


def averages_of(
    sample: Sample, scores: Sequence[ScoreOfRows], group: Array | None = None
) -> Estimates:
    """The mean of each score in each group, with a jackknife covariance."""
    return _Means(sample, scores, group).estimates(sample)


def _mean_signals(scores: Scores, arms: Sequence[int]) -> Estimates:
    """E[signal], which the summary and the test of a zero average share."""
    if (key := tuple(arms)) not in scores.mean_signals:
        signals = [partial(scores.signal, arm) for arm in arms]
        scores.mean_signals[key] = averages_of(scores.sample, signals)
    return scores.mean_signals[key]


def average_effects(scores: Scores, arms: Sequence[int], group: Array | None = None) -> Estimates:
    """E[signal] / E[exposure] for each of these arms, in each group."""
    if group is None and not scores.estimand.of_compliers:
        return _mean_signals(scores, arms)
    scores = scores if group is None else scores.within(group)
    signals: list[ScoreOfRows] = [partial(scores.signal, arm) for arm in arms]
    if not scores.estimand.of_compliers:
        return averages_of(scores.sample, signals, group)
    exposures: list[ScoreOfRows] = [partial(scores.exposure, arm) for arm in arms]
    return complier_ratio(averages_of(scores.sample, signals + exposures, group))


def robust_averages(scores: Scores) -> AverageEffects:
    sample, first_stage = scores.sample, None
    if scores.estimand.of_compliers:
        first_stage = averages_of(sample, [partial(scores.exposure, 1)])
    return AverageEffects(average_effects(scores, range(1, max(len(sample.arms), 2))), first_stage)


def average_test(
    scores: Scores, draws: Draws | None, name: str, null: str, arms: Sequence[int]
) -> HypothesisTest:
    """The test that E[signal] = 0 for these arms, with a random sign on each unit's scores."""
    sample, found, drawn = scores.sample, _mean_signals(scores, arms), None
    if draws is not None and sample.in_memory and np.isfinite(found.estimate).all():
        influence, mass = _Means(sample, [partial(scores.signal, a) for a in arms]).by_unit(sample)
        by_unit = Draws(draws.reps, draws.seed, sample.unit)
        drawn = zero_mean_draws(found.estimate, influence, mass / mass.sum(), by_unit)
    return HypothesisTest.wald(name, null, found, drawn, signed=True)
