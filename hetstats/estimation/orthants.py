"""Sums over the rows that lie below a point in every coordinate, never as an n by n array."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from hetstats.estimation.draws import Draws, batch_size
from hetstats.linalg import Array, members_by_size, slices

# The shapes of the blocks of work, sized for the processor's cache. No result depends on them.
TILE_POINTS = 128
TILE_ROWS = 8192
PIECE_ROWS = 2048
# The points of a tile are coded so many at a time, by the bits of one number.
CODED_POINTS = 16
# A sum of this many independent terms is as near to normal as a bootstrap needs.
BUNDLES = 2000


def _ranked(rows: Array, points: Array) -> tuple[Array, Array]:
    """Both as ranks among the points, one coordinate to a line: small integers compare faster."""
    dtype = np.int16 if len(points) < 2**15 else np.int32
    row_ranks = np.empty(rows.T.shape, dtype)
    point_ranks = np.empty(points.T.shape, dtype)
    for axis, column in enumerate(np.sort(points, axis=0).T):
        row_ranks[axis] = np.searchsorted(column, rows[:, axis])
        point_ranks[axis] = np.searchsorted(column, points[:, axis])
    return row_ranks, point_ranks


def _below(row_ranks: Array, point_ranks: Array) -> Array:
    """The indicator, with the points on the second axis from the end and the rows on the last."""
    inside = np.ones((*row_ranks.shape[1:-1], point_ranks.shape[1], row_ranks.shape[-1]), bool)
    for rows, points in zip(row_ranks, point_ranks, strict=True):
        inside &= rows[..., None, :] <= points[:, None]
    return inside


def _tiles(ranks: Array, points: Array, most: int) -> Iterator[Array]:
    """Groups of nearby points, by halving along the widest coordinate."""
    if len(points) <= most:
        yield points
        return
    own = ranks[:, points]
    order = np.argsort(own[np.argmax(own.std(axis=1))], kind="stable")
    # A power of two, so that every run of a power of two of the groups is near together too.
    half = 2 ** (len(points) - 1).bit_length() // 2
    yield from _tiles(ranks, points[order[:half]], most)
    yield from _tiles(ranks, points[order[half:]], most)


class _Patterns(NamedTuple):
    """Some ``points``, and the rows near them, which are below some and not all.

    Among a few of the points, many rows have the same pattern of being below or not. Adding those
    rows first leaves a few additions for each row, where there would be one for each point.
    """

    points: Array
    by_pattern: sparse.csc_matrix
    by_point: sparse.csc_matrix

    @classmethod
    def of(
        cls, points: Array, row_ranks: Array, point_ranks: Array, near: Array, n_rows: int
    ) -> "_Patterns":
        size, groups = len(points), -(-len(points) // CODED_POINTS)
        codes = np.zeros((groups, len(near)), np.uint16)
        powers = 2 ** np.arange(CODED_POINTS, dtype=np.uint16)[:, None]
        for part in slices(len(near), PIECE_ROWS):
            inside = _below(row_ranks[:, part], point_ranks)
            for code, own in zip(codes, slices(size, CODED_POINTS), strict=True):
                np.bitwise_or.reduce(inside[own] * powers[: len(inside[own])], out=code[part])
        row, group = np.nonzero(codes.T)
        place, patterns = pd.factorize(group * 2**CODED_POINTS + codes[group, row])
        starts = np.append(0, np.cumsum(np.bincount(near[row], minlength=n_rows)))
        entries = np.ones(len(row), bool), place.astype(np.int32), starts.astype(np.int32)
        pattern, bit = np.nonzero(patterns[:, None] & powers.T)
        point = patterns[pattern] // 2**CODED_POINTS * CODED_POINTS + bit
        return cls(
            points,
            sparse.csc_matrix(entries, shape=(len(patterns), n_rows)),
            sparse.csc_matrix((np.ones(len(bit), bool), (point, pattern)), (size, len(patterns))),
        )

    @classmethod
    def joined(cls, tiles: Sequence["_Patterns"]) -> "_Patterns":
        points, by_pattern, by_point = zip(*tiles, strict=True)
        return cls(
            np.concatenate(points),
            sparse.vstack(by_pattern, "csc"),
            sparse.block_diag(by_point, "csc", np.float32),
        )


def _passes(tiles: Iterator[_Patterns]) -> Iterator[_Patterns]:
    """The tiles, joined until they have more patterns than rows. Each pass reads all the rows."""
    run: list[_Patterns] = []
    for tile in tiles:
        run.append(tile)
        if sum(own.by_point.shape[1] for own in run) > tile.by_pattern.shape[1]:
            yield _Patterns.joined(run)
            run = []
    if run:
        yield _Patterns.joined(run)


class Orthants:
    """The indicator of each row lying below each point.

    Nearby points are taken together, in a tile. The rows below all of them are summed once, and
    those below none are skipped, which leaves a small share of all the pairs.
    """

    def __init__(self, rows: Array, points: Array, among: Array | None = None) -> None:
        among = np.arange(len(rows)) if among is None else np.flatnonzero(among)
        row_ranks, point_ranks = _ranked(rows[among], points)
        order = np.concatenate([*_tiles(point_ranks, np.arange(len(points)), CODED_POINTS)])
        self._tile = np.argsort(order) // TILE_POINTS
        below_all = np.zeros((self._tile.max() + 1, len(rows)), bool)

        def patterns(part: slice, is_low: Array) -> _Patterns:
            own = point_ranks[:, order[part]]
            low, high = _below(row_ranks, np.column_stack([own.min(axis=1), own.max(axis=1)]))
            is_low[among] = low
            near = np.flatnonzero(high & ~low)
            ranks = row_ranks.take(near, axis=1)
            return _Patterns.of(order[part], ranks, own, among[near], len(rows))

        self._passes = [*_passes(map(patterns, slices(len(order), TILE_POINTS), below_all))]
        self._low = np.flatnonzero(below_all.any(axis=0))
        self._below_all = below_all.take(self._low, axis=1)
        # Every entry is one, so the matrices can share them.
        ones = np.ones(max(own.by_pattern.nnz for own in self._passes), np.float32)
        for own in self._passes:
            own.by_pattern.data = ones[: own.by_pattern.nnz]

    def sums(self, values: Array) -> Iterator[tuple[Array, Array]]:
        """Some of the points at a time, with the sum of each column of values below each."""
        shared = np.zeros((len(self._below_all), values.shape[1]), values.dtype)
        values = np.ascontiguousarray(values)
        for part in slices(len(self._low), PIECE_ROWS):
            low = values.take(self._low[part], axis=0)
            shared += self._below_all[:, part].astype(values.dtype) @ low
        for points, by_pattern, by_point in self._passes:
            yield points, shared[self._tile[points]] + by_point @ (by_pattern @ values)


def largest_sums(rows: Array, points: Array) -> Callable[[Array], Array]:
    """The map from scores to each column's largest absolute sum below any point."""
    if not rows.shape[1]:
        return lambda scores: np.abs(scores.sum(axis=0))
    sums = Orthants(rows, points).sums
    return lambda scores: np.max([np.abs(total).max(axis=0) for _, total in sums(scores)], axis=0)


