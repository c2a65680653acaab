"""The shapes of heterogeneity that the test looks for, and the prior weight of each."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, groupby
from typing import Literal, TypeVar

import numpy as np

from hetstats.estimation.adaptive.sums import PASS_COLUMNS
from hetstats.estimation.smoothing.basis import Basis
from hetstats.estimation.smoothing.features import Features
from hetstats.estimation.smoothing.screening import MOST_LEVELS
from hetstats.linalg import Array, slices

ShapeKind = (
    Literal["constant", "slopes", "curves", "curve", "surface", "product"]
    | Literal["vee", "corner", "parts", "outcome", "treatment"]
)
Some = TypeVar("Some", bound="Shapes")

# A covariate's curve is its normal score and so many cosines of its rank, the k-th divided by k.
TESTED_CURVE_WAVES = 4
# A pair's surface is the products of each one's score and these cosines. The first is left out,
# being nearly the score again.
TESTED_SURFACE_WAVES = 2, 3
# Among how many covariates there are surfaces, plain products, and all the curves together. They
# keep each kind to at most 15,000 columns.
MOST_SURFACES, MOST_PRODUCTS, MOST_CURVES = 12, 170, 100


def _part(features: Features, variable: int, kind: ShapeKind) -> Array:
    slope = features.of(variable, "slope")
    if kind in ("slopes", "product") or features.basis.variables[variable].ranks is None:
        return slope
    if kind == "vee":
        return np.vstack([np.abs(slope), slope / 2])
    both = features.of(variable, "relief")
    return both[[0, *TESTED_SURFACE_WAVES]] if kind == "surface" else both[: 1 + TESTED_CURVE_WAVES]


def _size(basis: Basis, variable: int, kind: ShapeKind) -> int:
    if kind in ("slopes", "product") or basis.variables[variable].ranks is None:
        return basis.size(variable, "slope")
    return {"surface": 1 + len(TESTED_SURFACE_WAVES), "vee": 2}.get(kind, 1 + TESTED_CURVE_WAVES)


@dataclass(frozen=True)
class Shapes:
    """Shapes of one kind and size: the variables of each, and its log prior weight."""

    kind: ShapeKind
    members: tuple[tuple[int, ...], ...]
    width: int
    log_prior: Array

    @property
    def size(self) -> int:
        return self.width * len(self.members)

    def only(self: Some, chosen: Array) -> Some:
        members = tuple(self.members[place] for place in chosen)
        return replace(self, members=members, log_prior=self.log_prior[chosen])

    def __call__(self, features: Features) -> Array:
        if self.kind == "constant":
            return np.ones((1, 1, len(features.columns)))
        parts = {v: _part(features, v, self.kind) for v in {v for own in self.members for v in own}}
        if self.kind not in ("surface", "product"):
            values = np.concatenate([parts[v] for own in self.members for v in own])
            return values.reshape(len(self.members), self.width, -1)
        values = np.empty((len(self.members), self.width, len(features.columns)))
        for own, pair in zip(values, self.members, strict=True):
            first, second = (parts[v] for v in pair)
            np.multiply(first[:, None], second, out=own.reshape(len(first), len(second), -1))
        return values


def _evenly(
    basis: Basis, kind: ShapeKind, members: Sequence[tuple[int, ...]], weight: float
) -> Iterator[Shapes]:
    return grouped(basis, kind, {own: weight / len(members) for own in members})


def grouped(
    basis: Basis, kind: ShapeKind, members: Mapping[tuple[int, ...], float]
) -> Iterator[Shapes]:
    """The members, each with its prior weight, in groups of one size."""
    sizes = {v: _size(basis, v, kind) for v in range(len(basis.variables))}

    def layout(own: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sizes[v] for v in own)

    for shape, alike in groupby(sorted(members, key=layout), layout):
        own, width = (
            tuple(alike),
            int(np.prod(shape) if kind in ("surface", "product") else sum(shape)),
        )
        for part in slices(len(own), max(PASS_COLUMNS // width, 1)):
            yield Shapes(kind, own[part], width, np.log([members[one] for one in own[part]]))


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
        *_evenly(basis, "surface", surfaces, weight),
        *_evenly(basis, "product", products, weight),
    ]


CONSTANT = Shapes("constant", ((),), 1, np.zeros(1))


def all_shapes(basis: Basis, strongest: Sequence[int]) -> list[Shapes]:
    """Four kinds of equal weight: all the slopes, all the curves, each curve, and each pair."""
    if not strongest:
        return []
    pairs = list(combinations(sorted(pairable(basis, strongest)[:MOST_PRODUCTS]), 2))
    return [
        *_evenly(basis, "slopes", [tuple(sorted(strongest))], 1),
        *_evenly(basis, "curves", [tuple(sorted(strongest[:MOST_CURVES]))], 1),
        *_evenly(basis, "curve", [(v,) for v in sorted(strongest)], 1),
        *_pairs(basis, pairs, strongest),
    ]


def shapes_involving(
    basis: Basis, variables: Sequence[int], strongest: Sequence[int]
) -> list[Shapes]:
    """These variables' curve, and with as much weight, their surfaces with the strongest others."""
    others = [v for v in pairable(basis, strongest) if v not in variables][:MOST_SURFACES]
    pairs = [(own, other) for own in pairable(basis, variables) for other in others]
    return [*_evenly(basis, "curve", [tuple(variables)], 1), *_evenly(basis, "surface", pairs, 1)]
