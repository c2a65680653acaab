"""What a fit hands to its results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hetstats.designs.identification import Identification
from hetstats.errors import Note
from hetstats.estimation.draws import Draws
from hetstats.estimation.records import HypothesisTest
from hetstats.inputs.sample import Sample
from hetstats.nuisance.estimand import Estimand
from hetstats.questions.averages import AverageEffects
from hetstats.typing import Scale

Facts = list[tuple[str, str]]


@dataclass(frozen=True)
class Findings:
    """What any fit found.

    Attributes
    ----------
    design : the way to the scores, of which every later question is asked
    estimand : whom the fit's own averages describe
    options : the options of ``fit`` that repeat it, but for the adjustment
    averages : those that the summary shows, if any
    evidence : sentences on where the tests' evidence lies
    """

    sample: Sample
    tests: Sequence[HypothesisTest]
    facts: Facts
    notes: tuple[Note, ...]
    design: Identification
    estimand: Estimand
    draws: Draws | None
    options: Mapping[str, Any]
    averages: AverageEffects | None = None
    evidence: Sequence[str] = ()

    @property
    def seed(self) -> int:
        return int(self.options["rng"])

    @property
    def scale(self) -> Scale:
        """That of the fit's own averages and effect function. Of a ratio, they are its log."""
        return "ratio" if self.options.get("scale") == "ratio" else "difference"
