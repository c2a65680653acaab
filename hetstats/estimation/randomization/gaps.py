"""The statistic of a constant or linear effect: the largest gap between the arms' residuals."""

import numpy as np

from hetstats.linalg import Array

# Residuals that differ by less than this share of the largest outcome are tied.
TIED = 1e-11
# A direction of the effect that keeps less than this share of its square is not identified under
# an assignment. Rounding in the normal equations reaches 1e-15.
UNIDENTIFIED = 1e-10


class ResidualGaps:
    """Refits of the outcome on ``baseline``, an orthonormal basis, and treatment times ``terms``.

    If the effect is ``terms @ effect``, the untreated outcomes are known. What another assignment
    adds to them is in the span of its own regressors, so its residuals are those of the untreated
    outcomes, and are linear in ``effect``: one projection serves every candidate.
    """

    def __init__(self, outcome: Array, treated: Array, baseline: Array, terms: Array) -> None:
        self.baseline, self.terms = baseline, terms.T / np.linalg.norm(terms, axis=0)[:, None]
        self.columns = self._net(np.vstack([outcome, terms.T * treated]))
        self.tolerance = TIED * np.abs(outcome - outcome.mean()).max()

    def __call__(self, treated: Array, effects: Array) -> Array:
        """The statistic for each candidate effect, and each row of an (assignments, rows) mask."""
        residuals = self._residuals(treated)
        gaps = LargestGap(treated, self.tolerance)
        mixes = np.column_stack([np.ones(len(effects)), -effects])
        return np.array([gaps((mix @ residuals).reshape(treated.shape)) for mix in mixes])

    def _net(self, values: Array) -> Array:
        flat = values.reshape(-1, len(self.baseline))
        return values - (flat @ self.baseline @ self.baseline.T).reshape(values.shape)

    def _residuals(self, treated: Array) -> Array:
        """For each of the columns, its residuals under every assignment, end to end."""
        regressors = self._net(treated[:, None] * self.terms)
        squares, axes = np.linalg.eigh(regressors @ regressors.transpose(0, 2, 1))
        scale = np.where(squares > UNIDENTIFIED, squares, np.inf) ** -0.5
        basis = (axes * scale[:, None]).transpose(0, 2, 1) @ regressors
        residuals = self.columns - (basis @ self.columns.T).transpose(0, 2, 1) @ basis
        return residuals.transpose(1, 0, 2).reshape(len(self.columns), -1)


class LargestGap:
    """Kolmogorov and Smirnov's statistic, for each row of an (assignments, rows) mask."""

    def __init__(self, treated: Array, tolerance: float) -> None:
        self.arm, self.tolerance = treated.astype(np.int64), tolerance
        self.n_rows, n_treated = treated.shape[1], self.arm.sum(axis=1)
        self.expected = n_treated[:, None] * np.arange(1, self.n_rows)
        self.pairs = n_treated * (self.n_rows - n_treated)

    def __call__(self, values: Array) -> Array:
        """The values are overwritten."""
        # The arm rides in each value's last bit, since a sort is several times an argsort's speed.
        bits = values.view(np.int64)
        bits &= -2
        bits |= self.arm
        values.sort(axis=1)
        is_step = values[:, 1:] - values[:, :-1] > self.tolerance
        gaps = np.cumsum(bits[:, :-1] & 1, axis=1)
        gaps *= self.n_rows
        gaps -= self.expected
        gaps *= is_step
        return np.abs(gaps, out=gaps).max(axis=1) / self.pairs
