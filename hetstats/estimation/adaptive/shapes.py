"""The shapes of heterogeneity that the test looks for, and the prior weight of each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, groupby
from typing import Literal

import numpy as np

from hetstats.estimation.adaptive.sums import PASS_COLUMNS
from hetstats.estimation.smoothing.basis import Basis, Features, cosines
from hetstats.estimation.smoothing.screening import MOST_LEVELS
from hetstats.linalg import Array, slices

ShapeKind = Literal["constant", "slopes", "curves", "curve", "surface", "product"]

# A covariate's curve is its normal score and so many cosines of its rank, the k-th divided by k.
TESTED_CURVE_WAVES = 4
# A pair's surface is the products of each one's score and these cosines. The first is left out,
# being nearly the score again.
TESTED_SURFACE_WAVES = np.array([2, 3])
# Among how many covariates there are surfaces, plain products, and all the curves together. They
# keep each kind to at most 15,000 columns.
MOST_SURFACES, MOST_PRODUCTS, MOST_CURVES = 12, 170, 100


def _part(features: Features, variable: int, kind: ShapeKind) -> Array:
    slope = features.of(variable, "slope")
    if kind in ("slopes", "product") or features.basis.variables[variable].ranks is None:
        return slope
    orders = TESTED_SURFACE_WAVES if kind == "surface" else np.arange(1, TESTED_CURVE_WAVES + 1)
    return np.vstack(
        [slope, cosines(features.rank(variable)[2], orders[-1])[orders - 1] / orders[:, None]]
    )


def _size(basis: Basis, variable: int, kind: ShapeKind) -> int:
    if kind in ("slopes", "product") or basis.variables[variable].ranks is None:
        return basis.size(variable, "slope")
    return 1 + (len(TESTED_SURFACE_WAVES) if kind == "surface" else TESTED_CURVE_WAVES)


@dataclass(frozen=True)
class Shapes:
    """Shapes of one kind and size: the variables of each, and the log prior weight of any one."""

    kind: ShapeKind
    members: tuple[tuple[int, ...], ...]
    width: int
    log_prior: float

    @property
    def size(self) -> int:
        return self.width * len(self.members)

    def __call__(self, features: Features) -> Array:
        if self.kind == "constant":
            return np.ones((1, 1, len(features.columns)))
        parts = {v: _part(features, v, self.kind) for v in {v for own in self.members for v in own}}
        if self.kind not in ("surface", "product"):
            return np.array([np.concatenate([parts[v] for v in own]) for own in self.members])
        first, second = (np.array([parts[own[side]] for own in self.members]) for side in (0, 1))
        return (first[:, :, None] * second[:, None]).reshape(len(first), self.width, -1)


def _grouped(
    basis: Basis, kind: ShapeKind, members: Sequence[tuple[int, ...]], weight: float
) -> Iterator[Shapes]:
    """The members, which share this prior weight, in groups of one size."""
    sizes = {v: _size(basis, v, kind) for v in range(len(basis.variables))}

    def layout(own: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sizes[v] for v in own)

    for shape, alike in groupby(sorted(members, key=layout), layout):
        own, width = (
            tuple(alike),
            int(np.prod(shape) if kind in ("surface", "product") else sum(shape)),
        )
        for part in slices(len(own), max(PASS_COLUMNS // width, 1)):
            yield Shapes(kind, own[part], width, float(np.log(weight / len(members))))


def pairable(basis: Basis, variables: Sequence[int]) -> list[int]:
    return [v for v in variables if basis.size(v, "slope") <= MOST_LEVELS]


def _pairs(
    basis: Basis, pairs: Sequence[tuple[int, ...]], strongest: Sequence[int]
) -> list[Shapes]:
    """Surfaces among the strongest, and plain products for the rest, which take half the weight."""
    near = set(pairable(basis, strongest)[:MOST_SURFACES])
    surfaces, products = ([p for p in pairs if near.issuperset(p) == own] for own in (True, False))
    weight = 0.5 if surfaces and products else 1.0
    return [
        *_grouped(basis, "surface", surfaces, weight),
        *_grouped(basis, "product", products, weight),
    ]


CONSTANT = Shapes("constant", ((),), 1, 0.0)


def all_shapes(basis: Basis, strongest: Sequence[int]) -> list[Shapes]:
    """Four kinds of equal weight: all the slopes, all the curves, each curve, and each pair."""
    if not strongest:
        return []
    pairs = list(combinations(sorted(pairable(basis, strongest)[:MOST_PRODUCTS]), 2))
    return [
        *_grouped(basis, "slopes", [tuple(sorted(strongest))], 1),
        *_grouped(basis, "curves", [tuple(sorted(strongest[:MOST_CURVES]))], 1),
        *_grouped(basis, "curve", [(v,) for v in sorted(strongest)], 1),
        *_pairs(basis, pairs, strongest),
    ]


def shapes_involving(
    basis: Basis, variables: Sequence[int], strongest: Sequence[int]
) -> list[Shapes]:
    """These variables' curve, and with as much weight, their surfaces with the strongest others."""
    others = [v for v in pairable(basis, strongest) if v not in variables][:MOST_SURFACES]
    pairs = [(own, other) for own in pairable(basis, variables) for other in others]
    return [*_grouped(basis, "curve", [tuple(variables)], 1), *_grouped(basis, "surface", pairs, 1)]
