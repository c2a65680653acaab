"""Array utilities that the engines share."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from operator import add
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, sparse

Array: TypeAlias = NDArray[Any]
# What a pass finds in some rows. Those of different rows add, entry by entry.
Sums: TypeAlias = tuple[Any, ...]
Index: TypeAlias = slice | Array
Piece_co = TypeVar("Piece_co", covariant=True)

# A column whose part outside the span of the earlier ones is smaller than this, relative to its
# length, is dependent. R's lm draws the line at the same place.
RANK_TOLERANCE = 1e-7
# About 6 MB of doubles, which stay in the processor's cache.
BLOCK_CELLS = 800_000
# Rows longer than this are worked on where they lie.
BUFFER_CELLS = 256
# BLAS copies both matrices before it multiplies them. That does not pay for so few rows on the
# left, or for so few products at each row of the data.
THIN_ROWS, THIN_PRODUCTS = 3, 100


@contextmanager
def unbuffered() -> Iterator[None]:
    """numpy copies a broadcast row that is shorter than its buffer, which doubles the time."""
    usual = np.setbufsize(BUFFER_CELLS)
    try:
        yield
    finally:
        np.setbufsize(usual)


@dataclass(frozen=True)
class Streamed:
    """A matrix that is too large to hold. ``build`` gives any of its rows."""

    build: Callable[[Index], Array]
    shape: tuple[int, int]

    @classmethod
    def of(cls, function: Callable[..., Array], *arrays: "Tall") -> "Streamed":
        """A function that works row by row, of some arrays."""
        build = partial(_at_rows, function, arrays)
        return cls(build, (len(arrays[0]), build(slice(1)).shape[1]))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Index) -> Array:
        return self.build(rows)


Tall: TypeAlias = Array | Streamed


def _at_rows(function: Callable[..., Array], arrays: Sequence[Tall], rows: Index) -> Array:
    return function(*(array[rows] for array in arrays))


def slices(length: int, step: int) -> Iterator[slice]:
    """Consecutive slices that cover a range."""
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


class Source(Protocol[Piece_co]):
    """Rows that can be summed over, in pieces sized for so many columns."""

    def total(self, function: Callable[[Piece_co], Sums], width: int) -> Sums: ...


def added(parts: Iterable[Sums]) -> Sums:
    """The total, without holding the parts. An empty one adds nothing."""
    total: Sums = ()
    for part in parts:
        total = tuple(map(add, total, part)) if total and part else total or part
    return total


def block_rows(width: int, parts: int = 1) -> int:
    """How many rows of this width make a block that stays in the cache, or a part of one."""
    return max(BLOCK_CELLS // max(parts * width, 1), 4 * width)


def blocks_of(*matrices: Tall) -> Iterator[slice]:
    """Slices of the rows, by the widest of these. Plain arrays cost little to cut up finely."""
    return slices(len(matrices[0]), block_rows(max(matrix.shape[1] for matrix in matrices), 4))


def unsplit_pieces(group: Array, size: int) -> list[Array]:
    """The rows in pieces of about this size, each of whole groups."""
    order = np.argsort(group, kind="stable")
    ordered = group[order]
    return np.split(order, np.unique(np.searchsorted(ordered, ordered[::size]))[1:])


def whole_groups(group: Array | None, matrix: Tall) -> Iterator[tuple[Index, Array | None]]:
    """The same blocks but that no group is split, each with its groups numbered from zero."""
    if group is None:
        yield from ((rows, None) for rows in blocks_of(matrix))
        return
    for rows in unsplit_pieces(group, block_rows(matrix.shape[1])):
        yield rows, group[rows] - group[rows[0]]


def side_by_side(*parts: Array) -> Array:
    """Matrices joined column-wise, stored by column."""
    return np.concatenate([part.T for part in parts]).T


def across(matrix: Array) -> Array:
    """Each row's sum. With a few columns, ``sum(axis=1)`` is ten times as slow."""
    return matrix @ np.ones(matrix.shape[-1])


def thin_product(left: Array, right: Array) -> Array:
    """``left @ right``, a row at a time where that is quicker."""
    count = left.shape[-2]
    if count > THIN_ROWS and count * min(right.shape[-2:]) > THIN_PRODUCTS:
        return left @ right
    return (left[..., None, :] @ right[..., None, :, :])[..., 0, :]


