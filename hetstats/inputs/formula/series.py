"""The power series: all monomials of the covariates up to a total degree."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import product
from math import comb, prod

import numpy as np

from hetstats import limits
from hetstats.linalg import Array, block_rows, orthonormalize, slices, stacked_triangle, triangle

Monomial = tuple[int, ...]

# The automatic series stops here however many rows there are, since work grows with its square.
MOST_AUTOMATIC = 500


@dataclass(frozen=True)
class ColumnSummary:
    """What the series needs to know of some rows. Summaries of different rows add."""

    count: int
    mean: Array
    low: Array
    high: Array
    two_valued: Array
    deviations: Array  # has the cross-products of the centred columns

    @classmethod
    def of(cls, matrix: Array) -> "ColumnSummary":
        mean, low, high = matrix.mean(axis=0), matrix.min(axis=0), matrix.max(axis=0)
        two_valued = ((matrix == low) | (matrix == high)).all(axis=0)
        parts = slices(len(matrix), block_rows(matrix.shape[1]))
        deviations = stacked_triangle([triangle(matrix[rows] - mean) for rows in parts])
        return cls(len(matrix), mean, low, high, two_valued, deviations)

    def __add__(self, other: "ColumnSummary") -> "ColumnSummary":
        count = self.count + other.count
        gap = other.mean - self.mean
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        ends = np.array([self.low, self.high, other.low, other.high])
        two_valued = self.two_valued & other.two_valued & ((ends == low) | (ends == high)).all(0)
        between = gap * np.sqrt(self.count * other.count / count)
        deviations = stacked_triangle([self.deviations, other.deviations, between])
        mean = self.mean + gap * other.count / count
        return ColumnSummary(count, mean, low, high, two_valued, deviations)

    @property
    def std(self) -> Array:
        return np.linalg.norm(self.deviations, axis=0) / np.sqrt(max(self.count - 1, 1))

    def independent(self, columns: Sequence[int]) -> list[int]:
        """Those of the columns that are neither constant nor collinear with earlier ones."""
        varies = self.high - self.low > 1e-14 * np.maximum(np.abs(self.low), np.abs(self.high))
        varying = [column for column in columns if varies[column]]
        return [varying[index] for index in orthonormalize(self.deviations[:, varying])[1]]


@dataclass(frozen=True)
class Covariates:
    """A formula's columns: how each is named, centred and scaled, and which are in use.

    Columns with one ``factor`` are the indicators of one categorical term. A two-valued column is
    scaled to 0 and 1, and any other to mean 0 and variance 1. ``low`` and ``high`` are its ends.
    """

    names: tuple[str, ...]
    variables: tuple[frozenset[str], ...]
    factor: tuple[Hashable | None, ...]
    used: tuple[int, ...]
    two_valued: Array
    centre: Array
    scale: Array
    low: Array
    high: Array
    as_written: bool = False

    @classmethod
    def from_summary(
        cls,
        summary: ColumnSummary,
        names: Sequence[str],
        variables: Sequence[frozenset[str]],
        factor: Sequence[Hashable | None],
        as_written: bool = False,
    ) -> "Covariates":
        """Columns are the leading ones of the summary."""
        own = slice(len(names))
        two_valued = summary.two_valued[own]
        centre = np.where(two_valued, summary.low[own], summary.mean[own])
        scale = np.where(two_valued, (summary.high - summary.low)[own], summary.std[own])
        used = tuple(summary.independent(range(len(names))))
        scale = np.where(scale > 0, scale, 1.0)
        return cls(
            tuple(names),
            tuple(variables),
            tuple(factor),
            used,
            two_valued,
            centre,
            scale,
            summary.low[own],
            summary.high[own],
            as_written,
        )

    @property
    def reach(self) -> Array:
        """Each column's largest scaled size."""
        return np.maximum(self.high - self.centre, self.centre - self.low) / self.scale

    def scaled(self, matrix: Array) -> Array:
        """The columns in use, centred and scaled."""
        used = list(self.used)
        result = matrix.T[used].astype(float, copy=False).T
        result -= self.centre[used]
        result /= self.scale[used]
        return result

    def is_discrete(self, column: int) -> bool:
        return bool(self.two_valued[column]) or self.factor[column] is not None

    def count_terms(self, degree: int) -> int:
        """The size of the series, without building it."""
        continuous = sum(not self.is_discrete(column) for column in self.used)
        groups = Counter(self.group(column) for column in self.used if self.is_discrete(column))
        # ways[d] counts the products of d indicators from different factors.
        ways = [1] + [0] * degree
        for size in groups.values():
            ways = [ways[d] + (size * ways[d - 1] if d else 0) for d in range(degree + 1)]
        return sum(ways[d] * comb(continuous + degree - d, continuous) for d in range(degree + 1))

    def automatic_degree(self, smaller_arm: int) -> int:
        """The largest degree from 1 to 3 whose series has at most sqrt(smaller arm) terms."""
        if self.as_written:
            return 1
        sizes = {degree: self.count_terms(degree) for degree in (1, 2, 3)}
        fitting = [
            d for d in (2, 3) if sizes[d - 1] < sizes[d] <= min(smaller_arm**0.5, MOST_AUTOMATIC)
        ]
        return max(fitting, default=1)

    def series(self, degree: int) -> "PowerSeries":
        limits.check(
            self.count_terms(degree),
            limits.TERMS,
            f"terms in a series of degree {degree}",
            "Lower the degree, or use fewer covariates or levels.",
        )
        layer: list[Monomial] = [()]
        terms = [*layer]
        for _ in range(degree):
            layer = [term + (new,) for term in layer for new in self.used if self._joins(term, new)]
            terms += layer
        return PowerSeries(self, degree, tuple(terms))

    def group(self, column: int) -> Hashable:
        """What the indicators of one factor have in common."""
        return ("column", column) if self.factor[column] is None else self.factor[column]

    def _joins(self, term: Monomial, column: int) -> bool:
        if term and column < term[-1]:
            return False
        return not self.is_discrete(column) or self.group(column) not in map(self.group, term)


