"""Censoring given X: each cell's own hazard, times a relative risk in each interval of time."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from hetstats.estimation.dual import Dual
from hetstats.estimation.durations.kaplan_meier import CensoringWeights, RiskSets, risk_sets
from hetstats.linalg import Array

# Relative risks are constant between deciles of the censoring times.
INTERVALS = 10


def by_interval(time: Array, observed: Array, cell: Array) -> list[list[RiskSets]]:
    """The cells' risk sets in each of some intervals, which have equally many censored rows."""
    shares = np.arange(1, INTERVALS + 1) / INTERVALS
    ends = np.unique(np.quantile(time[~observed], shares, method="inverted_cdf"))
    found = (risk_sets(time, observed, cell, *own) for own in pairwise([-np.inf, *ends]))
    return list(filter(None, found))


def censoring_counts(cells: Sequence[RiskSets], weights: Array) -> tuple[Array, Array]:
    """Whether each row is censored, and what its cell's Nelson-Aalen hazard expects of it."""
    counts, mass = np.zeros((2, len(weights))), weights[:, None]
    for cell in cells:
        expected = cell.accumulate(cell.lost(mass) / cell.at_risk(mass), through=True)
        counts[:, cell.rows] = cell.censored, expected[:, 0]
    return counts[0], counts[1]


class ConditionalWeights(CensoringWeights):
    """``observed / max(1 - G(time- | X), floor)``, with 1 - G the product of a(s)^r over s < time.

    ``risks`` has each row's r in each of the ``intervals``. With R the sum of r over the rows at
    risk and L that over the d who are censored at s, a(s) = (1 - L / R)^(d / L): Kalbfleisch and
    Prentice's estimate where no times tie, and Kaplan and Meier's where r is the same for all.
    """

    def __init__(
        self,
        observed: Array,
        cell: Array,
        intervals: list[list[RiskSets]],
        risks: Array,
        floor: float,
    ) -> None:
        self.observed, self.cell, self.risks, self.floor = observed, cell, risks, floor
        self.intervals, self.cells = intervals, [own for cells in intervals for own in cells]

    def hazard(self, mass: Dual) -> Dual:
        """Its derivative holds the relative risks fixed."""
        value, tangent = np.zeros_like(mass.value), np.zeros_like(mass.tangent)
        for cell, risk, steps in self._steps(mass):
            own = steps.linear(cell.accumulate) * risk[cell.rows]
            value[cell.rows] += own.value
            tangent[cell.rows] += own.tangent
        most = -np.log(self.floor)
        return Dual(np.minimum(value, most), tangent * (value < most))

    def followed(self, weights: Array, until: float) -> Array:
        """1 - G(until- | X): every row's chance of being followed so long, with no floor."""
        hazard, mass = np.zeros(len(weights)), weights[:, None]
        for cell, risk, steps in self._steps(Dual(mass, mass[:, :0])):
            hazard += (self.cell == cell.cell) * risk[:, 0] * steps.value[cell.times < until].sum()
        return np.exp(-hazard)

    def _steps(self, mass: Dual) -> Iterator[tuple[RiskSets, Array, Dual]]:
        """-log a(s) at each cell's times in each interval, with every row's relative risk then."""
        for cells, risk in zip(self.intervals, self.risks.T[:, :, None], strict=True):
            tilted = mass * risk
            for cell in cells:
                mean_risk = tilted.linear(cell.lost) / mass.linear(cell.lost)
                yield cell, risk, cell.steps(tilted) / mean_risk