def largest_sum(rows: Array, points: Array, scores: Array) -> float:
    """The largest absolute sum of any column of scores below any point."""
    return float(largest_sums(rows, points)(scores).max())


def largest_signed_sums(rows: Array, points: Array, scores: Array, draws: Draws) -> Array:
    """The same in each draw, with every unit's scores times a random sign. Linear in the rows."""
    draws = draws.bundled(BUNDLES)
    scale = max(scores.max(), -scores.min()) or 1.0
    row_ranks, point_ranks = _ranked(rows, points)
    by_unit = np.zeros((draws.n_units, len(points), scores.shape[1]), np.float32)
    for members in members_by_size(draws.unit):
        for units in slices(len(members), max(TILE_ROWS // members.shape[1], 1)):
            for part in slices(members.shape[1], TILE_ROWS):
                index = members[units, part]
                inside = _below(row_ranks[:, index], point_ranks).astype(np.float32)
                own = (scores[index] / scale).astype(np.float32)
                sums = inside * own if index.shape[1] == 1 else inside @ own
                by_unit[draws.unit[index[:, 0]]] += sums
    flat = by_unit.reshape(len(by_unit), -1)
    signs = draws.signs(batch_size(flat.shape[1], 256), np.float32)
    return scale * np.concatenate([np.abs(s.T @ flat).max(axis=1) for s in signs]).astype(float)
