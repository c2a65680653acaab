"""The steps that the three papers with a propensity and a simulated p-value share."""

import numpy as np

from hetstats import limits
from hetstats.errors import DataError, Note
from hetstats.estimation.draws import REPS, Draws, seed_from
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.models.options import check_reps
from hetstats.series.support import Support, supported_series
from hetstats.typing import Reps, Seed

# Five clusters have 16 distinct patterns of signs, so no p-value could fall below 0.05.
FEWEST_CLUSTERS = 6

# What a row costs in each draw of the slowest of these tests, DistributionTest.
ROW_OPERATIONS = 3_000


def checked_series(sample: Sample, degree: int | None) -> Support:
    """The series in the covariates, if the limits and the clusters can bear it."""
    series, clusters = sample.series(degree), sample.n_clusters
    limits.check_matrix(sample.nobs, 2 * len(series), "Lower the degree.")
    if clusters is not None and clusters < max(len(series) + 1, FEWEST_CLUSTERS):
        raise DataError(
            f"Too few clusters: {sample.labels['cluster']} has {clusters}, and this test needs at "
            f"least {FEWEST_CLUSTERS}, and more than the {len(series)} terms of its series."
            + " Use fewer covariates or a lower degree."
            * (clusters >= FEWEST_CLUSTERS)
        )
    return supported_series(sample, degree)


def required_draws(sample: Sample, reps: Reps, rng: Seed) -> Draws:
    """The draws of a test that has no p-value without them."""
    count, remedy = check_reps(reps, 1) or REPS, "Lower reps, to 199 say, or use a random sample."
    what = f"A bootstrap of {count:,} draws of {sample.nobs:,} rows"
    limits.announce(ROW_OPERATIONS * count * sample.nobs, what, remedy)
    return Draws(count, seed_from(rng), sample.unit)


def evaluation_points(
    sample: Sample, draws: Draws, most: int, above: int
) -> tuple[Array, list[Note]]:
    """The rows at which a process is evaluated: all, or a seeded subset of a large sample."""
    if sample.nobs <= above:
        return sample.order, []
    note = Note(f"The statistics are evaluated at a seeded subset of {most:,} sample points.")
    return sample.order[draws.choose(sample.nobs, most)], [note]


def split_discrete(sample: Sample, side: str) -> tuple[Array, Array]:
    """A side's columns in use, scaled: the continuous ones, and the indicators."""
    columns = sample.columns[side]
    discrete = np.array([columns.is_discrete(column) for column in columns.used], dtype=bool)
    scaled = columns.scaled(sample.rows.matrices[side])
    return scaled[:, ~discrete], scaled[:, discrete]


def coordinates(sample: Sample) -> Array:
    """The covariates in use, in their own units."""
    return sample.rows.covariates[:, list(sample.covariates.used)]
