"""Weighted least squares on one matrix, for many outcomes at once."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from hetstats.estimation.covariance import undo_leverage
from hetstats.linalg import (
    Array,
    Index,
    Streamed,
    Tall,
    blocks_of,
    cross,
    orthonormalize,
    stacked_triangle,
    triangle,
    whitener,
    whole_groups,
)

# A larger basis than this, 80 MB, is not held: each pass builds its rows again.
HELD_CELLS = 10_000_000
# Up to this condition number, whitening the sums in place of the rows loses under eight digits.
WELL_CONDITIONED = 1e4


def _whitened(matrix: Tall, transform: Array, rows: Index) -> Array:
    return matrix[rows] @ transform


class Projector:
    """Rows with zero weight are predicted and not fitted.

    The basis, ``matrix @ transform``, spans the matrix and is orthonormal under the weights.
    """

    def __init__(self, matrix: Tall, weights: Array) -> None:
        is_held = matrix.shape[0] * matrix.shape[1] <= HELD_CELLS
        matrix, root = matrix[:] if is_held else matrix, np.sqrt(weights)[:, None]
        reduced = stacked_triangle([triangle(matrix[r] * root[r]) for r in blocks_of(matrix)])
        self.weights, self.transform = weights, whitener(reduced, *orthonormalize(reduced))
        self.rank = self.transform.shape[1]
        # The basis is the first of these times the second.
        self._rows, self._rest = matrix, self.transform
        if is_held or (self.rank and np.linalg.cond(self.transform) > WELL_CONDITIONED):
            basis = Streamed(partial(_whitened, matrix, self.transform), (len(matrix), self.rank))
            self._rows, self._rest = basis[:] if is_held else basis, np.eye(self.rank)

    @property
    def basis(self) -> Array:
        """All of it, for a matrix that is known to be small."""
        return self.expanded(np.eye(self.rank))

    def expanded(
        self, coordinates: Array, rows: Index | None = None, dtype: DTypeLike = float
    ) -> Array:
        """The basis times these coordinates: at some rows, or at all."""
        coefficients = self._rest @ coordinates
        if rows is not None:
            return self._rows[rows] @ coefficients
        result = np.empty((len(self._rows), *coefficients.shape[1:]), dtype)
        for part in blocks_of(self._rows):
            np.matmul(self._rows[part], coefficients, out=result[part])
        return result

    def moments(self, values: Tall, factor: Array) -> Array:
        """The sum over the rows of the basis, times a factor, times each column of values."""
        return self._rest.T @ cross(self._rows, values, factor)

    def gram(self, factor: Array) -> Array:
        """The same of the basis with itself."""
        total = np.zeros((len(self._rest), len(self._rest)))
        for part in blocks_of(self._rows):
            total += (rows := self._rows[part]).T @ (factor[part, None] * rows)
        return self._rest.T @ total @ self._rest

    def quadratic(self, matrix: Array) -> Array:
        """For each row b of the basis, b' matrix b."""
        inner = self._rest @ matrix @ self._rest.T
        return np.concatenate(
            [np.einsum("ij,ij->i", rows @ inner, rows) for rows in self._blocks()]
        )

    def coordinates(self, values: Tall) -> Array:
        return self.moments(values, self.weights)

    def fitted(self, values: Array) -> Array:
        return self.expanded(self.coordinates(values))

    def residuals(self, values: Array) -> Array:
        return values - self.fitted(values)

    def inflated_residuals(self, values: Array, cluster: Array | None, power: float) -> Array:
        """The residuals over a power of one less their leverage, or of their cluster's."""
        residuals, identity = self.residuals(values), np.eye(self.rank)
        root = np.sqrt(self.weights)[:, None]
        for rows, own in whole_groups(cluster, self._rows):
            basis = root[rows] * self.expanded(identity, rows)
            inflated = undo_leverage(basis, root[rows] * residuals[rows], own, power)[0]
            np.divide(inflated, root[rows], out=inflated, where=root[rows] > 0)
            residuals[rows] = np.where(root[rows] > 0, inflated, residuals[rows])
        return residuals

    def _blocks(self) -> Iterator[Array]:
        return (self._rows[part] for part in blocks_of(self._rows))
