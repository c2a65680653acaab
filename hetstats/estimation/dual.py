"""Values that carry their derivative along many directions at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hetstats.linalg import Array


@dataclass(frozen=True)
class Dual:
    """A column of values, and in ``tangent`` their derivative in each bootstrap draw.

    Values keep double precision, and tangents the precision that they came with.
    """

    value: Array
    tangent: Array

    def __sub__(self, other: "Dual") -> "Dual":
        return Dual(self.value - other.value, self.tangent - other.tangent)

    def __mul__(self, other: "Dual | Array") -> "Dual":
        if not isinstance(other, Dual):
            return Dual(self.value * other, self.tangent * self._like(other))
        tangent = self.tangent * self._like(other.value)
        tangent += other.tangent * self._like(self.value)
        return Dual(self.value * other.value, tangent)

    def __truediv__(self, other: "Dual") -> "Dual":
        return self * other.reciprocal()

    def reciprocal(self) -> "Dual":
        inverse = 1 / self.value
        return Dual(inverse, self.tangent * self._like(-(inverse**2)))

    def log1p(self) -> "Dual":
        return Dual(np.log1p(self.value), self.tangent / self._like(1 + self.value))

    def exp(self) -> "Dual":
        value = np.exp(self.value)
        return Dual(value, self.tangent * self._like(value))

    def subtracted_from(self, constant: Array) -> "Dual":
        return Dual(constant - self.value, -self.tangent)

    def total(self, weights: Array) -> "Dual":
        """The sum of the rows times a column of weights."""
        return Dual(weights.T @ self.value, self._like(weights.T) @ self.tangent)

    def product_total(self, other: "Dual | Array", weights: Array) -> "Dual":
        """``(self * other).total(weights)``, without the product's tangent at every row."""
        if not isinstance(other, Dual):
            return self.total(weights * other)
        found, moved = self.total(weights * other.value), self._like(weights * self.value).T
        if len(other.tangent) == 1:
            moved = moved.sum(axis=1, keepdims=True)
        return Dual(found.value, found.tangent + moved @ other.tangent)

    def linear(self, operation: Callable[[Array], Array]) -> "Dual":
        """Any linear operation on the rows."""
        return Dual(operation(self.value), operation(self.tangent))

    def _like(self, values: Array) -> Array:
        return values.astype(self.tangent.dtype, copy=False)
