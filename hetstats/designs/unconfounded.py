"""An experiment, or selection on observables: the arms are as good as random given X."""

from dataclasses import replace
from functools import partial

import numpy as np

from hetstats.designs.fitted import FittedScores, Randomness
from hetstats.designs.scores import MeanParts, Scores
from hetstats.inputs.sample import Rows
from hetstats.linalg import Array
from hetstats.nuisance.estimand import Estimand, overlap_weight
from hetstats.nuisance.fit import NuisanceFit, Response, no_leverage, treatment_of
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
        propensity = fit.propensity(rows)
        mass = rows.case_weights * self.estimand.membership(propensity, rows)
        inverse = fit.response.weights(rows) * self.estimand.arm_weights(propensity, rows)
        weights = np.array([mass, inverse * (rows.arm == arm)])
        totals = weights * [fit.means(rows)[:, arm], fit.residual(rows)]
        return MeanParts(weights, totals, fit.leverage(rows))

    def contrast(self, fit: NuisanceFit, arm: int, rows: Rows) -> MeanParts:
        """That of an arm, less the reference arm's."""
        own, other = self.arm_mean(fit, arm, rows), self.arm_mean(fit, 0, rows)
        totals = np.array([own.totals[0] - other.totals[0], own.totals[1], -other.totals[1]])
        return MeanParts(np.vstack([own.weights, other.weights[1]]), totals, own.leverage)

    def signal(self, arm: int, rows: Rows) -> MeanParts:
        return self.contrast(self.outcome, arm, rows)

    def randomness(self, rows: Rows) -> Randomness:
        propensity = self.outcome.propensity(rows)
        variance = overlap_weight(propensity)
        skewness = (propensity[:, 0] - propensity[:, 1]) / np.sqrt(variance)
        return Randomness(rows.arm - propensity[:, 1], variance, skewness)

    def over(self, target: Target, arm: int = 1) -> Scores:
        return replace(self, estimand=Estimand.of(self.sample, target, arm))
