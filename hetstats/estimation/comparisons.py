"""Callaway and Sant'Anna's comparisons: a cohort in one period, against the untreated units."""

from dataclasses import dataclass

import numpy as np

from hetstats import limits
from hetstats.linalg import Array


@dataclass(frozen=True)
class Comparisons:
    """Each comparison's cohort g and period t, and then a row for each with a column for each unit.

    ``change`` is Y_t - Y_{g-1}, or zero for a unit that is neither ``treated`` nor a ``control``.
    """

    cohort: Array
    period: Array
    treated: Array
    control: Array
    change: Array

    @classmethod
    def of(cls, paths: Array, start: Array, never: bool, before: bool = False) -> "Comparisons":
        """Those with t >= g, or ``before`` adoption with t < g - 1, that have both kinds of unit.

        ``paths`` has each unit's outcome in each period, or NaN. ``start`` is the period of its
        adoption, past the last if there is none. Controls are not yet treated, or ``never``.
        """
        outcomes, last = np.ascontiguousarray(paths.T), paths.shape[1] - 1
        cohorts = np.flatnonzero(np.bincount(start)[: last + 1])
        pairs = [(g, t) for g in cohorts for t in (range(g - 1) if before else range(g, last + 1))]
        remedy = "Use fewer or longer periods, such as years in place of months."
        limits.check_matrix(len(pairs), len(start), remedy, copies=8)
        cohort, period = np.array(pairs, dtype=int).reshape(-1, 2).T
        change = outcomes[period]
        change -= outcomes[cohort - 1]
        seen = ~np.isnan(change)
        treated = seen & (start == cohort[:, None])
        control = seen & (start > (last if never else np.maximum(cohort, period)[:, None]))
        change[~(treated | control)] = 0
        kept = treated.any(axis=1) & control.any(axis=1)
        parts = cohort, period, treated, control, change
        return cls(*(parts if kept.all() else (own[kept] for own in parts)))

    def __len__(self) -> int:
        return len(self.cohort)
