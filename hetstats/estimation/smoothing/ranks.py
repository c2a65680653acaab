"""Mid-ranks as a function of a covariate's value, from order statistics that parts can pool."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hetstats.linalg import Array

# Up to this many rows every value is pooled, so that no result depends on the partitions.
POOLED_ROWS = 200_000
# Ranks are exact at this many order statistics, and interpolated between them.
KNOTS = 1_024


def order_statistics(values: Array, n_rows: int) -> Array:
    """One part's share of the sketch of ``n_rows`` in all: each column sorted, and thinned."""
    step = -(-n_rows // POOLED_ROWS)
    return np.sort(values, axis=0)[min(step, len(values)) // 2 :: step].copy()


@dataclass(frozen=True)
class Ranks:
    """The mid-rank, between 0 and 1, at each knot. A value outside them gets the nearest one's."""

    knots: Array
    mid_ranks: Array

    @classmethod
    def of(cls, pieces: Sequence[Array]) -> "Ranks":
        ordered = np.sort(np.concatenate(pieces))
        places = np.linspace(0, len(ordered) - 1, min(KNOTS, len(ordered))).round().astype(int)
        knots = np.unique(ordered[places])
        below, through = (np.searchsorted(ordered, knots, side) for side in ("left", "right"))
        return cls(knots, (below + through) / (2 * len(ordered)))

    def __call__(self, values: Array) -> Array:
        # In order, each value finds its knots from the last one's, which repays the sort.
        order, found = np.argsort(values), np.empty(len(values))
        found[order] = np.interp(values[order], self.knots, self.mid_ranks)
        return found
