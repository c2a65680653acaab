"""The steps that the three tests with a propensity and a simulated p-value share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hetstats import limits
from hetstats.errors import DataError, Note, counted
from hetstats.estimation.draws import Draws, seed_from
from hetstats.estimation.projector import Projector
from hetstats.estimation.propensity import Propensity, fit_logit
from hetstats.inputs.checks import check_rows_exceed
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array, Streamed, side_by_side
from hetstats.models.options import REPS, check_reps
from hetstats.nuisance.choice import Chosen
from hetstats.nuisance.smooth import CHANCES
from hetstats.results.base import Facts, describe_series
from hetstats.series.support import Support, supported_series
from hetstats.typing import Reps, Seed

# Past this, one row stands in for a hundred of the other arm.
POOR_OVERLAP = 0.01
# Five clusters have 16 distinct patterns of signs, so no p-value could fall below 0.05.
FEWEST_CLUSTERS = 6


@dataclass(frozen=True)
class Propensities:
    """The propensity of each arm but the reference, and where it came from."""

    by_arm: Sequence[Propensity]
    source: str

    @property
    def span(self) -> str:
        values = [propensity.value for propensity in self.by_arm]
        return f"{np.min(values):.3f} to {np.max(values):.3f}"

    @property
    def facts(self) -> Facts:
        return [("Propensity", self.source), ("Propensity range", self.span)]


def checked_series(sample: Sample, degree: int | None) -> Support:
    """The series in the covariates, if the limits and the clusters can bear it."""
    series, clusters = sample.series(degree), sample.n_clusters
    limits.check_matrix(sample.nobs, 2 * len(series), "Lower the degree.")
    if clusters is not None and clusters < max(len(series) + 1, FEWEST_CLUSTERS):
        raise DataError(
            f"Too few clusters: {sample.labels['cluster']} has {clusters}, and this test needs at "
            f"least {FEWEST_CLUSTERS}, and more than the {len(series)} terms of its series."
        )
    return supported_series(sample, degree)


def series_projector(sample: Sample, series: PowerSeries) -> Projector:
    return Projector(Streamed.of(series, sample.rows.covariates), sample.rows.case_weights)


def fit_propensities(
    sample: Sample, series: PowerSeries, projector: Projector | None = None
) -> Propensities:
    """The user's propensity, or else a logit on the series, whose ``projector`` may be at hand."""
    rows, arms = sample.rows, sample.arms
    if rows.propensity is not None:
        if len(arms) > 2:
            raise DataError(f"A known propensity needs two arms, and {arms.name} has {len(arms)}.")
        return Propensities([Propensity(rows.propensity, rows.arm == 1)], "known")
    if columns := sample.columns.get("propensity"):
        matrix = side_by_side(np.ones((len(rows), 1)), columns.scaled(rows.matrices["propensity"]))
        check_rows_exceed(sample, matrix.shape[1])
        projector, terms = (
            Projector(matrix, rows.case_weights),
            f"as written, K = {matrix.shape[1]}",
        )
    else:
        check_rows_exceed(sample, len(series))
        projector, terms = projector or series_projector(sample, series), describe_series(series)
    logits = [fit_logit(projector, rows.arm == arm) for arm in range(1, len(arms))]
    return Propensities(logits, f"logit, {terms}")


def overlap_notes(sample: Sample, propensities: Propensities) -> list[Note]:
    """Refuse separation in most rows, and doubt it in a few, or a propensity near 0 or 1."""
    name, span, fits = sample.arms.name, propensities.span, propensities.by_arm
    separated = int(np.sum(~np.all([p.overlap for p in fits], axis=0)))
    if separated > sample.nobs / 2:
        raise DataError(
            f"The covariates predict {name} perfectly in {separated:,} of {sample.nobs:,} rows "
            "(separation), so the arms do not overlap. Remove the covariate that does it, or "
            "lower the degree."
        )
    if separated:
        text = (
            f"The propensity runs from {span}: {name} is predicted perfectly (separation) in "
            f"{counted(separated, 'row')}, which drop out of the comparison."
        )
        return [Note(text, doubt=True)]
    if min(np.minimum(p.value, 1 - p.value).min() for p in fits) < POOR_OVERLAP:
        text = (
            f"Overlap is poor: the propensity runs from {span}. Estimates rest on a few rows; "
            "consider subset= or a lower degree."
        )
        return [Note(text, doubt=True)]
    return []


def propensities_for(
    chosen: Chosen, by_series: Propensities
) -> tuple[Propensities, Facts, list[Note]]:
    """The propensities of the adjustment that runs, and what the summary has yet to say of them."""
    if chosen.is_series:
        return by_series, by_series.facts, overlap_notes(chosen.nuisance.sample, by_series)
    rows = chosen.nuisance.with_chances.rows
    fits = [Propensity(own, rows.arm == arm) for arm, own in enumerate(rows.fitted[CHANCES].T)]
    return Propensities(fits[1:], chosen.nuisance.propensity_source), [], []


def required_draws(sample: Sample, reps: Reps, rng: Seed) -> Draws:
    """The draws of a test that has no p-value without them."""
    return Draws(check_reps(reps, 1) or REPS, seed_from(rng), sample.unit)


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
