"""The projection statistic in linear time, through Nyström's low-rank form of its kernel."""

from collections.abc import Sequence

import numpy as np

from hetstats.estimation.draws import Draws, with_progress
from hetstats.estimation.kernels import inverse_multiquadric
from hetstats.estimation.orthants import BUNDLES
from hetstats.estimation.projection.residuals import Residuals
from hetstats.linalg import Array, Streamed, blocks_of, side_by_side, sum_by

# The kernel is a mixture of Gaussians, so its eigenvalues fall fast. This many landmarks keep the
# exact test's power against a slope, at a minute for a million rows. Curves would need more.
LANDMARKS = 256
# A direction among the landmarks with less than this share of the largest eigenvalue is rounding.
NEGLIGIBLE = 1e-10


def low_rank_statistics(
    residuals: Sequence[Residuals], points: Array, order: Array, weights: Array, draws: Draws
) -> tuple[Array, Array]:
    """As ``projection_statistics``, with the kernel K(x, L) K(L, L)^-1 K(L, x') for landmarks L.

    They are evenly spaced in ``order``. The draws apply each map's transpose to the kernel's
    columns, so that no draw has a number for each row.
    """
    n_rows, draws = len(points), draws.bundled(BUNDLES)
    landmarks = points[order[np.unique(np.linspace(0, n_rows - 1, LANDMARKS).round().astype(int))]]
    values, vectors = np.linalg.eigh(inverse_multiquadric(landmarks, landmarks))
    kept = values > NEGLIGIBLE * values[-1]
    whitener = vectors[:, kept] / np.sqrt(values[kept])
    kernel = Streamed.of(lambda own: inverse_multiquadric(own, landmarks), points)

    masses = [(weights * own.usable)[:, None] for own in residuals]
    observed = side_by_side(
        *(m * own.apply(own.observed) for own, m in zip(residuals, masses, strict=True))
    )
    sums, diagonal = np.zeros((2, len(residuals), kept.sum()))
    for rows in blocks_of(kernel):
        features = kernel[rows] @ whitener
        sums += observed[rows].T @ features
        diagonal += (observed[rows] ** 2).T @ features**2

    drawn = []
    for own, mass in zip(residuals, masses, strict=True):
        assert own.transpose is not None
        loadings = own.transpose(Streamed.of(np.multiply, mass, kernel))
        by_unit, parts = np.zeros((draws.n_units, len(landmarks))), list(blocks_of(kernel))
        for rows in with_progress(parts, len(parts), "Kernel"):
            by_unit += sum_by(draws.unit[rows], own.noise[rows] * loadings[rows], draws.n_units)
        by_unit = by_unit @ whitener
        drawn.append(
            np.concatenate([np.square(s.T @ by_unit).sum(axis=1) for s in draws.signs(1000)])
        )
    # The statistic leaves out each row's pair with itself, which a random sign does not change.
    own_pairs = diagonal.sum(axis=1)
    statistics = np.square(sums).sum(axis=1) - own_pairs
    return statistics / (n_rows - 1), (np.array(drawn) - own_pairs[:, None]) / (n_rows - 1)
