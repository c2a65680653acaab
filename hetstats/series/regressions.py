"""The steps that HetTest and VarianceTest share: a series in each arm, and three tests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar, get_args

import numpy as np

from hetstats import limits
from hetstats.errors import DataError, Note, check_choice, counted, listing
from hetstats.estimation.covariance import LEVERAGE_POWER, Sandwich
from hetstats.estimation.draws import Draws
from hetstats.estimation.fixed_effects.within import LevelTotals, WithinRegression, WithinSandwich
from hetstats.estimation.least_squares import Block, Regression, arm_triangles, independent_terms
from hetstats.estimation.records import HypothesisTest
from hetstats.estimation.series import wald
from hetstats.estimation.series.contrasts import Contrast, contrasts
from hetstats.estimation.series.fit import TREATMENT, SeriesFit, instrumented_responses
from hetstats.estimation.series.selection import select_terms
from hetstats.estimation.series.wild import check_work
from hetstats.inputs.checks import check_noise_remains, check_rows_exceed, refuse_design
from hetstats.inputs.formula.series import Covariates, PowerSeries
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, block_rows
from hetstats.models.base import Prepared
from hetstats.models.options import REPS, check_reps
from hetstats.nuisance.columns import Columns
from hetstats.results.effect_results import AverageEffects, ByGroup
from hetstats.series.support import Support
from hetstats.series.tests import FittedSeries, strongest
from hetstats.typing import CovType, Reps, Selection

Result = TypeVar("Result")
# From a row's name, its null in words and the arms under test, to its record.
Test = Callable[[str, str, Sequence[int]], HypothesisTest]

SELECTIONS = (None, *get_args(Selection))
ROWS = (wald.zero_conditional, wald.constant, wald.zero_average)
# The chi-square p-value is as good as the bootstrap's once every arm has this many independent
# units, in all and for each term.
LARGE_ARM, LARGE_ARM_PER_TERM = 5_000, 100


@dataclass(frozen=True)
class SampleBlocks:
    """A sample's rows as blocks of a regression. They may have a copy ``in_every_arm``."""

    sample: Sample
    prepare: Callable[[Rows], Block]
    width: int
    in_every_arm: bool = False

    @property
    def sizes(self) -> Array:
        sizes = self.sample.sizes
        return np.full(len(sizes), self.sample.nobs) if self.in_every_arm else sizes

    def map(self, function: Callable[[Block], Result]) -> list[Result]:
        return self.sample.map(partial(_after, self.prepare, function), block_rows(self.width))

    def whole(self) -> Block:
        return self.prepare(self.sample.rows)

    def ways(self) -> list["SampleBlocks"]:
        return [replace(self, sample=way) for way in self.sample.ways()]


def _after(
    prepare: Callable[[Rows], Block], function: Callable[[Block], Result], rows: Rows
) -> Result:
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
        levels=rows.levels,
        second_cluster=rows.second_cluster,
    )


@dataclass(frozen=True)
class ArmRegressions:
    """A series regression in each arm, with the rows it came from and what the arms can compare."""

    series: PowerSeries
    blocks: SampleBlocks
    regression: Regression
    contrasts: list[Contrast]


@dataclass(frozen=True)
class PreparedSeries(Prepared):
    """``by_degree`` are the regressions whose difference is under test, by rising degree."""

    by_degree: Sequence[ArmRegressions]
    support: Support

    @property
    def tested(self) -> ArmRegressions:
        return self.by_degree[-1]


