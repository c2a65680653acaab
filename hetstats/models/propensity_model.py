"""What the three tests with a propensity share."""

from typing import Any

import numpy as np

from hetstats import limits
from hetstats.errors import DataError, Note, counted
from hetstats.estimation.draws import Draws
from hetstats.estimation.least_squares import Projector
from hetstats.estimation.propensity import Propensity, fit_logit
from hetstats.inputs.formula.series import PowerSeries
from hetstats.linalg import Array, side_by_side
from hetstats.models.base import REPS, Model, check_reps, seed_from
from hetstats.models.confounding import confounding_notes
from hetstats.results.base import describe_series

POOR_OVERLAP = 0.01
FEWEST_CLUSTERS = 6


class PropensityModel(Model):
    """A test that adjusts for each row's probability of its arm, and simulates its p-value."""

    series: PowerSeries
    propensities: list[Propensity]

    def _set_series(self) -> None:
        self.series = self._series(self.sample.covariates, self._degree)
        self.degree = self.series.degree
        limits.check_matrix(self.nobs, 2 * len(self.series), "Lower the degree.")
        clusters = self.sample.n_clusters
        if clusters is not None and clusters < max(len(self.series) + 1, FEWEST_CLUSTERS):
            raise DataError(
                f"Too few clusters: {self.sample.labels['cluster']} has {clusters}, and this test "
                f"needs at least {FEWEST_CLUSTERS}, and more than the {len(self.series)} terms of "
                "its series."
            )

    @property
    def _has_own_propensity(self) -> bool:
        return self.sample.rows.propensity is not None or "propensity" in self.sample.columns

    def _projector(self, series: PowerSeries) -> Projector:
        return Projector(series(self.sample.rows.covariates), self.sample.rows.case_weights)

    def _set_propensities(self, projector: Projector | None = None) -> list[Note]:
        """Fit the propensity of each arm but the reference, on the series unless told otherwise."""
        rows, arms = self.sample.rows, self.sample.arms
        if rows.propensity is not None:
            if len(arms) > 2:
                raise DataError(
                    f"A known propensity needs two arms, and {arms.name} has {len(arms)}."
                )
            self.propensities, self._propensity_fact = (
                [Propensity(rows.propensity, rows.arm == 1)],
                "known",
            )
            return self._overlap_notes(self.propensities)
        if columns := self.sample.columns.get("propensity"):
            matrix = side_by_side(
                np.ones((len(rows), 1)), columns.scaled(rows.matrices["propensity"])
            )
            self._check_rows_exceed(matrix.shape[1])
            projector, described = (
                Projector(matrix, rows.case_weights),
                f"as written, K = {matrix.shape[1]}",
            )
        else:
            self._check_rows_exceed(len(self.series))
            projector, described = (
                projector or self._projector(self.series),
                describe_series(self.series),
            )
        self.propensities = [fit_logit(projector, rows.arm == arm) for arm in range(1, len(arms))]
        self._propensity_fact = f"logit, {described}"
        return self._overlap_notes(self.propensities)

    def _confounding_notes(self) -> list[Note]:
        return [] if self._has_own_propensity else confounding_notes(self.sample, self.series)

    def _overlap_notes(self, propensities: list[Propensity]) -> list[Note]:
        name, span = self.sample.arms.name, _span(propensities)
        separated = int(np.sum(~np.all([p.overlap for p in propensities], axis=0)))
        if separated > self.nobs / 2:
            raise DataError(
                f"The covariates predict {name} perfectly in {separated:,} of {self.nobs:,} rows "
                "(separation), so the arms do not overlap. Remove the covariate that does it, or "
                "lower the degree."
            )
        if separated:
            text = (
                f"The propensity runs from {span}: {name} is predicted perfectly (separation) in "
                f"{counted(separated, 'row')}, which drop out of the comparison."
            )
            return [Note(text, doubt=True)]
        if min(np.minimum(p.value, 1 - p.value).min() for p in propensities) < POOR_OVERLAP:
            text = (
                f"Overlap is poor: the propensity runs from {span}. Estimates rest on a few rows; "
                "consider subset= or a lower degree."
            )
            return [Note(text, doubt=True)]
        return []

    def _propensity_facts(
        self, propensities: list[Propensity], described: str
    ) -> list[tuple[str, str]]:
        return [("Propensity", described), ("Propensity range", _span(propensities))]

    def _draws(self, reps: Any, rng: Any) -> Draws:
        return Draws(check_reps(reps, 1) or REPS, seed_from(rng), self.sample.unit)

    def _points(self, draws: Draws, most: int, above: int) -> tuple[Array, list[Note]]:
        """The rows at which a process is evaluated: all, or a seeded subset of a large sample."""
        if self.nobs <= above:
            return self.sample.order, []
        note = Note(f"The statistics are evaluated at a seeded subset of {most:,} sample points.")
        chosen = self.sample.order[draws.choose(self.nobs, most)]
        return chosen, [note]

    def _split_discrete(self, side: str) -> tuple[Array, Array]:
        """A side's columns in use, scaled: the continuous ones, and the indicators."""
        columns = self.sample.columns[side]
        discrete = np.array([columns.is_discrete(column) for column in columns.used], dtype=bool)
        scaled = columns.scaled(self.sample.rows.matrices[side])
        return scaled[:, ~discrete], scaled[:, discrete]

    @property
    def _coordinates(self) -> Array:
        """The covariates in use, in their own units."""
        return self.sample.rows.covariates[:, list(self.sample.covariates.used)]


def _span(propensities: list[Propensity]) -> str:
    values = [propensity.value for propensity in propensities]
    return f"{np.min(values):.3f} to {np.max(values):.3f}"
