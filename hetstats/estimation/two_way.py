"""Two-way clustering, after Cameron, Gelbach and Miller: each way's sum, less their intersection's.

Every function takes one matrix for each way of clustering: just one, or those of the first
clusters, the second, and their intersection.
"""

from collections.abc import Sequence

import numpy as np

from hetstats.linalg import Array

# A direction with less than this share of the largest variance is rounding error.
SINGULAR = 1e-13


def net_sum(by_way: Sequence[Array] | Array) -> Array:
    return by_way[0] if len(by_way) == 1 else by_way[0] + by_way[1] - by_way[2]


def combined(by_way: Sequence[Array] | Array, floored: bool = True) -> Array:
    """The covariance, or a stack of them.

    With few clusters the net sum is often near singular, or is no covariance at all. So it is
    raised to the mean of the two one-way covariances in any direction where it falls short; unless
    ``floored``, only when it is not positive definite.
    """
    total = net_sum(by_way)
    if len(by_way) == 1 or not total.size:
        return total
    variances, axes = np.linalg.eigh(np.nan_to_num(by_way[0] + by_way[1]) / 2)
    kept = variances > SINGULAR * variances[..., -1:]
    scale = np.sqrt(np.where(kept, variances, 1))[..., None, :]
    whitener, root = axes / scale * kept[..., None, :], axes * scale * kept[..., None, :]
    relative = _transposed(whitener) @ np.nan_to_num(total) @ whitener
    ratios, directions = np.linalg.eigh(relative + np.eye(kept.shape[-1]) * ~kept[..., None])
    shortfall = np.maximum(1 - ratios, 0) * (floored | (ratios[..., :1] <= 0))
    raised = root @ directions
    return total + (raised * shortfall[..., None, :]) @ _transposed(raised)


def _transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)
