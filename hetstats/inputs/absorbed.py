"""Fixed effects as codes: their numbering, and the rows that they would fit exactly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hetstats.linalg import Array


@dataclass(frozen=True)
class Absorbed:
    """One factor: its ``column`` of ``Rows.levels``, where its levels count up from ``start``."""

    label: str
    column: int
    start: int
    count: int

    def codes(self, levels: Array) -> Array:
        return levels[:, self.column] - self.start


def numbered(labels: Sequence[str], codes: Sequence[Array]) -> tuple[tuple[Absorbed, ...], Array]:
    """The factors, and their levels in one sequence, starting with the factor that has most."""
    counts = np.array([own.max() + 1 for own in codes])
    order = np.argsort(-counts, kind="stable")
    column = np.argsort(order)
    starts = (np.cumsum(counts[order]) - counts[order])[column]
    factors = map(Absorbed, labels, column.tolist(), starts.tolist(), counts.tolist())
    return tuple(factors), np.column_stack([codes[own] + starts[own] for own in order])


def not_singletons(codes: Sequence[Array]) -> Array:
    """A mask of the rows that remain once no level has a single row. One may leave another so."""
    kept = np.arange(len(codes[0]))
    while (alone := np.any([np.bincount(c[kept])[c[kept]] == 1 for c in codes], axis=0)).any():
        kept = kept[~alone]
    return np.bincount(kept, minlength=len(codes[0])) > 0
