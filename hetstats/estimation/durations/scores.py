"""Sant'Anna's processes and estimates, as smooth functions of the rows' case weights."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from hetstats.estimation.dual import Dual
from hetstats.estimation.durations.kaplan_meier import CensoringWeights, cumulative_by
from hetstats.estimation.propensity import Propensity
from hetstats.linalg import Array

# More steps than this cannot be told apart in a plot.
CURVE_TIMES = 200


@dataclass(frozen=True)
class DurationScores:
    """What each row adds to the distribution, mean and constant processes, and the estimates."""

    processes: tuple[Dual, ...]
    estimates: dict[str, Dual]


def _centred(mass: Dual, column: Array) -> Dual:
    return (mass.total(column) / mass.total(np.ones_like(column))).subtracted_from(column)


class Durations:
    """Possibly censored outcomes in two arms, up to a horizon.

    Times are divided by ``scale``, to be safe in single precision.
    """

    def __init__(
        self,
        time: Array,
        event: Array,
        treatment: Array,
        propensity: Propensity,
        horizon: float,
        trimmed: bool,
        censoring: CensoringWeights,
    ) -> None:
        self.propensity, self.trimmed, self.time = propensity, trimmed, time
        self.arm = propensity.in_arm[:, None].astype(float)
        self.received = self.treatment = treatment[:, None].astype(float)
        capped = np.minimum(time, horizon)
        self.censoring = censoring
        self.counted = event & (time < horizon)
        outcome = time * (event & (time <= horizon)) if trimmed else capped - capped.mean()
        self.scale = float(np.abs(outcome).max()) or 1.0
        self.outcome = outcome[:, None] / self.scale

        self.times = np.unique(time[self.counted])
        if len(self.times) > CURVE_TIMES:
            shares = np.arange(1, CURVE_TIMES + 1) / CURVE_TIMES
            self.times = np.unique(np.quantile(time[self.counted], shares, method="inverted_cdf"))
        self._bin = np.where(self.counted, np.searchsorted(self.times, time), len(self.times))

    def took(self, treatment: int) -> Array:
        return self.received[:, 0] == treatment

    def of_those(self, treatment: int, times: Array) -> "Durations":
        """The same, whose curve counts one treatment alone: F_1, or -F_0, at these times."""
        other, counted = copy(self), self.counted & self.took(treatment)
        other.times = times
        other._bin = np.where(counted, np.searchsorted(times, self.time), len(times))
        return other

    def scores(self, mass: Dual) -> DurationScores:
        """Everything at these case weights, with its derivative along theirs."""
        ones = np.ones_like(self.arm)
        observed, residual, outcome = self._parts(mass)
        estimates = self.estimates(mass, observed, residual, outcome)
        # a = (Z - p) delta / (1 - G(Q-)), which every process multiplies.
        distribution = (observed * residual).summed_up()
        mean = distribution * outcome
        # The constant effect tau is the one that makes the process end at zero.
        treatment = distribution * _centred(observed, self.treatment)
        constant = mean - treatment * (mean.total(ones) / treatment.total(ones))
        return DurationScores((distribution, mean, constant), estimates)

    def estimates_alone(self, mass: Dual) -> DurationScores:
        return DurationScores((), self.estimates(mass, *self._parts(mass)))

    def _parts(self, mass: Dual) -> tuple[Dual, Dual, Dual | Array]:
        """The censoring-weighted mass, the arm's residual, and the outcome."""
        observed = self.censoring.applied_to(mass)
        residual = self.propensity.under(mass).subtracted_from(self.arm)
        outcome = self.outcome if self.trimmed else _centred(observed, self.outcome)
        return observed, residual, outcome

    def estimates(
        self, mass: Dual, observed: Dual, residual: Dual, outcome: Dual | Array
    ) -> dict[str, Dual]:
        """Each arm is weighted up to the whole sample, by 1 / P(own arm)."""
        ones, overlap = np.ones_like(self.arm), self.propensity.overlap[:, None]
        sign = 2 * self.arm - 1
        chance = 1 - residual.value * sign
        inverse = residual.chained(overlap / chance, overlap * sign / chance**2)
        arms = np.hstack([1 - self.arm, self.arm])
        contrast = inverse * (mass * inverse).total(arms).reciprocal().spread(arms * sign)
        first_stage = (mass * contrast).total(self.treatment)
        effect = observed * contrast
        curve = cumulative_by(self._bin, len(self.times), effect) / first_stage
        average = (effect * outcome).total(ones) / first_stage
        return {"curve": curve, "average": average, "first_stage": first_stage}


def perturbed(weights: Array, signs: Array) -> Dual:
    """Case weights ``w (1 + eV)`` at e = 0. V is the signs, centred in place to fix the total."""
    signs -= (weights / weights.sum()).astype(signs.dtype) @ signs
    signs *= weights[:, None].astype(signs.dtype)
    return Dual(weights[:, None], signs)
