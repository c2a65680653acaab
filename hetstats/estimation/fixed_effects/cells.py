"""The leverage of clusters that cut across an absorbed factor.

A *cell* is the rows that one cluster has in one level. The factor's part of a cluster's hat matrix
has rank one in each cell, with the cell's share of its level's weight as the eigenvalue.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hetstats.estimation.covariance import FULL_LEVERAGE, undo_leverage
from hetstats.linalg import Array, crossed, members_by_size, sum_by

# With no more cells than this in any cluster, a column for each costs less than Woodbury's formula.
FEW_CELLS = 50
# The quadrature for an inverse root aims at this relative error. The most nodes reach it for any
# leverage up to 1 - 1e-5.
ROOT_ERROR, MOST_NODES = 1e-9, 100


@dataclass(frozen=True)
class Cells:
    """Each row's cell, and its entry in that cell's unit vector; each cell's ``share``.

    A level that lies wholly in one cluster needs no correction, since every residual and every
    tested column is orthogonal to it. Its cell is ``whole``, and its share is set to zero.
    """

    cluster: Array
    cell: Array
    entry: Array
    share: Array
    whole: Array

    @classmethod
    def of(cls, cluster: Array, level: Array, weights: Array, reciprocal: Array) -> "Cells":
        """``reciprocal`` is one over each level's weight."""
        cell = crossed(cluster, level)
        share = np.bincount(cell, weights * reciprocal[level])
        entry = np.sqrt(weights / np.bincount(cell, weights)[cell])
        whole = share > FULL_LEVERAGE
        return cls(cluster, cell, entry, share * ~whole, whole)

    def undo_leverage(
        self, basis: Array, values: Array, power: float
    ) -> tuple[Array, Array | None]:
        """As the function of that name, with the cells' columns beside the basis."""
        if self.whole.all():
            return undo_leverage(basis, values, self.cluster, power)
        owner = np.empty(len(self.share), dtype=int)
        owner[self.cell] = self.cluster
        place = pd.Series(owner).groupby(owner).cumcount().to_numpy()
        if place.max() >= FEW_CELLS:
            return self._by_resolvents(basis, values, power)
        columns = np.zeros((len(basis), place.max() + 1))
        columns[np.arange(len(basis)), place[self.cell]] = self.entry * self.share[self.cell] ** 0.5
        return undo_leverage(np.hstack([columns, basis]), values, self.cluster, power)

    def _by_resolvents(
        self, basis: Array, values: Array, power: float
    ) -> tuple[Array, Array | None]:
        inflated, hidden = np.empty_like(values), np.empty_like(values)
        for rows in (own for same_size in members_by_size(self.cluster) for own in same_size):
            cell, present = pd.factorize(self.cell[rows])
            block = _Complement(cell, self.entry[rows, None], self.share[present], basis[rows])
            hidden[rows] = block.null_space @ (block.null_space.T @ values[rows])
            seen = values[rows] - hidden[rows]
            inflated[rows] = block.inverse(seen) if power == 1 else block.inverse_root(seen)
        return inflated, hidden if hidden.any() else None


class _Complement:
    """One cluster's I - H, as A - U U', where A is the identity less the cells' part."""

    def __init__(self, cell: Array, entry: Array, share: Array, basis: Array) -> None:
        self.cell, self.entry, self.share, self.basis = cell, entry, share[:, None], basis
        self.gram, self.along = basis.T @ basis, sum_by(cell, entry * basis)
        kept, axes = np.linalg.eigh(self._capacitance(0))
        full = kept < 1 - FULL_LEVERAGE
        self.null_space = np.linalg.qr(self._cells_solve(basis @ axes[:, full], 0))[0]
        self.core = axes[:, ~full] / kept[~full] @ axes[:, ~full].T
        # No eigenvalue of A - U U' but zero is below this: Ostrowski's theorem.
        self.least = (1 - share.max()) * kept[~full].min(initial=1)

    def inverse(self, values: Array) -> Array:
        solved = self._cells_solve(values, 0)
        solved += self._cells_solve(self.basis @ (self.core @ (self.basis.T @ solved)), 0)
        return solved - self.null_space @ (self.null_space.T @ solved)

    def inverse_root(self, values: Array) -> Array:
        """x^(-1/2) is 2 / pi times the integral of 1 / (x + t^2): the midpoint rule in arctan t."""
        centre = min(self.least, 0.5) ** 0.25
        needed = np.log(ROOT_ERROR) / (2 * np.log((1 - centre) / (1 + centre)))
        nodes = min(int(needed) + 1, MOST_NODES)
        total = np.zeros_like(values)
        for angle in (np.arange(nodes) + 0.5) * np.pi / (2 * nodes):
            shift = (centre * np.tan(angle)) ** 2
            inner = self.basis.T @ self._cells_solve(values, shift)
            extra = self.basis @ np.linalg.solve(self._capacitance(shift), inner)
            total += self._cells_solve(values + extra, shift) / np.cos(angle) ** 2
        return total * centre / nodes

    def _gain(self, shift: float) -> Array:
        return 1 / (1 + shift - self.share) - 1 / (1 + shift)

    def _cells_solve(self, values: Array, shift: float) -> Array:
        """(A + shift)^-1 values."""
        along = self._gain(shift) * sum_by(self.cell, self.entry * values)
        return values / (1 + shift) + self.entry * along[self.cell]

    def _capacitance(self, shift: float) -> Array:
        """I - U' (A + shift)^-1 U, the small matrix in Woodbury's formula."""
        inner = self.gram / (1 + shift) + self.along.T @ (self._gain(shift) * self.along)
        return np.eye(len(inner)) - inner
