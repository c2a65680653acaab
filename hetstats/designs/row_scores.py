"""Each row's score for the effect of a binary or continuous treatment, perhaps instrumented.

A score is a pair: given X, the mean of ``signal`` is the effect times the mean of ``exposure``.
Every step is a function of the rows or a sum over them, so the rows may be in partitions.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hetstats.designs.scores import TREATMENT, Effects, Response
from hetstats.errors import DataError
from hetstats.estimation.averages import ZERO_FIRST_STAGE
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, Sums, block_rows
from hetstats.nuisance.overlap import Population, overlap_weight
from hetstats.nuisance.smooth import CHANCES, Means, Nuisance, PerRow, sampling_weights
from hetstats.typing import Target

# The names in ``Rows.fitted`` of the scores that favour the rows that tell most, and of those that
# weight everyone in the target alike.
TESTED, AVERAGED = "tested", "averaged"
# A fitted spread, or first stage, is kept above this share of its mean, so that no region where
# it happens to look small can take over.
LEAST_SHARE = 0.5
# The baseline is fitted again, with the precision weights, if they vary by more than this factor.
WORTH_REFITTING = 2.0
# A dose of which X leaves less than this share of the variance has nothing left to compare.
LEAST_VARIATION = 1e-4


class EffectScores(NamedTuple):
    """The scores, and the rows' weights in them.

    ``expected`` is the mean of ``exposure`` given X, and ``precision`` that of signal / expected.
    ``square`` and ``cube`` are the signal's moments, were the row's arm drawn again.
    """

    signal: Array
    exposure: Array
    weights: Array
    expected: Array
    precision: Array
    square: Array
    cube: Array

    @classmethod
    def of(cls, rows: Rows, name: str = TESTED) -> "EffectScores":
        return cls(*rows.fitted[name].T)

    def residual(self, effect: float) -> Array:
        """The weighted signal, less what a constant effect explains."""
        return self.weights * (self.signal - effect * self.exposure)


CHUNK = block_rows(len(EffectScores._fields))


def _totals(name: str, rows: Rows) -> Sums:
    scores = EffectScores.of(rows, name)
    return scores.weights @ scores.signal, scores.weights @ scores.exposure


def constant_effect(sample: Sample, name: str = TESTED) -> tuple[float, float]:
    """The constant at which the residual scores sum to zero, and the total exposure."""
    signal, exposure = sample.total(partial(_totals, name), CHUNK)
    return float(signal / exposure), float(exposure)


def _weighted_sum(values: PerRow, weights: PerRow, rows: Rows) -> Sums:
    own, mass = values(rows), weights(rows)
    return mass @ own, mass.sum(), [own.min(), own.max()]


def _mean(sample: Sample, values: PerRow, weights: PerRow = sampling_weights) -> float:
    total, mass, _ = sample.total(partial(_weighted_sum, values, weights), CHUNK)
    return float(total / mass)


@dataclass(frozen=True)
class _Spread:
    """The mean of |errors| to a power given X, floored. ``name`` is its fit's, in the rows."""

    name: str
    errors: PerRow
    power: int
    floor: float = 0.0

    def sizes(self, rows: Rows) -> Array:
        return np.abs(self.errors(rows)) ** self.power

    def fit(self, nuisance: Nuisance, sample: Sample, weights: PerRow) -> tuple["_Spread", Sample]:
        floor = LEAST_SHARE**self.power * _mean(sample, self.sizes, weights) + 1e-100
        fitted = nuisance.with_predictor(sample, self.name, self.sizes, weights)
        return replace(self, floor=floor), fitted

    def __call__(self, rows: Rows) -> Array:
        return np.maximum(rows.fitted[self.name], self.floor)


