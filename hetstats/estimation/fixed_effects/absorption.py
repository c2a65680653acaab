"""Least squares on the indicators of some factors, without building them.

``levels`` has a column for each factor, the one with most levels first, and numbers the levels of
all the factors in one sequence. The first factor is removed by its means, and the others by solving
the small system that is left (Frisch, Waugh and Lovell), so the result is exact.
"""

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from hetstats import limits
from hetstats.errors import DataError
from hetstats.linalg import Array, block_rows, slices, sum_by

# A level that keeps less than this share of its weight, given the others, is redundant. Rounding
# in a system of a few thousand levels reaches 1e-12.
REDUNDANT = 1e-10
# Conjugate gradients stop at this relative residual, which leaves errors well below the rank
# tolerance. A chain of levels needs as many steps as it is long, and others a few hundred.
ABSORBED, MOST_ITERATIONS = 1e-13, 20_000


def indicators(levels: Array, n_levels: int) -> sparse.csr_matrix:
    """The rows' indicators of every level."""
    starts = np.arange(0, levels.size + 1, levels.shape[1])
    return sparse.csr_matrix(
        (np.ones(levels.size), levels.ravel(), starts), (len(levels), n_levels)
    )


def add_by_level(totals: Array, levels: Array, values: Array) -> None:
    """Add some rows' values to the totals of their levels, at no cost for the other levels."""
    values = np.ascontiguousarray(values)
    for codes in levels.T:
        low, high = codes.min(), codes.max()
        if high - low < len(codes):
            totals[low : high + 1] += sum_by(codes - low, values)
        else:
            place, present = pd.factorize(codes)
            totals[present] += sum_by(place, values)


def at_levels(effects: Array, levels: Array) -> Array:
    """The sum of each row's fixed effects."""
    total = effects.take(levels[:, 0], axis=0)
    for codes in levels.T[1:]:
        total += effects.take(codes, axis=0)
    return total


