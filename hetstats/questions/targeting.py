"""Ranking the rows by their predicted effect, with fits that have not seen them."""

from collections.abc import Sequence

import numpy as np

from hetstats.designs.row_scores import RowScores
from hetstats.errors import DataError
from hetstats.estimation.adaptive.targeting import Rates, percentiles, rates
from hetstats.estimation.estimates import mean_over_splits
from hetstats.estimation.learners import FOLDS, assign_folds
from hetstats.linalg import Array
from hetstats.questions.effect import ShrunkenEffect

# Each fold needs so many independent units, to be split into groups that mean something.
FEWEST_IN_FOLD = 8


def split_rows(effect: ShrunkenEffect, seed: int, what: str, remedy: str) -> Array:
    """Each row's fold, for ``what`` must be learnt from some rows and judged on others."""
    sample = effect.space.sample
    if not effect.space.basis.variables:
        raise DataError(f"There are no covariates to predict the effect from. {remedy}")
    if (sample.n_clusters or sample.nobs) < (least := FOLDS * FEWEST_IN_FOLD):
        raise DataError(f"{what} needs {least} independent rows or clusters. {remedy}")
    return assign_folds(sample.unit, sample.rows.arm, seed)


def sequential_priority(effect: ShrunkenEffect, seed: int) -> Array:
    """Each row's percentile in its fold, by a fit to the earlier folds alone; NaN in the first.

    With ordinary cross-fitting each fold would rank the folds that ranked it, and the tests would
    reject too often. Rows that the fit cannot tell apart are put in random order.
    """
    sample, rows, order = effect.space.sample, effect.space.sample.rows, effect.space.sample.order
    fold = split_rows(effect, seed, "Ranking out of sample", "Pass a score of your own in by=.")
    lottery, priority = np.random.default_rng([seed, 4]), np.full(sample.nobs, np.nan)
    for later in range(1, FOLDS):
        own = lottery.permutation(order[fold[order] == later])
        predicted = effect.among(order[fold[order] < later]).at(rows.covariates[own])
        own = own[np.argsort(predicted, kind="stable")]
        priority[own] = percentiles(np.arange(len(own)), rows.case_weights[own])
    return priority


def priority_groups(priorities: Sequence[Array], count: int) -> list[Array]:
    """For each split, each row's group from the lowest priority up; -1 where it has none."""
    splits = [np.where(np.isnan(own), -1, own * count).astype(int) for own in priorities]
    kept = [np.unique(own[own >= 0]) for own in splits]
    if len(set(map(tuple, kept))) > 1:
        raise DataError(f"Some splits leave some of the {count} groups empty. Pass fewer groups.")
    return [np.where(own < 0, -1, np.searchsorted(kept[0], own)) for own in splits]


def _rates_by(scores: RowScores, priority: Array) -> Rates:
    ranked = np.flatnonzero(~np.isnan(priority))
    rows = scores.sample.rows.take(ranked)
    weights = np.abs(scores(rows).expected)
    return rates(
        scores.own_effects(rows), priority[ranked], weights, rows.cluster, scores.sample.df
    )


def rates_by(scores: RowScores, priorities: Sequence[Array]) -> Rates:
    """The targeting curve of the rows that have a priority, from their doubly robust scores."""
    each = [_rates_by(scores, own) for own in priorities]
    areas, curve = [own.areas for own in each], [own.curve for own in each]
    return Rates(mean_over_splits(areas), mean_over_splits(curve))
