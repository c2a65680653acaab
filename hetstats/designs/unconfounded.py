"""An experiment, or selection on observables: the arms are as good as random given X."""

from dataclasses import replace
from functools import partial

import numpy as np

from hetstats.designs.fitted import FittedScores, Randomness
from hetstats.designs.scores import MeanParts, Scores
from hetstats.inputs.sample import Rows
from hetstats.linalg import Array
from hetstats.nuisance.estimand import Estimand, overlap_weight
from hetstats.nuisance.fit import NuisanceFit, Response, no_leverage, own_arm, treatment_of
from hetstats.nuisance.smooth import Nuisance
from hetstats.typing import Target


def _each_arm(count: int, rows: Rows | Array) -> Array:
    return np.tile(np.arange(float(count)), (len(rows), 1))


def as_assigned(nuisance: Nuisance) -> NuisanceFit:
    """The treatment where everyone takes their arm's: m_d(X) = d."""
    means = partial(_each_arm, len(nuisance.shares))
    return NuisanceFit(
        treatment_of(), nuisance.propensity, means, no_leverage, nuisance.shares, means
    )


class UnconfoundedScores(FittedScores):
    """The augmented inverse-probability score of Robins, Rotnitzky and Zhao."""

    @classmethod
    def of(cls, nuisance: Nuisance, estimand: Estimand, outcome: Response) -> Scores:
        return cls(nuisance, estimand, nuisance.fit(outcome), as_assigned(nuisance))

    def arm_mean(self, fit: NuisanceFit, arm: int, rows: Rows) -> MeanParts:
        """The score of E[h(X) m_d(X)]: h(X) m_d(X) + 1{D = d} (Y - m_d(X)) h(X) / e_d(X)."""
        return self._arm_less(fit, [arm], rows)

    def contrast(self, fit: NuisanceFit, arm: int, rows: Rows) -> MeanParts:
        """That of an arm, less the reference arm's."""
        return self._arm_less(fit, [arm, 0], rows)

    def _arm_less(self, fit: NuisanceFit, arms: list[int], rows: Rows) -> MeanParts:
        """The first arm's score, less that of any other."""
        propensity, means = fit.propensity(rows), fit.means(rows)
        mass = rows.case_weights * self.estimand.membership(propensity, rows)
        inverse = fit.response.weights(rows) * self.estimand.arm_weights(propensity, rows)
        weights = np.array([mass, *(inverse * (rows.arm == arm) for arm in arms)])
        totals = weights * (fit.response.values(rows) - own_arm(means, rows))
        totals[0] = mass * np.subtract.reduce(means.T[arms])
        totals[2:] *= -1
        return MeanParts(weights, totals, fit.leverage(rows))

    def signal(self, arm: int, rows: Rows) -> MeanParts:
        return self.contrast(self.outcome, arm, rows)

    def randomness(self, rows: Rows) -> Randomness:
        propensity = self.outcome.propensity(rows)
        variance = overlap_weight(propensity)
        skewness = (propensity[:, 0] - propensity[:, 1]) / np.sqrt(variance)
        return Randomness(rows.arm - propensity[:, 1], variance, skewness)

    def over(self, target: Target, arm: int = 1) -> Scores:
        return replace(self, estimand=Estimand.of(self.sample, target, arm))
