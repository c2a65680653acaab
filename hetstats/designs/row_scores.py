"""A design's scores as one pair for each row: to average, or weighted to test and to predict."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hetstats.designs.scores import Scores
from hetstats.errors import DataError
from hetstats.estimation.estimates import ZERO_FIRST_STAGE
from hetstats.inputs.sample import PerRow, Rows, Sample
from hetstats.linalg import Array, Sums, block_rows
from hetstats.nuisance.fit import NuisanceFit, Response
from hetstats.nuisance.spread import Spread

# The baseline is fitted again, with the precision weights, if they vary by more than this factor.
WORTH_REFITTING = 2.0


class ScorePairs(NamedTuple):
    """Some rows' weighted scores: given X, E[signal] = tau(X) E[exposure].

    ``expected`` is E[exposure | X]. Were the row's arm drawn again, its signal would be ``noise``
    times a variable with variance one and this ``skewness``.
    """

    signal: Array
    exposure: Array
    expected: Array
    first_stage: Array
    noise: Array
    skewness: Array


CHUNK = block_rows(len(ScorePairs._fields))


def _stacked(pairs: Callable[[Rows], ScorePairs], rows: Rows) -> Array:
    return np.column_stack(pairs(rows))


def _totals(columns: PerRow, rows: Rows) -> Sums:
    pairs = ScorePairs(*columns(rows).T)
    return pairs.signal.sum(), pairs.exposure.sum(), np.abs(pairs.signal).sum()


@dataclass(frozen=True)
class RowScores:
    """The pairs of any rows of a sample.

    ``effect`` is the constant that solves sum(signal - effect exposure) = 0. ``exposure`` and
    ``size`` are the mean exposure and the mean |signal|, which carry the scores' units.
    """

    sample: Sample
    columns: PerRow
    effect: float
    exposure: float
    size: float

    @classmethod
    def of(cls, sample: Sample, pairs: Callable[[Rows], ScorePairs]) -> "RowScores":
        return cls.among(sample, sample.evaluated(partial(_stacked, pairs)))

    @classmethod
    def among(cls, sample: Sample, columns: PerRow) -> "RowScores":
        """From another's ``columns``, for some of its rows: the constant then sees only those."""
        signal, exposure, size = np.divide(
            sample.total(partial(_totals, columns), CHUNK), sample.nobs
        )
        if sample.instrument is not None and not abs(exposure) > ZERO_FIRST_STAGE:
            names = sample.arms.name, sample.treatment.name
            raise DataError("There is no first stage: {} does not move {}.".format(*names))
        return cls(sample, columns, signal / exposure, exposure, size or 1.0)

    def __call__(self, rows: Rows) -> ScorePairs:
        return ScorePairs(*self.columns(rows).T)

    def unit_free(self, rows: Rows) -> tuple[Array, Array]:
        """The signal and the exposure near one in size, so that single precision can hold them."""
        pairs = self(rows)
        return pairs.signal / self.size, pairs.exposure / abs(self.exposure)

    def own_effects(self, rows: Rows) -> Array:
        """tau + (signal - tau exposure) / expected, whose mean given X is tau(X)."""
        pairs = self(rows)
        expected = np.where(pairs.expected != 0, pairs.expected, np.inf)
        return self.effect + (pairs.signal - self.effect * pairs.exposure) / expected


def _averaged(scores: Scores, arm: int, rows: Rows) -> ScorePairs:
    signal, exposure = (
        own(arm, rows).totals.sum(axis=0) for own in (scores.signal, scores.exposure)
    )
    _, variance, skewness = scores.randomness(rows)
    tilt, first_stage = (
        scores.estimand.tilt(scores.outcome.propensity(rows)),
        scores.first_stage(rows),
    )
    errors = scores.outcome.response.weights(rows) * scores.outcome.residual(rows)
    noise = errors * tilt * np.sqrt(variance) / np.maximum(variance, scores.estimand.floor.min())
    expected = rows.case_weights * tilt * first_stage
    return ScorePairs(signal, exposure, expected, first_stage, noise, skewness)


