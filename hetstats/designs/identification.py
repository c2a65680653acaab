"""Which design a sample has. Its scores are fitted when a question first needs them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from hetstats.designs.dose import DoseScores
from hetstats.designs.fitted import FittedScores
from hetstats.designs.instrument import InstrumentScores
from hetstats.designs.scores import Scores
from hetstats.designs.unconfounded import UnconfoundedScores
from hetstats.errors import DataError
from hetstats.inputs.sample import Sample
from hetstats.nuisance.choice import Adjusted
from hetstats.nuisance.estimand import Estimand
from hetstats.nuisance.fit import Response, outcome_of
from hetstats.nuisance.smooth import Nuisance

ScoresOf = Callable[[Nuisance, Estimand, Response], Scores]


def design_of(sample: Sample) -> ScoresOf:
    if sample.has("running"):
        raise DataError(
            "This needs a doubly robust score for each row, which a discontinuity does not give. "
            "Use subgroups(), or fit degree=1 and read params."
        )
    if sample.is_within:
        raise DataError(
            "A doubly robust score needs each level's own propensity, so it cannot honour "
            "absorbed fixed effects. Use ate, subgroups() and params, or pass a factor with few "
            "levels as controls=."
        )
    if sample.instrument is not None:
        return InstrumentScores.of
    return DoseScores.of if len(sample.arms) == 1 else UnconfoundedScores.of


@dataclass(frozen=True)
class Identification:
    """A fit's adjustment; and its ``response`` and ``design``, where they are not the sample's."""

    adjusted: Adjusted
    response: Response | None = None
    design: ScoresOf | None = None

    @cached_property
    def scores(self) -> Scores:
        nuisance = self.adjusted.nuisance
        design = self.design or design_of(nuisance.sample)
        return design(nuisance, self.adjusted.estimand, self.outcome)

    @property
    def outcome(self) -> Response:
        return self.response or outcome_of(self.adjusted.nuisance.sample)

    @property
    def fitted(self) -> FittedScores:
        """The same, for a test that builds on the fits themselves."""
        assert isinstance(self.scores, FittedScores)
        return self.scores
