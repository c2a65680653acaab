"""A rule of whom to treat: learnt on some of the rows, and judged on the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from hetstats.designs.row_scores import RowScores
from hetstats.errors import DataError
from hetstats.estimation.adaptive.tree import LEAST_LEAF, Tree, best_trees
from hetstats.estimation.estimates import Estimates
from hetstats.inputs.formula.expressions import Columns
from hetstats.inputs.frames.values import plain
from hetstats.inputs.newdata import covariate_names, levels_of
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array, Index, Streamed, sum_by
from hetstats.questions.effect import ShrunkenEffect
from hetstats.questions.groups import shortest_between
from hetstats.questions.targeting import split_rows
from hetstats.typing import Label

# Of the five folds, so many learn the rule. The rest measure its gain.
LEARNING_FOLDS = 3
# A number may be cut near each twentieth of its rows, among so many of the covariates.
THRESHOLDS, MOST_IN_RULE = 20, 50
# A score keeps so much of its distance from its prediction. On grf's designs that cut the regret by
# a fifth to two fifths, and keeping less did little more.
OWN_SCORE = 0.25


@dataclass(frozen=True)
class Condition:
    """That a covariate is above a threshold, or else at one of some ``levels`` and not the rest."""

    name: str
    threshold: float | None = None
    levels: tuple[Label, ...] = ()
    others: tuple[Label, ...] = ()

    def __call__(self, columns: Columns) -> Array:
        column = columns[self.name]
        if self.threshold is None:
            return np.asarray(column.isin(self.levels))
        return np.asarray(column, float) > self.threshold


@dataclass(frozen=True)
class TreatmentRule:
    """Treat whoever is in one of the ``leaves``: conditions, each with whether it must hold."""

    leaves: tuple[tuple[tuple[Condition, bool], ...], ...]

    @classmethod
    def of(cls, tree: Tree, conditions: Sequence[Condition]) -> "TreatmentRule":
        return cls(tuple(tuple((conditions[at], holds) for at, holds in leaf) for leaf in tree))

    def __call__(self, columns: Columns, n_rows: int) -> Array:
        treated = np.zeros(n_rows, bool)
        for leaf in self.leaves:
            treated |= np.all([condition(columns) == holds for condition, holds in leaf], axis=0)
        return treated


@dataclass(frozen=True)
class Gains:
    """Each row's score of ``sign`` x effect - ``cost``, with its weight in the population."""

    scores: RowScores
    sign: int
    cost: float

    def __call__(self, chosen: Array) -> tuple[Array, Array]:
        pairs = self.scores(self.scores.sample.rows.take(chosen))
        gain = self.sign * pairs.signal - self.cost * pairs.exposure
        return gain / self.scores.exposure, pairs.exposure / self.scores.exposure

    def of_rule(self, treated: Array, chosen: Array) -> Estimates:
        """The mean gain of treating these rather than everyone, and rather than no one."""
        (gain, weights), sample = self(chosen), self.scores.sample
        scores = np.column_stack([treated - 1.0, treated]) * gain[:, None] / weights.sum()
        estimate = scores.sum(axis=0) + 0.0
        errors = scores - np.outer(weights / weights.sum(), estimate)
        parts = sum_by(sample.rows.take(chosen).cluster, errors)
        df = None if sample.df is None else len(parts) - 1
        return Estimates(estimate, parts.T @ parts * len(parts) / (len(parts) - 1), df=df)


def _thresholds(values: Array) -> list[float]:
    """The shortest number within a fortieth of the rows of each twentieth."""
    ends = np.quantile(values, (np.arange(THRESHOLDS) + 0.5) / THRESHOLDS, method="lower")
    distinct, found = np.unique(values), set()
    for low, high in pairwise(ends):
        if low < distinct[-1]:
            high = max(high, distinct[np.searchsorted(distinct, low, "right")])
            found.add(shortest_between(low, high, low, (low + high) / 2))
    return sorted(found)