def averaged_scores(scores: Scores, arm: int = 1) -> RowScores:
    """The doubly robust scores themselves, which count everyone in the estimand alike."""
    return RowScores.of(scores.sample, partial(_averaged, scores, arm))


@dataclass(frozen=True)
class _Robinson:
    """omega a (Y - g(X)) and omega a (D - its baseline), with omega the outcome's precision.

    The fields with defaults are learnt in turn: a first ``effect`` and the ``centre`` of its
    errors, their ``spread``, and a ``refit`` of the baseline with the weights that this gives.
    """

    scores: Scores
    effect: float = 0.0
    centre: float = 0.0
    spread: Spread | None = None
    scale: float = 1.0
    refit: NuisanceFit | None = None

    def pilot(self, rows: Rows) -> Sums:
        outcome, treatment = self.scores.outcome, self.scores.treatment
        weights, both = outcome.response.weights(rows), (outcome.net(rows), treatment.net(rows))
        return (
            both @ (weights * self.scores.randomness(rows).residual),
            both @ weights,
            weights.sum(),
        )

    def errors(self, rows: Rows) -> Array:
        outcome, treatment = self.scores.outcome, self.scores.treatment
        return outcome.net(rows) - self.effect * treatment.net(rows) - self.centre

    def precision(self, rows: Rows) -> Array:
        assert self.spread is not None
        return (self.spread.floor / self.spread(rows)) ** 2 / self.scale

    def untreated(self, rows: Rows) -> Array:
        outcome, treatment = self.scores.outcome.response, self.scores.treatment.response
        return outcome.values(rows) - self.effect * treatment.values(rows)

    def weighting(self, rows: Rows) -> Array:
        observed = self.scores.outcome.response.observed
        return self.precision(rows) * (1.0 if observed is None else observed(rows))

    def __call__(self, rows: Rows) -> ScorePairs:
        scores = self.scores
        net, dose = scores.outcome.net(rows), scores.treatment.net(rows)
        if self.refit is not None:
            net = self.refit.net(rows) + self.effect * dose
        (residual, variance, skewness), first_stage = (
            scores.randomness(rows),
            scores.first_stage(rows),
        )
        weights = rows.case_weights * self.weighting(rows)
        expected = rows.case_weights * self.precision(rows) * variance * first_stage
        signal, exposure, noise = weights * [residual * net, residual * dose, variance**0.5 * net]
        return ScorePairs(signal, exposure, expected, first_stage, noise, skewness)


def efficient_scores(scores: Scores, arm: int = 1) -> RowScores:
    """Scores that favour the rows that tell most, which is harmless to a question about every X.

    With confounders the question is about an average over them, so no row may be favoured; nor is
    any with several arms, which have no one residual.
    """
    sample, nuisance, outcome = scores.sample, scores.nuisance, scores.outcome.response
    if sample.has("confounders") or len(sample.arms) > 2:
        return averaged_scores(scores, arm)
    (signal, exposure), (net, dose), mass = sample.total(_Robinson(scores).pilot, CHUNK)
    effect = signal / (exposure + 1e-300)
    pairs = _Robinson(scores, effect, (net - effect * dose) / mass)
    pairs = replace(pairs, spread=Spread.of(nuisance, replace(outcome, values=pairs.errors), 1))
    mean, low, high = replace(outcome, values=pairs.precision).survey(sample)
    pairs = replace(pairs, scale=mean)
    # Without arms, the first fit held the effect too, and so did its error.
    if len(sample.arms) == 1 or high > WORTH_REFITTING * low:
        weighting = pairs.weighting if nuisance.takes_weights else outcome.observed
        pairs = replace(pairs, refit=nuisance.fit(Response(pairs.untreated, 0.0, weighting)))
    return RowScores.of(sample, pairs)
