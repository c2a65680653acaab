"""The relative risk of being censored, given X and the time, by the smoother."""

from dataclasses import dataclass

import numpy as np

from hetstats.estimation.durations.hazards import censoring_counts
from hetstats.estimation.durations.kaplan_meier import RiskSets
from hetstats.estimation.smoothing.basis import Basis, Variable
from hetstats.estimation.smoothing.features import Features
from hetstats.estimation.smoothing.fitted import Observations, Smoother
from hetstats.estimation.smoothing.ranks import Ranks
from hetstats.estimation.smoothing.smoother import fit_smoother
from hetstats.inputs.sample import PerRow, Rows, Sample, Stored
from hetstats.linalg import Array
from hetstats.nuisance.columns import ScaledColumns, make_basis
from hetstats.nuisance.sources import source_of

# A logit of the censored against so many times the expected number is all but a Poisson regression.
# Any multiple estimates the same relative risk.
BASE_MULTIPLE = 20


@dataclass(frozen=True)
class _CaseBase:
    """For each interval, a row for whoever is censored in it, and one for whoever is at risk.

    The second weighs the censoring that its cell expects, so the odds are the relative risk.
    ``columns`` lacks the last of the basis's, which is the interval's place in ``times``.
    """

    basis: Basis
    columns: PerRow
    times: Array
    counts: PerRow

    def __call__(self, rows: Rows) -> Observations:
        counts = self.counts(rows)
        row, is_base, interval = np.nonzero(counts)
        weights = rows.case_weights[row] * counts[row, is_base, interval] * BASE_MULTIPLE**is_base
        columns = np.column_stack([self.columns(rows)[row], self.times[interval]])
        unit = row if rows.cluster is None else rows.cluster[row]
        features = Features(self.basis, columns)
        return Observations(features, 1.0 - is_base, np.empty((len(row), 0)), weights, unit)

    def risks(self, fit: Smoother, rows: Rows) -> Array:
        own = self.columns(rows)
        index = [fit.at(np.column_stack([own, np.full(len(own), time)])) for time in self.times]
        return BASE_MULTIPLE * np.exp(np.hstack(index))


def relative_risks(
    sample: Sample, columns: ScaledColumns, cell: Array, intervals: list[list[RiskSets]]
) -> Array:
    """r(X, cell, t): each row's hazard of censoring over its cell's, in each interval.

    The smoother's variables are X, any instrument or dose, and the interval. The treated cells, the
    odd ones, have a fit of their own. One fit for all would miss a risk that differs by treatment
    unless the evidence were strong, and that difference is what passes for heterogeneity.
    """
    rows, basis = sample.rows, make_basis(sample, columns)
    variables, matrix = list(basis.variables), columns(rows)
    if sample.instrument is not None:
        variables.append(Variable((matrix.shape[1],), means=rows.arm.mean(keepdims=True)))
        matrix = np.column_stack([matrix, rows.arm])
    if len(sample.arms) == 1:
        dose = (rows.treatment - rows.treatment.mean()) / rows.treatment.std()
        variables.append(Variable((matrix.shape[1],), Ranks.of([dose])))
        matrix = np.column_stack([matrix, dose])
    times = np.linspace(-1, 1, len(intervals))
    if len(times) > 1:
        variables.append(Variable((matrix.shape[1],), Ranks.of([times])))
    counts = np.stack([censoring_counts(own, rows.case_weights) for own in intervals], axis=2)
    stored, risks = Stored(counts.transpose(1, 0, 2)), np.ones((len(rows), len(times)))
    for code in np.unique(cell[counts[0].any(axis=1)] % 2):
        own = sample.with_rows(rows.take(inside := np.flatnonzero(cell % 2 == code)))
        task = _CaseBase(Basis(tuple(variables), own.nobs), Stored(matrix), times, stored)
        source = source_of(own, task, len(variables) * len(times))
        # Nothing else corrects these weights, so shrinkage would be a bias of the first order.
        fit = fit_smoother(task.basis, source, logit=True, undersmooth=True)
        risks[inside] = task.risks(fit, own.rows)
    return risks
