"""A sample's ranks, kept in the order in which a pass visits the rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, Index, block_rows


@dataclass(frozen=True, eq=False)
class KeptRanks:
    """``values`` has a column for each row, at its ``place``, so that a piece needs no copy."""

    values: Array
    place: Array

    @classmethod
    def of(cls, sample: Sample, function: Callable[[Rows], Array], count: int) -> "KeptRanks":
        """From a function that gives so many numbers for each row, down the first axis."""
        place = np.empty(sample.nobs, int)
        place[np.concatenate(sample.rows.pieces(sample.nobs))] = np.arange(sample.nobs)
        kept = cls(np.empty((count, sample.nobs)), place)

        def keep(rows: Rows) -> None:
            kept.values[:, kept._places(rows)] = function(rows)

        sample.map(keep, block_rows(4 * count))
        return kept

    def __call__(self, rows: Rows) -> Array:
        at = self._places(rows)
        return self.values[:, at] if isinstance(at, slice) else self.values.take(at, axis=1)

    def _places(self, rows: Rows) -> Index:
        at = self.place if rows.part_of is None else self.place[rows.part_of[1]]
        return slice(at[0], at[-1] + 1) if len(at) and np.all(np.diff(at) == 1) else at
