"""Ranking the rows by their predicted effect, with fits that have not seen them."""

import numpy as np

from hetstats.designs.row_scores import RowScores
from hetstats.errors import DataError
from hetstats.estimation.adaptive.targeting import Rates, percentiles, rates
from hetstats.estimation.learners import FOLDS, assign_folds
from hetstats.linalg import Array
from hetstats.questions.effect import ShrunkenEffect

# Each fold needs so many independent units, to be split into groups that mean something.
FEWEST_IN_FOLD = 8


def sequential_priority(effect: ShrunkenEffect, seed: int) -> Array:
    """Each row's percentile in its fold, by a fit to the earlier folds alone; NaN in the first.

    With ordinary cross-fitting each fold would rank the folds that ranked it, and the tests would
    reject too often. Rows that the fit cannot tell apart are put in random order.
    """
    sample, rows = effect.space.sample, effect.space.sample.rows
    if not effect.space.basis.variables:
        raise DataError("There are no covariates to predict the effect from; pass by=.")
    if (sample.n_clusters or sample.nobs) < FOLDS * FEWEST_IN_FOLD:
        raise DataError(
            f"Ranking out of sample needs {FOLDS * FEWEST_IN_FOLD} independent rows or clusters. "
            "Pass a score of your own in by=."
        )
    fold, order = assign_folds(sample.unit, rows.arm, seed), sample.order
    lottery, priority = np.random.default_rng([seed, 4]), np.full(sample.nobs, np.nan)
    for later in range(1, FOLDS):
        own = lottery.permutation(order[fold[order] == later])
        predicted = effect.among(order[fold[order] < later]).at(rows.covariates[own])
        own = own[np.argsort(predicted, kind="stable")]
        priority[own] = percentiles(np.arange(len(own)), rows.case_weights[own])
    return priority


def rates_by(scores: RowScores, priority: Array) -> Rates:
    """The targeting curve of the rows that have a priority, from their doubly robust scores."""
    ranked = np.flatnonzero(~np.isnan(priority))
    rows = scores.sample.rows.take(ranked)
    weights = np.abs(scores(rows).expected)
    return rates(
        scores.own_effects(rows), priority[ranked], weights, rows.cluster, scores.sample.df
    )
