"""Does censoring depend on X? Log-rank tests within the cells of the arm and the treatment."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hetstats.estimation.durations.hazards import censoring_counts
from hetstats.estimation.durations.kaplan_meier import RiskSets
from hetstats.estimation.misfit import Probes, score_pvalues
from hetstats.inputs.sample import PerRow, Rows, Sample, Stored
from hetstats.linalg import Array, Sums, block_rows, sum_by
from hetstats.nuisance.columns import ScaledColumns
from hetstats.nuisance.diagnosis import BALANCE_ORDER, FALSE_ALARMS, flagged


@dataclass(frozen=True)
class _LogRank:
    """The sums of w M (f(X) - its cell's mean), for each probe f and a martingale residual M.

    ``counts`` gives each row's M, and its variance were censoring independent of X.
    """

    columns: ScaledColumns
    probes: Probes
    cell: PerRow
    counts: PerRow

    def cell_sums(self, n_cells: int, rows: Rows) -> Sums:
        values = np.vstack([np.ones(len(rows)), self.probes(self.columns(rows))])
        mass = rows.case_weights * self.counts(rows)[:, 1]
        return (sum_by(self.cell(rows), (values * mass).T, n_cells),)

    def scores(self, means: Array, families: Sequence[Array], rows: Rows) -> Sums:
        (residual, variance), values = self.counts(rows).T, self.probes(self.columns(rows))
        centred = (values - means[self.cell(rows)].T) * rows.case_weights
        robust = sum_by(rows.cluster, (centred * residual).T).T
        roots = robust, centred * np.sqrt(variance)
        covariances = ((own := root[family]) @ own.T for root in roots for family in families)
        return robust.sum(axis=1), values**2 @ (rows.case_weights**2 * variance), *covariances

    def pvalues(self, sample: Sample, families: Sequence[Array]) -> Array:
        """The larger of those by the robust variance and by the null's.

        The first is too small for a rare level where nobody was censored, and the second for
        clusters.
        """
        size, count = block_rows(self.probes.width), len(families)
        (sums,) = sample.total(partial(self.cell_sums, self.cell(sample.rows).max() + 1), size)
        means = sums[:, 1:] / np.maximum(sums[:, :1], 1e-300)
        total, scale, *both = sample.total(partial(self.scores, means, families), size)
        robust, null = (
            score_pvalues(total, scale, own, families) for own in (both[:count], both[count:])
        )
        return np.maximum(robust, null)


def censoring_depends_on(
    sample: Sample, columns: ScaledColumns, cell: Array, intervals: list[list[RiskSets]]
) -> list[str]:
    """The columns that predict censoring: throughout, differently by treatment, or over time.

    Each of the three has a third of the level, and the probes of the check of balance. An odd
    ``cell`` is a treated one.
    """
    counts = [censoring_counts(own, sample.rows.case_weights) for own in intervals]
    censored, expected = np.stack(counts, axis=1)
    surprise, always = censored - expected, np.ones(len(intervals))
    trend = np.arange(len(intervals)) - (len(intervals) - 1) / 2
    contrasts = [(1, always), (2.0 * (cell % 2) - 1, always), (1, trend)]
    probes, found = Probes(columns.variables, columns.discrete, BALANCE_ORDER), list[str]()
    families = [np.arange(len(columns.names)), *probes.families[0], *probes.families[1]]
    for sign, by_time in contrasts:
        parts = np.array([sign * (by_time @ surprise), by_time**2 @ expected])
        pvalues = _LogRank(columns, probes, Stored(cell), Stored(parts.T)).pvalues(sample, families)
        found += flagged(columns, probes, pvalues, FALSE_ALARMS / len(contrasts))
    return list(dict.fromkeys(found))
