"""What HetTest and VarianceTest share: a series in each arm, and three tests of the gap."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from hetstats.errors import DataError, Note, check_choice, counted, listing
from hetstats.estimation.covariance import COV_TYPES, Sandwich
from hetstats.estimation.draws import Draws
from hetstats.estimation.least_squares import Block, Regression, arm_triangles, independent_terms
from hetstats.estimation.series import wald
from hetstats.estimation.series.contrasts import contrasts
from hetstats.estimation.series.fit import SeriesFit, instrumented_responses
from hetstats.estimation.series.selection import select_terms
from hetstats.estimation.series.wild import WildBootstrap, check_work
from hetstats.inputs.formula.series import Covariates, PowerSeries
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import block_rows
from hetstats.models.base import REPS, Model, check_reps
from hetstats.results.effects import coefficient_names
from hetstats.results.records import HypothesisTest
from hetstats.results.series_tests import run_test

Result = TypeVar("Result")

SELECTIONS = (None, "top-down", "bottom-up")
ROWS = {
    "zero_conditional": wald.zero_conditional,
    "constant": wald.constant,
    "zero_average": wald.zero_average,
}
# The chi-square p-value is as good as the bootstrap's once every arm has this many independent
# units, in all and for each term.
LARGE_ARM, LARGE_ARM_PER_TERM = 5_000, 100


@dataclass(frozen=True)
class SampleBlocks:
    """A sample's rows as blocks of a regression."""

    sample: Sample
    prepare: Callable[[Rows], Block]
    width: int

    def map(self, function: Callable[[Block], Result]) -> list[Result]:
        return self.sample.map(partial(_after, self.prepare, function), block_rows(self.width))

    def whole(self) -> Block:
        return self.prepare(self.sample.rows)


def _after(prepare: Callable[[Rows], Block], function: Callable[[Block], Any], rows: Rows) -> Any:
    return function(prepare(rows))


def mean_block(
    series: PowerSeries, controls: Covariates | None, centre: float, instrumented: bool, rows: Rows
) -> Block:
    """The regression of the outcome on the series."""
    terms, outcome = series(rows.covariates), rows.outcome - centre
    return Block(
        terms,
        np.empty((len(rows), 0))
        if controls is None
        else controls.scaled(rows.matrices["controls"]),
        instrumented_responses(outcome, rows.treatment, terms)
        if instrumented
        else outcome[:, None],
        rows.arm,
        rows.weights,
        rows.cluster,
    )


