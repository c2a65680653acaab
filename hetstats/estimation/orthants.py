"""Sums over the rows that lie below a point in every coordinate, never as an n by n array."""

from collections.abc import Callable, Iterator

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


class _Tile:
    """Some points, and the rows ``near`` them, which are below some and not all.

    Among a few of the points, many rows have the same pattern of being below or not. Adding those
    rows first leaves a few additions for each row, where there would be one for each point.
    """

    def __init__(self, row_ranks: Array, point_ranks: Array, near: Array, n_rows: int) -> None:
        self.size, groups = point_ranks.shape[1], -(-point_ranks.shape[1] // CODED_POINTS)
        codes = np.zeros((groups, len(near)), np.uint16)
        powers = 2 ** np.arange(CODED_POINTS, dtype=np.uint16)[:, None]
        for part in slices(len(near), PIECE_ROWS):
            inside = _below(row_ranks[:, part], point_ranks)
            for code, own in zip(codes, slices(self.size, CODED_POINTS), strict=True):
                np.bitwise_or.reduce(inside[own] * powers[: len(inside[own])], out=code[part])
        row, group = np.nonzero(codes.T)
        place, patterns = pd.factorize(group * 2**CODED_POINTS + codes[group, row])
        starts = np.append(0, np.cumsum(np.bincount(near[row], minlength=n_rows)))
        entries = np.ones(len(row), np.float32), place.astype(np.int32), starts.astype(np.int32)
        self.by_pattern = sparse.csc_matrix(entries, shape=(len(patterns), n_rows))
        pattern, bit = np.nonzero(patterns[:, None] & powers.T)
        point = patterns[pattern] // 2**CODED_POINTS * CODED_POINTS + bit
        self.by_point = sparse.csc_matrix(
            (np.ones(len(bit), np.float32), (point, pattern)), shape=(self.size, len(patterns))
        )

    def sums(self, values: Array) -> Array:
        return self.by_point @ (self.by_pattern @ values)


class Orthants:
    """The indicator of each row lying below each point.

    Nearby points are taken together. The rows below all of them are summed once, and those below
    none are skipped, which leaves a small share of all the pairs.
    """

    def __init__(self, rows: Array, points: Array, among: Array | None = None) -> None:
        among = np.arange(len(rows)) if among is None else np.flatnonzero(among)
        row_ranks, point_ranks = _ranked(rows[among], points)
        order = np.concatenate([*_tiles(point_ranks, np.arange(len(points)), CODED_POINTS)])
        tiles = [order[part] for part in slices(len(order), TILE_POINTS)]
        self._below_all = np.zeros((len(tiles), len(rows)), bool)
        self._tiles, ones = [], np.ones(0, np.float32)
        for tile, below_all in zip(tiles, self._below_all, strict=True):
            own = point_ranks[:, tile]
            low, high = _below(row_ranks, np.column_stack([own.min(axis=1), own.max(axis=1)]))
            below_all[among] = low
            near = np.flatnonzero(high & ~low)
            self._tiles.append(
                (tile, _Tile(row_ranks.take(near, axis=1), own, among[near], len(rows)))
            )
            # Every entry is one, so the tiles can share them.
            matrix = self._tiles[-1][1].by_pattern
            ones = ones if matrix.nnz <= len(ones) else np.ones(2 * matrix.nnz, np.float32)
            matrix.data = ones[: matrix.nnz]

    def sums(self, values: Array) -> Iterator[tuple[Array, Array]]:
        """Some of the points at a time, with the sum of each column of values below each."""
        shared = np.zeros((len(self._tiles), values.shape[1]), values.dtype)
        for part in slices(len(values), TILE_ROWS):
            shared += self._below_all[:, part].astype(values.dtype) @ values[part]
        values = np.ascontiguousarray(values)
        for (points, tile), start in zip(self._tiles, shared, strict=True):
            yield points, start + tile.sums(values)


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
