"""The rows of a series regression, once the arms have been made comparable in X."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hetstats.designs.scores import Response
from hetstats.estimation.least_squares import Block
from hetstats.estimation.series.contrasts import Contrast
from hetstats.estimation.series.fit import instrumented_responses
from hetstats.inputs.formula.series import Covariates, PowerSeries
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, Sums, block_rows
from hetstats.nuisance.overlap import Population, overlap_weight
from hetstats.nuisance.smooth import CHANCES, Means, own_arm

# No row keeps more than this multiple of the mean leverage. Belsley, Kuh and Welsch call twice the
# mean high; at four, rows of normal covariates are seldom touched.
MOST_LEVERAGE = 4.0
# Shrinking some weights raises the others' leverage, so it is repeated.
TAMING_PASSES = 6
# Below this a weight would be lost to rounding when the rank of the regression is judged.
LEAST_WEIGHT = 1e-8


@dataclass(frozen=True)
class Taming:
    """Weights that depend on X alone, and bound the leverage in the terms of continuous covariates.

    ``root`` whitens those terms under the weights, and ``bound`` is the most leverage allowed.
    """

    series: PowerSeries
    terms: Array
    people: Population
    root: Array | None = None
    bound: float = np.inf

    @classmethod
    def fit(cls, sample: Sample, series: PowerSeries, people: Population) -> "Taming":
        is_discrete = series.covariates.is_discrete
        terms = np.flatnonzero([not any(map(is_discrete, term)) for term in series.terms])
        taming = cls(series, terms, people)
        for _ in range(TAMING_PASSES if len(terms) > 1 else 0):
            gram, total = sample.total(taming._gram, block_rows(len(series)))
            length = np.sqrt(np.diag(gram))
            values, vectors = np.linalg.eigh(gram / np.outer(length, length))
            kept = values > 1e-13 * values[-1]
            root = vectors[:, kept] / np.sqrt(values[kept]) / length[:, None]
            taming = replace(taming, root=root, bound=MOST_LEVERAGE * kept.sum() / total)
        return taming

    def __call__(self, series: Array, rows: Rows) -> Array:
        if self.root is None:
            return np.ones(len(rows))
        leverage = np.square(series[:, self.terms] @ self.root).sum(axis=1)
        return np.clip(self.bound / leverage, LEAST_WEIGHT, 1)

    def _gram(self, rows: Rows) -> Sums:
        series = self.series(rows.covariates)
        mass = rows.case_weights * self.people.tilt(rows.fitted[CHANCES])
        weighted = series[:, self.terms] * np.sqrt(mass * self(series, rows))[:, None]
        return weighted.T @ weighted, mass.sum()


def _responses(values: Sequence[Array], series: Array) -> Array:
    return (
        instrumented_responses(values[0], values[1], series)
        if len(values) > 1
        else values[0][:, None]
    )


def balanced_block(
    taming: Taming,
    controls: Covariates | None,
    responses: Sequence[Response],
    people: Population,
    rows: Rows,
) -> Block:
    """Each response less its baseline, weighted so that every arm has the same distribution of X.

    The weights favour rows where the arms overlap, which is harmless to a null about every X.
    Averages over X are of ``people``.
    """
    series, chances = taming.series(rows.covariates), rows.fitted[CHANCES]
    balancing = overlap_weight(chances) / own_arm(chances, rows)
    return Block(
        series,
        np.empty((len(rows), 0))
        if controls is None
        else controls.scaled(rows.matrices["controls"]),
        _responses([response.net(rows) for response in responses], series),
        rows.arm,
        rows.case_weights * balancing * taming(series, rows),
        rows.cluster,
        rows.case_weights * people.tilt(chances),
        rows.levels,
        rows.second_cluster,
    )


def score_block(
    taming: Taming, contrasts: Sequence[Contrast], responses: Sequence[Response], rows: Rows
) -> Block:
    """Every row in every arm, with its doubly robust score for that arm's mean as the response.

    The difference of the arms' regressions is then the effect averaged over the confounders. A
    row's copies form one cluster. Rows where ``contrasts`` are not identified get no weight.
    """
    series, people, chances = taming.series(rows.covariates), taming.people, rows.fitted[CHANCES]
    tilt, copies = people.tilt(chances), chances.shape[1]
    inverse = (rows.arm[:, None] == np.arange(copies)) * (people.arm_weights(rows) / tilt)[:, None]
    scores = []
    for response in responses:
        means = Means.of(rows, response.name)
        # What the copies share cancels in the difference, and would only cost precision.
        fitted = means.by_arm - means.baseline[:, None]
        scores.append((fitted + inverse * response.residual(rows)[:, None]).T.ravel())
    mass = rows.case_weights * tilt * np.all([c.identifies(series) for c in contrasts], axis=0)
    cluster = np.arange(len(rows)) if rows.cluster is None else rows.cluster
    stacked = np.tile(series, (copies, 1))
    return Block(
        stacked,
        np.empty((len(stacked), 0)),
        _responses(scores, stacked),
        np.repeat(np.arange(copies), len(rows)),
        np.tile(mass * taming(series, rows), copies),
        np.tile(cluster, copies),
        np.tile(mass, copies),
    )