@dataclass(frozen=True)
class _Scoring:
    """The scores as functions of the rows. The fields with defaults are learnt in turn.

    ``people`` is None for a dose. ``share`` is the treated share, and ``effect`` a first estimate.
    """

    outcome: Response
    people: Population | None
    instrumented: bool
    share: float
    first_stage: float = 1.0
    effect: float = 0.0
    centre: float = 0.0
    noise: _Spread | None = None
    scale: float = 1.0
    variation: _Spread | None = None

    def residual(self, rows: Rows) -> Array:
        """The part of the assignment that is as good as random."""
        return TREATMENT.net(rows) if self.people is None else rows.arm - rows.fitted[CHANCES][:, 1]

    def dose(self, rows: Rows) -> Array:
        """The treatment as the outcome holds it, once both have lost their baselines."""
        is_fitted = self.people is None or self.instrumented
        return TREATMENT.net(rows) if is_fitted else rows.arm - self.share

    def pilot(self, rows: Rows) -> Sums:
        """The sums for a first estimate of the effect, and for the mean of its errors."""
        weights, both = self.outcome.weights(rows), (self.outcome.net(rows), self.dose(rows))
        return both @ (weights * self.residual(rows)), both @ weights, weights.sum()

    def errors(self, rows: Rows) -> Array:
        return self.outcome.net(rows) - self.effect * self.dose(rows) - self.centre

    def precision(self, rows: Rows) -> Array:
        return np.ones(len(rows)) if self.noise is None else self.noise(rows) ** -2.0 / self.scale

    def untreated(self, rows: Rows) -> Array:
        return self.outcome.values(rows) - self.effect * rows.treatment

    def precise_weights(self, rows: Rows) -> Array:
        return self.outcome.weights(rows) * self.precision(rows)

    def tested(self, rows: Rows) -> Array:
        """Robinson's product of residuals, weighted by the outcome's precision."""
        net, dose = self.outcome.net(rows), self.dose(rows)
        if "refit" in rows.fitted:
            net = self.untreated(rows) - Means.of(rows, "refit").baseline + self.effect * dose
        residual = self._seen(rows) * self.residual(rows)
        strength = self._strength(rows)
        expected = strength * (
            self.variation(rows) if self.variation else overlap_weight(rows.fitted[CHANCES])
        )
        weights = rows.case_weights * self.precision(rows)
        pooled = self._pooled(self._seen(rows) * net, rows)
        return np.column_stack(
            [residual * net, residual * dose, weights, expected, expected * strength, *pooled]
        )

    def averaged(self, rows: Rows) -> Array:
        """The doubly robust score; for a dose, Robinson's over the dose's variance given X."""
        if self.people is None:
            scores = EffectScores(*self.tested(rows).T)
            return np.column_stack(scores._replace(weights=rows.case_weights / scores.expected))
        signal = self._doubly_robust(self.outcome, self._seen(rows), rows)
        exposure = self.people.membership(rows)
        if self.instrumented:
            exposure = self._doubly_robust(TREATMENT, 1.0, rows)
        strength = self._strength(rows)
        expected = self.people.tilt(rows.fitted[CHANCES]) * strength
        # The signal's noise is the outcome's residual times the arm's, over the arm's variance.
        noise = self._seen(rows) * self.outcome.residual(rows)
        floored = np.maximum(overlap_weight(rows.fitted[CHANCES]), self.people.floor.min())
        pooled = self._pooled(noise * expected / strength / floored, rows)
        return np.column_stack(
            [signal, exposure, rows.case_weights, expected, expected * strength, *pooled]
        )

    def _pooled(self, values: Array, rows: Rows) -> tuple[Array, Array]:
        """The moments of these values times the arm's residual. A dose is taken as symmetric."""
        if self.variation:
            return self.variation(rows) * values**2, np.zeros(len(rows))
        chances = rows.fitted[CHANCES]
        square = overlap_weight(chances) * values**2
        return square, square * values * (chances[:, 0] - chances[:, 1])

    def _seen(self, rows: Rows) -> Array:
        return self.outcome.weights(rows) / rows.case_weights

    def _strength(self, rows: Rows) -> Array:
        """The first stage given X."""
        if not self.instrumented:
            return np.ones(len(rows))
        return self.first_stage * np.maximum(_gap(TREATMENT, rows) / self.first_stage, LEAST_SHARE)

    def _doubly_robust(self, response: Response, seen: Array | float, rows: Rows) -> Array:
        assert self.people is not None
        inverse = (2 * rows.arm - 1) * self.people.arm_weights(rows) * seen
        fitted = self.people.membership(rows) * _gap(response, rows)
        return fitted + inverse * response.residual(rows)


