"""For each comparison of a panel: the untreated trend given X, and the odds of its cohort."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hetstats.errors import DataError
from hetstats.estimation.comparisons import Comparisons
from hetstats.estimation.projector import Projector
from hetstats.estimation.propensity import fit_logit
from hetstats.inputs.arms import Arms
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import Stored
from hetstats.linalg import Array
from hetstats.nuisance.fit import Response
from hetstats.nuisance.smooth import Nuisance

# A cohort with fewer independent units cannot fit X, so all such cohorts share one propensity.
FEWEST_TO_FIT = 10


@dataclass(frozen=True)
class Trends:
    """The fits by a ``series`` in each comparison, or by the nuisance's way, pooled over them."""

    nuisance: Nuisance
    series: PowerSeries | None

    def __call__(self, comparisons: Comparisons) -> tuple[Array, Array]:
        """Y_t - Y_{g-1} - m(X), and e(X) / (1 - e(X)) up to a factor, by comparison and unit."""
        if not len(comparisons) or not (
            self.nuisance.columns.names or self.nuisance.sample.has("propensity")
        ):
            return comparisons.change, np.ones((len(comparisons), 1))
        if self.series is not None:
            return self._by_series(comparisons, self.series)
        trend = self._levels[comparisons.period] - self._levels[comparisons.cohort - 1]
        untreated = np.cumsum(self._cohorts[::-1], axis=0)[::-1]
        panel = self.nuisance.sample.panel
        assert panel is not None
        later = np.maximum(comparisons.cohort, comparisons.period) + 1
        controls = untreated[-1:] if panel.never else untreated[later]
        return comparisons.change - trend, self._cohorts[comparisons.cohort] / controls

    @cached_property
    def _levels(self) -> Array:
        """The running sum of E[Y_s - Y_{s-1} | X], each fitted to that period's controls."""
        sample = self.nuisance.sample
        rows, panel = sample.rows, sample.panel
        assert panel is not None and rows.paths is not None
        steps = np.zeros((len(panel.periods), len(rows)))
        for period, change in enumerate(np.diff(rows.paths).T, 1):
            is_used = ~np.isnan(change) & (
                rows.treatment > (len(steps) - 1 if panel.never else period)
            )
            if np.sum(is_used) >= FEWEST_TO_FIT and np.ptp(change[is_used]):
                centre = float(change[is_used].mean())
                values, used = Stored(np.where(is_used, change - centre, 0)), Stored(1.0 * is_used)
                steps[period] = self.nuisance.held_out_mean(Response(values, centre, used))(rows)
        return np.cumsum(steps, axis=0)

    @cached_property
    def _cohorts(self) -> Array:
        """P(adoption in each period | X), with a last row for never."""
        sample = self.nuisance.sample
        assert sample.panel is not None
        start, count = sample.rows.treatment, len(sample.panel.periods) + 1
        is_large = (
            np.bincount(np.unique(sample.unit * count + start) % count, minlength=count)
            >= FEWEST_TO_FIT
        )
        kinds, kind = np.unique(np.where(is_large[start], start, -1), return_inverse=True)
        by_kind = np.ones((sample.nobs, 1))
        if len(kinds) > 1:
            cohorts = replace(sample, treatment=Arms("cohort", tuple(kinds)))
            cohorts = cohorts.with_rows(replace(sample.rows, arm=kind))
            by_kind = self.nuisance.of_arms(cohorts).propensity(sample.rows)
        shares = np.bincount(start * len(kinds) + kind, minlength=count * len(kinds)).reshape(
            count, -1
        )
        return shares / shares.sum(axis=0) @ by_kind.T + 1e-12

    def _by_series(self, comparisons: Comparisons, series: PowerSeries) -> tuple[Array, Array]:
        """Sant'Anna and Zhao's: a logit, and least squares on the controls."""
        rows = self.nuisance.sample.rows
        terms, residual, odds = series(rows.covariates), comparisons.change.copy(), []
        for treated, control, own in zip(
            comparisons.treated, comparisons.control, residual, strict=True
        ):
            if min(control.sum(), treated.sum()) <= len(series):
                raise DataError(
                    f"Too few rows: a comparison has {treated.sum():,} treated units and "
                    f"{control.sum():,} controls, for {len(series)} terms. Fit with "
                    "adjustment='smooth', which pools the comparisons."
                )
            own -= Projector(terms, rows.case_weights * control).fitted(own[:, None])[:, 0]
            (fit,) = fit_logit(Projector(terms, rows.case_weights * (treated | control)), treated)
            odds.append(fit.value / (1 - fit.value))
        return residual, np.array(odds)
