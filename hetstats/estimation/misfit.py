"""Checks for the one way a series test is biased: a curve that the series misses, and imbalance."""

import numpy as np

from hetstats.estimation.least_squares import Projector
from hetstats.estimation.tails import wald_pvalue
from hetstats.linalg import Array, sum_by

# Twice the highest automatic degree, so that the check sees what a cubic cannot.
WAVES = 6


def waves(column: Array) -> Array:
    """Cosines of a covariate's rank: curves that stay bounded, however long its tails."""
    ordered = np.sort(column)
    rank = np.searchsorted(ordered, column, "left") + np.searchsorted(ordered, column, "right")
    return np.cos(np.outer(rank * np.pi / (2 * len(column)), np.arange(1, WAVES + 1)))


def omitted_pvalue(fit: Projector, response: Array, extra: Array, cluster: Array | None) -> float:
    """The p-value of a robust score test that the extra columns add nothing to a regression."""
    residuals = fit.residuals(response[:, None]) * fit.weights[:, None]
    added = fit.residuals(extra)
    if not np.abs(added).max(initial=0) > 1e-6:
        return 1.0
    scores = sum_by(cluster, added * residuals)
    values, vectors = np.linalg.eigh(scores.T @ scores)
    kept = values > 1e-10 * values[-1]
    statistic = np.sum((scores.sum(axis=0) @ vectors[:, kept]) ** 2 / values[kept])
    return wald_pvalue(statistic, max(kept.sum(), 1))
