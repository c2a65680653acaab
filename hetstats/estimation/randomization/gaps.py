"""The statistic of a constant or linear effect: the largest gap between the arms' residuals."""

import numpy as np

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
    baseline must span the terms.
    """

    def __init__(self, outcome: Array, treated: Array, baseline: Array, terms: Array) -> None:
        self.baseline, self.terms = baseline.T, terms.T / np.linalg.norm(terms, axis=0)[:, None]
        columns = np.vstack([outcome, terms.T * treated])
        self.columns = columns - columns @ baseline @ baseline.T
        self._stacked = np.ascontiguousarray(np.hstack([baseline, self.columns.T]))
        self._terms_in_baseline = baseline.T @ self.terms.T
        self.tolerance = TIED * np.abs(outcome - outcome.mean()).max()

    def __call__(self, treated: Array, effects: Array) -> Array:
        """The statistic for each candidate effect, and each row of an (assignments, rows) mask."""
        residuals = self._residuals(treated)
        gaps = LargestGap(treated, self.tolerance)
        mixes = np.column_stack([np.ones(len(effects)), -effects])
        blocks = (mixes[part] @ residuals for part in slices(len(mixes), len(residuals)))
        return np.array([gaps(own.reshape(treated.shape)) for block in blocks for own in block])

    def _residuals(self, treated: Array) -> Array:
        """For each of the columns, its residuals under every assignment, end to end.

        The regressors Z are the treated rows' terms. Net of the baseline B, their cross-products
        are Z'Z - Z'B B'Z, so they are never built.
        """
        width, regressors = len(self.terms), treated[:, None] * self.terms
        products = regressors.reshape(-1, treated.shape[1]) @ self._stacked
        products = products.reshape(len(treated), width, -1)
        along, cross = np.split(products, [len(self.baseline)], axis=2)
        values, axes = np.linalg.eigh(along @ (self._terms_in_baseline - along.transpose(0, 2, 1)))
        inverse = axes / np.where(values > UNIDENTIFIED, values, np.inf)[:, None]
        slopes = cross.transpose(0, 2, 1) @ inverse @ axes.transpose(0, 2, 1)
        moved, direct = (
            (own.transpose(1, 0, 2).reshape(-1, len(rows)) @ rows).reshape(-1, *treated.shape)
            for own, rows in ((slopes @ along, self.baseline), (slopes, self.terms))
        )
        direct *= treated
        residuals = np.subtract(moved, direct, out=moved)
        residuals += self.columns[:, None]
        return residuals.reshape(len(self.columns), -1)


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
