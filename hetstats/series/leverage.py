"""Weights that keep any one row from deciding a series regression."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import PerRow, Rows
from hetstats.linalg import Array, Sums, block_rows, self_products
from hetstats.nuisance.estimand import Estimand
from hetstats.nuisance.fit import no_leverage
from hetstats.nuisance.smooth import Nuisance

# No row keeps more than this multiple of the mean leverage. Belsley, Kuh and Welsch call twice the
# mean high; at four, rows of normal covariates are seldom touched.
MOST_RELATIVE_LEVERAGE = 4.0
# Shrinking some weights raises the others' leverage, so it is repeated.
BOUNDING_PASSES = 6
# Below this a weight would be lost to rounding when the rank of the regression is judged.
LEAST_WEIGHT = 1e-8


@dataclass(frozen=True)
class LeverageBound:
    """Weights that depend on X alone, and bound the leverage in the terms of continuous covariates.

    ``root`` whitens those terms under the weights, so that the mean leverage is about one. No row's
    is more than ``growth`` times what it was at ``first``, which clears most rows without a look.
    """

    series: PowerSeries
    terms: Array
    estimand: Estimand
    propensity: PerRow
    root: Array | None = None
    first: PerRow = no_leverage
    growth: float = 1.0

    @classmethod
    def fit(cls, nuisance: Nuisance, series: PowerSeries, estimand: Estimand) -> "LeverageBound":
        is_discrete = series.covariates.is_discrete
        terms = np.flatnonzero([not any(map(is_discrete, term)) for term in series.terms])
        bounding = cls(series, terms, estimand, nuisance.propensity)
        if len(terms) == 1:
            return bounding
        sample, size = nuisance.sample, block_rows(len(series))
        total, _, start = sample.total(partial(bounding._grams, True), size)
        bounding = replace(bounding, root=(root := _root(start / total)))
        bounding = replace(bounding, first=sample.evaluated(bounding._leverage_of, size))
        calm: list[Array] = []
        for _ in range(BOUNDING_PASSES - 1):
            # The rows that began below the mean keep their sum, while none can reach the bound.
            every = not calm or bounding.growth > MOST_RELATIVE_LEVERAGE
            _, others, *new = sample.total(partial(bounding._grams, every), size)
            calm = new or calm
            own = _root((others + calm[0]) / total)
            growth = np.linalg.eigvalsh(own.T @ start @ own)[-1] * own.shape[1] / total
            growth = max(growth, bounding.growth) if own.shape == root.shape else 1e300
            bounding = replace(bounding, root=own, growth=growth)
        return bounding

    def __call__(self, series: Array, rows: Rows) -> Array:
        return self._weights(series, self.first(rows))

    def _weights(self, series: Array, first: Array) -> Array:
        weights = np.ones(len(series))
        if self.root is not None:
            high = np.flatnonzero(first > MOST_RELATIVE_LEVERAGE / self.growth)
            leverage = self._leverage(series.T.take(high, axis=1).T)
            weights[high] = np.clip(MOST_RELATIVE_LEVERAGE / leverage, LEAST_WEIGHT, 1)
        return weights

    def _leverage(self, series: Array) -> Array:
        assert self.root is not None
        whitened = self.root.T @ self._continuous(series)
        return np.einsum("ji,ji->i", whitened, whitened)

    def _leverage_of(self, rows: Rows) -> Array:
        return self._leverage(self.series(rows.covariates))

    def _continuous(self, series: Array) -> Array:
        """Those terms, down the first axis."""
        return series.T if len(self.terms) == len(self.series) else series.T[self.terms]

    def _grams(self, every: bool, rows: Rows) -> Sums:
        """The mass; the cross-products of rows that began above the mean; perhaps the rest's."""
        mass = rows.case_weights * self.estimand.tilt(self.propensity(rows))
        first, grams = self.first(rows), []
        for own in map(np.flatnonzero, [first > 1, first <= 1][: 1 + every]):
            series = self.series(rows.covariates.T.take(own, axis=1).T)
            weighted = self._continuous(series)
            weighted *= np.sqrt(mass[own] * self._weights(series, first[own]))
            grams.append(self_products(weighted))
        return mass.sum(), *grams


def _root(moments: Array) -> Array:
    """The map that gives the terms a mean sum of squares of one, spread evenly over its axes."""
    length = np.sqrt(np.diag(moments))
    values, vectors = np.linalg.eigh(moments / np.outer(length, length))
    kept = values > 1e-13 * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept] * kept.sum()) / length[:, None]
