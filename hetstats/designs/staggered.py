"""Staggered adoption, after Callaway and Sant'Anna. A row is a unit: its comparisons summed."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np

from hetstats.designs.row_scores import RowScores, ScorePairs
from hetstats.designs.scores import MeanParts, Scores
from hetstats.errors import DataError
from hetstats.estimation.comparisons import Comparisons
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import Rows, Stored
from hetstats.linalg import Array, sum_by
from hetstats.nuisance.estimand import Estimand
from hetstats.nuisance.fit import Response
from hetstats.nuisance.smooth import Nuisance
from hetstats.nuisance.trends import Trends
from hetstats.typing import Target

TREATED_PERIODS = "the treated units, in every period from their adoption on"


class _Balanced(NamedTuple):
    """Each comparison's weights w D and w (1 - D) odds, with equal totals; and its residuals."""

    treated: Array
    control: Array
    residual: Array
    odds: Array


def _mean_parts(weights: Stored, totals: Stored, rows: Rows) -> MeanParts:
    return MeanParts(weights(rows)[None], totals(rows)[None], np.zeros(len(rows)))


@dataclass(frozen=True)
class StaggeredScores(Scores):
    """ATT(g, t) = E[(D - (1 - D) e / (1 - e)) (Y_t - Y_{g-1} - m(X))] / E[D], in each comparison.

    An average weights each comparison by its cohort's size. With a ``group``, each group's cohorts
    are compared with its own untreated units.
    """

    trends: Trends
    comparisons: Comparisons
    residual: Array
    odds: Array
    group: Array | None = None

    usual_target: ClassVar[Target] = "treated"

    @classmethod
    def of(
        cls,
        nuisance: Nuisance,
        estimand: Estimand,
        outcome: Response,
        series: PowerSeries | None = None,
    ) -> Scores:
        estimand = replace(estimand, target="treated", is_fallback=False, who=TREATED_PERIODS)
        found = cls._compared(Trends(nuisance, series), estimand, before=False)
        if not len(found.comparisons):
            raise DataError("No cohort has comparison units in any period since its adoption.")
        return found

    @classmethod
    def _compared(cls, trends: Trends, estimand: Estimand, before: bool) -> "StaggeredScores":
        rows, panel = trends.nuisance.sample.rows, trends.nuisance.sample.panel
        assert panel is not None and rows.paths is not None
        comparisons = Comparisons.of(rows.paths, rows.treatment, panel.never, before)
        return cls(trends.nuisance, estimand, trends, comparisons, *trends(comparisons))

    def before(self) -> "StaggeredScores":
        """The same before adoption, where parallel trends make every effect zero."""
        return replace(self._compared(self.trends, self.estimand, before=True), group=self.group)

    def signal(self, arm: int, rows: Rows) -> MeanParts:
        return self._whole(rows)

    def by_event(self) -> dict[int, partial[MeanParts]]:
        """The score of the average at each number of periods since adoption."""
        since = self.comparisons.period - self.comparisons.cohort
        return {int(event): self._summed(since == event) for event in np.unique(since)}

    def over(self, target: Target, arm: int = 1) -> Scores:
        if target != "treated":
            raise DataError(
                f"Parallel trends identify the effect on the treated alone, so a panel has no "
                f"target={target!r}. Leave it out."
            )
        return self

    def within(self, group: Array) -> "StaggeredScores":
        return replace(self, group=group)

    def averaged(self, arm: int = 1) -> RowScores:
        weights, totals, _ = self._whole(self.sample.rows)
        return self._by_unit(totals[0], weights[0], self._expected(1.0))

    def efficient(self, arm: int = 1) -> RowScores:
        """(D - e) (Y_t - Y_{g-1} - m(X)) and (D - e) D, with each comparison as a stratum.

        With confounders both are over 1 - e, as in the average. A unit's own pair is net of the
        comparisons' constants, or an effect that grows with exposure would pass for one in X.
        """
        treated, control, residual, odds = self._balanced
        shrinking = 1.0 if self.sample.has("confounders") else 1 / (1 + odds)
        exposure = treated * shrinking
        signal = treated - control
        signal *= shrinking
        signal *= residual
        weights, totals, _ = self._whole(self.sample.rows)
        departures = signal.sum(axis=1) / exposure.sum(axis=1) - totals.sum() / weights.sum()
        expected = self._expected(shrinking)
        found = self._by_unit(
            signal.sum(axis=0) - departures @ exposure, exposure.sum(axis=0), expected
        )
        return replace(found, strata=(Stored(signal.T), Stored(exposure.T)))

    @cached_property
    def _balanced(self) -> _Balanced:
        weights, comparisons = self.sample.rows.case_weights, self.comparisons
        treated, control = weights * comparisons.treated, weights * comparisons.control
        control *= self.odds
        mass = self._totals(control)
        treated *= mass > 0
        mass[mass == 0] = np.inf
        scale = self._totals(treated) / mass
        residual = self.residual - self._totals(control * self.residual) / mass
        control *= scale
        return _Balanced(treated, control, residual, self.odds * scale)

    def _totals(self, values: Array) -> Array:
        """In each comparison, the total over each unit's group."""
        if self.group is None:
            return np.asarray(values.sum(axis=1, keepdims=True))
        return sum_by(self.group + 1, values.T)[self.group + 1].T

    @cached_property
    def _whole(self) -> partial[MeanParts]:
        return self._summed(slice(None))

    def _summed(self, chosen: Array | slice) -> partial[MeanParts]:
        treated, control, residual = (own[chosen] for own in self._balanced[:3])
        totals = np.einsum("ci,ci->i", treated - control, residual)
        return partial(_mean_parts, Stored(treated.sum(axis=0)), Stored(totals))

    def _expected(self, factor: Array | float) -> Array:
        """w e(X) times a factor, summed over the comparisons that each unit is in."""
        odds, inside = self._balanced.odds, self.comparisons.treated | self.comparisons.control
        share = np.broadcast_to(factor * odds / (1 + odds), inside.shape)
        return np.einsum("ci,ci->i", inside, share) * self.sample.rows.case_weights

    def _by_unit(self, signal: Array, exposure: Array, expected: Array) -> RowScores:
        """A sum over comparisons is taken to be symmetric."""
        ones = np.ones(len(signal))
        pairs = ScorePairs(signal, exposure, expected, ones, signal, 0 * ones)
        return RowScores.among(self.sample, Stored(np.column_stack(pairs)))
