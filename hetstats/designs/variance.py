"""The effect on the conditional variance: the scores of the squared errors."""

from dataclasses import dataclass, replace

import numpy as np

from hetstats.designs.scores import Scores
from hetstats.designs.unconfounded import UnconfoundedScores, as_assigned
from hetstats.inputs.sample import Stored
from hetstats.linalg import Array
from hetstats.nuisance.estimand import Estimand
from hetstats.nuisance.fit import NuisanceFit, Response
from hetstats.nuisance.smooth import Nuisance
from hetstats.nuisance.spread import sizes


@dataclass(frozen=True)
class VarianceScores(UnconfoundedScores):
    """The outcome is (Y - m_D(X))^2 (1 - h), with m and h from the fit of the ``mean``."""

    mean: NuisanceFit

    @classmethod
    def of(cls, nuisance: Nuisance, estimand: Estimand, outcome: Response) -> Scores:
        mean = nuisance.fit(outcome)
        squares = nuisance.fit(sizes(Response(mean.errors), 2))
        return cls(nuisance, estimand, squares, as_assigned(nuisance), mean)

    def within(self, group: Array) -> Scores:
        """A group's own mean effect is taken out first, or it would pass for variance."""
        rows = self.sample.rows
        cell, weights = (group + 1) * len(self.sample.arms) + rows.arm, rows.case_weights
        errors, share = self.mean.errors(rows), weights / np.bincount(cell, weights)[cell]
        squares = (errors - np.bincount(cell, share * errors)[cell]) ** 2
        response = Response(Stored(squares / np.maximum(1 - share, 1e-9)))
        return replace(self, outcome=replace(self.outcome, response=response))