class Absorber:
    """The normal equations of the fixed effects, under some weights.

    Attributes
    ----------
    rank : the number of independent fixed effects; where not ``is_direct``, an upper bound
    is_direct : whether the later factors have few enough levels to be factorised, not iterated
    """

    def __init__(self, levels: Array, weights: Array | None, n_levels: int) -> None:
        weights = np.ones(len(levels)) if weights is None else weights
        self.n_levels, self.n_first = n_levels, int(levels[:, 0].max()) + 1
        totals = np.bincount(levels[:, 0], weights)
        self.reciprocal = 1 / np.where(totals > 0, totals, np.inf)
        self.rank, self.is_direct = int(np.count_nonzero(totals)), True
        self._root = np.zeros((n_levels - self.n_first, 0))
        if levels.shape[1] == 1:
            return
        later = self._later(levels)
        weighted = sparse.diags(weights) @ later
        self._crossing = (indicators(levels[:, :1], self.n_first).T @ weighted).tocsr()
        self._means = sparse.diags(self.reciprocal) @ self._crossing
        self._gram = (later.T @ weighted).tocsr()
        own = self._gram.diagonal()
        left = own - np.asarray(self._crossing.multiply(self._means).sum(axis=0)).ravel()
        live = np.flatnonzero(left > REDUNDANT * own)
        if len(live) > limits.CROSSED_LEVELS:
            self.is_direct, self._scale = False, 1 / np.where(left > REDUNDANT * own, left, np.inf)
            self.rank += self._most_independent(levels)
        elif len(live):
            self._root = self._inverse_root(live, np.sqrt(own[live]))
            self.rank += self._root.shape[1]

    @property
    def width(self) -> int:
        """The number of columns in ``later_basis``."""
        return int(self._root.shape[1])

    def solve(self, totals: Array) -> Array:
        """The fixed effects of some columns, from their weighted totals in each level."""
        effects = np.zeros(totals.shape)  # Stored by row, or each look-up would copy it all.
        first, later = np.split(effects, [self.n_first])
        first[:] = totals[: self.n_first] * self.reciprocal[:, None]
        if self.width or not self.is_direct:
            target = totals[self.n_first :] - self._crossing.T @ first
            if self.is_direct:
                later[:] = self._root @ (self._root.T @ target)
            else:
                later[:] = self._iterate(target, np.linalg.norm(totals, axis=0))
            first -= self._means @ later
        return effects

    def residuals(self, levels: Array, root: Array, values: Array) -> Array:
        """All the rows' values less their fixed effects, both times the ``root`` of the weights."""
        totals = indicators(levels, self.n_levels).T @ (values * root[:, None])
        return values - root[:, None] * at_levels(self.solve(totals), levels)

    def later_basis(self, levels: Array, weights: Array) -> Array:
        """Some rows of an orthonormal basis of what the later factors add to the first."""
        if not self.width:
            return np.zeros((len(levels), 0))
        place, present = pd.factorize(levels[:, 0])
        basis = self._later(levels) @ self._root - (self._means[present] @ self._root)[place]
        return basis * np.sqrt(weights)[:, None]

    def leverage(self, levels: Array, weights: Array) -> Array:
        """The fixed effects' part in some rows' leverage; only the first's, unless direct."""
        leverage = weights * self.reciprocal[levels[:, 0]]
        for rows in slices(len(levels) if self.width else 0, block_rows(self.width) // 4):
            basis = self.later_basis(levels[rows], weights[rows])
            leverage[rows] += np.einsum("ij,ij->i", basis, basis)
        return leverage

    def _later(self, levels: Array) -> sparse.csr_matrix:
        return indicators(levels[:, 1:] - self.n_first, self.n_levels - self.n_first)

    def _inverse_root(self, live: Array, length: Array) -> Array:
        """R with R R' a generalised inverse of the later factors' system, by pivoted Cholesky."""
        explained = self._crossing[:, live].T @ self._means[:, live]
        system = (self._gram[live][:, live] - explained).toarray() / length / length[:, None]
        factor, pivots, rank, _ = linalg.lapack.dpstrf(system, tol=REDUNDANT, overwrite_a=True)
        kept, root = pivots[:rank] - 1, np.zeros((self.n_levels - self.n_first, rank))
        root[live[kept]] = np.triu(linalg.lapack.dtrtri(factor[:rank, :rank])[0])
        root[live] /= length[:, None]
        return root

    def _most_independent(self, levels: Array) -> int:
        """Each later factor loses a level for each set of levels that it links with the first."""
        from scipy.sparse.csgraph import connected_components

        count = 0
        for codes in levels.T[1:]:
            links = sparse.coo_matrix(
                (np.ones(len(codes)), (levels[:, 0], codes)), (self.n_levels,) * 2
            )
            present, sets = pd.unique(codes), connected_components(links, directed=False)[1]
            count += len(present) - len(np.unique(sets[present]))
        return count

    def _iterate(self, target: Array, size: Array) -> Array:
        """Conjugate gradients with a diagonal preconditioner, for all the columns at once."""
        solution, residual = np.zeros_like(target), target * (self._scale > 0)[:, None]
        direction, before = np.zeros_like(target), np.ones(len(size))
        for _ in range(MOST_ITERATIONS):
            unsolved = np.linalg.norm(residual, axis=0) > ABSORBED * size
            if not unsolved.any():
                return solution
            scaled = residual * self._scale[:, None] * unsolved
            now = np.where(unsolved, np.einsum("ij,ij->j", residual, scaled), 1)
            direction, before = (scaled + direction * (now / before)) * unsolved, now
            image = self._gram @ direction - self._crossing.T @ (self._means @ direction)
            step = now / np.where(unsolved, np.einsum("ij,ij->j", direction, image), np.inf)
            solution += direction * step
            residual -= image * step
        raise DataError(
            f"The fixed effects did not converge in {MOST_ITERATIONS:,} steps: few rows link their "
            "levels. Absorb fewer factors, or coarser ones."
        )
