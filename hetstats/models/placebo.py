"""Reassigning the treatment at random, so that every null hypothesis is true."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from hetstats.errors import check_between
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array
from hetstats.replication import rejection_rates, replicate
from hetstats.results.base import Results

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
    """The instrument, the treatment and a known propensity move together: the first stage stays."""
    rows, donor = sample.rows, donors(sample, rng)
    if rows.propensity is not None:
        rows = rows.with_numbers(propensity=rows.propensity[donor])
    return replace(rows, arm=rows.arm[donor], treatment=rows.treatment[donor])


def _run(sample: Sample, fit: Fit, rng: np.random.Generator) -> Results:
    return fit(reassigned(sample, rng), rng)


def placebo_rates(
    sample: Sample, fit: Fit, runs: int, alpha: float, seed: int, n_jobs: int
) -> pd.DataFrame:
    """The rejection rate of each row over random reassignments."""
    alpha = check_between("alpha", alpha, 0, 1)
    pvalues = replicate(partial(_run, sample, fit), runs, seed, n_jobs, "Placebo")
    return rejection_rates(pvalues, alpha)
