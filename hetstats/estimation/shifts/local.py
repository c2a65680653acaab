"""Hsu, Huang and Xu's own estimators: by cells (section 3.1) and by kernel (section 3.2)."""

from dataclasses import dataclass

import numpy as np

from hetstats.estimation.draws import Draws, batch_size
from hetstats.estimation.kernels import Neighbours, gaussian
from hetstats.estimation.shifts.series import reaches, thresholds
from hetstats.linalg import Array, sum_by

# The most values of W in a cell at which the arms are compared. It bounds the memory.
CELL_GRID = 500
# A covariance of D and Z below this is rounding error.
NO_FIRST_STAGE = 1e-9


def _products(outcome: Array, treatment: Array, arm: Array) -> Array:
    ones = np.ones(len(arm))
    return np.column_stack([ones, arm, outcome, treatment, outcome * arm, treatment * arm])


def _wald_ratio(sums: Array) -> tuple[Array, Array]:
    """The paper's (4), cov(Y, Z) / cov(D, Z), and cov(D, Z) itself; NaN where that is zero."""
    _, arm, outcome, treatment, outcome_arm, treatment_arm = (
        sums / np.maximum(sums[:, :1], 1e-300)
    ).T
    first_stage = treatment_arm - treatment * arm
    first_stage = np.where(np.abs(first_stage) > NO_FIRST_STAGE, first_stage, np.nan)
    return (outcome_arm - outcome * arm) / first_stage, first_stage


def cell_effects(outcome: Array, treatment: Array, arm: Array, cell: Array) -> tuple[Array, Array]:
    """Each row's Wald ratio in its cell: with the row, and without it where that is defined."""
    products = _products(outcome, treatment, arm)
    totals = sum_by(cell, products)[cell]
    whole, without = _wald_ratio(totals)[0], _wald_ratio(totals - products)[0]
    return whole, np.where(np.isnan(without) | np.isnan(whole), whole, without)


def cell_statistics(
    adjusted: Array, treatment: Array, arm: Array, cell: Array, bandwidth: float, draws: Draws
) -> tuple[float, Array]:
    """The largest gap between the arms' distributions of W in any cell, and its draws.

    Rows where W is NaN are in cells without a first stage, and are left out.
    """
    usable = ~np.isnan(adjusted)
    n_rows = len(adjusted)
    width = bandwidth * adjusted[usable].std(ddof=1) * n_rows ** (-1 / 5)
    largest, influences = 0.0, []
    for code in np.unique(cell[usable]):
        rows = np.flatnonzero(cell == code)
        own, untreated, offered = adjusted[rows], 1 - treatment[rows], arm[rows] == 1
        contrast = np.where(offered, 1 / offered.sum(), -1 / (~offered).sum()) * np.sqrt(n_rows)
        grid = np.unique(own)
        if len(grid) > CELL_GRID:
            grid = np.quantile(own, np.linspace(0, 1, CELL_GRID), method="inverted_cdf")
        below = reaches(own, grid)
        largest = max(largest, np.abs(contrast @ below).max())
        density = (
            gaussian((own - grid[0])[:, None] / width, (grid - grid[0])[:, None] / width) / width
        )
        kappa = (contrast * untreated) @ density / (contrast @ untreated)
        influence = below - below.mean(axis=0) + np.outer(own - own.mean(), kappa)  # (6) and (7)
        influences.append((draws.unit[rows], (contrast[:, None] * influence).astype(np.float32)))
    drawn = [
        np.max(
            [np.abs(signs[units].T @ scores).max(axis=1) for units, scores in influences], axis=0
        )
        for signs in draws.signs(batch_size(n_rows, 64), np.float32)
    ]
    return float(largest), np.concatenate(drawn).astype(float)


@dataclass(frozen=True)
class KernelShift:
    """The leave-one-out effect (NaN without a first stage nearby), and each row's scores."""

    effects: Array
    scores: Array
    influence: Array


def kernel_shift(outcome: Array, treatment: Array, arm: Array, near: Neighbours) -> KernelShift:
    """Section 3.2, with the estimate of E[lambda | X] subtracted in the statistic too."""
    sums = near.sums(_products(outcome, treatment, arm))
    effects, first_stage = _wald_ratio(sums)
    usable = ~np.isnan(effects)
    if not usable.any():
        return KernelShift(effects, np.empty((0, 0)), np.empty((0, 0)))
    adjusted = outcome + (1 - treatment) * np.nan_to_num(effects)
    grid = thresholds(adjusted[usable], np.ones(usable.sum()))
    shortfall = np.maximum(grid - adjusted[:, None], 0)
    untreated = reaches(adjusted, grid) * (1 - treatment)[:, None]
    mass = np.maximum(sums[:, :1], 1e-300)
    means = near.sums(
        np.hstack([shortfall, untreated, untreated * arm[:, None], adjusted[:, None]])
    )
    mean_shortfall, mean_untreated, mean_offered, mean_adjusted = np.split(
        means / mass, len(grid) * np.arange(1, 4), axis=1
    )
    offered = sums[:, 1:2] / mass
    kappa = -(mean_offered - mean_untreated * offered) / np.where(usable, first_stage, 1)[:, None]
    # f(X, 0) in the arm Z = 1, and -f(X, 1) in the other.
    contrast = usable[:, None] * (arm[:, None] - offered) * mass / len(arm)
    scores = contrast * (shortfall - mean_shortfall)
    return KernelShift(
        effects, scores, scores + contrast * kappa * (adjusted[:, None] - mean_adjusted)
    )
