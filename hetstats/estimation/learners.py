"""Any scikit-learn learner in the smoother's place, cross-fitted."""

from dataclasses import dataclass

import numpy as np

from hetstats.errors import DataError, optional_import
from hetstats.linalg import Array
from hetstats.typing import Learner

# Chernozhukov and others, "Double/Debiased Machine Learning", advise four or five.
FOLDS = 5


def assign_folds(unit: Array, arm: Array, seed: int) -> Array:
    """A fold for each row: whole units, dealt at random, and each arm's evenly."""
    share = np.bincount(unit, arm) / np.bincount(unit)
    order = np.lexsort((np.random.default_rng([seed, 3]).random(len(share)), share))
    return (np.argsort(order) % FOLDS)[unit]


@dataclass(frozen=True)
class CrossFit:
    """One copy of a learner for each fold, fitted to the other folds."""

    copies: tuple[Learner, ...]

    def held_out(self, columns: Array, fold: Array) -> Array:
        """Each row's prediction from the copy that did not see it."""
        parts = [_predict(c, columns[fold == k]) for k, c in enumerate(self.copies)]
        return np.concatenate(parts)[np.argsort(np.argsort(fold, kind="stable"))]

    def at(self, columns: Array) -> Array:
        return np.mean([_predict(copy, columns) for copy in self.copies], axis=0)


def cross_fit(
    learner: Learner,
    columns: Array,
    response: Array,
    weights: Array | None,
    fold: Array,
    rows: Array,
    seed: int,
) -> CrossFit:
    """Fit on ``rows``, in their order. A learner without a seed of its own gets this one."""
    clone, copies = optional_import("sklearn.base", "learners").clone, []
    for left_out in range(fold.max() + 1):
        copy, train = clone(learner), rows[fold[rows] != left_out]
        unseeded = [
            n for n, v in copy.get_params().items() if n.endswith("random_state") and v is None
        ]
        copy.set_params(**dict.fromkeys(unseeded, seed % 2**32))
        options = {} if weights is None else {_weight_keyword(copy): weights[train]}
        try:
            copies.append(copy.fit(columns[train], response[train], **options))
        except ValueError as error:
            raise DataError(
                f"{type(learner).__name__} cannot be fitted to a fold of {len(train):,} rows: "
                f"{error} Use a simpler learner, or adjustment='smooth'."
            ) from error
    return CrossFit(tuple(copies))


def is_classifier(learner: Learner) -> bool:
    return bool(optional_import("sklearn.base", "learners").is_classifier(learner))


def _predict(learner: Learner, columns: Array) -> Array:
    if is_classifier(learner):
        return np.asarray(learner.predict_proba(columns))  # type: ignore[attr-defined]
    return np.asarray(learner.predict(columns)).ravel()


def _weight_keyword(learner: Learner) -> str:
    """The argument of ``fit`` that takes the weights: a pipeline's go to its last step."""
    if steps := getattr(learner, "steps", None):
        return f"{steps[-1][0]}__{_weight_keyword(steps[-1][1])}"
    inner = learner.estimator if hasattr(learner, "cv") and hasattr(learner, "estimator") else None
    if inner is not None:
        return _weight_keyword(inner)
    validation = optional_import("sklearn.utils.validation", "learners")
    if not validation.has_fit_parameter(learner, "sample_weight"):
        raise DataError(
            f"{type(learner).__name__} takes no sample_weight, so it cannot honour weights= or "
            "censoring. Use a learner that does, or adjustment='smooth'."
        )
    return "sample_weight"