def _conditions(sample: Sample, name: str, column: pd.Series, gain: Array) -> list[Condition]:
    """Thresholds; or each level, and the levels that gain the most together."""
    if (every := levels_of(sample, name)) is None:
        return [Condition(name, own) for own in _thresholds(column.to_numpy(float))]
    place = pd.Index(every).get_indexer(column)
    counts, totals = (np.bincount(place, own, len(every)) for own in (None, gain))
    ranked = [at for at in np.argsort(-totals / np.maximum(counts, 1), kind="stable") if counts[at]]
    sizes = np.unique(np.linspace(0, len(ranked), THRESHOLDS).astype(int))
    sets = [[at] for at in np.flatnonzero(counts >= LEAST_LEAF * len(column))]
    sets += [ranked[:size] for size in sizes[1:-1]]
    inside = (np.isin(np.arange(len(every)), own) for own in sets)
    return [
        Condition(name, None, tuple(map(plain, every[own])), tuple(map(plain, every[~own])))
        for own in inside
    ]


def _contrast(conditions: Sequence[Condition], columns: Columns, gain: Array) -> float:
    """The largest difference in gain that one of these conditions makes, over its error."""
    meets = (condition(columns) for condition in conditions)
    ratios = (abs(gain @ (own - own.mean())) / (own.std() or np.inf) for own in meets)
    return max(ratios, default=0.0)


def _meets(conditions: Sequence[Condition], columns: Columns, rows: Index) -> Array:
    some = {name: column.iloc[rows] for name, column in columns.items()}
    return np.array([condition(some) for condition in conditions], float).T


def variables_of(sample: Sample, chosen: Array) -> Columns:
    columns, names = sample.require_memory("A rule").columns, covariate_names(sample)
    for name in names:
        if np.ndim(columns[name]) != 1:
            raise DataError(f"{name} is a matrix; name its columns in the formula to get a rule.")
    return {name: columns[name].iloc[chosen] for name in names}


def learn_rule(effect: ShrunkenEffect, gains: Gains, depth: int, chosen: Array) -> TreatmentRule:
    """The tree of each depth with the largest doubly robust gain on these rows; then one of them.

    Each row's score is first shrunk towards its prediction, or the tree would follow the noise. A
    deeper tree always gains more on its own rows, so the predictions alone choose the depth.
    """
    sample = gains.scores.sample
    columns, rows = variables_of(sample, chosen), sample.rows.take(chosen)
    predicted = gains.sign * effect.among(chosen).at(rows.covariates) - gains.cost
    expected = predicted * gains.scores(rows).expected / gains.scores.exposure
    gain = expected + OWN_SCORE * (gains(chosen)[0] - expected)
    each = [_conditions(sample, name, column, gain) for name, column in columns.items()]
    if len(each) > MOST_IN_RULE:
        each = sorted(each, key=lambda own: -_contrast(own, columns, gain))[:MOST_IN_RULE]
    conditions = [condition for own in each for condition in own]
    meets = Streamed(partial(_meets, conditions, columns), (len(rows), len(conditions)))
    trees = best_trees(meets, gain, rows.case_weights, depth)
    rules = [TreatmentRule.of(tree, conditions) for tree in trees]
    return max(rules, key=lambda rule: expected[rule(columns, len(rows))].sum())


def judged_rule(
    effect: ShrunkenEffect, gains: Gains, depth: int, seed: int
) -> tuple[TreatmentRule, Estimates, int]:
    """A rule, its two gains, and the number of rows on which they were measured."""
    sample = gains.scores.sample
    fold, order = split_rows(effect, seed, "A rule", "Use average_effect()."), sample.order
    learning, unseen = (order[(fold[order] < LEARNING_FOLDS) == own] for own in (True, False))
    rule = learn_rule(effect, gains, depth, learning)
    treated = rule(variables_of(sample, unseen), len(unseen))
    return rule, gains.of_rule(treated, unseen), len(unseen)
