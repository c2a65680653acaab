"""UnobservedHetTest's three methods: by series, by cells and by kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hetstats import limits
from hetstats.errors import DataError, Note, counted
from hetstats.estimation.draws import Draws
from hetstats.estimation.kernels import Neighbours, cell_codes, gaussian
from hetstats.estimation.orthants import largest_signed_sums, largest_sum
from hetstats.estimation.projector import Projector
from hetstats.estimation.reassignment import Reassignments
from hetstats.estimation.shifts.local import CELL_GRID, cell_effects, cell_statistics, kernel_shift
from hetstats.estimation.shifts.reassigned import largest_reassigned_sums
from hetstats.estimation.shifts.series import SeriesShift, series_shift
from hetstats.inputs.checks import check_noise_remains, refuse_design
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.models.base import Prepared
from hetstats.models.propensity_steps import coordinates, evaluation_points, split_discrete
from hetstats.nuisance.series_logit import Propensities
from hetstats.nuisance.shift import smooth_shift
from hetstats.nuisance.smooth import Nuisance
from hetstats.results.unobserved import Effect
from hetstats.series.lumpiness import (
    largest_kurtosis,
    lumpiness,
    reassignment_note,
    residual_moments,
)
from hetstats.series.shift import series_shift_at, smooth_shift_at, where_identified
from hetstats.series.support import Support

# The covariate values at which the supremum is sought. The bootstrap's memory grows with them.
POINTS = 250
# With fewer rows in an arm, a cell's noise alone can reach the supremum.
TINY_ARM = 20
# Reassigning costs each row a pass over the points in each draw, which signs avoid. Past this many
# rows the sums are near enough to normal for signs.
REASSIGNED_ROWS = 20_000

# The statistic, its draws, the fitted effect, and notes.
ShiftFindings = tuple[float, Array, Effect, list[Note]]
# From the rows' covariates and the points, to the largest sum in each draw.
Imitation = Callable[[Array, Array], Array]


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
    check_noise_remains(sample, np.abs(shift.errors).max(), np.abs(_centred(sample)).max())
    statistic, drawn, notes = _series_supremum(sample, shift, prepared.instrument_residuals, draws)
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
    rest = series_shift(regressors, errors, prepared.treatments, instruments, 2)
    statistic, drawn, notes = _series_supremum(sample, rest, instruments, draws)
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
    statistic, drawn, more = _supremum(
        sample, scores / volume, draws, _signed(shift.influence / volume, draws)
    )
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


def _series_supremum(
    sample: Sample, shift: SeriesShift, instruments: Array, draws: Draws
) -> tuple[float, Array, list[Note]]:
    """Signs on the scores; or, for a lumpy outcome, blurred scores with the arms assigned again.

    At a mass point the kink of max(w - W, 0) turns the error in delta into a bias, and noise that
    is added to W leaves the null as it is. Signs would make skewed scores symmetric.
    """
    rows = sample.rows
    moments = residual_moments(rows.arm, shift.errors**2, len(sample.arms))
    why = lumpiness(sample, largest_kurtosis(moments))
    blur = float(np.sqrt(np.average(shift.errors**2, weights=rows.weights))) if why else 0.0
    scores = shift.scores(blur, instruments)
    notes = [Note(f"The statistic compares blurred distributions, because {why}.")] if why else []
    if why is None or sample.nobs > REASSIGNED_ROWS:
        imitate = _signed(scores, draws)
    else:
        propensity = (rows.arm[:, None] == np.arange(1, len(sample.arms))) - instruments
        propensity = np.column_stack([1 - propensity.sum(axis=1), propensity])
        units = (np.broadcast_to(own, instruments.shape) for own in np.eye(instruments.shape[1]))
        imitate = partial(
            largest_reassigned_sums,
            slopes=np.array([shift.scores(blur, own) for own in units]),
            weights=rows.case_weights,
            assignments=Reassignments(draws, rows.arm, propensity, np.argsort(sample.order)),
        )
        notes = [
            Note(f"{reassignment_note(sample, why)} The statistic compares blurred distributions.")
        ]
    statistic, drawn, more = _supremum(sample, scores, draws, imitate)
    return statistic, drawn, notes + more


def _signed(influence: Array, draws: Draws) -> Imitation:
    return partial(largest_signed_sums, scores=influence, draws=draws)


def _supremum(
    sample: Sample, scores: Array, draws: Draws, imitate: Imitation
) -> tuple[float, Array, list[Note]]:
    """The largest sum of scores below a sample point or the top corner, and its draws."""
    rows = coordinates(sample)
    chosen, notes = evaluation_points(sample, draws, POINTS, POINTS)
    points = np.vstack([rows[chosen], rows.max(axis=0)])
    points = points[np.unique(cell_codes(points), return_index=True)[1]]
    root = np.sqrt(sample.nobs)
    drawn = imitate(rows, points)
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