class SeriesModel(Model):
    """A test of the difference between the arms' series regressions."""

    _takes_dask = True
    select: str | None
    series: PowerSeries

    @property
    def exog_names(self) -> list[str]:
        """The names of the effect function's coefficients."""
        return coefficient_names(self.series, self._contrasts, self.sample.treatment)

    def bootstrap(self, fit: SeriesFit, draws: Draws | None) -> WildBootstrap | None:
        """The source of null distributions for a fit of this model."""
        return None if draws is None else WildBootstrap(fit, draws)

    def _regress(
        self, blocks: SampleBlocks, series: PowerSeries, n_controls: int, step: str
    ) -> tuple[Regression, list[Note]]:
        """The first pass: drop dependent terms, select among the rest, and fit."""
        sizes, n_terms = self.sample.sizes, len(series)
        if self.select is None:
            self._check_rows_exceed(n_terms)
        triangles = arm_triangles(blocks, len(sizes))
        terms, notes = independent_terms(triangles, n_terms), []
        if len(terms) < n_terms:
            dropped = map(series.name, np.setdiff1d(np.arange(n_terms), terms))
            notes.append(Note(f"Terms dropped{step} as dependent on others: {listing(dropped)}."))
        if self.select is not None:
            if self.select == "top-down":
                self._check_rows_exceed(np.eye(len(sizes))[0] * (len(terms) + n_controls))
            _, controls, responses = np.hsplit(triangles[0], [n_terms, n_terms + n_controls])
            terms = terms[
                select_terms(
                    self.select, triangles[0][:, terms], controls, responses[:, 0], sizes[0]
                )
            ]
            chosen = listing(map(series.name, terms), 30)
            notes.append(
                Note(f"Terms selected {self.select}{step}, on the reference arm: {chosen}.")
            )
        regression = Regression(triangles, sizes, terms, n_terms, n_controls)
        self._check_rows_exceed(regression.fitted_df)
        noise = np.sqrt(regression.residual_products[:, 0, 0].sum())
        self._check_noise_remains(noise, regression.response_length[0], step)
        return regression, notes

    def _set_regression(self, blocks: SampleBlocks, regression: Regression) -> list[Note]:
        """Take this as the regression to test, and name what the arms cannot compare."""
        self._blocks, self._regression, self._contrasts = blocks, regression, contrasts(regression)
        arms, notes = self.sample.arms, []
        for level, contrast in zip(arms.levels[1:], self._contrasts, strict=True):
            if len(lost := np.setdiff1d(regression.terms, contrast.terms)):
                text = (
                    f"The arms {arms.name} = {level} and {arms.levels[0]} cannot be compared on "
                    f"{listing(map(self.series.name, lost))}: kept in the regression, left out of "
                    "the tests and their df."
                )
                notes.append(Note(text, doubt=True))
        return notes

    def _sandwich(self, cov_type: str) -> Sandwich:
        if isinstance(cov_type, str) and cov_type == "cluster":
            raise DataError(
                "Pass cluster= to from_formula; every HC type then takes its cluster form."
            )
        check_choice("cov_type", cov_type, COV_TYPES)
        if cov_type == "nonrobust":
            self._refuse_design("cov_type='nonrobust'", "the default, cov_type='HC3'")
        return Sandwich(self._regression, cov_type, self.sample.n_clusters)

    def _draws(self, sandwich: Sandwich, reps: Any, seed: int) -> tuple[Draws | None, list[Note]]:
        count = check_reps(reps, 0)
        large = self.sample.units.min() >= max(
            LARGE_ARM, LARGE_ARM_PER_TERM * len(self._regression.terms)
        )
        if count is None and not large and not self.sample.in_memory:
            text = (
                "The bootstrap cannot run on a Dask DataFrame, and in a sample of this size the "
                "p-values may be too small without it. Pass data.compute() if it fits in memory."
            )
            return None, [Note(text, doubt=True)]
        count = (0 if large else REPS) if count is None else count
        if not count:
            return None, []
        self.sample.require_memory("The bootstrap")
        check_work(sandwich, count)
        return Draws(count, seed, self.sample.unit), []

    def _tests(
        self, fit: SeriesFit, draws: Draws | None, nulls: Sequence[str]
    ) -> list[HypothesisTest]:
        """The three rows for all the arms together, and then for each arm if there are several."""
        bootstrap, levels = self.bootstrap(fit, draws), self.sample.arms.levels
        groups = [("", "", range(1, len(levels)))]
        if len(levels) > 2:
            groups += [
                (f"[{levels[a]}]", f"{levels[a]}: ", range(a, a + 1)) for a in range(1, len(levels))
            ]
        return [
            run_test(name + suffix, prefix + null, partial(compute, arms=arms), fit, bootstrap)
            for suffix, prefix, arms in groups
            for (name, compute), null in zip(ROWS.items(), nulls, strict=True)
        ]

    def _average_notes(self, fit: SeriesFit) -> list[Note]:
        outside = self.nobs - int(fit.sums.rows.min())
        if not 0 < outside < self.nobs:
            return []
        return [
            Note(f"The average leaves out {counted(outside, 'row')} where the arms do not overlap.")
        ]

    def _covariance_fact(self, cov_type: str) -> tuple[str, str]:
        return "Covariance Type", cov_type + (", clustered" if self.sample.n_clusters else "")
