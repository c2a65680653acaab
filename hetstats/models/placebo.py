"""Reassigning the treatment at random, so that every null hypothesis is true."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd

from hetstats.errors import DataError, check_between, check_choice
from hetstats.inputs.roles import PROPENSITY, RUNNING
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, sum_by
from hetstats.nuisance.smooth import Nuisance
from hetstats.replication import rejection_rates, replicate
from hetstats.results.base import Results
from hetstats.typing import Assignment

Draw = Callable[[np.random.Generator], Rows]
Fit = Callable[[Rows, np.random.Generator], Results]


def donors(sample: Sample, rng: np.random.Generator) -> Array:
    """For each row, the row whose assignment it takes.

    Each cluster takes the assignments of a random cluster, in random order and in proportion.
    Treatment given to whole clusters stays so, and so does treatment given within them.
    """
    unit = sample.unit[sample.order]
    sizes = np.bincount(unit)
    starts = np.cumsum(sizes) - sizes
    giving, taking = (sample.order[np.lexsort((rng.random(len(unit)), unit))] for _ in range(2))
    own = np.sort(unit)
    other = rng.permutation(len(sizes))[own]
    place = (np.arange(len(own)) - starts[own] + 0.5) / sizes[own]
    result = np.empty(len(own), dtype=int)
    result[taking] = giving[starts[other] + (place * sizes[other]).astype(int)]
    return result


def reassigned(sample: Sample, rng: np.random.Generator) -> Rows:
    """The treatment moves with all that assigns it, so that the first stage stays."""
    rows, donor = sample.rows, donors(sample, rng)
    assigning = filter(rows.numbers.__contains__, (PROPENSITY.name, RUNNING.name))
    rows = rows.with_numbers(**{role: rows.numbers[role][donor] for role in assigning})
    return replace(rows, arm=rows.arm[donor], treatment=rows.treatment[donor])


def redrawn(sample: Sample, propensity: Array, rng: np.random.Generator) -> Rows:
    """Each row's arm drawn from its propensity; each cluster's, if clusters were assigned whole.

    With an instrument or a panel, a row then takes the treatment of a random row of its new arm.
    """
    rows, unit = sample.rows, sample.unit
    sizes = np.bincount(unit)
    is_whole = len(np.unique(unit * len(sample.arms) + rows.arm)) == len(sizes)
    if is_whole:
        propensity = (sum_by(unit, propensity) / sizes[:, None])[unit]
    place = unit if is_whole else np.argsort(sample.order)
    uniform = rng.random(len(rows))[place, None]
    arm = (uniform > np.cumsum(propensity, axis=1)[:, :-1]).sum(axis=1).astype(rows.arm.dtype)
    treatment = arm.astype(rows.treatment.dtype)
    for code in range(len(sample.arms)) if sample.instrument is not None or sample.panel else ():
        takers, givers = (sample.order[own[sample.order] == code] for own in (arm, rows.arm))
        treatment[takers] = rows.treatment[rng.choice(givers, len(takers))]
    return replace(rows, arm=arm, treatment=treatment)


def reassignment(assignment: Assignment, sample: Sample, nuisance: Nuisance) -> Draw:
    check_choice("assignment", assignment, get_args(Assignment))
    if assignment == "shuffle":
        return partial(reassigned, sample)
    if len(sample.arms) == 1:
        raise DataError(
            f"{sample.treatment.describe()} has no propensity to draw from; shuffle it."
        )
    return partial(redrawn, sample, nuisance.propensity(sample.rows))


def _run(draw: Draw, fit: Fit, rng: np.random.Generator) -> Results:
    return fit(draw(rng), rng)


def placebo_rates(
    draw: Draw, fit: Fit, runs: int, alpha: float, seed: int, n_jobs: int
) -> pd.DataFrame:
    """The rejection rate of each row over random reassignments."""
    alpha = check_between("alpha", alpha, 0, 1)
    pvalues = replicate(partial(_run, draw, fit), runs, seed, n_jobs, "Placebo")
    return rejection_rates(pvalues, alpha)
