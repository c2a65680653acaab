"""What the designs with one fit of the outcome and one of the treatment share."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hetstats.designs.row_scores import CHUNK, RowScores, ScorePairs
from hetstats.designs.scores import Scores
from hetstats.inputs.sample import Rows
from hetstats.linalg import Array, Sums
from hetstats.nuisance.fit import NuisanceFit, Response
from hetstats.nuisance.spread import Spread

# The baseline is fitted again, with the precision weights, if they vary by more than this factor.
WORTH_REFITTING = 2.0


class Randomness(NamedTuple):
    """The arm's residual a = D - E[D | X], with its variance and its skewness given X."""

    residual: Array
    variance: Array
    skewness: Array


@dataclass(frozen=True)
class FittedScores(Scores):
    """Scores from each arm's mean of the ``outcome`` and of the ``treatment``."""

    outcome: NuisanceFit
    treatment: NuisanceFit

    def randomness(self, rows: Rows) -> Randomness:
        raise NotImplementedError

    def first_stage(self, rows: Rows) -> Array:
        """E[D | X, Z = 1] - E[D | X, Z = 0]."""
        return np.ones(len(rows))

    def averaged(self, arm: int = 1) -> RowScores:
        return RowScores.of(self.sample, partial(_averaged, self, arm))

    def efficient(self, arm: int = 1) -> RowScores:
        """With confounders the question is about an average over them, so no row may be favoured;
        nor is any with several arms, which have no one residual.
        """
        if self.sample.has("confounders") or len(self.sample.arms) > 2:
            return self.averaged(arm)
        return RowScores.of(self.sample, _robinson(self))


def _averaged(scores: FittedScores, arm: int, rows: Rows) -> ScorePairs:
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


@dataclass(frozen=True)
class _Robinson:
    """omega a (Y - g(X)) and omega a (D - its baseline), with omega the outcome's precision.

    The fields with defaults are learnt in turn: a first ``effect`` and the ``centre`` of its
    errors, their ``spread``, and a ``refit`` of the baseline with the weights that this gives.
    """

    scores: FittedScores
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


def _robinson(scores: FittedScores) -> _Robinson:
    sample, nuisance, outcome = scores.sample, scores.nuisance, scores.outcome.response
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
    return pairs
