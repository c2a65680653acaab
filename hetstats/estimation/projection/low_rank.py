"""The projection statistic in linear time, through a low-rank form of its kernel."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from hetstats.estimation.draws import Draws, with_progress
from hetstats.estimation.kernels import TILE, inverse_multiquadric
from hetstats.estimation.orthants import BUNDLES
from hetstats.estimation.projection.residuals import Residuals
from hetstats.linalg import Array, Streamed, blocks_of, side_by_side, slices, sum_by, symmetric_root

# The kernel's rank is at most the number of landmarks: a minute's work for a million rows.
LANDMARKS = 256
# Bumps as narrow as the kernel, as in Nyström's method, miss much of a product among 15 covariates.
# Bumps so many times as wide span the curves and products first, as its eigenfunctions do.
BUMP_WIDTH = 2.5
# The kernel is fitted to the bumps at this many rows.
FITTED_ROWS = 2_048
# A direction among the bumps with less than this share of the largest singular value is rounding.
NEGLIGIBLE = 1e-7


def _evenly(order: Array, count: int) -> Array:
    return order[np.unique(np.linspace(0, len(order) - 1, count).round().astype(int))]


def _bumps(width: float, landmarks: Array, points: Array) -> Array:
    return inverse_multiquadric(points / width, landmarks / width)


def _feature_map(bumps: Array, points: Array) -> Array:
    """The map from bumps to features whose products are the kernel's least-squares fit."""
    basis, singular, turn = np.linalg.svd(bumps, full_matrices=False)
    kept = singular > NEGLIGIBLE * singular[0]
    strips = (inverse_multiquadric(points[rows], points) for rows in slices(len(points), TILE))
    applied = np.vstack([strip @ basis[:, kept] for strip in strips])
    return turn[kept].T / singular[kept] @ symmetric_root(basis[:, kept].T @ applied)


def low_rank_statistics(
    residuals: Sequence[Residuals], points: Array, order: Array, weights: Array, draws: Draws
) -> tuple[Array, Array]:
    """As ``projection_statistics``, with the kernel projected on bumps around some landmarks.

    They are evenly spaced in ``order``. The draws apply each map's transpose to the bumps, so that
    no draw has a number for each row.
    """
    n_rows, draws = len(points), draws.bundled(BUNDLES)
    landmarks, fitted = (points[_evenly(order, count)] for count in (LANDMARKS, FITTED_ROWS))
    # With a landmark at every row, the kernel's own columns make the form exact.
    around = partial(_bumps, BUMP_WIDTH if n_rows > LANDMARKS else 1.0, landmarks)
    bumps, to_features = Streamed.of(around, points), _feature_map(around(fitted), fitted)

    masses = [(weights * own.usable)[:, None] for own in residuals]
    observed = side_by_side(
        *(m * own.apply(own.observed) for own, m in zip(residuals, masses, strict=True))
    )
    sums, own_pairs = np.zeros((len(residuals), to_features.shape[1])), np.zeros(len(residuals))
    shrinkage = np.empty((n_rows, 1))
    for rows in blocks_of(bumps):
        features = bumps[rows] @ to_features
        # Far from the fitted rows the fit can explode. The kernel of a row with itself is one.
        square = np.einsum("ij,ij->i", features, features)
        shrinkage[rows, 0] = np.maximum(square, 1) ** -0.5
        sums += (observed[rows] * shrinkage[rows]).T @ features
        own_pairs += np.minimum(square, 1) @ observed[rows] ** 2

    drawn = []
    for own, mass in zip(residuals, masses, strict=True):
        assert own.transpose is not None
        loadings = own.transpose(Streamed.of(np.multiply, mass * shrinkage, bumps))
        by_unit, parts = np.zeros((draws.n_units, len(landmarks))), list(blocks_of(bumps))
        for rows in with_progress(parts, len(parts), "Kernel"):
            by_unit += sum_by(draws.unit[rows], own.noise[rows] * loadings[rows], draws.n_units)
        by_unit = by_unit @ to_features
        drawn.append(
            np.concatenate([np.square(s.T @ by_unit).sum(axis=1) for s in draws.signs(1000)])
        )
    # The statistic leaves out each row's pair with itself, which a random sign does not change.
    statistics = np.square(sums).sum(axis=1) - own_pairs
    return statistics / (n_rows - 1), (np.array(drawn) - own_pairs[:, None]) / (n_rows - 1)
