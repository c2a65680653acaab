"""What HetTest and VarianceTest share: a series in each arm, and three tests of the difference."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

from hetstats.designs.identification import Identification
from hetstats.errors import DataError, Note, check_choice
from hetstats.estimation.covariance import Sandwich
from hetstats.estimation.draws import Draws
from hetstats.estimation.records import HypothesisTest
from hetstats.estimation.series.fit import SeriesFit
from hetstats.estimation.series.wild import WildBootstrap
from hetstats.inputs.formula.series import PowerSeries
from hetstats.models.base import Model, Prepared
from hetstats.models.options import check_reps, is_adaptive
from hetstats.nuisance.choice import Adjusted
from hetstats.questions.averages import AverageEffects, ByGroup, robust_averages
from hetstats.series.averages import average_notes, series_averages
from hetstats.series.balanced import balanced_regressions
from hetstats.series.draws import optional_draws
from hetstats.series.effect import coefficient_names
from hetstats.series.regressions import ArmRegressions, SampleBlocks, checked_sandwich
from hetstats.series.support import Support
from hetstats.series.tests import FittedSeries, Test, three_tests
from hetstats.typing import Adjustment, CovType, Selection


@dataclass(frozen=True)
class PreparedSeries(Prepared):
    """``by_degree`` are the regressions whose difference is under test, by rising degree."""

    by_degree: Sequence[ArmRegressions]
    support: Support


class SeriesModel(Model):
    """The steps of a series test, in the order that ``fit`` takes them."""

    _takes_adaptive = _takes_dask = True
    _prepared: PreparedSeries

    @property
    def exog_names(self) -> list[str]:
        """The names of the effect function's coefficients."""
        if self.sample.panel is not None:
            return list(map(self._prepared.series.name, range(len(self._prepared.series))))
        tested = self._prepared.by_degree[-1]
        return coefficient_names(tested.series, tested.contrasts, self.sample.treatment)

    def _configure(self, options: Mapping[str, Any]) -> None:
        check_choice("select", options["select"], (None, *get_args(Selection)))
        self.select: Selection | None = options["select"]
        self._adapts = is_adaptive(options["degree"])

    def _fixed_by(self) -> str | None:
        return super()._fixed_by() or (self.select and f"select={self.select!r}")

    def _series_up_to(self, series: PowerSeries) -> list[PowerSeries]:
        """The series to test, by rising degree: this one alone, unless the degree is adaptive."""
        if self._adapts and self.select is not None:
            raise DataError(
                "degree='adaptive' allows for its own choice of terms and not for a second search, "
                "so it cannot honour select=. Leave one of them out."
            )
        return [
            *map(series.covariates.series, range(1, series.degree) if self._adapts else ()),
            series,
        ]

    def _adjust(
        self, adjustment: Adjustment, cov_type: CovType, seed: int, fixed_by: str | None
    ) -> Adjusted:
        for tested in self._prepared.by_degree[-1:]:
            checked_sandwich(tested, cov_type)
        smooth_only = (
            f"{role}=" for role in ("confounders", "propensity") if self.sample.has(role)
        )
        return self._prepared.adjuster.choose(
            adjustment,
            seed,
            fixed_by=fixed_by,
            series_only="cov_type='nonrobust'" if cov_type == "nonrobust" else None,
            smooth_only=next(smooth_only, None),
        )

    def _draws(
        self, blocks: SampleBlocks, sandwich: Sandwich, count: int | None, seed: int
    ) -> tuple[Draws | None, list[Note]]:
        return optional_draws(blocks, sandwich, count, seed)

    def _fit_degrees(
        self,
        design: Identification,
        bootstrap: Callable[[SeriesFit, Draws], WildBootstrap],
        options: Mapping[str, Any],
        response: int = 0,
    ) -> tuple[list[FittedSeries], Draws | None, list[Note]]:
        """The regression at each degree, under the adjustment; and the draws that they share."""
        by_degree, cov_type = self._prepared.by_degree, options["cov_type"]
        if not design.adjusted.is_series:
            by_degree = balanced_regressions(by_degree, design)
        sandwich = checked_sandwich(by_degree[-1], cov_type)
        draws, notes = self._draws(
            by_degree[-1].blocks, sandwich, check_reps(options["reps"], 0), options["rng"]
        )
        fits = [own.fit(cov_type, response) for own in by_degree]
        return (
            [
                FittedSeries(own.series, fit, partial(bootstrap, fit, draws) if draws else None)
                for own, fit in zip(by_degree, fits, strict=True)
            ],
            draws,
            notes,
        )

    def _test(
        self,
        design: Identification,
        fits: Sequence[FittedSeries],
        average: Test,
        nulls: Sequence[str],
        by_group: ByGroup,
    ) -> tuple[list[HypothesisTest], dict[str, int], AverageEffects, list[Note]]:
        """The rows, their degrees and the averages. Balancing weights would change an average, so
        under the smooth adjustment each takes its own score, unless fixed effects leave none.
        """
        sample, fit, is_series = self.sample, fits[-1].fit, design.adjusted.is_series
        if not is_series and not sample.is_within:
            rows = three_tests(sample, fits, nulls, average)
            return *rows, robust_averages(design.scores), []
        notes = (self._prepared.adjuster.overlap_notes if is_series else []) + average_notes(
            sample, fit
        )
        return *three_tests(sample, fits, nulls, None), series_averages(fit, by_group), notes


def series_facts(name: str, fits: Sequence[FittedSeries]) -> list[tuple[str, str]]:
    series, fit = fits[-1].series, fits[-1].fit
    covariance = fit.sandwich.cov_type + (", clustered" if fit.sandwich.n_clusters else "")
    described = series.describe(len(fit.regression.terms), len(fits) > 1)
    return [(name, described), ("Covariance Type", covariance)]
