"""Weighted least squares on one matrix, for many outcomes at once."""

import numpy as np

from hetstats.linalg import (
    Array,
    block_rows,
    cross,
    orthonormalize,
    slices,
    stacked_triangle,
    triangle,
    whitener,
)


class Projector:
    """Weighted least squares on one matrix, for many outcomes at once.

    Rows with zero weight are predicted and not fitted. ``basis`` spans the matrix, and is
    orthonormal under the weights.
    """

    def __init__(self, matrix: Array, weights: Array) -> None:
        parts = list(slices(len(matrix), block_rows(matrix.shape[1])))
        root = np.sqrt(weights)[:, None]
        reduced = stacked_triangle([triangle(matrix[rows] * root[rows]) for rows in parts])
        self.weights, self.transform = weights, whitener(reduced, *orthonormalize(reduced))
        self.basis = matrix @ self.transform

    def coordinates(self, values: Array) -> Array:
        return cross(self.basis, values, self.weights)

    def fitted(self, values: Array) -> Array:
        return self.basis @ self.coordinates(values)

    def residuals(self, values: Array) -> Array:
        return values - self.fitted(values)
