"""Weights that keep any one row from deciding a series regression."""

from dataclasses import dataclass, replace

import numpy as np

from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import PerRow, Rows
from hetstats.linalg import Array, Sums, block_rows
from hetstats.nuisance.estimand import Estimand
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

    ``root`` whitens those terms under the weights, and ``bound`` is the most leverage allowed.
    """

    series: PowerSeries
    terms: Array
    estimand: Estimand
    propensity: PerRow
    root: Array | None = None
    bound: float = np.inf

    @classmethod
    def fit(cls, nuisance: Nuisance, series: PowerSeries, estimand: Estimand) -> "LeverageBound":
        is_discrete = series.covariates.is_discrete
        terms = np.flatnonzero([not any(map(is_discrete, term)) for term in series.terms])
        bounding = cls(series, terms, estimand, nuisance.propensity)
        for _ in range(BOUNDING_PASSES if len(terms) > 1 else 0):
            gram, total = nuisance.sample.total(bounding._gram, block_rows(len(series)))
            length = np.sqrt(np.diag(gram))
            values, vectors = np.linalg.eigh(gram / np.outer(length, length))
            kept = values > 1e-13 * values[-1]
            root = vectors[:, kept] / np.sqrt(values[kept]) / length[:, None]
            bounding = replace(
                bounding, root=root, bound=MOST_RELATIVE_LEVERAGE * kept.sum() / total
            )
        return bounding

    def __call__(self, series: Array, rows: Rows) -> Array:
        if self.root is None:
            return np.ones(len(rows))
        whitened = self.root.T @ self._continuous(series)
        return np.clip(self.bound / np.einsum("ji,ji->i", whitened, whitened), LEAST_WEIGHT, 1)

    def _continuous(self, series: Array) -> Array:
        """Those terms, down the first axis."""
        return series.T if len(self.terms) == len(self.series) else series.T[self.terms]

    def _gram(self, rows: Rows) -> Sums:
        series = self.series(rows.covariates)
        mass = rows.case_weights * self.estimand.tilt(self.propensity(rows))
        weighted = self._continuous(series)
        weighted *= np.sqrt(mass * self(series, rows))
        return weighted @ weighted.T, mass.sum()
