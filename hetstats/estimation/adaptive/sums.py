"""Sums of the effect scores against functions of the covariates, and their random-sign draws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np

from hetstats.estimation.draws import Draws
from hetstats.estimation.smoothing.features import Features
from hetstats.linalg import Array, Source, Sums, across, self_products, sum_by

# A pass over the rows sums about so many functions.
PASS_COLUMNS = 1_000
# Summing a run of rows costs about as much as moving so many.
LONG_RUN = 10
# A null's centre for each group's functions, and its effect.
Null = tuple[Sequence[Array] | None, Array | float]
NO_EFFECT: Null = None, 0.0


class FunctionGroup(Protocol):
    """Shapes of one width, taken together. ``size`` counts all their functions."""

    @property
    def size(self) -> int: ...

    def __call__(self, features: Features) -> Array:
        """Their values at some rows, as (shapes, functions, rows)."""


class Beside(NamedTuple):
    """The basis at some rows, with any values of those rows."""

    features: Features
    values: Array


@dataclass(frozen=True)
class ShapeRows:
    """Some rows' scores. Given X, the mean of ``signal`` is the effect times that of ``exposure``.

    Both include the rows' weights, and have a column for each stratum with an effect of its own.
    ``bundle`` says which random sign each row takes.
    """

    features: Features
    signal: Array
    exposure: Array
    cluster: Array | None
    bundle: Array


@dataclass(frozen=True)
class Moments:
    """For each shape, u = F's, its variance V, and each bundle's part of u."""

    total: Array
    variance: Array
    bundles: Array

    def drawn(self, signs: Array, rotation: Array | None = None) -> Array:
        """u in each draw, as (shapes, functions, draws); ``rotation`` applies to the functions."""
        bundles = self.bundles if rotation is None else rotation.astype(np.float32) @ self.bundles
        return (bundles.reshape(-1, len(signs)) @ signs).reshape(*bundles.shape[:2], -1)


def _exposed(pack: Sequence[FunctionGroup], rows: ShapeRows) -> Sums:
    sums = (functions(rows.features) @ rows.exposure for functions in pack)
    return rows.exposure.sum(axis=0), rows.signal.sum(axis=0), *sums


@dataclass(frozen=True)
class _Runs:
    """Sums over runs of rows, with each run's bundle. They are pooled only once they are many."""

    bundles: list[Array]
    sums: list[Array]
    n_bundles: int

    def __add__(self, other: "_Runs") -> "_Runs":
        both = _Runs(self.bundles + other.bundles, self.sums + other.sums, self.n_bundles)
        if sum(map(len, both.bundles)) <= 2 * self.n_bundles:
            return both
        return _Runs([np.arange(self.n_bundles)], [both.pooled()], self.n_bundles)

    def pooled(self) -> Array:
        return sum_by(np.concatenate(self.bundles), np.concatenate(self.sums), self.n_bundles)


def _summed(scores: Array, cluster: Array | None, bundle: Array, n_bundles: int) -> Sums:
    """What ``_finished`` needs. Long runs of one bundle are summed where they lie."""
    flat = scores.reshape(-1, len(bundle))
    variance = self_products(sum_by(cluster, flat.T).T.reshape(*scores.shape[:2], -1))
    starts = np.flatnonzero(np.diff(bundle, prepend=-1))
    if LONG_RUN * len(starts) <= len(bundle):
        flat, bundle = np.add.reduceat(flat, starts, axis=1), bundle[starts]
    kept = slice(None if n_bundles else 0)
    runs = _Runs([bundle[kept]], [np.ascontiguousarray(flat.T[kept], np.float32)], n_bundles)
    return across(flat).reshape(scores.shape[:2]), variance, runs


def _finished(total: Array, variance: Array, runs: _Runs) -> Moments:
    return Moments(total, variance, runs.pooled().T.reshape(*total.shape, runs.n_bundles))


def moments_of(scores: Array, cluster: Array | None, draws: Draws) -> Moments:
    """The moments of scores that are all at hand, as (shapes, functions, rows)."""
    return _finished(*_summed(scores, cluster, draws.unit, draws.n_units))


def _moments(
    pack: Sequence[FunctionGroup], nulls: Sequence[Null], n_bundles: int, rows: ShapeRows
) -> Sums:
    sums, residuals = list[Array](), [rows.signal - effect * rows.exposure for _, effect in nulls]
    for index, functions in enumerate(pack):
        values = functions(rows.features)
        for (centres, _), residual in zip(nulls, residuals, strict=True):
            if centres is None:
                scores = values * residual.sum(axis=1)
            elif residual.shape[1] == 1:
                scores = values - centres[index]
                scores *= residual[:, 0]
            else:
                scores = values * residual.sum(axis=1) - centres[index] @ residual.T
            sums += _summed(scores, rows.cluster, rows.bundle, n_bundles)
    return tuple(sums)


def _packs(groups: Sequence[FunctionGroup]) -> Iterator[list[FunctionGroup]]:
    """As many groups at a time as one pass over the rows can hold."""
    pack: list[FunctionGroup] = []
    for group in groups:
        if pack and group.size + sum(own.size for own in pack) > PASS_COLUMNS:
            yield pack
            pack = []
        pack.append(group)
    yield from [pack] * bool(pack)


def moments(
    source: Source[ShapeRows],
    groups: Sequence[FunctionGroup],
    n_bundles: int,
    centred: Sequence[bool],
) -> Iterator[list[Moments]]:
    """Each group's moments: under a constant effect where ``centred``, and else under no effect.

    Centring each function by its exposure-weighted mean makes u free of the constant's estimate.
    """
    for pack in _packs(groups):
        width, constant = max(group.size for group in pack), NO_EFFECT
        if any(centred):
            exposure, signal, *exposed = source.total(partial(_exposed, pack), width)
            constant = [own / exposure for own in exposed], signal / exposure
        nulls = [constant if own else NO_EFFECT for own in centred]
        sums = iter(source.total(partial(_moments, pack, nulls, n_bundles), width))
        for _ in pack:
            yield [_finished(*islice(sums, 3)) for _ in nulls]


def sign_batches(draws: Draws) -> list[Array]:
    """All the signs, a thousand draws at a time."""
    return list(draws.signs(1000, np.float32))
