"""The propensity and each arm's mean from the user's scikit-learn learners."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hetstats.errors import DataError
from hetstats.estimation.learners import CrossFit, assign_folds, cross_fit, is_classifier
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array
from hetstats.nuisance.smooth import (
    CHANCES,
    Nuisance,
    PerRow,
    as_chances,
    in_arm,
    sampling_weights,
)
from hetstats.typing import Learner


def _learnt_at(fits: list[CrossFit], columns: Array) -> Array:
    return np.column_stack([fit.at(columns) for fit in fits])


def _at_hand(values: Array, rows: Rows) -> Array:
    return values


class LearntNuisance(Nuisance):
    """Fits by the user's learners: a regressor in each arm, and one for the propensity."""

    def __init__(self, sample: Sample, regressor: Learner, classifier: Learner, seed: int) -> None:
        super().__init__(sample)
        sample.require_memory("A scikit-learn learner")
        if sample.is_within:
            raise DataError(
                "A scikit-learn learner cannot be fitted net of absorbed fixed effects. Use "
                "adjustment='smooth', or pass a factor with few levels as controls=."
            )
        self.regressor, self.classifier, self.seed = regressor, classifier, seed
        self.name = " and ".join(
            dict.fromkeys(type(one).__name__ for one in (regressor, classifier))
        )
        self._fold = assign_folds(sample.unit, sample.rows.arm, seed)
        matrix = self.inputs(sample.rows)
        if not matrix.shape[1]:
            raise DataError("A learner needs covariates to learn from; use adjustment='auto'.")
        self._matrix = np.ascontiguousarray(matrix)

    def regress(
        self, sample: Sample, name: str, response: PerRow, weights: PerRow = sampling_weights
    ) -> tuple[Sample, Callable[[Array], Array]]:
        rows, order = sample.rows, self.sample.order
        values, mass = response(rows), weights(rows)
        fits = [
            self._fit(
                self.regressor, values, mass, order[(rows.arm == arm)[order] & (mass[order] > 0)]
            )
            for arm in range(len(sample.arms))
        ]
        by_arm = np.column_stack([fit.held_out(self._matrix, self._fold) for fit in fits])
        # Each arm's fit counts where that arm has rows, once the constant gap between them is gone.
        chances = self.with_chances.rows.fitted[CHANCES]
        levels = np.average(by_arm, axis=0, weights=rows.case_weights / (1 / chances).sum(axis=1))
        baseline = (chances * (by_arm - levels)).sum(axis=1) + levels[0]
        found = np.column_stack([baseline, np.zeros(len(rows)), by_arm])
        return sample.with_values(name, found), partial(_learnt_at, fits)

    def with_predictor(
        self, sample: Sample, name: str, response: PerRow, weights: PerRow = sampling_weights
    ) -> Sample:
        mass, order = weights(sample.rows), self.sample.order
        fit = self._fit(self.regressor, response(sample.rows), mass, order[mass[order] > 0])
        return sample.with_values(name, fit.held_out(self._matrix, self._fold))

    def _fit_chances(self) -> tuple[PerRow, int]:
        rows, n_arms = self.sample.rows, len(self.sample.arms)
        indicators = [in_arm(arm, rows) for arm in (range(n_arms) if n_arms > 2 else [1])]
        fits = [
            self._fit(self.classifier, response, rows.case_weights, self.sample.order)
            for response in ([rows.arm] if is_classifier(self.classifier) else indicators)
        ]
        values = np.column_stack([fit.held_out(self._matrix, self._fold) for fit in fits])
        return partial(_at_hand, as_chances(values)), len(rows)

    def _fit(self, learner: Learner, response: Array, weights: Array, rows: Array) -> CrossFit:
        given = None if np.all(weights == 1) else weights
        return cross_fit(learner, self._matrix, response, given, self._fold, rows, self.seed)
