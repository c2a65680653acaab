"""Kaplan-Meier weights: one over the chance of escaping censoring until a row's own time."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from hetstats.estimation.dual import Dual
from hetstats.linalg import Array, sum_by


@dataclass(frozen=True)
class RiskSets:
    """A cell's rows, each with the number of its censoring ``times`` that come before it."""

    cell: int
    rows: Array
    passed: Array
    censored: Array
    times: Array

    def beyond(self, mass: Array) -> Array:
        """The mass that outlasts each censoring time. An event tied with it has already left."""
        by_count = self._leaving[0] @ mass.take(self.rows, axis=0)
        return np.cumsum(by_count[:0:-1], axis=0)[::-1]

    def lost(self, mass: Array) -> Array:
        """The mass that is censored at each."""
        return (self._leaving[1] @ mass.take(self.rows[self.censored], axis=0))[:-1]

    def at_risk(self, mass: Array) -> Array:
        return self.beyond(mass) + self.lost(mass)

    def accumulate(self, steps: Array, through: bool = False) -> Array:
        """For each row, the sum of the steps before its time, or ``through`` its own censoring."""
        count = self.passed + self.censored if through else self.passed
        return np.cumsum(np.insert(steps, 0, 0, axis=0), axis=0).take(count, axis=0)

    def steps(self, mass: Dual) -> Dual:
        """log(1 + lost / beyond): the jumps of Kaplan and Meier's cumulative hazard."""
        return (mass.linear(self.lost) / mass.linear(self.beyond)).log1p()

    @cached_property
    def _leaving(self) -> list[sparse.csc_matrix]:
        """The sums by ``passed``, of all the rows and of the censored. Each is used many times."""
        return [
            sparse.csc_matrix(
                (np.ones(len(own), np.float32), own, np.arange(len(own) + 1)),
                shape=(len(self.times) + 1, len(own)),
            )
            for own in (self.passed, self.passed[self.censored])
        ]


def risk_sets(
    time: Array, observed: Array, cell: Array, after: float = -np.inf, until: float = np.inf
) -> list[RiskSets]:
    """Those of each cell that has any censoring in this interval."""
    found = []
    for code in np.unique(cell):
        rows = np.flatnonzero((cell == code) & (time > after))
        own = time[rows]
        # Censoring at the cell's last time changes nobody's weight.
        censored = ~observed[rows] & (own <= until) & (own < own.max(initial=-np.inf))
        if len(times := np.unique(own[censored])):
            passed = np.searchsorted(times, own, side="left")
            found.append(RiskSets(code, rows, passed, censored, times))
    return found


class CensoringWeights:
    """``observed / (1 - G(time-))``, with the censoring distribution G estimated in each cell."""

    def __init__(self, time: Array, observed: Array, cell: Array) -> None:
        self.observed, self.cells = observed, risk_sets(time, observed, cell)

    def applied_to(self, mass: Dual) -> Dual:
        """The case weights times the Kaplan-Meier weights that they imply."""
        observed = mass * self.observed[:, None]
        return observed * self.hazard(mass).exp() if self.cells else observed

    def hazard(self, mass: Dual) -> Dual:
        """-log(1 - G(time-))."""
        value, tangent = np.zeros_like(mass.value), np.zeros_like(mass.tangent)
        for cell in self.cells:
            own = cell.steps(mass).linear(cell.accumulate)
            value[cell.rows], tangent[cell.rows] = own.value, own.tangent
        return Dual(value, tangent)


def cumulative_by(bins: Array, n_bins: int, values: Dual) -> Dual:
    """Running totals over bins 0 to ``n_bins - 1``. Rows in bin ``n_bins`` never count."""
    totals = values.linear(partial(sum_by, bins, size=n_bins + 1))
    return totals.linear(lambda rows: np.cumsum(rows[:-1], axis=0))
