"""Hsu, Huang and Xu's restriction by series: linear in the rows, for any mix of covariates.

If the effect is a shift delta(X), then W = Y + (1 - D) delta(X) is independent of Z given X.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from hetstats.estimation.projector import Projector
from hetstats.linalg import (
    Array,
    Streamed,
    Tall,
    block_rows,
    complement,
    orthonormalize,
    slices,
    sum_by,
)

# The quantiles of W at which the arms are compared. Finer grids add work and little power.
QUANTILES = np.arange(1, 20) / 20
# From no shrinkage to all of it, in ten steps a decade.
PENALTIES = np.logspace(-8, 2, 101)


def thresholds(adjusted: Array, weights: Array) -> Array:
    """The 5%, 10%, ..., 95% quantiles of W."""
    order = np.argsort(adjusted)
    share = np.cumsum(weights[order]) / weights.sum()
    return adjusted[order[np.searchsorted(share, QUANTILES - 1e-9)]]


def reaches(adjusted: Array, grid: Array) -> Array:
    """1{W <= w}, with values that differ only by rounding taken as equal."""
    return adjusted[:, None] <= grid + 1e-9 * (grid[-1] - grid[0])


def _shortfall(values: Array, grid: Array, blur: float) -> Array:
    """max(w - W, 0), or its mean once normal noise of deviation ``blur`` is added to W."""
    gap = grid - values[:, None]
    if not blur:
        return np.maximum(gap, 0)
    return gap * ndtr(gap / blur) + blur * np.exp(-((gap / blur) ** 2) / 2) / np.sqrt(2 * np.pi)


def _shortfall_slope(values: Array, grid: Array, blur: float) -> Array:
    return ndtr((grid - values[:, None]) / blur) if blur else reaches(values, grid)


@dataclass(frozen=True)
class SeriesShift:
    """The fitted shift: a column of ``coefficients`` for each treatment level but the reference.

    ``deficiency`` is the number of those coefficients that the instruments do not identify,
    and ``errors`` are the residuals of W. ``scores`` takes a blur, and the instrument's residuals
    that multiply the scores.
    """

    coefficients: Array
    scores: Callable[[float, Array], Array]
    deficiency: int
    errors: Array


def _whitener(gram: Array) -> Array:
    values, vectors = np.linalg.eigh(gram)
    kept = values > 1e-12 * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept])


def _ridge(matrix: Array, penalty: Array) -> Array:
    """The map from a response to its penalised least-squares coefficients."""
    return np.linalg.pinv(np.vstack([matrix, np.diag(np.sqrt(penalty))]), 1e-9)[:, : len(matrix)]


def _likeliest_penalty(matrix: Array, response: Array, curved: Array, noise: float) -> float:
    """Empirical Bayes: the penalty on the curved terms under which the response is likeliest."""
    outside = complement(orthonormalize(matrix[:, ~curved])[0])
    if not outside.size or not curved.any() or not noise > 0:
        return 0.0
    axes, gains, _ = np.linalg.svd(outside.T @ matrix[:, curved], full_matrices=False)
    squares = (response @ outside @ axes) ** 2 / noise
    variance = 1 + gains**2 / PENALTIES[:, None]
    return float(PENALTIES[np.argmin((np.log(variance) + squares / variance).sum(axis=1))])


class _Moments:
    """The instruments a_l R against the regressors D_d R, with R partialled out of the latter."""

    def __init__(self, series: Projector, treatments: Array, instrument_residuals: Array) -> None:
        self.series, self.treatments, self.instrument_residuals = (
            series,
            treatments,
            instrument_residuals,
        )
        with_series = [self._gram(treatment) for treatment in treatments.T]
        self._with_series = [self._gram(a) for a in instrument_residuals.T]
        pairs = [
            [
                self._gram(a * treatment) - own @ fit
                for treatment, fit in zip(treatments.T, with_series, strict=True)
            ]
            for a, own in zip(instrument_residuals.T, self._with_series, strict=True)
        ]
        gram = np.block(
            [[self._gram(a * b) for b in instrument_residuals.T] for a in instrument_residuals.T]
        )
        self.white = _whitener(gram)
        self.first_stage = self.white.T @ np.block(pairs)
        # The equations for kappa swap the roles of the instrument's and the treatment's levels.
        self.swapped = np.block([list(by_level) for by_level in zip(*pairs, strict=True)])

    def _gram(self, factor: Array) -> Array:
        return self.series.gram(self.series.weights * factor)

    def against(self, level: int, values: Tall) -> Array:
        """The moments of an instrument with these values, net of the series."""
        explained = self._with_series[level] @ self.series.coordinates(values)
        instrument = self.series.weights * self.instrument_residuals[:, level]
        return self.series.moments(values, instrument) - explained

    def effects(self, coefficients: Array) -> Array:
        """Each row's effect of each level of the treatment."""
        return self.series.expanded(coefficients.reshape(self.treatments.shape[1], -1).T)

    def kappa_map(self, penalty: Array) -> Array:
        """The map from moments of the score's slope to kappa's coefficients, shrunk as delta's."""
        n_terms = self.series.rank
        precision = _whitener(self._gram((self.instrument_residuals**2).mean(axis=1)))
        white = np.kron(np.eye(self.treatments.shape[1]), precision)
        mixing: Array = np.eye(self.treatments.shape[1])
        if self.instrument_residuals.shape[1] > self.treatments.shape[1]:
            # Only the combinations of the instruments that move the treatment can carry kappa.
            instruments = Projector(self.instrument_residuals, self.series.weights)
            mixing = np.linalg.qr(instruments.transform @ instruments.coordinates(self.treatments))[
                0
            ]
        mixing = np.kron(mixing, np.eye(n_terms))
        return -mixing @ _ridge(white.T @ self.swapped @ mixing, penalty) @ white.T

    def fit(self, outcome: Array, curved: Array) -> tuple[Array, Array]:
        """The effects' coefficients, with the curved terms shrunk; and the penalty on each."""
        centred = self.series.residuals(outcome[:, None])
        levels = range(self.instrument_residuals.shape[1])
        reduced = self.white.T @ np.vstack([self.against(a, centred) for a in levels])[:, 0]
        straight = self.effects(_ridge(self.first_stage, curved * PENALTIES[-1]) @ reduced)
        errors = self.series.residuals(
            centred - (self.treatments * straight).sum(axis=1, keepdims=True)
        )
        influence = self.series.weights**2 * (self.instrument_residuals**2).sum(axis=1)
        noise = influence @ errors[:, 0] ** 2 / (influence / self.series.weights).sum()
        penalty = curved * _likeliest_penalty(self.first_stage, reduced, curved, float(noise))
        return _ridge(self.first_stage, penalty) @ reduced, penalty


