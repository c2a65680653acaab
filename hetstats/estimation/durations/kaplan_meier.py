"""Kaplan-Meier weights: one over the chance of escaping censoring until a row's own time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hetstats.estimation.dual import Dual
from hetstats.linalg import Array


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
        by_count = self._leaving @ mass[: self.rows[-1] + 1]
        return np.cumsum(by_count[:0:-1], axis=0)[::-1]

    def lost(self, mass: Array) -> Array:
        """The mass that is censored at each."""
        return self._lost @ mass[: self.rows[-1] + 1]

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
    def _leaving(self) -> sparse.csc_matrix:
        """The sums by ``passed``, which read the rows where they lie."""
        ones, shape = np.ones(len(self.rows), np.float32), (len(self.times) + 1, self.rows[-1] + 1)
        return sparse.csc_matrix((ones, (self.passed, self.rows)), shape)

    @cached_property
    def _lost(self) -> sparse.csr_matrix:
        """The same of the censored, who are too few to pay for a look at every row."""
        places = self.passed[self.censored], self.rows[self.censored]
        shape = len(self.times), self.rows[-1] + 1
        return sparse.csr_matrix((np.ones(len(places[0]), np.float32), places), shape)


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
        steps = [cell.steps(mass) for cell in self.cells]
        values, tangents = zip(*((own.value, own.tangent) for own in steps), strict=True)
        return Dual(self._accumulated(values), self._accumulated(tangents))

    def _accumulated(self, steps: Sequence[Array]) -> Array:
        """For each row, the sum of its cell's steps before its time."""
        sums = [np.zeros_like(steps[0][:1]), *(np.cumsum(own, axis=0) for own in steps)]
        return np.concatenate(sums).take(self._place, axis=0)

    @cached_property
    def _place(self) -> Array:
        """Each row's last such step, counted through all the cells from 1; 0 if it has none."""
        place, start = np.zeros(len(self.observed), int), 0
        for cell in self.cells:
            place[cell.rows] = np.where(cell.passed, start + cell.passed, 0)
            start += len(cell.times)
        return place


def cumulative_by(bins: Array, n_bins: int, values: Dual) -> Dual:
    """Running totals over bins 0 to ``n_bins - 1``. Rows in bin ``n_bins`` never count."""
    totals = values.total_by(bins, n_bins + 1)
    return totals.linear(lambda rows: np.cumsum(rows[:-1], axis=0))
