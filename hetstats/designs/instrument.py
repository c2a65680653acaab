"""A binary instrument: the effect on compliers is the reduced form over the first stage."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hetstats.designs.scores import MeanParts, Scores
from hetstats.designs.unconfounded import UnconfoundedScores
from hetstats.errors import DataError
from hetstats.inputs.sample import Rows
from hetstats.linalg import Array, Sums, block_rows
from hetstats.nuisance.estimand import Estimand, overlap_weight
from hetstats.nuisance.fit import NuisanceFit, Response, treatment_of
from hetstats.nuisance.smooth import Nuisance
from hetstats.typing import Target

# The instrument moves everyone one way. Where a fit says otherwise, there are next to no compliers.
FEWEST_COMPLIERS = 1e-3


def _moved(treatment: NuisanceFit, rows: Rows) -> Sums:
    propensity, weights = treatment.propensity(rows), rows.case_weights
    moved = (rows.arm - propensity[:, 1]) * treatment.net(rows)
    return weights @ moved, weights @ overlap_weight(propensity)


@dataclass(frozen=True)
class InstrumentScores(UnconfoundedScores):
    """The arms are the instrument's, and the treatment has a score as the outcome does.

    ``mean_first_stage`` is over the rows where the arms overlap, which tell its sign best.
    """

    mean_first_stage: float

    @classmethod
    def of(cls, nuisance: Nuisance, estimand: Estimand, outcome: Response) -> Scores:
        sample = nuisance.sample
        if len(sample.arms) > 2:
            raise DataError(
                f"Each pair of levels of {sample.arms.name} has its own compliers, so there is no "
                "one average. Keep two levels with subset=."
            )
        treatment = nuisance.fit(treatment_of())
        moved, mass = sample.total(partial(_moved, treatment), block_rows(8))
        return cls(nuisance, estimand, nuisance.fit(outcome), treatment, float(moved / mass))

    def exposure(self, arm: int, rows: Rows) -> MeanParts:
        return self.contrast(self.treatment, arm, rows)

    def first_stage(self, rows: Rows) -> Array:
        gap, mean = np.diff(self.treatment.means(rows))[:, 0], self.mean_first_stage or 1.0
        return mean * np.maximum(gap / mean, FEWEST_COMPLIERS)

    def over(self, target: Target, arm: int = 1) -> Scores:
        """The treated compliers are those in the arm that raises the treatment."""
        other = super().over(target, arm)
        if self.mean_first_stage >= 0:
            return other
        return replace(other, estimand=replace(other.estimand, treated=0, control=1))
