"""Whether a series test needs its bootstrap."""

from dataclasses import replace

import numpy as np

from hetstats.errors import Note
from hetstats.estimation.covariance import Sandwich
from hetstats.estimation.draws import REPS, Draws
from hetstats.estimation.series.wild import check_work
from hetstats.inputs.sample import Sample
from hetstats.series.regressions import SampleBlocks

# The chi-square p-value is as good as the bootstrap's once every arm has this many independent
# units, in all and for each term.
LARGE_ARM, LARGE_ARM_PER_TERM = 5_000, 100


def is_large(sample: Sample, n_terms: int) -> bool:
    return bool(sample.units.min() >= max(LARGE_ARM, LARGE_ARM_PER_TERM * n_terms))


def optional_draws(
    blocks: SampleBlocks, sandwich: Sandwich, count: int | None, seed: int
) -> tuple[Draws | None, list[Note]]:
    """So many draws. If ``count`` is None, the usual number, unless the sample is large."""
    sample = blocks.sample
    large = is_large(sample, len(sandwich.regression.terms))
    if count is None and not large and not sample.in_memory:
        text = (
            "The bootstrap cannot run on a Dask DataFrame, and in a sample of this size the "
            "p-values may be too small without it. Pass data.compute() if it fits in memory."
        )
        return None, [Note(text, doubt=True)]
    count = (0 if large else REPS) if count is None else count
    if not count:
        return None, []
    sample.require_memory("The bootstrap")
    if not blocks.in_every_arm:
        by_row = sample.rows.second_cluster is not None
        check_work(replace(sandwich, n_clusters=None) if by_row else sandwich, count)
        return Draws(count, seed, sample.unit), []
    check_work(replace(sandwich, n_clusters=sample.n_clusters or sample.nobs), count)
    return Draws(count, seed, np.tile(sample.unit, len(sample.arms))), []
