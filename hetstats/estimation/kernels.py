"""Sums over pairs of rows, in tiles: an n by n matrix is never held."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from hetstats.estimation.draws import with_progress
from hetstats.linalg import Array, slices

# A square of this side, 2 MB, stays in the processor's cache.
TILE = 512


def _squared_distances(left: Array, right: Array) -> Array:
    squares = (-2 * left) @ right.T
    squares += np.einsum("ij,ij->i", left, left)[:, None]
    squares += np.einsum("ij,ij->i", right, right)
    return np.maximum(squares, 0, out=squares)


def _strips(n_rows: int, label: str) -> Iterator[slice]:
    strips = list(slices(n_rows, TILE))
    yield from with_progress(strips, len(strips), label)


def inverse_multiquadric(left: Array, right: Array, dtype: DTypeLike = np.float64) -> Array:
    """1 / sqrt(1 + |x - y|^2), for each pair of a row on the left and one on the right."""
    kernel = _squared_distances(left, right).astype(dtype, copy=False)
    kernel += 1
    return np.reciprocal(np.sqrt(kernel, out=kernel), out=kernel)


def distance_weighted_sums(points: Array, values: Array) -> Array:
    """For each column e, the sum of e_i e_j / sqrt(1 + |x_i - x_j|^2) over all i != j.

    This is the sum in Zhou, Guo and Zhu's (6).
    """
    total = np.zeros(values.shape[1])
    for rows in _strips(len(points), "Pairs"):
        # The matrix is symmetric, so the tiles up to the diagonal are enough.
        for others in slices(rows.stop, TILE):
            kernel = inverse_multiquadric(points[rows], points[others], values.dtype)
            if rows == others:
                kernel = np.tril(kernel, -1)
            total += 2 * np.einsum("ib,ib->b", values[rows], kernel @ values[others])
    return total


def gaussian(left: Array, right: Array) -> Array:
    """The product Gaussian kernel."""
    return np.exp(-0.5 * _squared_distances(left, right)) / (2 * np.pi) ** (left.shape[1] / 2)


@dataclass(frozen=True)
class Epanechnikov:
    """The product Epanechnikov kernel, times the even polynomial that gives it this order."""

    order: int

    def profile(self, u: Array) -> Array:
        powers = 2 * np.add.outer(np.arange(self.order // 2), np.arange(self.order // 2))
        moments = 3 / ((powers + 1) * (powers + 3))
        polynomial = np.linalg.solve(moments, np.eye(len(moments))[0])
        square = np.minimum(u * u, 1)
        return 0.75 * (1 - square) * np.polyval(polynomial[::-1], square)

    def __call__(self, left: Array, right: Array) -> Array:
        kernel = np.ones((len(left), len(right)))
        for own, other in zip(left.T, right.T, strict=True):
            kernel *= self.profile(own[:, None] - other)
        return kernel


@dataclass(frozen=True)
class Neighbours:
    """Leave-one-out kernel sums among rows of the same cell. ``points`` are in bandwidths."""

    points: Array
    cell: Array
    kernel: Callable[[Array, Array], Array]

    def sums(self, values: Array) -> Array:
        total = np.zeros(values.shape)
        for rows in _strips(len(values), "Kernel"):
            for others in slices(len(values), TILE):
                kernel = self.kernel(self.points[rows], self.points[others])
                kernel *= self.cell[rows, None] == self.cell[others]
                if rows == others:
                    np.fill_diagonal(kernel, 0)
                total[rows] += kernel @ values[others]
        return total


def cell_codes(columns: Array) -> Array:
    """A code for each distinct row."""
    if not columns.shape[1]:
        return np.zeros(len(columns), dtype=int)
    return np.unique(columns, axis=0, return_inverse=True)[1].ravel()
