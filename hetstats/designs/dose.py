"""A continuous treatment that is as good as random given X: its effect is the slope per unit."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hetstats.designs.fitted import FittedScores, Randomness
from hetstats.designs.scores import MeanParts, Scores
from hetstats.errors import DataError
from hetstats.inputs.sample import PerRow, Rows
from hetstats.linalg import Array
from hetstats.nuisance.estimand import Estimand
from hetstats.nuisance.fit import Response, treatment_of
from hetstats.nuisance.smooth import Nuisance
from hetstats.nuisance.spread import Spread, sizes
from hetstats.typing import Target

# A dose of which X leaves less than this share of the variance has nothing left to compare.
LEAST_VARIATION = 1e-4
# A fit of the dose's variance can fall to a quarter of its mean, and so many fits to 1 / 64.
VARIANCE_FITS = 3


def _scaled(values: PerRow, variance: list[Spread], rows: Rows) -> Array:
    return values(rows) / np.sqrt(np.prod([own(rows) for own in variance], axis=0))


@dataclass(frozen=True)
class DoseScores(FittedScores):
    """E[tau(X)] solves E[a (Y - g(X) - tau a) / v(X)] = 0, with a = D - E[D | X].

    Any v but E[a^2 | X] would weight the slopes unequally. A fitted one needs a floor, so where
    that binds, a^2 / v is fitted again: v is the product of the fits in ``variance``.
    """

    variance: tuple[Spread, ...]

    @classmethod
    def of(cls, nuisance: Nuisance, estimand: Estimand, outcome: Response) -> Scores:
        sample = nuisance.sample
        dose = treatment_of(treatment_of().survey(sample)[0])
        treatment, variance = nuisance.fit(dose), list[Spread]()
        left, whole = (sizes(own, 2).survey(sample)[0] for own in (Response(treatment.net), dose))
        if not left > LEAST_VARIATION * whole:
            raise DataError(
                f"The covariates determine {sample.treatment.name} almost exactly, so no two "
                "people with the same covariates differ in it. Take out the covariate that "
                "does it."
            )
        while len(variance) < VARIANCE_FITS and (not variance or variance[-1].is_floored(sample)):
            variance.append(
                Spread.of(nuisance, Response(partial(_scaled, treatment.net, [*variance])), 2)
            )
        estimand = replace(estimand, floor=np.zeros(1))
        return cls(nuisance, estimand, nuisance.fit(outcome), treatment, tuple(variance))

    def signal(self, arm: int, rows: Rows) -> MeanParts:
        residual, variance, _ = self.randomness(rows)
        weighted = self.outcome.response.weights(rows) * residual / variance
        parts = weighted * residual, weighted * self.outcome.net(rows)
        return MeanParts(parts[0][None], parts[1][None], self.outcome.leverage(rows))

    def randomness(self, rows: Rows) -> Randomness:
        """A dose is taken to be symmetric about its mean."""
        variance = np.prod([own(rows) for own in self.variance], axis=0)
        return Randomness(self.treatment.net(rows), variance, np.zeros(len(rows)))

    def over(self, target: Target, arm: int = 1) -> Scores:
        if target != "all":
            raise DataError(
                f"{self.sample.treatment.describe()} has no arms, so no target={target!r}. Use "
                "target='all'."
            )
        return self
