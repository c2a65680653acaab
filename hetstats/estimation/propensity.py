"""The one propensity fit: a weighted logit by Newton's method, or a known value."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from hetstats.estimation.dual import Dual
from hetstats.estimation.projector import Projector
from hetstats.linalg import Array

# A probability below this is a logit's way of saying zero.
SEPARATED = 1e-9
# A separated row's index moves by about one a step, and must reach 35 to converge.
MOST_STEPS = 60
# The correction for leverage at most doubles a multiplier.
MOST_LEVERAGE = 0.75


@dataclass(frozen=True)
class Propensity:
    """Each row's probability of being in the arm. A known one has no regressors."""

    value: Array
    in_arm: Array
    regressors: Projector | None = None
    inverse_information: Array | None = None

    @property
    def overlap(self) -> Array:
        """The rows that the logit does not separate from the other arm."""
        return np.minimum(self.value, 1 - self.value) > SEPARATED

    def inflation(self, weights: Array, unit: Array) -> Array:
        """For each unit, the factor that undoes the shrinking of its residual by the fit (HC2)."""
        leverage = weights / weights.sum()
        if self.regressors is not None and self.inverse_information is not None:
            own = self.regressors.quadratic(self.inverse_information)
            leverage = own * weights * self.value * (1 - self.value)
        # A cluster's leverages add up only as far as its rows share their assignment.
        residual = self.in_arm - self.value
        spread = np.bincount(unit) * np.bincount(unit, residual**2)
        shared = np.bincount(unit, residual) ** 2 / spread
        return (1 - np.minimum(shared * np.bincount(unit, leverage), MOST_LEVERAGE)) ** -0.5

    def under(self, mass: Dual) -> Dual:
        """The propensity and its derivative, when the rows' case weights move."""
        value, dtype = self.value[:, None], mass.tangent.dtype
        if self.regressors is None or self.inverse_information is None:
            return Dual(value, np.zeros_like(mass.tangent))
        scores = self.regressors.moments(mass.tangent, self.in_arm - self.value)
        index = self.regressors.expanded(self.inverse_information @ scores)
        return Dual(value, np.multiply(index, value * (1 - value), dtype=dtype))


def fit_logit(regressors: Projector, in_arm: Array) -> Propensity:
    """The maximum-likelihood logit. Rows that are separated end at 0 or 1, and do no harm."""
    weights, sign = regressors.weights, np.where(in_arm, 1.0, -1.0)

    def loss(index: Array) -> float:
        return float(weights @ np.logaddexp(0, -sign * index))

    index = np.full(len(in_arm), logit(np.average(in_arm, weights=weights)))
    current, converged = loss(index), False
    for _ in range(MOST_STEPS):
        value = expit(index)
        information = regressors.gram(weights * value * (1 - value))
        inverse = np.linalg.inv(information + 1e-14 * np.eye(len(information)))
        if converged:
            break
        gradient = regressors.coordinates((in_arm - value)[:, None])[:, 0]
        step = regressors.expanded(inverse @ gradient)
        converged = gradient @ inverse @ gradient < 1e-13
        while (trial := loss(index + step)) > current * (1 + 1e-12) + 1e-12:
            step /= 2
        index, current = index + step, trial
    return Propensity(np.clip(value, 1e-15, 1 - 1e-15), in_arm, regressors, inverse)
