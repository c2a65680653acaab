"""UnobservedHetTest's three methods: by series, by cells and by kernel."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hetstats import limits
from hetstats.errors import (
    DataError,
    Note,
    counted,
)
from hetstats.estimation.draws import Draws
from hetstats.estimation.kernels import Neighbours, cell_codes, gaussian
from hetstats.estimation.orthants import largest_signed_sums, largest_sum
from hetstats.estimation.projector import Projector
from hetstats.estimation.shifts.local import CELL_GRID, cell_effects, cell_statistics, kernel_shift
from hetstats.estimation.shifts.series import SeriesShift, series_shift
from hetstats.inputs.checks import (
    check_noise_remains,
    refuse_design,
)
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.models.base import Prepared
from hetstats.models.propensity_steps import (
    coordinates,
    evaluation_points,
    split_discrete,
)
from hetstats.nuisance.series_logit import (
    Propensities,
)
from hetstats.nuisance.shift import smooth_shift
from hetstats.nuisance.smooth import Nuisance
from hetstats.results.unobserved import Effect
from hetstats.series.shift import series_shift_at, smooth_shift_at, where_identified
from hetstats.series.support import Support

# The covariate values at which the supremum is sought. The bootstrap's memory grows with them.
POINTS = 250
# With fewer rows in an arm, a cell's noise alone can reach the supremum.
TINY_ARM = 20

# The statistic, its draws, the fitted effect, and notes.
ShiftFindings = tuple[float, Array, Effect, list[Note]]


@dataclass(frozen=True)
class PreparedShift(Prepared):
    """``treatments`` are the indicators of each level of the treatment but the reference."""

    support: Support
    propensities: Propensities
    regressors: Projector
    treatments: Array

    @property
    def instrument_residuals(self) -> Array:
        """The indicator of each arm but the reference, less its propensity."""
        return np.column_stack([p.in_arm - p.value for p in self.propensities.by_arm])


def rank_error(sample: Sample) -> DataError:
    return DataError(
        f"The rank condition fails: {sample.arms.name} does not move each level of "
        f"{sample.treatment.name} in a way of its own, so their effects cannot be told "
        "apart. Pool levels of the treatment or of the covariates."
    )


def by_series(sample: Sample, prepared: PreparedShift, draws: Draws) -> ShiftFindings:
    shift = _series_shift(sample, prepared)
    if shift.deficiency and len(sample.treatment) > 2:
        raise rank_error(sample)
    check_noise_remains(sample, shift.noise, np.abs(_centred(sample)).max())
    statistic, drawn, notes = _supremum(sample, shift.scores, shift.scores, draws)
    if shift.deficiency:
        notes.append(
            Note(
                "The first stage is zero for some covariate values; predict() is arbitrary there.",
                True,
            )
        )
    effect = partial(series_shift_at, prepared.series, shift.coefficients)
    return statistic, drawn, partial(where_identified, prepared.support, effect), notes


def by_smoother(
    sample: Sample, prepared: PreparedShift, nuisance: Nuisance, draws: Draws
) -> ShiftFindings:
    """The series method's scores, for the errors that a smooth shift and baseline leave."""
    weights, instruments = sample.rows.case_weights, prepared.instrument_residuals
    net = prepared.regressors.residuals(np.column_stack([_centred(sample), prepared.treatments]))
    moments = instruments.T @ (weights[:, None] * net)
    shift, errors, size = smooth_shift(
        nuisance, np.linalg.lstsq(moments[:, 1:], moments[:, 0], None)[0]
    )
    check_noise_remains(sample, np.abs(errors).max(), np.abs(_centred(sample)).max())
    regressors = Projector(np.column_stack([np.ones(len(size)), size]), weights)
    scores = series_shift(regressors, errors, prepared.treatments, instruments, 2).scores
    statistic, drawn, notes = _supremum(sample, scores, scores, draws)
    effect = partial(smooth_shift_at, sample.covariates, shift)
    return statistic, drawn, partial(where_identified, prepared.support, effect), notes


