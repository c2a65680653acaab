"""Bounds on the share of the effect's variance that some terms explain."""

import numpy as np

from hetstats.estimation.projector import Projector
from hetstats.linalg import Array

# As in hettx, an integral of quantiles is a sum over at most so many points, both ends included.
INTEGRAL_POINTS = 5_000


def variance_parts(
    outcome: Array, treated: Array, propensity: Array, terms: Array
) -> tuple[float, Array] | None:
    """The variance of the fitted effect, and three values for the variance that it leaves.

    Those are for residuals that are in opposite order in the two arms, uncorrelated, and in the
    same order. Each arm is weighted to stand for all the rows. None if an arm lacks some term.
    """
    levels = np.linspace(0, 1, min(len(outcome), INTEGRAL_POINTS))
    fitted, quantiles, variance = [], [], 0.0
    for members, chance in ((treated, propensity), (~treated, 1 - propensity)):
        projector = Projector(terms, members / chance)
        if projector.rank < terms.shape[1]:
            return None
        fitted.append(projector.fitted(outcome[:, None])[:, 0])
        residuals, weights = (outcome - fitted[-1])[members], 1 / chance[members]
        quantiles.append(_quantiles(residuals, weights, levels))
        variance += float(np.cov(residuals, aweights=weights))
    opposite, alike = (
        np.sum((quantiles[0] - other) ** 2) / (len(levels) - 1)
        for other in (quantiles[1][::-1], quantiles[1])
    )
    return float(np.var(fitted[0] - fitted[1], ddof=1)), np.array([opposite, variance, alike])


def _quantiles(values: Array, weights: Array, levels: Array) -> Array:
    """Linear between the middles of the values' weights; R's default if those are equal."""
    order = np.lexsort([weights, values])
    middles = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(middles[0] + levels * (middles[-1] - middles[0]), middles, values[order])
