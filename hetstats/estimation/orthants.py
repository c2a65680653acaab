"""Sums over the rows that lie below a point in every coordinate, never as an n by n array."""

from collections.abc import Callable, Iterator

import numpy as np

from hetstats.estimation.draws import Draws, batch_size
from hetstats.linalg import Array, members_by_size, slices

# The shapes of the blocks of work, sized for the processor's cache. No result depends on them.
TILE_POINTS = 128
TILE_ROWS = 8192
PIECE_ROWS = 768
# A sum of this many independent terms is as near to normal as a bootstrap needs.
BUNDLES = 2000


def _ranked(rows: Array, points: Array) -> tuple[Array, Array]:
    """Both as ranks among the rows, one coordinate to a line: small integers compare faster."""
    dtype = np.int16 if len(rows) < 2**15 else np.int32
    row_ranks = np.empty(rows.T.shape, dtype)
    point_ranks = np.empty(points.T.shape, dtype)
    for axis, column in enumerate(rows.T):
        values, place, counts = np.unique(column, return_inverse=True, return_counts=True)
        reached = np.concatenate([[0], np.cumsum(counts)])
        row_ranks[axis] = reached[place + 1]
        point_ranks[axis] = reached[np.searchsorted(values, points[:, axis], side="right")]
    return row_ranks, point_ranks


def _below(row_ranks: Array, point_ranks: Array) -> Array:
    """The indicator, with the points on the second axis from the end and the rows on the last."""
    inside = np.ones((*row_ranks.shape[1:-1], point_ranks.shape[1], row_ranks.shape[-1]), bool)
    for rows, points in zip(row_ranks, point_ranks, strict=True):
        inside &= rows[..., None, :] <= points[:, None]
    return inside


def _tiles(ranks: Array, points: Array) -> Iterator[Array]:
    """Groups of nearby points, by halving along the widest coordinate."""
    if len(points) <= TILE_POINTS:
        yield points
        return
    own = ranks[:, points]
    widest = own[np.argmax(own.std(axis=1))]
    lower = widest <= widest.mean()
    if not 0.1 < lower.mean() < 0.9:
        lower = np.argsort(np.argsort(widest)) < len(points) // 2
    yield from _tiles(ranks, points[lower])
    yield from _tiles(ranks, points[~lower])


class Orthants:
    """The indicator of each row lying below each point, as bits.

    Nearby points are taken together. The rows below all of them are summed once, and those below
    none are skipped, which leaves a small share of all the pairs.
    """

    def __init__(self, rows: Array, points: Array, among: Array | None = None) -> None:
        among = np.arange(len(rows)) if among is None else np.flatnonzero(among)
        row_ranks, point_ranks = _ranked(rows[among], points)
        tiles = list(_tiles(point_ranks, np.arange(len(points))))
        self._below_all = np.zeros((len(tiles), len(rows)), bool)
        self._tiles = []
        for tile, below_all in zip(tiles, self._below_all, strict=True):
            own = point_ranks[:, tile]
            low, high = _below(row_ranks, np.column_stack([own.min(axis=1), own.max(axis=1)]))
            below_all[among] = low
            near, pieces = np.flatnonzero(high & ~low), []
            for part in slices(len(near), PIECE_ROWS):
                inside = _below(row_ranks[:, near[part]], own)
                used = inside.any(axis=0)
                pieces.append(
                    (
                        among[near[part][used]].astype(np.int32),
                        np.packbits(np.compress(used, inside, axis=1), axis=1),
                    )
                )
            self._tiles.append((tile, pieces))

    def sums(self, values: Array) -> Iterator[tuple[Array, Array]]:
        """Some of the points at a time, with the sum of each column of values below each."""
        shared = np.zeros((len(self._tiles), values.shape[1]), values.dtype)
        for part in slices(len(values), TILE_ROWS):
            shared += self._below_all[:, part].astype(values.dtype) @ values[part]
        for (tile, pieces), start in zip(self._tiles, shared, strict=True):
            total = np.tile(start, (len(tile), 1))
            for rows, bits in pieces:
                inside = np.unpackbits(bits, axis=1, count=len(rows)).astype(total.dtype)
                total += inside @ values.take(rows, axis=0)
            yield tile, total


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
