"""What every design gives, and every question is asked of."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

from hetstats.designs.row_scores import RowScores
from hetstats.estimation.estimates import Estimates
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array
from hetstats.nuisance.estimand import Estimand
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


@dataclass(frozen=True)
class Scores:
    """A design's doubly robust scores, for one ``estimand``. They hold no weight of any test.

    Given X, the mean of a row's ``signal`` is its effect times the mean of its ``exposure``. Each
    is a function of the rows, so the rows may be in partitions.
    """

    nuisance: Nuisance
    estimand: Estimand

    # The population that average_effect() describes unless it is asked for another.
    usual_target: ClassVar[Target] = "all"

    @property
    def sample(self) -> Sample:
        return self.nuisance.sample

    @cached_property
    def mean_signals(self) -> dict[tuple[int, ...], Estimates]:
        """The averages of some arms' signals that have been worked out so far."""
        return {}

    def signal(self, arm: int, rows: Rows) -> MeanParts:
        """The score of an arm's average effect on the outcome."""
        raise NotImplementedError

    def exposure(self, arm: int, rows: Rows) -> MeanParts:
        """The score of its average effect on the treatment: one, unless there is an instrument."""
        weights, _, leverage = self.signal(arm, rows)
        return MeanParts(weights[:1], weights[:1], leverage)

    def averaged(self, arm: int = 1) -> RowScores:
        """The same as one pair for each row, which counts everyone in the estimand alike."""
        raise NotImplementedError

    def efficient(self, arm: int = 1) -> RowScores:
        """Pairs that favour the rows that tell most: harmless to a question about every X."""
        raise NotImplementedError

    def over(self, target: Target, arm: int = 1) -> "Scores":
        """The same fits, for another population. ``arm`` is the one that "treated" means."""
        raise NotImplementedError

    def within(self, group: Array) -> "Scores":
        """The scores to average within these groups."""
        return self
