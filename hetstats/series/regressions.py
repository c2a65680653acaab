"""A series regression in each arm of a sample, and its covariance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar, get_args

import numpy as np

from hetstats import limits
from hetstats.errors import DataError, Note, check_choice, counted, listing
from hetstats.estimation.covariance import LEVERAGE_POWER, Sandwich
from hetstats.estimation.fixed_effects.within import LevelTotals, WithinRegression, WithinSandwich
from hetstats.estimation.least_squares import Block, Regression, arm_triangles, independent_terms
from hetstats.estimation.series.contrasts import Contrast, contrasts
from hetstats.estimation.series.fit import SeriesFit, instrumented_responses
from hetstats.estimation.series.selection import select_terms
from hetstats.inputs.checks import check_noise_remains, check_rows_exceed, refuse_design
from hetstats.inputs.formula.series import Covariates, PowerSeries
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, block_rows
from hetstats.nuisance.columns import ScaledColumns
from hetstats.nuisance.sources import after
from hetstats.typing import CovType, Selection

Result = TypeVar("Result")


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
        return self.sample.map(partial(after, self.prepare, function), block_rows(self.width))

    def whole(self) -> Block:
        return self.prepare(self.sample.rows)

    def ways(self) -> list["SampleBlocks"]:
        return [replace(self, sample=way) for way in self.sample.ways()]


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

    def fit(self, cov_type: CovType, response: int = 0) -> SeriesFit:
        """The second pass, for the covariance."""
        instrumented = self.blocks.sample.instrument is not None
        sandwich = checked_sandwich(self, cov_type)
        return SeriesFit(
            self.blocks, sandwich, self.contrasts, instrumented=instrumented, response=response
        )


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
    if not regression.rank:
        raise DataError(
            f"The fixed effects absorb {sample.arms.name}, which does not vary within their "
            "levels, so there is no effect to estimate. Absorb a factor within which it varies, or "
            "leave out absorb= and keep the factor as cluster=."
        )
    check_rows_exceed(sample, regression.fitted_df)
    noise = np.sqrt(regression.residual_products[:, 0, 0].sum())
    check_noise_remains(sample, noise, regression.response_length[0], step)
    return ArmRegressions(series, blocks, regression, contrasts(regression)), notes


def outcome_blocks(sample: Sample, series: PowerSeries) -> SampleBlocks:
    """Y = R(X)'b_d + controls, in each arm d; with an instrument, D and D R(X) as well."""
    controls, instrumented = sample.columns.get("controls"), sample.instrument is not None
    prepare = partial(mean_block, series, controls, sample.outcome_mean, instrumented)
    width = len(series) + (0 if controls is None else len(controls.used))
    return SampleBlocks(sample, prepare, width)


def regress_outcome(
    sample: Sample, series: PowerSeries, select: Selection | None = None, step: str = ""
) -> tuple[ArmRegressions, list[Note]]:
    return regress(outcome_blocks(sample, series), series, select, step)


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
    columns = ScaledColumns.of(sample, ("covariates",))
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
