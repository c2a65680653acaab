"""The propensity and each arm's mean from the user's scikit-learn learners."""

from functools import partial

import numpy as np

from hetstats.errors import DataError
from hetstats.estimation.learners import CrossFit, assign_folds, cross_fit, is_classifier
from hetstats.inputs.sample import PerRow, Sample, Stored
from hetstats.linalg import Array
from hetstats.nuisance.estimand import overlap_weight
from hetstats.nuisance.fit import NuisanceFit, Response, as_propensity, no_leverage
from hetstats.nuisance.smooth import Nuisance, in_arm
from hetstats.typing import Learner


def _learnt_at(fits: list[CrossFit], columns: Array) -> Array:
    return np.column_stack([fit.at(columns) for fit in fits])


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

    def fit(self, response: Response) -> NuisanceFit:
        rows, order = self.sample.rows, self.sample.order
        values, mass = response.values(rows), response.weights(rows)
        fits = [
            self._fit(
                self.regressor, values, mass, order[(rows.arm == arm)[order] & (mass[order] > 0)]
            )
            for arm in range(len(self.shares))
        ]
        means = np.column_stack([fit.held_out(self._matrix, self._fold) for fit in fits])
        overlap = rows.case_weights * overlap_weight(self.propensity(rows))
        at, levels = partial(_learnt_at, fits), np.average(means, axis=0, weights=overlap)
        return NuisanceFit(
            response, self.propensity, Stored(means), no_leverage, self.shares, at, levels
        )

    def predictor(self, response: Response) -> PerRow:
        rows, order = self.sample.rows, self.sample.order
        mass = response.weights(rows)
        fit = self._fit(self.regressor, response.values(rows), mass, order[mass[order] > 0])
        return Stored(fit.held_out(self._matrix, self._fold))

    def _fit_propensity(self) -> PerRow:
        rows, n_arms = self.sample.rows, len(self.sample.arms)
        indicators = [in_arm(arm, rows) for arm in (range(n_arms) if n_arms > 2 else [1])]
        fits = [
            self._fit(self.classifier, response, rows.case_weights, self.sample.order)
            for response in ([rows.arm] if is_classifier(self.classifier) else indicators)
        ]
        values = np.column_stack([fit.held_out(self._matrix, self._fold) for fit in fits])
        return Stored(as_propensity(values))

    def _fit(self, learner: Learner, response: Array, weights: Array, rows: Array) -> CrossFit:
        given = None if np.all(weights == 1) else weights
        return cross_fit(learner, self._matrix, response, given, self._fold, rows, self.seed)
