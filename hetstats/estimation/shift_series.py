"""Hsu, Huang and Xu's restriction by series: linear in the rows, for any mix of covariates.

If the effect is a shift delta(X), then W = Y + (1 - D) delta(X) is independent of Z given X.
"""

from dataclasses import dataclass

import numpy as np

from hetstats.estimation.least_squares import Projector
from hetstats.estimation.linalg import Array, cross, sum_by

LEVELS = np.arange(1, 20) / 20


def thresholds(adjusted: Array, weights: Array) -> Array:
    """The 5%, 10%, ..., 95% quantiles of W."""
    order = np.argsort(adjusted)
    share = np.cumsum(weights[order]) / weights.sum()
    return adjusted[order[np.searchsorted(share, LEVELS - 1e-9)]]


def reaches(adjusted: Array, grid: Array) -> Array:
    """1{W <= w}, with values that differ only by rounding taken as equal."""
    return adjusted[:, None] <= grid + 1e-9 * (grid[-1] - grid[0])


@dataclass(frozen=True)
class SeriesShift:
    """The fitted shift: a column of ``coefficients`` for each treatment level but the reference.

    ``deficiency`` is the number of those coefficients that the instruments do not identify.
    """

    coefficients: Array
    scores: Array
    deficiency: int


def _whitener(gram: Array) -> Array:
    values, vectors = np.linalg.eigh(gram)
    kept = values > 1e-12 * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept])


def series_shift(series: Projector, outcome: Array, doses: Array, surprises: Array) -> SeriesShift:
    """Fit delta by instrumental variables, and form the scores that are orthogonal to its error.

    ``doses`` are indicators of the treatment's levels, and ``surprises`` those of the instrument's
    less their propensities, each without the reference level.
    """
    basis, weights = series.basis, series.weights
    n_terms, n_doses, n_surprises = basis.shape[1], doses.shape[1], surprises.shape[1]

    def moment(row_factor: Array) -> Array:
        return cross(basis, basis, weights * row_factor)

    # pairs[l][d] is (a_l R)' times D_d R, the latter with R partialled out.
    with_series = [moment(dose) for dose in doses.T]
    pairs = [
        [moment(a * dose) - own @ fit for dose, fit in zip(doses.T, with_series, strict=True)]
        for a, own in ((a, moment(a)) for a in surprises.T)
    ]
    white = _whitener(np.block([[moment(a * b) for b in surprises.T] for a in surprises.T]))
    first_stage = white.T @ np.block(pairs)
    centred = series.residuals(outcome[:, None])
    reduced_form = np.vstack([cross(basis, centred, weights * a) for a in surprises.T])
    fitted, _, rank, _ = np.linalg.lstsq(first_stage, white.T @ reduced_form, rcond=1e-7)
    fitted = fitted.reshape(n_doses, n_terms).T
    effects = basis @ fitted

    # W is what the outcome would be at the first treated level.
    slopes = np.eye(n_doses)[0] - doses
    adjusted = outcome + (slopes * effects).sum(axis=1)
    grid = thresholds(adjusted, weights)
    below = reaches(adjusted, grid)
    shortfall = series.residuals(np.maximum(grid - adjusted[:, None], 0))
    correction = surprises * series.residuals(adjusted[:, None])
    sensitivity = [series.residuals(below * slope[:, None]) for slope in slopes.T]
    transposed = np.block([[row[dose] for row in pairs] for dose in range(n_doses)])
    to_kappa = -white @ np.linalg.pinv(transposed @ white, 1e-7)

    scores = []
    for a in surprises.T:
        kappa = to_kappa @ np.vstack([cross(basis, part, weights * a) for part in sensitivity])
        score = a[:, None] * shortfall
        for other, own in zip(correction.T, np.split(kappa, n_surprises), strict=True):
            score += other[:, None] * (basis @ own)
        scores.append(score * weights[:, None])
    deficiency = min(first_stage.shape) - int(rank)
    return SeriesShift(series.transform @ fitted, np.hstack(scores), deficiency)


def first_stage_strength(
    series: Projector, doses: Array, surprises: Array, cluster: Array | None
) -> float:
    """A robust chi-square for the instruments moving the treatment, in its weakest direction."""
    weights = series.weights[:, None]
    treatment = series.residuals(doses)
    left, right = (_whitener(part.T @ (weights * part)) for part in (surprises, treatment))
    if right.shape[1] < doses.shape[1] or left.shape[1] < doses.shape[1]:
        return 0.0
    instruments, treatment = surprises @ left, treatment @ right
    axes, _, directions = np.linalg.svd(instruments.T @ (weights * treatment))
    weakest = treatment @ directions[-1:].T
    errors = weakest - instruments @ (instruments.T @ (weights * weakest))
    spare = weights * (instruments @ axes[:, doses.shape[1] - 1 :])
    moved, scores = spare.T @ weakest[:, 0], sum_by(cluster, spare * errors)
    return float(moved @ np.linalg.solve(scores.T @ scores + 1e-30 * np.eye(len(moved)), moved))