def by_cells(sample: Sample, multiple: float, draws: Draws) -> ShiftFindings:
    rows, cell = sample.rows, cell_codes(coordinates(sample))
    limits.check_matrix(sample.nobs, 2 * CELL_GRID, "Use method='series'.")
    effect, leave_one_out = cell_effects(_centred(sample), rows.treatment, rows.arm, cell)
    notes = _unusable_notes(sample, effect, "cells", "It needs a few discrete covariates; use")
    sizes = np.bincount(2 * cell + rows.arm, minlength=2 * cell.max() + 2).reshape(-1, 2)
    if tiny := int(np.sum(sizes.min(axis=1) < TINY_ARM)):
        text = (
            f"{tiny:,} of {len(sizes):,} cells are tiny, with under {TINY_ARM} rows in an arm. "
            "They swamp the supremum, and the test loses its power; use method='series'."
        )
        notes.append(Note(text, doubt=True))
    adjusted = _centred(sample) + (1 - rows.treatment) * leave_one_out
    return (
        *cell_statistics(adjusted, rows.treatment, rows.arm, cell, multiple, draws),
        effect,
        notes,
    )


def by_kernel(
    sample: Sample, prepared: PreparedShift, multiple: float, draws: Draws
) -> ShiftFindings:
    limits.check(
        sample.nobs, limits.PAIRWISE_ROWS, "rows for method='kernel'", "Use method='series'."
    )
    rows, (continuous, discrete) = sample.rows, split_discrete(sample, "covariates")
    dimension = continuous.shape[1]
    width = multiple * max(1.5 * dimension - 0.5, 1) * sample.nobs ** (-1 / (4 + dimension))
    near = Neighbours(continuous / width, cell_codes(discrete), gaussian)
    if dimension <= 1:
        shift = kernel_shift(_centred(sample), rows.treatment, rows.arm, near)
        effects, scores = shift.effects, shift.scores
    else:
        # In several dimensions a narrow kernel is too noisy and a wide one too biased, so the
        # series takes out the trends first and a wide kernel fits what is left.
        pilot = (prepared.series(rows.covariates) @ _series_shift(sample, prepared).coefficients)[
            :, 0
        ]
        rest = prepared.regressors.residuals(
            (_centred(sample) + (1 - rows.treatment) * pilot)[:, None]
        )
        shift = kernel_shift(rest[:, 0], rows.treatment, prepared.instrument_residuals[:, 0], near)
        effects, scores = pilot + shift.effects, shift.influence
    notes = _unusable_notes(sample, effects, "kernel", "Pass a larger bandwidth, or use")
    volume = width**dimension
    statistic, drawn, more = _supremum(sample, scores / volume, shift.influence / volume, draws)
    return statistic, drawn, effects, notes + more


def _series_shift(sample: Sample, prepared: PreparedShift) -> SeriesShift:
    n_linear = 1 + len(sample.covariates.used)
    return series_shift(
        prepared.regressors,
        _centred(sample),
        prepared.treatments,
        prepared.instrument_residuals,
        n_linear,
    )


def _centred(sample: Sample) -> Array:
    return sample.rows.outcome - sample.outcome_mean


def _supremum(
    sample: Sample, scores: Array, influence: Array, draws: Draws
) -> tuple[float, Array, list[Note]]:
    """The largest sum of scores below a sample point or the top corner, and its draws."""
    rows = coordinates(sample)
    chosen, notes = evaluation_points(sample, draws, POINTS, POINTS)
    points = np.vstack([rows[chosen], rows.max(axis=0)])
    points = points[np.unique(cell_codes(points), return_index=True)[1]]
    root = np.sqrt(sample.nobs)
    drawn = largest_signed_sums(rows, points, influence, draws)
    return largest_sum(rows, points, scores) / root, drawn / root, notes if rows.size else []


def check_local(sample: Sample, method: str, degree: int | None) -> None:
    option = f"method={method!r}"
    refuse_design(sample, option, "method='series'")
    if len(sample.arms) > 2:
        raise DataError(
            f"{option} takes two arms, and {sample.arms.name} has more. Use method='series'."
        )
    has_pilot = method == "kernel" and split_discrete(sample, "covariates")[0].shape[1] > 1
    if not has_pilot and (sample.has("propensity") or degree is not None):
        raise DataError(
            f"{option} estimates everything locally, so it cannot honour propensity= or degree=."
        )


def _unusable_notes(sample: Sample, effect: Array, method: str, remedy: str) -> list[Note]:
    unusable = int(np.isnan(effect).sum())
    text = f"method={method!r} finds no first stage, or one arm, at {counted(unusable, 'row')}"
    if unusable > sample.nobs / 2:
        raise DataError(f"{text} of {sample.nobs:,}. {remedy} method='series'.")
    return [Note(f"{text}, which are left out.", doubt=True)] if unusable else []
