"""The results of ``AdaptiveTest``."""

from typing import TYPE_CHECKING

import numpy as np

from hetstats.inputs.arms import Dose
from hetstats.questions.effect import EffectFunction, ShrunkenEffect
from hetstats.questions.ratios import ShrunkenLogRatio
from hetstats.reporting.tables import PrintedTable, advice
from hetstats.results.base import EffectResults
from hetstats.results.findings import Findings
from hetstats.typing import Scale

if TYPE_CHECKING:
    from hetstats.models.base import Model


class AdaptiveResults(EffectResults):
    """Five tests, a shrunken fit of the effect, and whom to treat.

    With an instrument every effect is that of compliers, and with a dose it is the slope per unit.

    Attributes
    ----------
    ate, ate_se : float
        The doubly robust average effect, and its standard error.
    first_stage, first_stage_se : float or None
        With an instrument, its average effect on the treatment.
    horizon : float or None
        The time to which the outcome's mean is restricted.
    """

    _title = "Adaptive Tests of Treatment Effect Heterogeneity"
    _source = (
        'Andrews and Ploberger (1994), "Optimal Tests when a Nuisance Parameter is Present Only '
        'Under the Alternative", on which hetstats builds this test of its own.'
    )

    _invariable = (
        "AdaptiveTest has no degree and no covariance type to vary. Fit it with several "
        "adjustment= learners, and pass the results to compare()."
    )

    def __init__(
        self,
        model: "Model",
        findings: Findings,
        effect: ShrunkenEffect,
        horizon: float | None,
        relative: ShrunkenEffect | None = None,
    ) -> None:
        super().__init__(model, findings)
        self._shrunken[1], self.horizon = effect, None if horizon == np.inf else horizon
        self._relative = relative

    def _effect(self, code: int) -> EffectFunction:
        return ShrunkenLogRatio(self._relative) if self._relative else super()._effect(code)

    def _varying(self) -> ShrunkenEffect:
        return self._relative or super()._varying()

    def _label(self, code: int | None, scale: Scale = "difference") -> str:
        return super()._label(code, scale) + ("" if self.horizon is None else ", to the horizon")

    def _tables(self, alpha: float) -> list[PrintedTable]:
        return [*super()._tables(alpha), self._averages_table(alpha), *self._ratio_tables(alpha)]

    def _explanations(self) -> list[str]:
        meaning: list[str] = [
            advice(
                "The first two statistics are log Bayes factors: above zero, the data favour the "
                "alternative. The sign rows show the z value of the most extreme group.",
                "The first two statistics are log Bayes factors.",
            )
        ]
        if isinstance(self._sample.treatment, Dose):
            meaning.append(f"The effect is that of one more unit of {self._sample.treatment.name}.")
        if self.horizon is not None:
            meaning.append("The effect is on the mean of the outcome, capped at the horizon.")
        return [*super()._explanations(), *meaning]
