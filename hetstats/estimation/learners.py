"""Any scikit-learn learner in the smoother's place, cross-fitted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hetstats.errors import DataError
from hetstats.estimation.learner_parts import is_classifier, seeded_copy, weighted_fit
from hetstats.linalg import Array
from hetstats.typing import Learner

# Chernozhukov and others, "Double/Debiased Machine Learning", advise four or five.
FOLDS = 5
# What a learner raises when its columns or its response are not of the kind that it takes.
REFUSALS = (ValueError, TypeError, LookupError, AttributeError)

#: From scaled columns to what a learner is shown.
Presentation = Callable[[Array], Array | pd.DataFrame]


def assign_folds(unit: Array, arm: Array, seed: int) -> Array:
    """A fold for each row: whole units, dealt at random, and each arm's evenly."""
    share = np.bincount(unit, arm) / np.bincount(unit)
    order = np.lexsort((np.random.default_rng([seed, 3]).random(len(share)), share))
    return (np.argsort(order) % FOLDS)[unit]


def shuffled(order: Array, seed: int) -> Array:
    """A learner's own folds are runs of rows, so its rows must come in no meaningful order."""
    return np.random.default_rng([seed, 4]).permutation(order)


@dataclass(frozen=True)
class _FoldFit:
    """A fitted copy, and a classifier's values of its classes. A constant needs no copy."""

    copy: Learner | None
    values: Array

    def __call__(self, columns: Array | pd.DataFrame) -> Array:
        if self.copy is None:
            return np.tile(self.values[0], (len(columns), 1))
        if is_classifier(self.copy):
            return np.asarray(self.copy.predict_proba(columns)) @ self.values  # type: ignore[attr-defined]
        return np.asarray(self.copy.predict(columns), dtype=float).reshape(len(columns), 1)


@dataclass(frozen=True)
class CrossFit:
    """A fit for each fold, to the other folds, and each row's value from the one without it."""

    fits: tuple[_FoldFit, ...]
    present: Presentation
    held_out: Array

    def at(self, columns: Array) -> Array:
        shown = self.present(columns)
        return np.mean([fit(shown) for fit in self.fits], axis=0)


@dataclass(frozen=True)
class CrossFitter:
    """Cross-fits any learner on these columns, with these folds."""

    columns: Array
    fold: Array
    seed: int

    def __call__(
        self,
        learner: Learner,
        present: Presentation,
        response: Array,
        weights: Array,
        rows: Array,
    ) -> CrossFit:
        """Fit on ``rows``, in their order. Only a classifier's response has several columns."""
        fits, held_out = [], np.empty(response.shape)
        for left_out in range(self.fold.max() + 1):
            train, test = rows[self.fold[rows] != left_out], self.fold == left_out
            given = None if np.all(weights == 1) else weights[train]
            fits.append(self._fit(learner, present(self.columns[train]), response[train], given))
            held_out[test] = fits[-1](present(self.columns[test]))
        if not np.isfinite(held_out).all():
            raise DataError("Some of its predictions are not finite.")
        return CrossFit(tuple(fits), present, held_out)

    def _fit(
        self,
        learner: Learner,
        columns: Array | pd.DataFrame,
        response: Array,
        weights: Array | None,
    ) -> _FoldFit:
        if np.all(response == response[0]):
            return _FoldFit(None, response[:1])
        target, values = response[:, 0], response[:0]
        if is_classifier(learner):
            # Reversed, the indicators of the arms sort as the arms do.
            values, target = np.unique(response[:, ::-1], axis=0, return_inverse=True)
        copy = seeded_copy(learner, self.seed)
        # A log of what is not positive is refused a moment later.
        with np.errstate(divide="ignore", invalid="ignore"):
            return _FoldFit(weighted_fit(copy, columns, target.ravel(), weights), values[:, ::-1])
