"""What every design gives, and every question is asked of."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array
from hetstats.nuisance.estimand import Estimand
from hetstats.nuisance.fit import NuisanceFit
from hetstats.nuisance.smooth import Nuisance
from hetstats.typing import Target


class MeanParts(NamedTuple):
    """Some rows' part in an average: over its terms t, the sum of sum(totals_t) / sum(weights_t).

    The first term's weights are the population's. Normalising each term by its own keeps a few
    large weights from swamping the average. ``leverage`` is each row's, in the fit behind them.
    """

    weights: Array
    totals: Array
    leverage: Array


class Randomness(NamedTuple):
    """The arm's residual a = D - E[D | X], with its variance and its skewness given X."""

    residual: Array
    variance: Array
    skewness: Array


@dataclass(frozen=True)
class Scores:
    """A design's doubly robust scores, for one ``estimand``. They hold no weight of any test.

    Given X, the mean of a row's ``signal`` is its effect times the mean of its ``exposure``. Each
    is a function of the rows, so the rows may be in partitions.
    """

    nuisance: Nuisance
    estimand: Estimand
    outcome: NuisanceFit
    treatment: NuisanceFit

    @property
    def sample(self) -> Sample:
        return self.nuisance.sample

    def signal(self, arm: int, rows: Rows) -> MeanParts:
        """The score of an arm's average effect on the outcome."""
        raise NotImplementedError

    def exposure(self, arm: int, rows: Rows) -> MeanParts:
        """The score of its average effect on the treatment: one, unless there is an instrument."""
        weights, _, leverage = self.signal(arm, rows)
        return MeanParts(weights[:1], weights[:1], leverage)

    def randomness(self, rows: Rows) -> Randomness:
        raise NotImplementedError

    def first_stage(self, rows: Rows) -> Array:
        """E[D | X, Z = 1] - E[D | X, Z = 0]."""
        return np.ones(len(rows))

    def over(self, target: Target, arm: int = 1) -> "Scores":
        """The same fits, for another population. ``arm`` is the one that "treated" means."""
        raise NotImplementedError

    def within(self, group: Array) -> "Scores":
        """The scores to average within these groups."""
        return self
