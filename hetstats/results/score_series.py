"""The results of ``HetTest`` where it tests a design's scores: in a panel, and of a ratio."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn

from hetstats.errors import DataError
from hetstats.estimation.records import HypothesisTest
from hetstats.inputs.formula.series import PowerSeries
from hetstats.results.base import EffectResults
from hetstats.results.findings import Findings
from hetstats.results.series import HetResults
from hetstats.series.scores import ScoreSeriesEffect, ScoreTests
from hetstats.series.tests import strongest

if TYPE_CHECKING:
    from hetstats.models.base import Model


@dataclass(frozen=True)
class ScoreFindings:
    """The score tests, the series at each degree that was tested, and the effect function."""

    tests: ScoreTests
    by_degree: Sequence[PowerSeries]
    effect: ScoreSeriesEffect


class ScoreResults(HetResults):
    """The coefficients are of the log of the ratio of means."""

    _kind = "HetTest"
    _source = (
        'Robins (1994), "Correcting for Non-compliance in Randomized Trials Using Structural '
        'Nested Mean Models", with the series of Crump, Hotz, Imbens and Mitnik (2008).'
    )

    def __init__(
        self,
        model: "Model",
        findings: Findings,
        own: ScoreFindings,
        degrees: dict[str, int],
        is_automatic: bool,
    ) -> None:
        EffectResults.__init__(self, model, findings)
        self._tested, self._series, self.cov_type = own, own.effect.series, "HC3"
        self._degrees, self._is_automatic = degrees, is_automatic
        self._effects, found = [own.effect], own.effect.coefficients
        names = list(map(self._series.name, range(len(self._series))))
        self._keep(
            names, self._series.in_own_units(), found, max(self._sample.nobs - len(names), 1)
        )

    def effect_sd(self, *, alpha: float = 0.05, arm: object = None) -> NoReturn:
        """Refused: it needs the regression of a cross-section.

        Parameters
        ----------
        alpha, arm : optional
            As for any other fit.
        """
        raise DataError(
            "effect_sd() needs one regression in each arm, so it cannot honour panel= or "
            "scale='ratio'. Use subgroups()."
        )

    def as_interacted(self) -> NoReturn:
        """Refused: no one regression has these coefficients."""
        raise DataError("No one regression has these coefficients. Use params and bse.")

    def _term_tests(self, names: Sequence[str]) -> list[tuple[HypothesisTest, int | None]]:
        own = self._tested
        return [
            strongest(
                [
                    own.tests(name, "", series, series.involving(name), self._draws)
                    for series in own.by_degree
                ]
            )
            for name in names
        ]


class PanelResults(ScoreResults):
    """The effect function is a unit's effect at the treated's mix of cohorts and exposures."""

    _source = (
        'Callaway and Sant\'Anna (2021), "Difference-in-Differences with Multiple Time Periods", '
        "with the series of Crump, Hotz, Imbens and Mitnik (2008)."
    )
