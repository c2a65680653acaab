"""A sample's rows in the form that an engine sums over."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, Protocol, TypeVar

from hetstats.estimation.smoothing.features import Features
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Source, Sums, added, block_rows
from hetstats.threads import by_piece


class HasFeatures(Protocol):
    @property
    def features(self) -> Features: ...


Piece = TypeVar("Piece")
Featured = TypeVar("Featured", bound=HasFeatures)
Result = TypeVar("Result")

# The functions of a sample are kept while they are so many numbers, 140 MB; in pieces of so many
# rows. A variable has about the third number of them, and each of the twelve strongest the fourth.
KEPT_CELLS, KEPT_ROWS, FEW_FUNCTIONS, MANY_FUNCTIONS = 17_000_000, 20_000, 20, 150
# Past that, only what they are built from is kept, up to 480 MB. A variable adds about the second
# number to the sample's own columns.
BARE_CELLS, BARE_FUNCTIONS = 60_000_000, 6


@dataclass(frozen=True)
class Kept(Generic[Featured]):
    """Pieces that are prepared once. ``is_bare`` ones drop their functions after each pass."""

    pieces: list[Featured]
    is_bare: bool = False

    def total(self, function: Callable[[Featured], Sums], width: int) -> Sums:
        def of(piece: Featured) -> Sums:
            sums = function(piece)
            if self.is_bare:
                piece.features.forget()
            return sums

        n_rows = sum(len(piece.features.columns) for piece in self.pieces)
        return added(by_piece(of, self.pieces, n_rows))


@dataclass(frozen=True)
class SampleSource(Generic[Piece]):
    """Each pass prepares its pieces again."""

    sample: Sample
    prepare: Callable[[Rows], Piece]

    def total(self, function: Callable[[Piece], Sums], width: int) -> Sums:
        return self.sample.total(partial(after, self.prepare, function), block_rows(width))


def after(
    prepare: Callable[[Rows], Piece], function: Callable[[Piece], Result], rows: Rows
) -> Result:
    return function(prepare(rows))


def source_of(
    sample: Sample, prepare: Callable[[Rows], Featured], n_variables: int
) -> Source[Featured]:
    """The rows to sum over. From one pass to the next, they keep what there is room for."""
    if sample.in_memory:
        rows = sample.rows
        functions = FEW_FUNCTIONS * n_variables + MANY_FUNCTIONS * min(n_variables, 12)
        columns = sample.n_levels + sum(matrix.shape[1] for matrix in rows.matrices.values())
        is_bare = len(rows) * functions > KEPT_CELLS
        if not is_bare or len(rows) * (columns + BARE_FUNCTIONS * n_variables) <= BARE_CELLS:
            is_one = len(rows) <= KEPT_ROWS
            return Kept([prepare(rows)] if is_one else sample.map(prepare, KEPT_ROWS), is_bare)
    return SampleSource(sample, prepare)
