"""HetTest's steps when treatment follows a cutoff in a running variable."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hetstats.designs.cutoff import CONVENTIONAL, CORRECTED, Window
from hetstats.designs.identification import Identification
from hetstats.errors import DataError, check_between, check_choice
from hetstats.estimation.series.wild import WildBootstrap
from hetstats.inputs.formula.scope import Scope
from hetstats.inputs.plan import Plan
from hetstats.inputs.roles import RUNNING
from hetstats.inputs.running import sharpened, with_sides
from hetstats.inputs.sample import Sample
from hetstats.models.het.fixed_effects import panel_facts
from hetstats.models.placebo import Draw
from hetstats.models.series_model import PreparedSeries, SeriesModel, series_facts
from hetstats.nuisance.choice import Adjusted, Adjuster
from hetstats.results.cutoff import CutoffFindings, CutoffResults
from hetstats.results.series import SeriesFindings
from hetstats.series.averages import average_notes, first_stage_notes, series_averages
from hetstats.series.cutoff import (
    covariate_jumps,
    group_jumps,
    jump_notes,
    local_series,
    regress_locally,
    thin_notes,
)
from hetstats.series.regressions import ArmRegressions, incomparable_notes
from hetstats.series.tests import three_tests
from hetstats.typing import Adjustment, Assignment, Bandwidth, CovType, Trim

NO_PROPENSITY = "At a cutoff the arms are compared by continuity, and there is no propensity"
# The options that a discontinuity cannot honour: why, and what to do.
NOT_AT_A_CUTOFF = {
    "instrument": ("The side of the cutoff is the instrument", "Pass the take-up as treat=."),
    "confounders": (NO_PROPENSITY, "Pass them as controls=."),
    "propensity": (NO_PROPENSITY, "Leave it out."),
    "trim": (NO_PROPENSITY, "Leave it out; bandwidth= chooses the rows."),
    "select": ("Its t ratios assume rows of equal weight", "Leave it out, or lower the degree."),
    "panel": ("A fit has one design", "Leave one of them out."),
}


def _refusal(option: str, why: str, remedy: str) -> DataError:
    return DataError(f"{why}, so running= cannot honour {option}. {remedy}")


def _checked_bandwidth(bandwidth: Bandwidth) -> float | None:
    """The bandwidth, or None for the optimal one."""
    if isinstance(bandwidth, str):
        check_choice("bandwidth", bandwidth, ["auto"])
        return None
    return check_between("bandwidth", bandwidth, 0, np.inf)


@dataclass(frozen=True)
class PreparedCutoff(PreparedSeries):
    """``by_degree`` are the corrected regressions, of the rows in the ``window``."""

    window: Window
    conventional: ArmRegressions


class CutoffSteps(SeriesModel):
    """With ``running=``, the model's sample is every row, and a fit's is the window's."""

    def _configure(self, options: Mapping[str, Any]) -> None:
        super()._configure(options)
        self._cutoff = check_between("cutoff", options["cutoff"], -np.inf, np.inf)
        self._bandwidth = _checked_bandwidth(options["bandwidth"])
        if options[RUNNING.name] is not None:
            for name, words in NOT_AT_A_CUTOFF.items():
                if options.get(name) is not None:
                    raise _refusal(f"{name}=", *words)
        elif self._cutoff or self._bandwidth:
            raise DataError(
                f"{'cutoff' if self._cutoff else 'bandwidth'}= belongs to a discontinuity. Name "
                "the running variable in running=, or leave it out."
            )

    def _planned(self, plan: Plan, scope: Scope) -> Plan:
        if RUNNING.name not in plan.roles:
            return super()._planned(plan, scope)
        if scope.is_partitioned:
            raise DataError(
                "running= needs all the rows at once, so it does not take a Dask DataFrame. Keep "
                "those near the cutoff, and pass data.compute()."
            )
        return with_sides(plan, self._cutoff)

    def _rows_to_test(self, sample: Sample, trim: Trim | None) -> Sample:
        if not sample.has(RUNNING.name):
            return super()._rows_to_test(sample, trim)
        if len(sample.treatment) > 2:
            why = "A cutoff has two sides"
            raise _refusal(sample.treatment.describe(), why, "Recode the treatment to two levels.")
        return sharpened(sample)

    def _reassignment(self, assignment: Assignment) -> Draw:
        if self.sample.has(RUNNING.name) and assignment == "propensity":
            raise _refusal("assignment='propensity'", NO_PROPENSITY, "Use the default, 'shuffle'.")
        return super()._reassignment(assignment)

    def _at_bandwidth(self, bandwidth: float, degree: int | None) -> "CutoffSteps":
        """The same test at this bandwidth, and at this degree unless it is None."""
        model = copy.copy(self)
        model._bandwidth = bandwidth
        if degree is not None:
            model._set_degree(degree)
        model._prepared = model._prepare_cutoff(model.sample)
        return model

    def _prepare_cutoff(self, whole: Sample) -> PreparedCutoff:
        window = Window.of(whole, self._cutoff, self._bandwidth)
        sample, support = window.sample, local_series(window, self._degree)
        each = self._series_up_to(series := support.series)
        by_degree = [regress_locally(window, own, CORRECTED)[0] for own in each]
        conventional, dropped = regress_locally(window, series, CONVENTIONAL)
        notes = [note for note in sample.notes if note not in whole.notes]
        notes += [*window.notes(whole.nobs), *dropped, *support.notes]
        notes += incomparable_notes(by_degree[-1])
        adjuster = Adjuster(sample, *each)
        return PreparedCutoff(series, notes, adjuster, by_degree, support, window, conventional)

    def _fit_cutoff(
        self, nulls: Sequence[str], adjustment: Adjustment, options: Mapping[str, Any]
    ) -> CutoffResults:
        prepared, cov_type = self._prepared, options["cov_type"]
        assert isinstance(prepared, PreparedCutoff)
        _check_fit(cov_type, adjustment)
        window, sample = prepared.window, prepared.window.sample
        how = "Each term of X has its own line on each side of the cutoff."
        design = Identification(Adjusted("series", prepared.adjuster.smoother, how, []))
        fits, draws, notes = self._fit_degrees(design, WildBootstrap, options)
        tests, degrees = three_tests(sample, fits, nulls, None)

        conventional, jumps = prepared.conventional.fit(cov_type), covariate_jumps(window, cov_type)
        by_group = partial(group_jumps, window, conventional.sandwich)
        corrected = series_averages(fits[-1].fit, by_group)
        notes += average_notes(sample, fits[-1].fit) + jump_notes(jumps)
        notes += thin_notes(window, conventional.sandwich, corrected.overall)
        if corrected.first_stage is not None:
            notes += first_stage_notes(fits[-1].fit, corrected.first_stage, sample.arms.name)

        facts = [*window.facts, *series_facts("Series", fits), *panel_facts(sample)]
        found = replace(
            self._findings(design, tests, draws, facts, notes, options),
            sample=sample,
            estimand=window.estimand,
            averages=series_averages(conventional, by_group),
        )
        own = SeriesFindings(fits, degrees, prepared.support, not self._fixed_by())
        return CutoffResults(
            self, found, own, CutoffFindings(window, conventional, corrected, jumps)
        )


def _check_fit(cov_type: CovType, adjustment: Adjustment) -> None:
    if isinstance(adjustment, str):
        check_choice("adjustment", adjustment, ("auto", "series", "smooth"))
    if adjustment not in ("auto", "series"):
        raise _refusal("this adjustment=", NO_PROPENSITY, "Leave it out.")
    if cov_type == "nonrobust":
        why = "The kernel weights the rows unequally"
        raise _refusal("cov_type='nonrobust'", why, "Use the default, cov_type='HC3'.")
