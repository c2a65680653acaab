"""The bandwidth that minimises the mean squared error of a jump.

After Calonico, Cattaneo and Titiunik (2014), "Robust Nonparametric Confidence Intervals for
Regression-Discontinuity Designs", with the pre-asymptotic constants of Calonico, Cattaneo, Farrell
and Titiunik (2017), "rdrobust: Software for Regression-Discontinuity Designs".
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hetstats.estimation.covariance import Sandwich
from hetstats.estimation.estimates import ZERO_FIRST_STAGE, Estimates
from hetstats.estimation.least_squares import Block, OneBlock, Regression, arm_triangles
from hetstats.linalg import Array

# Silverman's rule of thumb for the triangular kernel, and the normal's interquartile range.
SILVERMAN, NORMAL_IQR = 2.576, 1.349
# The bias's own variance counts this many times, as in Imbens and Kalyanaraman. It keeps the
# bandwidth finite where the estimated bias is near zero.
REGULARISATION = 3
# The first pilot is a quartic, which needs so many distinct values on each side.
QUARTIC_VALUES = 5
# A pilot holds so many distinct values on each side, where there are that many.
PILOT_VALUES = 10
# The corrected fit is a parabola, which needs so many.
PARABOLA_VALUES = 3


def triangular(distance: Array, bandwidth: float) -> Array:
    """The kernel max(1 - |r| / h, 0)."""
    return np.maximum(1 - np.abs(distance) / bandwidth, 0)


class LocalFit(NamedTuple):
    """The coefficients of 1, r / h, (r / h)^2, ..., and those that the next power adds to them."""

    coefficients: Estimates
    next_power: Array


@dataclass(frozen=True)
class RunningRows:
    """Some rows, with r their signed ``distance`` from the cutoff."""

    distance: Array
    outcome: Array
    weights: Array
    cluster: Array | None = None

    def take(self, index: Array) -> "RunningRows":
        cluster = self.cluster
        if cluster is not None:
            cluster = np.unique(cluster[index], return_inverse=True)[1]
        return RunningRows(self.distance[index], self.outcome[index], self.weights[index], cluster)

    def fit(self, order: int, bandwidth: float) -> LocalFit:
        """The local polynomial of one side's rows, with the HC3 or CR3 covariance."""
        near, size = self.take(np.abs(self.distance) < bandwidth), order + 1
        powers = np.vander(near.distance / bandwidth, size + 1, increasing=True)
        block = Block(
            powers[:, :size],
            powers[:, :0],
            np.column_stack([near.outcome, powers[:, size]]),
            np.zeros(len(powers), np.int8),
            near.weights * triangular(near.distance, bandwidth),
            near.cluster,
        )
        triangles, sizes = arm_triangles(OneBlock(block), 1), np.array([len(powers)])
        regression = Regression(triangles, sizes, np.arange(size), size, 0)
        _, parts = Sandwich(regression, "HC3", None).block_covariance(block, np.eye(2, 1))
        values, next_power = regression.responses.T
        found = Estimates(values, parts[0] + parts[1]).mapped(regression.transform)
        return LocalFit(found, regression.transform @ next_power)


def _step(
    sides: list[RunningRows],
    order: int,
    power: int,
    pilot: float,
    curved: list[float],
    penalty: float,
) -> float:
    """The best bandwidth for the jump in the coefficient of r^v, from a fit of order p.

        h = c [(2 v + 1) V / (2 (p + 1 - v) (B^2 + R))]^(1 / (2 p + 3))

    V and B are that jump's variance and bias at the ``pilot`` bandwidth c. The bias is from a fit
    of order p + 1 at each side's bandwidth in ``curved``, and R is ``penalty`` times its variance.
    """
    variance = bias = doubt = 0.0
    for sign, side, wide in zip((-1, 1), sides, curved, strict=True):
        own, higher = side.fit(order, pilot), side.fit(order + 1, wide).coefficients
        leak = own.next_power[power] * (pilot / wide) ** (order + 1)
        variance += own.coefficients.covariance[power, power]
        bias += sign * leak * higher.estimate[-1]
        doubt += leak**2 * higher.covariance[-1, -1]
    if not (squared := bias**2 + penalty * doubt) > 0 or not variance > 0:
        return np.inf
    ratio = (2 * power + 1) * variance / (2 * (order + 1 - power) * squared)
    return float(pilot * ratio ** (1 / (2 * order + 3)))


def optimal_bandwidth(rows: RunningRows, treatment: Array | None) -> float:
    """One bandwidth for both sides of these rows, in three steps.

    The third derivative's bandwidth gives the second's, which gives the jump's. With a
    ``treatment`` the design is fuzzy, and the outcome is Y - tau D at a first estimate of tau.
    """
    distance = rows.distance
    masks = distance < 0, distance >= 0
    values = [np.unique(np.abs(distance[mask])) for mask in masks]
    # Just past each side's farthest row, so that every row has some weight.
    whole = [float(own[-1]) * (1 + 1e-6) for own in values]

    def holding(count: int, bandwidth: float) -> float:
        least = max(own[count] if len(own) > count else 2 * own[-1] - own[-2] for own in values)
        return float(max(min(bandwidth, max(whole)), least))

    spread = np.subtract(*np.quantile(distance, [0.75, 0.25])) / NORMAL_IQR
    scale = min(distance.std(ddof=1), spread or np.inf)
    pilot = holding(PILOT_VALUES, SILVERMAN * scale * sum(map(len, values)) ** -0.2)
    outcome = rows.outcome - rows.outcome.mean()
    if treatment is not None:
        reduced, first = (
            _jump(replace(rows, outcome=own), masks, pilot) for own in (outcome, 1.0 * treatment)
        )
        outcome = outcome - treatment * (reduced / first if abs(first) > ZERO_FIRST_STAGE else 0)
    sides = [replace(rows, outcome=outcome).take(mask) for mask in masks]
    third = holding(PILOT_VALUES, _step(sides, 3, 3, pilot, whole, 0))
    second = holding(PILOT_VALUES, _step(sides, 2, 2, pilot, [third] * 2, REGULARISATION))
    return holding(PARABOLA_VALUES, _step(sides, 1, 0, pilot, [second] * 2, REGULARISATION))


def _jump(rows: RunningRows, masks: tuple[Array, Array], bandwidth: float) -> float:
    below, above = (rows.take(mask).fit(1, bandwidth).coefficients.estimate[0] for mask in masks)
    return float(above - below)
