"""One p-value from the tests at several degrees, after Horowitz and Spokoiny.

With p_k the p-value at degree k and s_k its share, the statistic is the least p_k / s_k.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from hetstats.estimation.draws import reaching
from hetstats.linalg import Array

# The share of the level that degrees 1, 2 and 3 get. Most modifiers act nearly linearly.
DEGREE_SHARES = np.array([0.6, 0.25, 0.15])
# Gauss-Legendre nodes for each increment of a chi-square: four digits up to 500 df.
NODES = 200


def least_in_draws(statistics: Array, drawn: Array, shares: Array) -> tuple[int, Array]:
    """The degree with the strongest evidence, and each draw's least ratio on its statistic's scale.

    ``drawn`` has a row for each degree, from the same random numbers. The sample is ranked among
    its draws, so a draw reaches the chosen statistic just when its least ratio is as small.
    """
    pooled = np.column_stack([statistics, np.where(np.isnan(drawn), np.inf, drawn)])
    ratios = np.array(list(map(reaching, pooled))) / shares[:, None]
    best = int(np.argmin(ratios[:, 0]))
    place = np.ceil(ratios[:, 1:].min(axis=0) * shares[best] - 1e-9).astype(int) - 1
    return best, np.sort(pooled[best])[::-1][np.minimum(place, pooled.shape[1] - 1)]


def least_in_theory(pvalues: Array, df: Sequence[int], shares: Array) -> tuple[int, float]:
    """The degree with the strongest evidence, and the chance of so small a least ratio.

    Nested chi-squares have independent increments, so that chance is a repeated integral.
    """
    best = int(np.argmin(pvalues / shares))
    levels = np.minimum(pvalues[best] / shares[best] * shares, 1)
    if not levels.all():
        return best, float(pvalues[best])
    # Where a degree adds no restriction, its chi-square is the last one's again.
    counts, first = np.unique(df, return_index=True)
    chance = _crossing(np.zeros(()), special.chdtri(counts, levels[first]), np.diff([0, *counts]))
    return best, float(np.clip(chance, pvalues[best], min(levels.sum(), 1)))


def _crossing(start: Array, bounds: Array, steps: Array) -> Array:
    """P(some running total passes its bound), as chi-squares on ``steps`` df are added to start."""
    room, half = np.maximum(bounds[0] - start, 0), steps[0] / 2
    chance = special.chdtrc(steps[0], room)
    if len(bounds) == 1:
        return chance
    # The integral runs over the root of the increment, whose density has no pole.
    nodes, weights = special.roots_sh_legendre(NODES)
    reach = np.sqrt(room)[..., None]
    root = reach * nodes
    log_density = special.xlogy(2 * half - 1, root) - root**2 / 2
    density = np.exp(log_density - (half - 1) * np.log(2) - special.gammaln(half))
    later = _crossing(start[..., None] + root**2, bounds[1:], steps[1:])
    return chance + (reach * density * later) @ weights