def _scores(
    moments: _Moments,
    adjusted: Array,
    grid: Array,
    slopes: Array,
    errors: Array,
    to_kappa: Array,
    blur: float,
    instruments: Array,
) -> Array:
    """For the paper's (8): psi = a [lambda(w) + kappa(w, X) W], each net of the series.

    Nothing else with a column for each threshold is held for all the rows.
    """
    series, count = moments.series, instruments.shape[1]
    below = Streamed.of(partial(_shortfall_slope, grid=grid, blur=blur), adjusted)
    shortfall = Streamed.of(partial(_shortfall, grid=grid, blur=blur), adjusted)
    sensitivity = [Streamed.of(np.multiply, below, slope[:, None]) for slope in slopes.T]
    # Spare instruments leave kappa free in some directions. There it takes P(W <= w | X), which
    # cancels most of the noise in the shortfall.
    conditional_cdf = series.coordinates(below) * (count > slopes.shape[1])
    kappas = []
    for level in range(count):
        start = np.kron(np.eye(count)[:, [level]], conditional_cdf)
        slope = np.vstack([moments.against(level, part) for part in sensitivity])
        kappas += np.split(start + to_kappa @ (slope + moments.swapped @ start), count)

    scores = np.empty((len(adjusted), count, len(grid)))
    coordinates = np.hstack([series.coordinates(shortfall), *kappas])
    for rows in slices(len(adjusted), block_rows(sum(coordinates.shape))):
        fits = series.expanded(coordinates, rows).reshape(-1, 1 + count**2, len(grid))
        a, kappa = instruments[rows], fits[:, 1:].reshape(-1, count, count, len(grid))
        scores[rows] = a[:, :, None] * (shortfall[rows] - fits[:, 0])[:, None]
        scores[rows] += np.einsum("ilmw,im->ilw", kappa, a * errors[rows])
        scores[rows] *= series.weights[rows, None, None]
    return scores.reshape(len(adjusted), -1)


def series_shift(
    series: Projector, outcome: Array, treatments: Array, instrument_residuals: Array, n_linear: int
) -> SeriesShift:
    """Fit delta by instrumental variables, and form the scores that are orthogonal to its error.

    ``treatments`` are indicators of the treatment's levels, and ``instrument_residuals`` those of
    the instrument's less their propensities, each without the reference level. Terms after the
    first ``n_linear`` are shrunk: the square of delta's error enters the statistic, and spoils its
    level.
    """
    moments = _Moments(series, treatments, instrument_residuals)
    n_terms, n_levels = series.rank, treatments.shape[1]
    fitted, penalty = moments.fit(outcome, np.tile(np.arange(n_terms) >= n_linear, n_levels))

    # W is what the outcome would be at the first treated level.
    slopes = np.eye(n_levels)[0] - treatments
    adjusted = outcome + (slopes * moments.effects(fitted)).sum(axis=1)
    grid = thresholds(adjusted, series.weights)
    errors = series.residuals(adjusted[:, None])
    scores = partial(_scores, moments, adjusted, grid, slopes, errors, moments.kappa_map(penalty))
    deficiency = min(moments.first_stage.shape) - np.linalg.matrix_rank(moments.first_stage, 1e-7)
    coefficients = series.transform @ fitted.reshape(n_levels, n_terms).T
    return SeriesShift(coefficients, scores, int(deficiency), errors[:, 0])


def first_stage_strength(
    series: Projector, treatments: Array, instrument_residuals: Array, cluster: Array | None
) -> float:
    """A robust chi-square for the instruments moving the treatment, in its weakest direction."""
    weights = series.weights[:, None]
    treatment = series.residuals(treatments)
    left, right = (
        _whitener(part.T @ (weights * part)) for part in (instrument_residuals, treatment)
    )
    if right.shape[1] < treatments.shape[1] or left.shape[1] < treatments.shape[1]:
        return 0.0
    instruments, treatment = instrument_residuals @ left, treatment @ right
    axes, _, directions = np.linalg.svd(instruments.T @ (weights * treatment))
    weakest = treatment @ directions[-1:].T
    errors = weakest - instruments @ (instruments.T @ (weights * weakest))
    spare = weights * (instruments @ axes[:, treatments.shape[1] - 1 :])
    moved, scores = spare.T @ weakest[:, 0], sum_by(cluster, spare * errors)
    return float(moved @ np.linalg.solve(scores.T @ scores + 1e-30 * np.eye(len(moved)), moved))
