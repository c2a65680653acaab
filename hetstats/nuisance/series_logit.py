"""The papers' own propensity: known, or a logit on their series or on the user's formula."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hetstats.errors import DataError, Note, counted
from hetstats.estimation.projector import Projector
from hetstats.estimation.propensity import Propensity, fit_logit
from hetstats.inputs.checks import check_rows_exceed
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import Sample, Stored
from hetstats.linalg import Array, Streamed, side_by_side
from hetstats.nuisance.choice import Adjusted
from hetstats.nuisance.fit import as_propensity
from hetstats.nuisance.overlap import Overlap


@dataclass(frozen=True)
class Propensities:
    """The propensity of each arm but the reference, and where it came from."""

    by_arm: Sequence[Propensity]
    source: str

    @property
    def values(self) -> Array:
        """With a column for every arm."""
        others = np.column_stack([own.value for own in self.by_arm])
        return np.column_stack([np.maximum(1 - others.sum(axis=1), 0), others])

    @property
    def span(self) -> str:
        return f"{self.values[:, 1:].min():.3f} to {self.values[:, 1:].max():.3f}"

    @property
    def facts(self) -> list[tuple[str, str]]:
        return [("Propensity", self.source), ("Propensity range", self.span)]

    def notes(self, sample: Sample) -> list[Note]:
        """Refuse separation in most rows, and doubt it in a few, or poor overlap."""
        name, separated = (
            sample.arms.name,
            np.sum(~np.all([p.overlap for p in self.by_arm], axis=0)),
        )
        if separated > sample.nobs / 2:
            raise DataError(
                f"The covariates predict {name} perfectly in {separated:,} of {sample.nobs:,} rows "
                "(separation), so the arms do not overlap. Remove the covariate that does it, or "
                "lower the degree."
            )
        if not separated:
            return Overlap.of(sample, Stored(as_propensity(self.values))).notes
        text = (
            f"The propensity runs from {self.span}: {name} is predicted perfectly (separation) in "
            f"{counted(separated, 'row')}, which drop out of the comparison."
        )
        return [Note(text, doubt=True)]


def series_projector(sample: Sample, series: PowerSeries) -> Projector:
    return Projector(Streamed.of(series, sample.rows.covariates), sample.rows.case_weights)


def fit_propensities(
    sample: Sample, series: PowerSeries, projector: Projector | None = None
) -> Propensities:
    """The user's propensity, or each arm's logit on the series, or on its ``projector``."""
    rows, arms = sample.rows, sample.arms
    if rows.propensity is not None:
        return Propensities([Propensity(rows.propensity, rows.arm == 1)], "known")
    if columns := sample.columns.get("propensity"):
        matrix = side_by_side(np.ones((len(rows), 1)), columns.scaled(rows.matrices["propensity"]))
        check_rows_exceed(sample, matrix.shape[1])
        logits = fit_logit(Projector(matrix, rows.case_weights), rows.arm)
        return Propensities(logits, f"logit, as written, K = {matrix.shape[1]}")
    check_rows_exceed(sample, len(series))
    projector = projector or series_projector(sample, series)
    logits = [fit_logit(projector, rows.arm == arm)[0] for arm in range(1, len(arms))]
    return Propensities(logits, f"logit, {series.describe()}")


def propensities_for(
    adjusted: Adjusted, by_series: Propensities
) -> tuple[Propensities, list[tuple[str, str]], list[Note]]:
    """The propensities of the adjustment that runs, and what the summary has yet to say of them."""
    nuisance = adjusted.nuisance
    if adjusted.is_series:
        return by_series, by_series.facts, by_series.notes(nuisance.sample)
    rows = nuisance.sample.rows
    fits = [Propensity(own, rows.arm == arm) for arm, own in enumerate(nuisance.propensity(rows).T)]
    return Propensities(fits[1:], nuisance.propensity_source), [], []
