"""The statistic of a constant or linear effect: the largest gap between the arms' residuals."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from hetstats.linalg import Array, slices

# Residuals that differ by less than this share of the largest outcome are tied.
TIED = 1e-11
# A direction of the effect that keeps less than this share of its square is not identified under
# an assignment. Rounding in the normal equations reaches 1e-15.
UNIDENTIFIED = 1e-10


class ResidualGaps:
    """Refits of the outcome on ``baseline``, an orthonormal basis, and treatment times ``terms``.

    If the effect is ``terms @ effect``, the untreated outcomes are known. What another assignment
    adds to them is in the span of its own regressors, so its residuals are those of the untreated
    outcomes, and are linear in ``effect``: one projection serves every candidate. The
    baseline's first columns must span the terms.

    Rows with the same terms form a group, so that a factor costs little however many its levels.
    """

    def __init__(self, outcome: Array, treated: Array, baseline: Array, terms: Array) -> None:
        width, columns = terms.shape[1], np.vstack([outcome, terms.T * treated])
        self.columns = columns - columns @ baseline @ baseline.T
        _, first, group = np.unique(terms, axis=0, return_index=True, return_inverse=True)
        self.group = group.ravel()
        self.terms, self.covariates = baseline[first, :width].T, baseline[:, width:].T
        self._baseline = baseline
        self.tolerance = TIED * np.abs(outcome - outcome.mean()).max()

    def at(self, effects: Array) -> Callable[[Array], Array]:
        """The map from an (assignments, rows) mask to the statistic at each candidate effect.

        A candidate is a mix of the columns. Unless those are much the fewer, it is refitted itself.
        """
        mixes = np.column_stack([np.ones(len(effects)), -effects])
        is_refitted = len(mixes) <= 2 * len(self.columns)
        columns = mixes @ self.columns if is_refitted else self.columns
        stacked = np.ascontiguousarray(np.hstack([self._baseline, columns.T]))

        def statistics(treated: Array) -> Array:
            residuals = self._residuals(treated, columns, stacked)
            residuals = residuals if is_refitted else _mixed(mixes, np.array([*residuals]))
            return np.array([*map(LargestGap(treated, self.tolerance), residuals)])

        return statistics

    def _residuals(self, treated: Array, columns: Array, stacked: Array) -> Iterator[Array]:
        """Each column's residuals under every assignment. ``stacked`` has the baseline and them."""
        width, n_groups = self.terms.shape
        cell = self.group + n_groups * np.arange(len(treated))[:, None]
        slopes, along = self._refits(treated, cell, stacked)
        moved = (slopes @ along).transpose(1, 0, 2)
        by_arm = np.stack([moved[..., :width], moved[..., :width] - slopes.transpose(1, 0, 2)], 1)
        tables = (by_arm.reshape(-1, width) @ self.terms).reshape(len(moved), -1)
        place = cell + len(treated) * n_groups * treated
        for column, table, rest in zip(columns, tables, moved[..., width:], strict=True):
            residuals = np.dot(rest, self.covariates)
            residuals += table.take(place)
            residuals += column
            yield residuals

    def _refits(self, treated: Array, cell: Array, stacked: Array) -> tuple[Array, Array]:
        """For each assignment, the columns' slopes on Z, the treated rows' terms; and Z'B.

        Net of the baseline B, the cross-products of Z are Z'Z - Z'B B'Z, so it is never built.
        """
        (width, n_groups), at = self.terms.shape, np.nonzero(treated)
        shape = len(treated) * n_groups, treated.shape[1]
        sums = sparse.coo_matrix((np.ones(len(at[1])), (cell[at], at[1])), shape).tocsr()
        products = self.terms @ (sums @ stacked).reshape(len(treated), n_groups, -1)
        along, cross = np.split(products, [width + len(self.covariates)], axis=2)
        values, axes = np.linalg.eigh(along[..., :width] - along @ along.transpose(0, 2, 1))
        inverse = axes / np.where(values > UNIDENTIFIED, values, np.inf)[:, None]
        return cross.transpose(0, 2, 1) @ inverse @ axes.transpose(0, 2, 1), along


def _mixed(mixes: Array, columns: Array) -> Iterator[Array]:
    for part in slices(len(mixes), len(columns)):
        yield from (mixes[part] @ columns.reshape(len(columns), -1)).reshape(-1, *columns.shape[1:])


class LargestGap:
    """Kolmogorov and Smirnov's statistic, for each row of an (assignments, rows) mask."""

    def __init__(self, treated: Array, tolerance: float) -> None:
        self.arm, self.tolerance = treated.astype(np.int64), tolerance
        self.n_rows, n_treated = treated.shape[1], self.arm.sum(axis=1)
        dtype = np.int32 if self.n_rows**2 < 2**31 else np.int64
        self.expected = (n_treated[:, None] * np.arange(1, self.n_rows)).astype(dtype)
        self.pairs = n_treated * (self.n_rows - n_treated)

    def __call__(self, values: Array) -> Array:
        """The values are overwritten."""
        # The arm rides in each value's last bit, since a sort is several times an argsort's speed.
        bits = values.view(np.int64)
        bits &= -2
        bits |= self.arm
        values.sort(axis=1)
        is_step = values[:, 1:] - values[:, :-1] > self.tolerance
        gaps = np.cumsum(bits[:, :-1].astype(self.expected.dtype) & 1, 1, self.expected.dtype)
        gaps *= self.n_rows
        gaps -= self.expected
        gaps *= is_step
        return np.abs(gaps, out=gaps).max(axis=1) / self.pairs
