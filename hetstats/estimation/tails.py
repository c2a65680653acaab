"""Tail probabilities and critical values. ``df=None`` means the normal distribution."""

from typing import TypeVar

import numpy as np
from scipy import special

from hetstats.linalg import Array, slices

Values = TypeVar("Values", float, Array)

# Enough to place a 95% critical value within about 1%.
BAND_DRAWS = 10_000


def two_sided(statistic: Values, df: int | Array | None = None) -> Values:
    """The two-sided p-value of a z or t statistic."""
    return 2 * (special.ndtr(-abs(statistic)) if df is None else special.stdtr(df, -abs(statistic)))


def critical_value(alpha: float, df: int | Array | None = None) -> float | Array:
    """The half-width of a two-sided interval, in standard errors."""
    return -(special.ndtri(alpha / 2) if df is None else special.stdtrit(df, alpha / 2))


def wald_pvalue(statistic: float, df: int, n_clusters: int | None = None) -> float:
    """The chi-square tail; with clusters, Hotelling's F, which allows for their number."""
    if n_clusters is None:
        return float(special.chdtrc(df, statistic))
    scaled = statistic * (n_clusters - df) / (df * (n_clusters - 1))
    return float(special.fdtrc(df, n_clusters - df, scaled))


def holm(pvalues: Array) -> Array:
    """Holm's family-wise adjustment. A NaN stays NaN and does not count."""
    # statsmodels' multipletests runs the garbage collector, which costs more than a whole fit.
    adjusted = np.array(pvalues, dtype=float)
    order = np.argsort(adjusted)[: np.count_nonzero(~np.isnan(adjusted))]
    steps = adjusted[order] * np.arange(len(order), 0, -1)
    adjusted[order] = np.minimum(np.maximum.accumulate(steps), 1)
    return adjusted


def uniform_critical_value(
    loadings: Array, std_err: Array, alpha: float, df: int | None, seed: int
) -> float:
    """The 1 - alpha quantile of the largest |t| among estimates with errors ``loadings @ N``."""
    unit = loadings[std_err > 0] / std_err[std_err > 0, None]
    rng = np.random.default_rng(seed)
    normal = rng.standard_normal((loadings.shape[1], BAND_DRAWS))
    if df is not None:
        normal /= np.sqrt(rng.chisquare(df, BAND_DRAWS) / df)
    largest = np.zeros(BAND_DRAWS)
    for rows in slices(len(unit), 200):
        largest = np.maximum(largest, np.abs(unit[rows] @ normal).max(axis=0))
    return max(float(np.quantile(largest, 1 - alpha)), float(critical_value(alpha, df)))