def regress(
    blocks: SampleBlocks,
    series: PowerSeries,
    select: Selection | None,
    step: str = "",
    among: Array | None = None,
) -> tuple[ArmRegressions, list[Note]]:
    """The first pass: drop dependent terms, select from the rest or keep those ``among``, fit."""
    sample, n_terms, n_controls = blocks.sample, len(series), blocks.width - len(series)
    sizes = blocks.sizes
    if select is None and among is None:
        check_rows_exceed(sample, n_terms)
    totals = None
    if sample.absorbed and not blocks.in_every_arm:
        remedy = "Lower the degree, or absorb a coarser factor."
        limits.check_matrix(sample.n_levels, len(sizes) * blocks.width, remedy, copies=4)
        totals = LevelTotals(blocks, len(sizes), sample.n_levels)
    triangles = arm_triangles(blocks, len(sizes)) if totals is None else totals.triangles
    terms, notes = independent_terms(triangles, n_terms), []
    if among is not None:
        terms = np.intersect1d(terms, among)
    elif len(terms) < n_terms:
        dropped = map(series.name, np.setdiff1d(np.arange(n_terms), terms))
        notes.append(Note(f"Terms dropped{step} as dependent on others: {listing(dropped)}."))
    if select is not None:
        if select == "top-down":
            check_rows_exceed(sample, np.eye(len(sizes))[0] * (len(terms) + n_controls))
        reference, absorbed = (triangles[0], 0) if totals is None else totals.reference_arm()
        if absorbed:
            needed = len(terms) + n_controls if select == "top-down" else 2 * sample.is_within
            _check_selection_has_rows(sizes[0] - absorbed, needed)
        _, controls, responses = np.hsplit(reference, [n_terms, n_terms + n_controls])
        terms = terms[
            select_terms(
                select, reference[:, terms], controls, responses[:, 0], sizes[0] - absorbed
            )
        ]
        chosen = listing(map(series.name, terms), 30)
        notes.append(Note(f"Terms selected {select}{step}, on the reference arm: {chosen}."))
    regression = (
        Regression(triangles, sizes, terms, n_terms, n_controls)
        if totals is None
        else WithinRegression(totals, sizes, terms, n_terms, n_controls)
    )
    check_rows_exceed(sample, regression.fitted_df)
    noise = np.sqrt(regression.residual_products[:, 0, 0].sum())
    check_noise_remains(sample, noise, regression.response_length[0], step)
    return ArmRegressions(series, blocks, regression, contrasts(regression)), notes


def _check_selection_has_rows(left: int, needed: int) -> None:
    if left < needed:
        raise DataError(
            "select= fits the reference arm alone, where the fixed effects leave "
            f"{counted(left, 'row')} to select by. Leave out select=."
        )


def incomparable_notes(tested: ArmRegressions) -> list[Note]:
    """Name the terms on which the arms cannot be compared."""
    arms, notes = tested.blocks.sample.arms, []
    for level, contrast in zip(arms.levels[1:], tested.contrasts, strict=True):
        if len(lost := np.setdiff1d(tested.regression.terms, contrast.terms)):
            text = (
                f"The arms {arms.name} = {level} and {arms.levels[0]} cannot be compared on "
                f"{listing(map(tested.series.name, lost))}: kept in the regression, left out of "
                "the tests and their df."
            )
            notes.append(Note(text, doubt=True))
    return notes + _cluster_factor_notes(tested.blocks.sample)


def _cluster_factor_notes(sample: Sample) -> list[Note]:
    """Name a factor among the covariates that has a level for every cluster or two."""
    columns = Columns.of(sample, ("covariates",))
    return [
        Note(
            f"{columns.label(own)} has about as many levels as there are clusters, and an effect "
            "for each cluster cannot be tested. For fixed effects, move it to absorb=.",
            doubt=True,
        )
        for own in columns.variables
        if sample.n_clusters and 2 * len(own) >= max(sample.n_clusters, 4)
    ]


def checked_sandwich(tested: ArmRegressions, cov_type: CovType) -> Sandwich:
    sample = tested.blocks.sample
    if str(cov_type) == "cluster":
        raise DataError("Pass cluster= to from_formula; every HC type then takes its cluster form.")
    check_choice("cov_type", cov_type, get_args(CovType))
    if cov_type == "nonrobust":
        refuse_design(sample, "cov_type='nonrobust'", "the default, cov_type='HC3'")
    regression = tested.regression
    if not isinstance(regression, WithinRegression):
        return Sandwich(regression, cov_type, sample.n_clusters)
    if cov_type in LEVERAGE_POWER and not regression.absorber.is_direct:
        raise DataError(
            f"cov_type={cov_type!r} needs the leverage of the fixed effects, which is out of reach "
            f"when those besides the largest have over {limits.CROSSED_LEVELS:,} levels, the "
            "limit. Fit with cov_type='HC1'."
        )
    return WithinSandwich(regression, cov_type, sample.n_clusters)


