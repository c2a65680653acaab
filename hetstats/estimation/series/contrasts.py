"""Differences between each arm and the reference arm: what is identified, and its averages."""

from dataclasses import dataclass

import numpy as np

from hetstats.estimation.least_squares import Block, Regression
from hetstats.linalg import Array, orthonormalize, sum_by, whitener


@dataclass(frozen=True)
class Contrast:
    """One arm's coefficients less the reference arm's.

    ``loading`` maps fitted coordinates to the difference for each term of the series; it is zero
    for a term outside ``terms``. Nothing is known of the difference along ``unidentified``.
    ``idle`` are those of its directions in which an instrument has no first stage.
    """

    terms: Array
    loading: Array
    unidentified: Array
    idle: Array

    def identifies(self, series: Array) -> Array:
        """Whether both arms have information on the effect at each of these rows."""
        return (np.abs(series @ self.unidentified) < 1e-5).all(axis=1)


def contrasts(regression: Regression) -> list[Contrast]:
    """The contrast of every arm but the first, from the regression written with interactions."""
    terms, n_arms = regression.terms, len(regression.series)
    design = np.hstack([regression.controls, regression.pooled, *regression.series[1:]])
    length = np.roll(regression.lengths(n_arms), regression.controls.shape[1])
    basis, kept = orthonormalize(design, length)
    coefficients = whitener(design, basis, kept) @ basis.T
    dropped = np.setdiff1d(np.arange(design.shape[1]), kept)
    null_space = -coefficients @ design[:, dropped]
    null_space[dropped, np.arange(len(dropped))] = 1

    result = []
    for arm in range(1, n_arms):
        own = regression.controls.shape[1] + arm * len(terms) + np.arange(len(terms))
        loading = np.zeros((regression.n_terms, regression.rank))
        unidentified = np.zeros((regression.n_terms, len(dropped)))
        loading[terms], unidentified[terms] = coefficients[own], null_space[own]
        matters = np.abs(unidentified).max(axis=0) > 1e-6
        result.append(
            Contrast(terms[np.isin(own, kept)], loading, unidentified[:, matters], loading[:, :0])
        )
    return result


@dataclass(frozen=True)
class Cell:
    """The rows over which an effect is averaged: one contrast, in one group or in all."""

    contrast: Contrast
    group: int | None = None

    def membership(self, block: Block, group: Array | None) -> Array:
        """Each row's weight in the average; zero where the effect is not identified."""
        inside = self.contrast.identifies(block.series)
        if self.group is not None:
            inside &= group == self.group
        weights = block.weights if block.population is None else block.population
        return inside * (1.0 if weights is None else weights)


@dataclass(frozen=True)
class CellSums:
    """What averages need from the rows. Sums from different blocks add.

    ``spread`` holds the cross-products, over independent units, of each cell's weight and its
    weighted fitted effects: the part of an average's variance that comes from sampling X.
    """

    rows: Array
    series: Array
    spread: Array

    def __add__(self, other: "CellSums") -> "CellSums":
        return CellSums(
            self.rows + other.rows, self.series + other.series, self.spread + other.spread
        )


def cell_sums(block: Block, cells: list[Cell], fitted: Array, group: Array | None) -> CellSums:
    """A block's sums, given the fitted coordinates of each outcome."""
    members = np.array([cell.membership(block, group) for cell in cells])
    values = np.ones((len(cells), 1 + fitted.shape[1], len(block.arm)))
    for index, cell in enumerate(cells):
        values[index, 1:] = (cell.contrast.loading @ fitted).T @ block.series.T
    values = sum_by(block.cluster, (values * members[:, None]).reshape(-1, len(block.arm)).T)
    return CellSums(np.count_nonzero(members, axis=1), members @ block.series, values.T @ values)