def _gap(response: Response, rows: Rows) -> Array:
    return np.diff(Means.of(rows, response.name).by_arm)[:, 0]


def _for_arms(effects: Effects, target: Target) -> tuple[_Scoring, Sample]:
    sample, people = effects.sample, effects.people(target)
    share = sample.sizes[1] / sample.nobs
    scoring = _Scoring(effects.outcome, people, effects.instrumented, share)
    if not effects.instrumented:
        return scoring, sample
    first_stage = effects.contrasts(people, [1], [TREATMENT]).estimate[0]
    if not abs(first_stage) > ZERO_FIRST_STAGE:
        raise DataError(
            f"There is no first stage: {sample.arms.name} does not move {sample.treatment.name}."
        )
    return replace(scoring, first_stage=first_stage), sample


def _dose_sums(rows: Rows) -> Sums:
    return (
        TREATMENT.net(rows) @ TREATMENT.net(rows),
        rows.treatment.sum(),
        rows.treatment @ rows.treatment,
    )


def _for_dose(effects: Effects) -> tuple[_Scoring, Sample]:
    nuisance, outcome = effects.nuisance, effects.outcome
    sample = outcome.fitted_to(nuisance, TREATMENT.fitted_to(nuisance, nuisance.sample))
    remaining, total, squares = sample.total(_dose_sums, CHUNK)
    if not remaining > LEAST_VARIATION * (squares - total**2 / sample.nobs):
        raise DataError(
            f"The covariates determine {sample.treatment.name} almost exactly, so no two people "
            "with the same covariates differ in it. Take out the covariate that does it."
        )
    spread = _Spread("variation", TREATMENT.net, 2)
    variation, sample = spread.fit(nuisance, sample, sampling_weights)
    return _Scoring(outcome, None, False, 0.0, variation=variation), sample


def _made_precise(nuisance: Nuisance, scoring: _Scoring, sample: Sample) -> tuple[_Scoring, Sample]:
    """Fit the outcome's spread, and then its baseline again with the weights that this gives."""
    (signal, exposure), (net, dose), mass = sample.total(scoring.pilot, CHUNK)
    effect = signal / (exposure + 1e-300)
    scoring = replace(scoring, effect=effect, centre=(net - effect * dose) / mass)
    spread = _Spread("noise", scoring.errors, 1)
    noise, sample = spread.fit(nuisance, sample, scoring.outcome.weights)
    scoring = replace(scoring, noise=noise)
    sums = partial(_weighted_sum, scoring.precision, scoring.outcome.weights)
    total, mass, ends = sample.total(sums, CHUNK)
    scoring = replace(scoring, scale=total / mass)
    # Without arms, the first fit held the effect too, and so did its error.
    if scoring.people is None or max(ends) > WORTH_REFITTING * min(ends):
        sample = nuisance.regress(sample, "refit", scoring.untreated, scoring.precise_weights)[0]
    return scoring, sample


def with_effect_scores(effects: Effects, target: Target) -> Sample:
    """The sample with both kinds of score.

    With confounders the nulls are about an average over them, so no row may be favoured.
    """
    nuisance = effects.nuisance
    is_dose, is_average = len(nuisance.sample.arms) == 1, nuisance.sample.has("confounders")
    scoring, sample = _for_dose(effects) if is_dose else _for_arms(effects, target)
    if is_dose or not is_average:
        scoring, sample = _made_precise(nuisance, scoring, sample)
    sample = sample.with_fitted(AVERAGED, scoring.averaged, sample.nobs)
    tested = scoring.averaged if is_average else scoring.tested
    return sample.with_fitted(TESTED, tested, sample.nobs)
