"""RandomizationTest's steps: the experiment that a sample describes, and its reassignment."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.errors import DataError, Note, check_count, counted
from hetstats.estimation.draws import REPS, seed_from
from hetstats.estimation.randomization.assignments import Assignments, Experiment
from hetstats.estimation.randomization.candidates import NoRegion, confidence_region
from hetstats.estimation.randomization.pvalues import Found, homogeneous
from hetstats.estimation.records import HypothesisTest
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.reading import ROUGH_WITH_FEW, restrict
from hetstats.inputs.roles import STRATA
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, crossed, orthonormalize
from hetstats.models.base import Prepared
from hetstats.models.options import check_reps
from hetstats.typing import Reps, Seed

# reps="auto" takes every assignment if they are no more than this, and their rows no more than
# that: about a second's work.
FEW_ASSIGNMENTS, FEW_ROWS_IN_ALL = 20_000, 400_000
# A two-sided test cannot tell an assignment from its mirror image, so a p-value of 0.05 needs 40.
TOO_FEW_ASSIGNMENTS = 40
# What it costs to sort one residual.
SORT_OPERATIONS = 300


@dataclass(frozen=True)
class PreparedExperiment(Prepared):
    """``effect`` is the series of the effect that the null allows."""

    experiment: Experiment
    effect: PowerSeries


def _strata(rows: Rows) -> Array:
    return rows.groups.get(STRATA.name, np.zeros(len(rows), dtype=int))


def _has_both_arms(rows: Rows) -> Array:
    strata = _strata(rows)
    treated = np.bincount(strata, rows.arm)
    return ((treated > 0) & (treated < np.bincount(strata)))[strata]


def check_clusters(sample: Sample) -> None:
    """Refuse clusters that cannot have been the units of assignment."""
    rows, labels = sample.rows, sample.labels
    if rows.cluster is None:
        return
    name = labels["cluster"]
    if mixed := crossed(rows.cluster, rows.arm).max() - rows.cluster.max():
        raise DataError(
            f"cluster= names what was assigned as a whole, but {sample.arms.name} varies within "
            f"{counted(mixed, 'cluster')} of {name}. If rows were assigned within them, pass "
            f"strata={name!r} instead."
        )
    if crossed(rows.cluster, _strata(rows)).max() > rows.cluster.max():
        raise DataError(
            f"A cluster of {name} lies in several strata of {labels[STRATA.name]}, so it was not "
            f"assigned within one. If its labels start again in each stratum, pass "
            f"cluster='{labels[STRATA.name]}:{name}'."
        )


def comparable(sample: Sample) -> Sample:
    """The sample without the strata that have one arm, which no assignment could change."""
    kept, notes = _has_both_arms(sample.rows), []
    if not kept.any():
        name = sample.labels[STRATA.name]
        raise DataError(
            f"No stratum of {name} has both arms, so there is nothing to reassign. If each was "
            f"assigned as a whole, pass cluster={name!r} instead."
        )
    if not kept.all():
        name, count = sample.labels[STRATA.name], counted(int(np.sum(~kept)), "row")
        sample = restrict(sample, _has_both_arms)
        notes = [Note(f"Left out {count} in strata of {name} that have only one arm.")]
    # These p-values do not rest on having many clusters.
    others = (note for note in sample.notes if not note.text.endswith(ROUGH_WITH_FEW))
    return replace(sample, notes=(*others, *notes))


def experiment_of(sample: Sample) -> Experiment:
    unit, count = sample.unit, int(sample.unit.max()) + 1
    stratum, treated = np.empty(count, dtype=int), np.empty(count, dtype=bool)
    stratum[unit], treated[unit] = _strata(sample.rows), sample.rows.arm > 0
    # Numbered as they are met, so that the draws ignore the strata's labels.
    return Experiment(unit, pd.factorize(stratum)[0], treated)


def design_notes(experiment: Experiment) -> list[Note]:
    if experiment.count >= TOO_FEW_ASSIGNMENTS:
        return []
    text = (
        f"The experiment had only {experiment.count} possible assignments, so even a large effect "
        "may be unable to give a p-value below 0.05. Report the p-value with that number."
    )
    return [Note(text, doubt=True)]


def with_known_propensity(sample: Sample, experiment: Experiment) -> Sample:
    """The sample for averages and balance, which take the design's chance of treatment."""
    known = sample.with_rows(sample.rows.with_numbers(propensity=experiment.propensity))
    return replace(known, labels={**sample.labels, "propensity": "the treated share"})


def reassigned(sample: Sample, experiment: Experiment, rng: np.random.Generator) -> Rows:
    """The rows under another assignment of the same experiment."""
    treated = next(Assignments.of(experiment, 1, seed_from(rng)).batches(1))[0]
    arm = treated[experiment.unit].astype(sample.rows.arm.dtype)
    return replace(sample.rows, arm=arm, treatment=arm)


def reference_set(experiment: Experiment, reps: Reps, candidates: int, rng: Seed) -> Assignments:
    """Every assignment if they are few, and otherwise so many draws."""
    rows = len(experiment.unit)
    if isinstance(reps, str) or reps == 0:
        check_reps(reps, 1)
        few = min(FEW_ASSIGNMENTS, FEW_ROWS_IN_ALL // rows)
        most = max(few, REPS) if experiment.count <= few else REPS
    else:
        most = check_count("reps", reps, 1, limits.ASSIGNMENTS)
    assignments = Assignments.of(experiment, most, seed_from(rng))
    limits.check(
        rows * candidates * assignments.draws.reps,
        limits.SORTED_RESIDUALS,
        "residuals to sort (rows times candidates times assignments)",
        "Lower reps or candidates. In a sample this large, UnobservedHetTest asks the same.",
    )
    return assignments


def record(name: str, null: str, found: Found) -> HypothesisTest:
    return HypothesisTest(
        name, null, found.statistic, found.pvalue, null_distribution=found.null_distribution
    )


def homogeneity(
    sample: Sample, prepared: PreparedExperiment, assignments: Assignments, count: int, null: str
) -> tuple[HypothesisTest, pd.DataFrame]:
    """The second row, and its candidates in the modifiers' own units."""
    rows, effect = sample.rows, prepared.effect
    outcome, terms = rows.outcome - sample.outcome_mean, effect(rows.matrices["modifiers"])
    baseline = orthonormalize(np.hstack([terms, prepared.series(rows.covariates)]))[0]
    try:
        region = confidence_region(prepared.experiment, outcome, baseline, terms)
    except NoRegion as why:
        return HypothesisTest("homogeneous", null, reason=str(why)), pd.DataFrame()
    limits.announce(
        assignments.draws.reps * len(rows) * (SORT_OPERATIONS * count + 10 * len(effect) ** 2),
        f"Trying {count} candidates of {counted(len(effect), 'term')} in every assignment",
        "Lower reps or candidates, or use fewer modifiers.",
    )
    effects = region.candidates(count, assignments.draws.seed)
    found, pvalues = homogeneous(assignments, outcome, baseline, terms, effects)
    names = [*map(effect.name, range(len(effect))), "pvalue"]
    tried = np.column_stack([effects @ effect.in_own_units().T, pvalues])
    return record("homogeneous", null, found), pd.DataFrame(tried, columns=names)