def self_products(rows: Array) -> Array:
    """``rows @ rows.T``, along the last two axes."""
    return thin_product(rows, rows.swapaxes(-1, -2))


def triangle(matrix: Array) -> Array:
    """A matrix with few rows and the same cross-products, so that it has the same regressions.

    Cholesky is several times faster than QR, and is used where it loses fewer than six digits.
    """
    gram = matrix.T @ matrix
    length = np.sqrt(np.diag(gram))
    used = np.flatnonzero(length)
    if len(used):
        scaled = gram[np.ix_(used, used)] / np.outer(length[used], length[used])
        factor, failed = linalg.lapack.dpotrf(scaled, clean=True)
        if not failed and linalg.lapack.dpocon(factor, np.abs(scaled).sum(0).max())[0] > 1e-6:
            result = np.zeros((len(used), matrix.shape[1]))
            result[:, used] = factor * length[used]
            return result
    return stacked_triangle([matrix])


def stacked_triangle(parts: Sequence[Array]) -> Array:
    """The triangle of several matrices, one above the other."""
    return np.asarray(np.linalg.qr(np.vstack(parts), mode="r"))


def orthonormalize(matrix: Array, length: Array | None = None) -> tuple[Array, Array]:
    """An orthonormal basis built from left to right, and the columns that added to it.

    Going in order, not by pivoting, means that the later of two dependent terms is the one
    dropped. ``length`` overrides the scale against which each column is judged.
    """
    length = np.linalg.norm(matrix, axis=0) if length is None else length
    basis = np.empty((len(matrix), min(matrix.shape)), order="F")
    kept: list[int] = []
    for panel in slices(matrix.shape[1], 64):
        start = len(kept)
        columns = _project_out(matrix[:, panel], basis[:, :start])
        for index, column in enumerate(columns.T, panel.start):
            column = _project_out(column, basis[:, start : len(kept)])
            size = np.sqrt(column @ column)
            if size > RANK_TOLERANCE * length[index] and len(kept) < basis.shape[1]:
                basis[:, len(kept)] = column / size
                kept.append(index)
    return basis[:, : len(kept)], np.array(kept, dtype=int)


def _project_out(columns: Array, basis: Array) -> Array:
    # Once leaves rounding error along the basis; twice is enough.
    for _ in range(2):
        columns = columns - basis @ (basis.T @ columns)
    return columns


def whitener(matrix: Array, basis: Array, kept: Array) -> Array:
    """The map T with ``matrix @ T == basis``. The rows of dropped columns are zero."""
    result = np.zeros((matrix.shape[1], len(kept)))
    if len(kept):
        result[kept] = linalg.lapack.dtrtri(np.triu(basis.T @ matrix[:, kept]))[0]
    return result


def symmetric_root(covariance: Array) -> Array:
    """The root that does not depend on the signs of the eigenvectors, nor then do draws from it."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def complement(basis: Array) -> Array:
    """An orthonormal basis of all that is orthogonal to an orthonormal basis."""
    return np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]


def cross(left: Tall, right: Tall, weights: Array) -> Array:
    """``left' diag(weights) right``, without a weighted copy of either matrix."""
    total = np.zeros((left.shape[1], right.shape[1]))
    for rows in blocks_of(left, right):
        total += (left[rows].T * weights[rows]) @ np.asarray(right[rows], float)
    return total


def by_group(group: Array, weights: Array, size: int) -> sparse.csc_matrix:
    """The matrix that gives weighted sums of the rows, within groups coded 0, 1, 2, ..."""
    return sparse.csc_matrix((weights, group, np.arange(len(group) + 1)), shape=(size, len(group)))


def sum_by(group: Array | None, values: Array, size: int | None = None) -> Array:
    """Sums of the rows within such groups. Without groups, the rows themselves."""
    if group is None:
        return values
    ones = np.ones(len(group), dtype=values.dtype)
    return by_group(group, ones, group.max() + 1 if size is None else size) @ values


def crossed(first: Array, second: Array) -> Array:
    """A code from 0 up for each combination of two codes that occurs."""
    return pd.factorize(first.astype(np.int64) * (int(second.max()) + 1) + second)[0]


def members_by_size(group: Array) -> Iterator[Array]:
    """The rows of each group, as one (groups, size) index matrix for each size of group."""
    order = np.argsort(group, kind="stable")
    sizes = np.bincount(group)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 0]):
        yield order[starts[sizes == size, None] + np.arange(size)]
