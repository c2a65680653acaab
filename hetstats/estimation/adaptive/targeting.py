"""The targeting curve and its two areas, after Yadlowsky and others' rank-weighted averages."""

from dataclasses import dataclass

import numpy as np

from hetstats.estimation.estimates import Estimates
from hetstats.linalg import Array, sum_by

# The shares treated at which the curve is reported.
SHARES = np.arange(1, 21) / 20
# The rows within this share of a cut-off are taken to be at it: one step of the curve.
NEAR = 0.05


@dataclass(frozen=True)
class Rates:
    """AUTOC and Qini, in that order; and the curve at ``SHARES``."""

    areas: Estimates
    curve: Estimates


def rates(
    scores: Array, priority: Array, weights: Array, cluster: Array | None, df: int | None = None
) -> Rates:
    """TOC is the mean score of the first share c of the weight, by priority, less the mean of all.

    AUTOC = sum of w TOC and Qini = sum of w c TOC. Tied rows share their mean score and their mean
    weight, so that their order cannot matter.
    """
    order = np.argsort(-priority, kind="stable")
    tie = np.unique(-priority[order], return_inverse=True)[1].ravel()
    own = weights[order] / weights.sum()
    deviation = scores[order] - own @ scores[order]
    counts, mass = np.bincount(tie), np.bincount(tie, own)
    weight, mean = (mass / counts)[tie], (np.bincount(tie, own * deviation) / mass)[tie]
    share = np.cumsum(weight)
    toc = np.cumsum(weight * mean) / share

    def from_here(values: Array) -> Array:
        """The sum over each row and those after it, averaged among ties."""
        return (np.bincount(tie, np.cumsum(values[::-1])[::-1]) / counts)[tie]

    # An area is a sum of coefficient x score. A row also moves the ranks of the rows after it.
    influence = [
        (from_here(weight * tilt / share) - weight @ tilt) * deviation
        - from_here(weight * mean * tilt / share)
        for tilt in (np.ones(len(share)), share)
    ]
    first = np.clip((SHARES[:, None] - (np.cumsum(mass) - mass)) / mass, 0, 1)[:, tie]
    curve = first @ (own * deviation) / SHARES
    # The cut-off is estimated too, so the mean score of the rows around it enters.
    reached = np.cumsum(weight * mean)
    ends = np.clip(SHARES + np.array([[-NEAR], [NEAR]]), 0, 1)
    margin = np.diff(np.interp(ends, [0, *share], [0, *reached]), axis=0) / np.diff(ends, axis=0)

    def covariance(rows: Array) -> Array:
        parts = (rows - (rows @ own)[:, None]) * own
        units = sum_by(None if cluster is None else cluster[order], parts.T)
        return units.T @ units

    areas = np.array([weight @ toc, weight @ (share * toc)])
    spread = first * (deviation - margin.T) / SHARES[:, None] - deviation
    return Rates(
        Estimates(areas, covariance(np.array(influence)), df=df),
        Estimates(curve, covariance(spread), df=df),
    )


def percentiles(priority: Array, weights: Array) -> Array:
    """The weighted mid-rank of each value, which ties share."""
    tie = np.unique(priority, return_inverse=True)[1].ravel()
    mass = np.bincount(tie, weights)
    return ((np.cumsum(mass) - mass / 2) / mass.sum())[tie]
