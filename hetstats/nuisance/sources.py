"""A sample's rows in the form that an engine sums over."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Source, Sums, added, block_rows

Piece = TypeVar("Piece")
Result = TypeVar("Result")

# The functions of a sample are kept while they are so many numbers, 140 MB; in pieces of so many
# rows. A variable has about the third number of them, and each of the twelve strongest the fourth.
KEPT_CELLS, KEPT_ROWS, FEW_FUNCTIONS, MANY_FUNCTIONS = 17_000_000, 2_000, 20, 150


@dataclass(frozen=True)
class Kept(Generic[Piece]):
    pieces: list[Piece]

    def total(self, function: Callable[[Piece], Sums], width: int) -> Sums:
        return added(map(function, self.pieces))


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


def source_of(sample: Sample, prepare: Callable[[Rows], Piece], n_variables: int) -> Source[Piece]:
    """The rows to sum over. A small sample keeps its functions from one pass to the next."""
    functions = FEW_FUNCTIONS * n_variables + MANY_FUNCTIONS * min(n_variables, 12)
    if not sample.in_memory or sample.nobs * functions > KEPT_CELLS:
        return SampleSource(sample, prepare)
    rows = sample.rows
    return Kept(list(map(prepare, [rows] if len(rows) <= KEPT_ROWS else rows.chunks(KEPT_ROWS))))