@dataclass(frozen=True)
class PowerSeries:
    """Monomials of the scaled covariates, in order of degree. The first is the intercept."""

    covariates: Covariates
    degree: int
    terms: tuple[Monomial, ...]

    def __len__(self) -> int:
        return len(self.terms)

    def __call__(self, matrix: Array) -> Array:
        """The series at some rows of the covariates."""
        result = np.empty((len(self), len(matrix)))
        place = {term: index for index, term in enumerate(self.terms)}
        result[0] = 1
        for term, row in zip(self.terms[1:], result[1:], strict=True):
            if len(term) == 1:
                np.subtract(matrix[:, term[0]], self.covariates.centre[term[0]], out=row)
                row /= self.covariates.scale[term[0]]
            else:
                np.multiply(result[place[term[:-1]]], result[place[term[-1:]]], out=row)
        return result.T

    def describe(self, n_terms: int | None = None, adapts: bool = False) -> str:
        """The series in a few words, for a header."""
        is_written = self.covariates.as_written and self.degree == 1
        kind = "as written" if is_written else f"degree {'1 to ' * adapts}{self.degree}"
        return f"{kind}, K = {n_terms or len(self)}"

    def name(self, index: int) -> str:
        """A term's name, such as ``age^2:educ``."""
        powers = Counter(self.terms[index])
        names = self.covariates.names
        parts = [names[c] + (f"^{power}" if power > 1 else "") for c, power in powers.items()]
        return ":".join(parts) or "Intercept"

    def involving(self, variable: str) -> Array:
        """A mask of the terms that depend on a variable."""
        variables = self.covariates.variables
        return np.array([any(variable in variables[c] for c in term) for term in self.terms])

    def in_own_units(self) -> Array:
        """The map from coefficients of these terms to those of the unscaled monomials."""
        centre, scale = self.covariates.centre, self.covariates.scale
        place = {term: index for index, term in enumerate(self.terms)}
        result = np.zeros((len(self), len(self)))
        for index, term in enumerate(self.terms):
            powers = Counter(term)
            for lower in product(*(range(power + 1) for power in powers.values())):
                kept = dict(zip(powers, lower, strict=True))
                monomial = tuple(c for c, power in kept.items() for _ in range(power))
                result[place[monomial], index] = prod(
                    comb(power, kept[c]) * (-centre[c]) ** (power - kept[c]) / scale[c] ** power
                    for c, power in powers.items()
                )
        return result
