"""The effects to try: a confidence region for the effect, supposing that the null is true."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hetstats.estimation.randomization.assignments import Experiment
from hetstats.linalg import RANK_TOLERANCE, Array, orthonormalize, sum_by, whitener

# The chance that the region misses the effect. It is added to the p-value (Berger and Boos).
MISS = 1e-4


class NoRegion(Exception):
    """The data do not bound the effect. The message says why."""


@dataclass(frozen=True)
class ConfidenceRegion:
    """The ellipsoid of ``centre + axes @ u``, for every u of length up to one."""

    centre: Array
    axes: Array

    def candidates(self, count: int, seed: int) -> Array:
        """Points that fill it evenly, out to its edge. For one coefficient they are a grid."""
        steps, width = np.linspace(-1, 1, count), len(self.centre)
        directions = np.random.default_rng([seed, 3]).normal(size=(count, width))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) * np.sign(directions[:, :1])
        radii = np.sign(steps) * np.abs(steps) ** (1 / width)
        return self.centre + (radii[:, None] * directions) @ self.axes.T


def confidence_region(
    experiment: Experiment, outcome: Array, baseline: Array, terms: Array
) -> ConfidenceRegion:
    """From least squares within strata on ``baseline`` and the treatment times ``terms``.

    In each direction the covariance is the larger of the classical one, which is steady in a tiny
    sample, and the sandwich by unit, which allows for clusters and uneven noise.
    """
    unit, width = experiment.unit, terms.shape[1]
    design = np.hstack([baseline, terms * experiment.treated[unit, None]])
    length = np.linalg.norm(design, axis=0)
    design, net = (_within(experiment.stratum[unit], own) for own in (design, outcome[:, None]))
    basis, kept = orthonormalize(design, length)
    if np.count_nonzero(kept >= baseline.shape[1]) < width:
        raise NoRegion(
            "the arms cannot be compared on every modifier, given the covariates and strata; "
            "pool rare levels, or use fewer"
        )
    residuals = net - basis @ (basis.T @ net)
    in_units = orthonormalize(_within(unit, basis[:, :-width]), np.ones(len(kept)))[1]
    df = len(experiment.stratum) - len(experiment.sizes) - len(kept) + len(in_units)
    left = len(unit) - len(experiment.sizes) - len(kept)
    if min(df, left) < 1:
        raise NoRegion("there are too few units to bound the effect; use fewer terms")
    if np.linalg.norm(residuals) <= RANK_TOLERANCE * np.linalg.norm(outcome - outcome.mean()):
        raise NoRegion("the treatment, the covariates and the strata fit the outcome exactly")

    scores = sum_by(unit, basis[:, -width:] * residuals)
    variances, axes = np.linalg.eigh(scores.T @ scores * len(scores) / df)
    root = axes * np.sqrt(np.maximum(variances, np.sum(residuals**2) / left)) @ axes.T
    loading = whitener(design, basis, kept)[-width:, -width:]
    radius = np.sqrt(width * special.fdtri(width, df, 1 - MISS))
    return ConfidenceRegion(loading @ basis[:, -width:].T @ net[:, 0], radius * loading @ root)


def _within(group: Array, values: Array) -> Array:
    return values - (sum_by(group, values) / np.bincount(group)[:, None])[group]
