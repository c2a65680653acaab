"""Kaplan-Meier weights: one over the chance of escaping censoring until a row's own time."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hetstats.estimation.dual import Dual
from hetstats.linalg import Array, sum_by


@dataclass(frozen=True)
class _Cell:
    """A cell's rows, each with the number of the cell's censoring times that come before it."""

    rows: Array
    passed: Array
    censored: Array
    n_times: int

    def beyond(self, mass: Array) -> Array:
        """The mass that outlasts each censoring time. An event tied with it has already left."""
        by_count = sum_by(self.passed, mass.take(self.rows, axis=0), self.n_times + 1)
        return np.cumsum(by_count[:0:-1], axis=0)[::-1]

    def at_risk(self, mass: Array) -> Array:
        lost = sum_by(self.passed[self.censored], mass[self.rows[self.censored]], self.n_times + 1)
        return self.beyond(mass) + lost[:-1]

    def accumulate(self, steps: Array) -> Array:
        """For each row, the sum of the steps at the censoring times before it."""
        return np.cumsum(np.insert(steps, 0, 0, axis=0), axis=0).take(self.passed, axis=0)


class CensoringWeights:
    """``observed / (1 - G(time-))``, with the censoring distribution G estimated in each cell."""

    def __init__(self, time: Array, observed: Array, cell: Array) -> None:
        self.observed = observed
        self.cells = []
        for code in np.unique(cell):
            rows = np.flatnonzero(cell == code)
            censored = ~observed[rows]
            # Censoring at the cell's last time changes nobody's weight.
            times = np.unique(time[rows][censored & (time[rows] < time[rows].max())])
            if len(times):
                passed = np.searchsorted(times, time[rows], side="left")
                self.cells.append(_Cell(rows, passed, censored, len(times)))

    def applied_to(self, mass: Dual) -> Dual:
        """The case weights times the Kaplan-Meier weights that they imply."""
        observed = mass * self.observed[:, None]
        if not self.cells:
            return observed
        hazard = Dual(np.zeros_like(mass.value), np.zeros_like(mass.tangent))
        for cell in self.cells:
            steps = (mass.linear(cell.at_risk) / mass.linear(cell.beyond)).log()
            own = steps.linear(cell.accumulate)
            hazard.value[cell.rows], hazard.tangent[cell.rows] = own.value, own.tangent
        return observed * hazard.exp()


def cumulative_by(bins: Array, n_bins: int, values: Dual) -> Dual:
    """Running totals over bins 0 to ``n_bins - 1``. Rows in bin ``n_bins`` never count."""
    totals = values.linear(partial(sum_by, bins, size=n_bins + 1))
    return totals.linear(lambda rows: np.cumsum(rows[:-1], axis=0))
