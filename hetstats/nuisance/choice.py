"""Which adjustment a fit runs, and the sentence that says why."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hetstats.errors import DataError, Note, check_choice, listing
from hetstats.estimation.learner_parts import is_classifier
from hetstats.estimation.learners import FOLDS
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import Sample
from hetstats.nuisance.diagnosis import doubt_about, imbalance
from hetstats.nuisance.estimand import Estimand
from hetstats.nuisance.learnt import LearntNuisance
from hetstats.nuisance.overlap import Overlap
from hetstats.nuisance.smooth import Nuisance
from hetstats.typing import Adjustment, Learner

# When the series runs, the propensity serves only to judge the overlap. So many rows tell.
OVERLAP_ROWS = 20_000


@dataclass(frozen=True)
class Adjusted:
    """The adjustment that ran. ``overlap`` is None for the series, which fits no smoother."""

    name: str
    nuisance: Nuisance
    explanation: str
    notes: list[Note]
    overlap: Overlap | None = None

    @property
    def is_series(self) -> bool:
        return self.overlap is None

    @property
    def fitter(self) -> str:
        """What fitted the nuisance, in a sentence."""
        return "the smoother" if self.name == "smooth" else self.name

    @property
    def estimand(self) -> Estimand:
        """Whom the fit's own averages describe: everyone, unless the overlap is too poor."""
        target = "all" if self.overlap is None else self.overlap.target
        return replace(Estimand.of(self.nuisance.sample, target), is_fallback=target != "all")

    @property
    def facts(self) -> list[tuple[str, str]]:
        if self.overlap is None or len(self.nuisance.sample.arms) == 1:
            return [("Adjustment", self.name)]
        source, span = self.nuisance.propensity_source, self.overlap.span
        return [("Adjustment", self.name), ("Propensity", source), ("Propensity range", span)]


class Adjuster:
    """Chooses for one sample and its series, and keeps the checks and fits for the next fit.

    ``needs_the_mean`` says that the test is of what the outcome's mean leaves over.
    ``own_doubt`` is any reason that the test itself has found to distrust the series.
    """

    def __init__(
        self,
        sample: Sample,
        *series: PowerSeries,
        needs_the_mean: bool = False,
        own_doubt: str | None = None,
    ) -> None:
        self.sample, self.series, self.needs_the_mean = sample, series, needs_the_mean
        self.smoother, self.own_doubt = Nuisance(sample), own_doubt

    @cached_property
    def differs_in(self) -> list[str]:
        """The covariates on which the arms differ, given any propensity."""
        given = self.smoother.propensity if self.sample.has("propensity") else None
        return imbalance(self.sample, given)

    @cached_property
    def doubt(self) -> str | None:
        """Why the series alone cannot be trusted, if it cannot."""
        if self.differs_in:
            beyond = ", beyond what the propensity allows for" * self.sample.has("propensity")
            also = f", and {self.own_doubt}" if self.own_doubt else ""
            return f"the arms differ in {listing(self.differs_in, 4)}{beyond}{also}"
        doubts = (doubt_about(self.sample, own, self.needs_the_mean) for own in self.series)
        return self.own_doubt or next(filter(None, doubts), None)

    def choose(
        self,
        adjustment: Adjustment,
        seed: int,
        *,
        fixed_by: str | None = None,
        series_only: str | None = None,
        smooth_only: str | None = None,
    ) -> Adjusted:
        """The adjustment for a call, each keyword naming an option of it.

        ``fixed_by`` fixes the regression, so that "auto" keeps to it. ``series_only`` is a paper's
        method that has no smooth form, and ``smooth_only`` is what the series cannot honour.
        """
        learners = _learners(adjustment)
        asked = learners is not None or adjustment == "smooth"
        if smooth_only and (series_only or adjustment == "series"):
            raise DataError(
                f"{series_only or 'adjustment=' + repr('series')} fits the series alone, so it "
                f"cannot honour {smooth_only}. Leave one of them out."
            )
        if asked and series_only:
            raise DataError(
                f"{series_only} is the paper's own method, so it cannot honour this adjustment=. "
                "Leave one of them out."
            )
        if learners is not None:
            return _flexible(LearntNuisance(self.sample, *learners, seed), "as you asked")
        if asked or smooth_only:
            return _flexible(
                self.smoother, "as you asked" if asked else f"because of {smooth_only}"
            )
        kept_by = "adjustment='series'" if adjustment == "series" else series_only or fixed_by
        if self.doubt and not kept_by:
            return _flexible(self.smoother, f"because {self.doubt}")
        return self._series(kept_by, series_only)

    def _series(self, kept_by: str | None, series_only: str | None) -> Adjusted:
        if not self.doubt:
            return Adjusted("series", self.smoother, "", [])
        remedy = "adjustment='smooth'" + (f" without {series_only}" if series_only else "")
        text = (
            f"The p-values may be too small: {self.doubt}, and whatever the series misses can "
            f"then pass for an effect. Fit with {remedy}."
        )
        explanation = f"The series alone adjusts for X, because the call has {kept_by}."
        return Adjusted("series", self.smoother, explanation, [Note(text, doubt=True)])

    @cached_property
    def overlap_notes(self) -> list[Note]:
        """The doubt about overlap, for a series test whose arms differ."""
        if not self.doubt:
            return []
        sample, nuisance = self.sample, self.smoother
        if sample.in_memory and sample.nobs > OVERLAP_ROWS:
            step = -(-sample.nobs // OVERLAP_ROWS)
            by_arm = sample.order[np.argsort(sample.rows.arm[sample.order], kind="stable")]
            nuisance = Nuisance(sample.with_rows(sample.rows.alone(by_arm[::step])))
        return Overlap.of(nuisance.sample, nuisance.propensity).notes


def _learners(adjustment: Adjustment) -> tuple[Learner, Learner] | None:
    """The learners of the outcome and of the propensity, if any were given."""
    pair = adjustment if isinstance(adjustment, tuple | list) else (adjustment, adjustment)
    if len(pair) != 2 or not all(
        hasattr(one, "fit") and hasattr(one, "get_params") for one in pair
    ):
        if not isinstance(adjustment, str):
            raise DataError(
                f"adjustment={adjustment!r} must be 'auto', 'series', 'smooth', a scikit-learn "
                "regressor, or a (regressor, classifier) pair."
            )
        check_choice("adjustment", adjustment, ("auto", "series", "smooth"))
        return None
    regressor, classifier = pair
    assert not isinstance(regressor, str) and not isinstance(classifier, str)
    if isinstance(regressor, type) or isinstance(classifier, type):
        raise DataError("adjustment= takes learners, not their classes: write Ridge(), not Ridge.")
    for own in (regressor, classifier):
        if is_classifier(own) and not hasattr(own, "predict_proba"):
            raise DataError(
                f"{type(own).__name__} has no predict_proba, so it gives no probabilities. Wrap "
                "it in CalibratedClassifierCV."
            )
    return regressor, classifier


def _flexible(nuisance: Nuisance, why: str) -> Adjusted:
    sample = nuisance.sample
    overlap = Overlap.of(sample, nuisance.propensity)
    overlap.refuse_separation(sample)
    how = (
        "The smooth adjustment ran"
        if type(nuisance) is Nuisance
        else f"{nuisance.name} adjusted for X in {FOLDS} folds"
    )
    text = f"{how}, {why}."
    return Adjusted(nuisance.name, nuisance, text, overlap.notes + nuisance.notes, overlap)
