"""Values that carry their derivative along many directions at once."""

from collections.abc import Callable, Iterable
from copy import copy

import numpy as np

from hetstats.linalg import Array, across, blocks_of, by_group, sum_by, thin_product

# A column of factors times a source, which has a column for each direction. Either may be one row.
Summand = tuple[Array, Array]
AS_IT_IS = np.ones((1, 1), np.float32)


class Dual:
    """A column of values, and in ``tangent`` their derivative in each bootstrap draw.

    The tangent is held as a sum of a few terms, so that arithmetic touches only their factors.
    Values keep double precision, and tangents the precision that they came with.
    """

    def __init__(self, value: Array, tangent: Array) -> None:
        self.value, self._terms = value, [(AS_IT_IS, tangent)]

    @property
    def tangent(self) -> Array:
        (factor, source), *others = self._terms
        if factor is AS_IT_IS and not others:
            return source
        result = np.empty((len(self.value), source.shape[1]), source.dtype)
        terms = self._by_row()
        shared = [(own, of) for own, of in terms if len(of) == 1]
        # One such term alone is no work for BLAS, and numpy's own product is slow.
        shared = shared if len(shared) > 1 else []
        whole = [(own, of) for own, of in terms if len(of) != 1 or not shared]
        whole = [(own, np.broadcast_to(of, result.shape)) for own, of in whole]
        for rows in blocks_of(result):
            if shared:
                factors = np.hstack([own[rows] for own, _ in shared])
                np.matmul(factors, np.vstack([of for _, of in shared]), out=result[rows])
            else:
                np.multiply(whole[0][0][rows], whole[0][1][rows], out=result[rows])
            for own, of in whole if shared else whole[1:]:
                result[rows] += own[rows] * of[rows]
        return result

    def summed_up(self) -> "Dual":
        """The same with its terms added, where several others will be made from it."""
        return Dual(self.value, self.tangent)

    def chained(self, value: Array, slope: Array | float) -> "Dual":
        """A function of these values, row by row, that has this slope."""
        return self._of(value, self._times(slope))

    def __sub__(self, other: "Dual") -> "Dual":
        return self._of(self.value - other.value, [*self._terms, *other._times(-1)])

    def __mul__(self, other: "Dual | Array") -> "Dual":
        if not isinstance(other, Dual):
            return self.chained(self.value * other, other)
        terms = [*self._times(other.value), *other._times(self.value)]
        return self._of(self.value * other.value, terms)

    def __truediv__(self, other: "Dual") -> "Dual":
        return self * other.reciprocal()

    def reciprocal(self) -> "Dual":
        return self.chained(inverse := 1 / self.value, -(inverse**2))

    def log1p(self) -> "Dual":
        return self.chained(np.log1p(self.value), 1 / (1 + self.value))

    def exp(self) -> "Dual":
        return self.chained(value := np.exp(self.value), value)

    def subtracted_from(self, constant: Array) -> "Dual":
        return self.chained(constant - self.value, -1)

    def total(self, weights: Array) -> "Dual":
        """The sum of the rows times each column of weights."""
        parts = [
            across(own.T)[:, None] * source if len(source) == 1 else thin_product(own.T, source)
            for own, source in self._times(weights)
        ]
        return Dual(weights.T @ self.value, np.sum(parts, axis=0))

    def total_by(self, group: Array, size: int) -> "Dual":
        """The sums of the rows within so many groups."""
        terms = self._by_row()
        parts = [
            sum_by(group, own, size) * of if len(of) == 1 else by_group(group, own[:, 0], size) @ of
            for own, of in terms
        ]
        return Dual(sum_by(group, self.value, size), np.sum(parts, axis=0))

    def spread(self, weights: Array) -> "Dual":
        """For each row of weights, the sum of these few values times it."""
        tangent = self.tangent
        factors = weights.T[:, :, None].astype(tangent.dtype)
        return self._of(weights @ self.value, zip(factors, tangent[:, None], strict=True))

    def linear(self, operation: Callable[[Array], Array]) -> "Dual":
        """Any linear operation on the rows."""
        return Dual(operation(self.value), operation(self.tangent))

    def _by_row(self) -> list[Summand]:
        """The terms, each with a factor for every row."""
        return [(np.broadcast_to(own, self.value.shape), of) for own, of in self._terms]

    def _times(self, slope: Array | float) -> list[Summand]:
        slope = np.asarray(slope, self._terms[0][1].dtype)
        return [
            (own * slope if own is not AS_IT_IS else np.atleast_2d(slope), of)
            for own, of in self._terms
        ]

    def _of(self, value: Array, terms: Iterable[Summand]) -> "Dual":
        """Another, with one term for each source."""
        merged: dict[int, Summand] = {}
        for factor, source in terms:
            if id(source) in merged:
                factor = factor + merged[id(source)][0]
            merged[id(source)] = factor, source
        other = copy(self)
        other.value, other._terms = value, list(merged.values())
        return other
