"""The cosines of an angle's multiples, by recurrence, which is many times as fast as np.cos."""

import numpy as np

from hetstats.linalg import Array

# So many cosines of a piece of the rows stay in the processor's cache.
WAVES_AT_ONCE = 8


def cosines(first: Array, count: int) -> Array:
    """cos(t), ..., cos(count t) from cos(t)."""
    return write_cosines(first, np.empty((count + 1, len(first))))[1:]


def write_cosines(first: Array, out: Array) -> Array:
    """Put cos(k t) in row k, by cos(a + b) = 2 cos(a) cos(b) - cos(a - b)."""
    out[0], out[1], known = 1, first, 1
    while more := min(known, len(out) - 1 - known, WAVES_AT_ONCE):
        new = out[known + 1 : known + 1 + more]
        np.multiply(2 * out[known], out[1 : 1 + more], out=new)
        new -= out[known - more : known][::-1]
        known += more
    return out


def cosine_series(coefficients: Array, slow: Array) -> Array:
    """Each row's sum of c_k cos(k t), from k = 0. ``slow`` has cos(t), ..., cos(s t).

    Since cos((m s + j) t) = 2 cos(m s t) cos(j t) - cos((m s - j) t), the multiples of s are the
    only other cosines that it needs.
    """
    step, (n_series, size) = len(slow), coefficients.shape
    table = np.zeros((n_series, -(-size // step), step))
    table.reshape(n_series, -1)[:, :size] = coefficients
    for multiple in range(table.shape[1] - 1, 0, -1):
        table[:, multiple - 1, 1:] -= table[:, multiple, :0:-1]
        table[:, multiple, 1:] *= 2
    fast = write_cosines(slow[-1], np.empty((table.shape[1], slow.shape[1])))
    amplitudes = table.transpose(0, 2, 1) @ fast
    return amplitudes[:, 0] + np.einsum("sjn,jn->sn", amplitudes[:, 1:], slow[:-1])
