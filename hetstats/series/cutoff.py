"""The series regression at a cutoff, and the jumps of subgroups and of the covariates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from hetstats.designs.cutoff import (
    CONVENTIONAL,
    CORRECTED,
    Corrected,
    Window,
    distance_of,
    with_trends,
)
from hetstats.errors import Note, listing
from hetstats.estimation.covariance import Sandwich
from hetstats.estimation.estimates import Estimates
from hetstats.estimation.least_squares import Block, OneBlock
from hetstats.estimation.series.contrasts import contrasts
from hetstats.estimation.series.fit import SeriesFit, instrumented_responses
from hetstats.estimation.series.subgroups import regress_block, with_groups
from hetstats.estimation.tails import holm
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array
from hetstats.nuisance.columns import ScaledColumns
from hetstats.questions.effect import Band, Where
from hetstats.series.effect import SeriesEffect
from hetstats.series.regressions import ArmRegressions, SampleBlocks, outcome_blocks, regress
from hetstats.series.support import Support, supported_series
from hetstats.typing import CovType

# A covariate is said to jump below this p-value, after Holm's adjustment. A sound design is then
# warned of once in a hundred times.
JUMP_LEVEL = 0.01
# Adjusting for X should lower the jump's standard error. Raising it by half wastes half the rows.
COSTLY_ADJUSTMENT = 1.5
UNADJUSTED = Note(
    "Each effect is the subgroup's own jump at the fit's bandwidth, not adjusted for X. Its "
    "standard error, interval and p-values are the bias-corrected estimate's, so the interval is "
    "not centred on it."
)


def _local_block(prepare: Callable[[Rows], Block], order: int, width: float, rows: Rows) -> Block:
    return with_trends(prepare(rows), distance_of(rows) / width, order)


def local_series(window: Window, degree: int | None) -> Support:
    """The series for the window's rows. The automatic rule counts a term's three coefficients."""
    sample = window.sample
    window.check_room_for(len(sample.series(degree or 1)))
    support = supported_series(sample, degree)
    most = sample.covariates.automatic_degree(int(sample.units.min()) // (CORRECTED + 1) ** 2)
    return support if degree or support.series.degree <= most else supported_series(sample, most)


def regress_locally(
    window: Window, series: PowerSeries, order: int
) -> tuple[ArmRegressions, list[Note]]:
    """Y = R(X)'(b_0 + b_1 r + ... + b_order r^order) on each side, and any controls."""
    plain = outcome_blocks(window.sample, series)
    prepare = partial(_local_block, plain.prepare, order, window.bandwidth)
    width = plain.width + 2 * order * len(series)
    return regress(SampleBlocks(window.sample, prepare, width), series, None)


def group_jumps(
    window: Window, sandwich: Sandwich, arm: int, group: Array
) -> tuple[Estimates, list[Note]]:
    """Each group's jump, from a polynomial in r of its own on each side."""
    sample, rows, found = window.sample, window.sample.rows, []
    block = outcome_blocks(sample, sample.covariates.series(0)).whole()
    block = with_groups(block, np.arange(1), group)
    if fuzzy := sample.instrument is not None:
        responses = instrumented_responses(block.responses[:, 0], rows.treatment, block.series)
        block = replace(block, responses=responses)
    for order in (CONVENTIONAL, CORRECTED):
        local = with_trends(block, distance_of(rows) / window.bandwidth, order)
        regression = regress_block(local, sample.sizes)
        own, chosen = replace(sandwich, regression=regression), contrasts(regression)
        fit = SeriesFit(OneBlock(local), own, chosen, instrumented=fuzzy, group=group)
        found.append(fit.average_effects())
    return Corrected.around(*found), [UNADJUSTED]


def thin_notes(window: Window, sandwich: Sandwich, corrected: Estimates) -> list[Note]:
    """A doubt, if the ``corrected`` average is far noisier than the jump that ignores X."""
    plain = group_jumps(window, sandwich, 1, np.zeros(window.sample.nobs, dtype=int))[0]
    if not corrected.std_err[0] > COSTLY_ADJUSTMENT * plain.std_err[0] > 0:
        return []
    text = (
        "Some values of X have too few rows near the cutoff: the corrected average's standard "
        f"error is {corrected.std_err[0] / plain.std_err[0]:.1f} times that of the jump without "
        "covariates. Pool rare levels, lower the degree, or pass a wider bandwidth=."
    )
    return [Note(text, doubt=True)]


def covariate_jumps(window: Window, cov_type: CovType) -> pd.DataFrame:
    """The jump in each covariate and control, as if it were the outcome of a sharp design."""
    sample, rows = window.sample, window.sample.rows
    columns = ScaledColumns.of(sample)
    block = outcome_blocks(sample, sample.covariates.series(0)).whole()
    scaled = columns(rows)
    block = replace(block, controls=scaled[:, :0], responses=scaled, levels=None)
    scale = np.diff(columns.in_own_units(np.arange(2.0)[:, None]), axis=0)[0]
    found = [
        _jumps(sample, with_trends(block, distance_of(rows) / window.bandwidth, order), cov_type)
        for order in (CONVENTIONAL, CORRECTED)
    ]
    jumps = Corrected.around(*(own.mapped(np.diag(scale)) for own in found))
    frame = pd.DataFrame(
        {"jump": jumps.estimate, **jumps.inference(0.05)}, pd.Index(columns.names, name="covariate")
    )
    return frame.assign(pvalue_adjusted=holm(frame["pvalue"]))


def _jumps(sample: Sample, block: Block, cov_type: CovType) -> Estimates:
    regression = regress_block(block, sample.sizes)
    sandwich, chosen = Sandwich(regression, cov_type, sample.n_clusters), contrasts(regression)
    each = [
        SeriesFit(OneBlock(block), sandwich, chosen, response=column).effect_function([0])
        for column in range(block.responses.shape[1])
    ]
    return Estimates.of([own.estimate for own in each], [own.std_err for own in each], sample.df)


def jump_notes(jumps: pd.DataFrame) -> list[Note]:
    """A doubt, if what was fixed before treatment is not continuous at the cutoff."""
    names = jumps.index[jumps["pvalue_adjusted"] < JUMP_LEVEL]
    text = (
        f"There is a jump at the cutoff in {listing(names, 4)}, so the two sides may differ in "
        "more than the treatment. See balance(). Ask whether people chose their side, and leave "
        "out a covariate that was measured after treatment."
    )
    return [Note(text, doubt=True)] if len(names) else []


@dataclass(frozen=True)
class CorrectedEffect(SeriesEffect):
    """The ``conventional`` fit's tau(x), with the bands of the corrected ``fit``."""

    conventional: SeriesFit

    def at(self, covariates: Array) -> Array:
        return SeriesEffect(self.support, self.conventional, self.arm).at(covariates)

    def band(self, where: Where, along: str | None) -> Band:
        band = super().band(where, along)
        effect = where(self._terms_at) @ self._of(self.conventional).estimate
        return band._replace(effect=effect, centre=band.effect)