def optional_draws(
    blocks: SampleBlocks, sandwich: Sandwich, reps: Reps, seed: int
) -> tuple[Draws | None, list[Note]]:
    """The bootstrap's draws, unless it is turned off or the sample is large enough without."""
    sample = blocks.sample
    count, n_terms = check_reps(reps, 0), len(sandwich.regression.terms)
    large = sample.units.min() >= max(LARGE_ARM, LARGE_ARM_PER_TERM * n_terms)
    if count is None and not large and not sample.in_memory:
        text = (
            "The bootstrap cannot run on a Dask DataFrame, and in a sample of this size the "
            "p-values may be too small without it. Pass data.compute() if it fits in memory."
        )
        return None, [Note(text, doubt=True)]
    count = (0 if large else REPS) if count is None else count
    if not count:
        return None, []
    sample.require_memory("The bootstrap")
    if not blocks.in_every_arm:
        by_row = sample.rows.second_cluster is not None
        check_work(replace(sandwich, n_clusters=None) if by_row else sandwich, count)
        return Draws(count, seed, sample.unit), []
    check_work(replace(sandwich, n_clusters=sample.n_clusters or sample.nobs), count)
    return Draws(count, seed, np.tile(sample.unit, len(sample.arms))), []


def series_up_to(series: PowerSeries, adapts: bool, select: Selection | None) -> list[PowerSeries]:
    """The series to test, by rising degree: the last alone, unless the degree is adaptive."""
    if adapts and select is not None:
        raise DataError(
            "degree='adaptive' allows for its own choice of terms and not for a second search, so "
            "it cannot honour select=. Leave one of them out."
        )
    return [*map(series.covariates.series, range(1, series.degree) if adapts else ()), series]


def three_tests(
    sample: Sample, by_degree: Sequence[FittedSeries], nulls: Sequence[str], average: Test | None
) -> tuple[list[HypothesisTest], dict[str, int]]:
    """The three rows for all the arms together, and then for each arm if there are several.

    ``average`` tests the averages, where they do not come from the longest series. The degree of
    each row that had a choice comes second.
    """
    levels = sample.arms.levels
    groups = [("", "", range(1, len(levels)))]
    if len(levels) > 2:
        groups += [
            (f"[{levels[a]}]", f"{levels[a]}: ", range(a, a + 1)) for a in range(1, len(levels))
        ]
    rows = [
        (compute.__name__ + suffix, prefix + null, partial(_of_arms, compute, arms))
        for suffix, prefix, arms in groups
        for compute, null in zip(ROWS, nulls, strict=True)
    ]
    conditional, averages = [row for at, row in enumerate(rows) if at % 3 < 2], rows[2::3]
    found = [own.tests(conditional) for own in by_degree[:-1]]
    found.append(by_degree[-1].tests(conditional + averages * (average is None)))
    tests = {test.name: test for test in found[-1]}
    if average is not None:
        pairs = zip(averages, groups, strict=True)
        tests |= {name: average(name, null, arms) for (name, null, _), (*_, arms) in pairs}
    degrees: dict[str, int] = {}
    for place, (name, *_) in enumerate(conditional):
        tests[name], degree = strongest([own[place] for own in found])
        degrees |= {name: degree} if degree else {}
    return [tests[name] for name, *_ in rows], degrees


def _of_arms(
    compute: Callable[..., wald.Wald], arms: Sequence[int], series: PowerSeries, fit: SeriesFit
) -> wald.Wald:
    return compute(fit, arms)


def series_averages(fit: SeriesFit, by_group: ByGroup) -> AverageEffects:
    """The averages of the fitted effect function."""
    first_stage = fit.averages(fit.pick(TREATMENT)) if fit.instrumented else None
    return AverageEffects(fit.average_effects(), first_stage, by_group)


def smooth_only(sample: Sample) -> str | None:
    """The option, if any, that the series regression alone has no use for."""
    return next((f"{role}=" for role in ("confounders", "propensity") if sample.has(role)), None)


def average_notes(sample: Sample, fit: SeriesFit) -> list[Note]:
    outside = sample.nobs - int(fit.sums.rows.min())
    if not 0 < outside < sample.nobs:
        return []
    return [
        Note(f"The average leaves out {counted(outside, 'row')} where the arms do not overlap.")
    ]


def covariance_fact(sandwich: Sandwich) -> tuple[str, str]:
    return "Covariance Type", sandwich.cov_type + (", clustered" if sandwich.n_clusters else "")
