"""The propensity and each arm's mean from the user's scikit-learn learners."""

from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from hetstats.errors import DataError, Note, listing
from hetstats.estimation.learner_parts import (
    is_classifier,
    starts_from_zero,
    takes_weights,
    transforms_target,
)
from hetstats.estimation.learners import REFUSALS, CrossFit, CrossFitter, assign_folds, shuffled
from hetstats.inputs.sample import PerRow, Sample, Stored
from hetstats.linalg import Array
from hetstats.nuisance.calibration import calibration_notes
from hetstats.nuisance.estimand import overlap_weight
from hetstats.nuisance.fit import NuisanceFit, Response, as_propensity, no_leverage, outcome_of
from hetstats.nuisance.named import NamedColumns
from hetstats.nuisance.smooth import Nuisance
from hetstats.typing import Learner

# A fit, and what to add to its values to have those of the response.
_Shifted = tuple[CrossFit, float]


def _learnt_at(fits: list[_Shifted], columns: Array) -> Array:
    return np.hstack([fit.at(columns) + shift for fit, shift in fits])


def _name(learner: Learner) -> str:
    return type(learner).__name__


class LearntNuisance(Nuisance):
    """Fits by the user's learners: a regressor in each arm, and one for the propensity.

    The regressor was chosen for the outcome. What else it cannot take is left to the smoother.
    """

    def __init__(self, sample: Sample, regressor: Learner, classifier: Learner, seed: int) -> None:
        super().__init__(sample)
        sample.require_memory("A scikit-learn learner")
        if sample.is_within:
            raise DataError(
                "A scikit-learn learner cannot be fitted net of absorbed fixed effects. Use "
                "adjustment='smooth', or pass a factor with few levels as controls=."
            )
        if is_classifier(regressor) and not sample.binary_outcome:
            raise DataError(
                f"{_name(regressor)} is a classifier, and {sample.labels['outcome']} has more than "
                "two values, so it needs a regressor. Pass adjustment=(regressor, classifier)."
            )
        self.regressor, self.classifier = regressor, classifier
        self.name = " and ".join(dict.fromkeys(map(_name, (regressor, classifier))))
        self.takes_weights = takes_weights(regressor)
        matrix = np.ascontiguousarray(self.inputs(sample.rows))
        if not matrix.shape[1]:
            raise DataError("A learner needs covariates to learn from; use adjustment='auto'.")
        self._fitter = CrossFitter(matrix, assign_folds(sample.unit, sample.rows.arm, seed), seed)
        self._order = shuffled(sample.order, seed)
        self._has_learnt = False

    def fit(self, response: Response) -> NuisanceFit:
        rows = self.sample.rows
        fits = self._regress(response, rows.arm)
        if fits is None:
            return super().fit(response)
        means = np.hstack([fit.held_out + shift for fit, shift in fits])
        overlap = rows.case_weights * overlap_weight(self.propensity(rows))
        at, levels = partial(_learnt_at, fits), np.average(means, axis=0, weights=overlap)
        return NuisanceFit(
            response, self.propensity, Stored(means), no_leverage, self.shares, at, levels
        )

    def of_arms(self, sample: Sample) -> Nuisance:
        return LearntNuisance(sample, self.regressor, self.classifier, self._fitter.seed)

    def held_out_mean(self, response: Response) -> PerRow:
        return self.predictor(response)

    def predictor(self, response: Response) -> PerRow:
        fits = self._regress(response, np.zeros(self.sample.nobs, int))
        if fits is None:
            return super().predictor(response)
        ((fit, shift),) = fits
        return Stored(fit.held_out[:, 0] + shift)

    @property
    def propensity_source(self) -> str:
        source = super().propensity_source
        return Nuisance.name if source == self.name and self._chances is None else source

    @property
    def notes(self) -> list[Note]:
        if self.sample.has("propensity") or len(self.shares) == 1 or self._chances is None:
            return []
        return calibration_notes(self.sample, self.inputs, self._chances, _name(self.classifier))

    def _fit_propensity(self) -> PerRow:
        return super()._fit_propensity() if self._chances is None else Stored(self._chances)

    @cached_property
    def _chances(self) -> Array | None:
        """The learnt propensity; None where the only learner is for a transformed outcome."""
        rows, n_arms, learner = self.sample.rows, len(self.shares), self.classifier
        if learner is self.regressor and transforms_target(learner):
            return None
        arms = np.eye(n_arms)[rows.arm][:, int(n_arms == 2) :]
        responses = [arms] if is_classifier(learner) else np.hsplit(arms, arms.shape[1])
        what = self.sample.arms.name
        fits = [
            self._learn(learner, own, rows.case_weights, self._order, what) for own in responses
        ]
        return as_propensity(np.hstack([fit.held_out for fit in fits]))

    def _regress(self, response: Response, group: Array) -> list[_Shifted] | None:
        """A fit in each group; None if the regressor takes the outcome, and not this response."""
        rows, learner = self.sample.rows, self.regressor
        values, weights = response.values(rows), response.weights(rows)
        self._check_weights(learner, weights)
        used = self._order[weights[self._order] > 0]
        groups = [used[group[used] == code] for code in range(group.max() + 1)]
        # The outcome less a constant effect is still the outcome, in each arm.
        own = rows.outcome
        if response.observed is not None and response.centre:  # It is capped at a horizon.
            own = np.minimum(own, values.max() + response.centre)
        is_outcome = all(np.ptp((values - own)[part]) <= 1e-9 * np.ptp(own) for part in groups)
        target = own if is_outcome else values + response.centre
        target = values if starts_from_zero(learner) else target

        def fits() -> list[_Shifted]:
            what = self.sample.labels["outcome"]
            found = [self._learn(learner, target[:, None], weights, part, what) for part in groups]
            self._has_learnt |= is_outcome
            shifts = [float(np.mean((values - target)[part])) for part in groups]
            return list(zip(found, shifts, strict=True))

        if is_outcome:
            return fits()
        if not transforms_target(learner) and (
            not is_classifier(learner) or len(np.unique(target)) <= 2
        ):
            with suppress(DataError):
                return fits()
        if not self._has_learnt:  # A learner that can fit nothing is not quietly replaced.
            self._regress(outcome_of(self.sample), rows.arm)
        return None

    def _learn(
        self, learner: Learner, response: Array, weights: Array, rows: Array, what: str
    ) -> CrossFit:
        """On the scaled array; or, if the learner refuses that, on a frame with names."""
        self._check_weights(learner, weights)
        with suppress(*REFUSALS):
            return self._fitter(learner, np.asarray, response, weights, rows)
        try:
            return self._fitter(learner, self._named, response, weights, rows)
        except REFUSALS as error:
            why = str(error).rstrip(". \n")
            names = listing(self._named(self._fitter.columns[:1]).columns)
            raise DataError(
                f"{_name(learner)} cannot be fitted to {what} in folds of {len(rows):,} rows, with "
                f"the columns {names}: {why}. Use another learner, or adjustment='smooth'."
            ) from error

    @cached_property
    def _named(self) -> NamedColumns:
        return NamedColumns.of(self.sample, self.inputs)

    @staticmethod
    def _check_weights(learner: Learner, weights: Array) -> None:
        if np.any(weights != 1) and not takes_weights(learner):
            raise DataError(
                f"{_name(learner)} takes no sample_weight, so it cannot honour weights= or "
                "censoring. Use a learner that does, or adjustment='smooth'."
            )
