"""The two tests: each statistic under every assignment of the reference set."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hetstats.estimation.draws import reaches
from hetstats.estimation.randomization.assignments import Assignments
from hetstats.estimation.randomization.candidates import MISS
from hetstats.estimation.randomization.difference import StudentisedDifference
from hetstats.estimation.randomization.gaps import ResidualGaps
from hetstats.linalg import Array

# Assignments times rows in a batch: the few arrays of this size stay in the processor's cache.
CACHED_RESIDUALS = 30_000
# Past so many statistics, 80 MB, the least favourable candidate's are worked out again.
KEPT_STATISTICS = 10_000_000


@dataclass(frozen=True)
class Found:
    statistic: float
    pvalue: float
    null_distribution: Array


def sharp_null(assignments: Assignments, outcome: Array) -> Found:
    """Fisher's test: if nobody is affected, every assignment meets the same outcomes."""
    statistics = StudentisedDifference(assignments.experiment, outcome)
    statistic = statistics(assignments.experiment.treated[None]).item()
    drawn = _over(assignments, statistics)
    return Found(statistic, float(assignments.pvalue(reaches(drawn, statistic).sum())), drawn)


def homogeneous(
    assignments: Assignments, outcome: Array, baseline: Array, terms: Array, effects: Array
) -> tuple[Found, Array]:
    """The test at the least favourable of some candidate effects, and the p-value of each."""
    experiment = assignments.experiment
    unit, actual = experiment.unit, experiment.treated[experiment.unit]
    gaps = ResidualGaps(outcome, actual, baseline, terms)
    # The actual residuals are the same for every candidate.
    statistic = gaps.at(effects[:1])(actual[None]).item()
    statistics, reached, kept = gaps.at(effects), np.zeros(len(effects), dtype=int), []
    is_kept = len(effects) * assignments.draws.reps <= KEPT_STATISTICS
    for treated in assignments.batches(_batch(assignments)):
        found = statistics(treated.take(unit, axis=1))
        reached += reaches(found, statistic).sum(axis=1)
        kept += [found] * is_kept
    pvalues, worst = assignments.pvalue(reached), [reached.argmax()]
    if is_kept:
        drawn = np.concatenate([own[worst[0]] for own in kept])
    else:
        statistics = gaps.at(effects[worst])
        drawn = _over(assignments, lambda own: statistics(own.take(unit, axis=1))[0])
    return Found(statistic, min(float(pvalues.max()) + MISS, 1.0), drawn), pvalues


def _over(assignments: Assignments, statistics: Callable[[Array], Array]) -> Array:
    return np.concatenate([*map(statistics, assignments.batches(_batch(assignments)))])


def _batch(assignments: Assignments) -> int:
    return max(CACHED_RESIDUALS // len(assignments.experiment.unit), 1)
