"""What is fitted before any effect: the propensity e_d(X), and each arm's mean m_d(X)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hetstats.inputs.sample import PerRow, Rows, Sample
from hetstats.linalg import Array, Sums, across, block_rows

# No probability is taken to be nearer than this to zero, so that every weight is a number.
LEAST_PROPENSITY = 1e-9


@dataclass(frozen=True)
class Response:
    """A quantity to regress on X. ``values`` gives it less its ``centre``, to save digits.

    ``observed`` multiplies the sampling weights, as to undo censoring.
    """

    values: PerRow
    centre: float = 0.0
    observed: PerRow | None = None

    def weights(self, rows: Rows) -> Array:
        return rows.case_weights * (1.0 if self.observed is None else self.observed(rows))

    def survey(self, sample: Sample) -> tuple[float, float, float]:
        """The weighted mean of the values, the least and the largest."""
        total, mass, ends = sample.total(self._sums, block_rows(8))
        return float(total / mass), min(ends), max(ends)

    def _sums(self, rows: Rows) -> Sums:
        values, weights = self.values(rows), self.weights(rows)
        return weights @ values, weights.sum(), [values.min(), values.max()]


def _outcome(centre: float, rows: Rows) -> Array:
    return rows.outcome - centre


def _treatment(centre: float, rows: Rows) -> Array:
    return rows.treatment - centre


def outcome_of(sample: Sample) -> Response:
    return Response(partial(_outcome, sample.outcome_mean), sample.outcome_mean)


def treatment_of(centre: float = 0.0) -> Response:
    return Response(partial(_treatment, centre), centre)


def own_arm(by_arm: Array, rows: Rows) -> Array:
    """Each row's entry for the arm that it is in."""
    return by_arm[np.arange(len(rows)), rows.arm]


def as_propensity(values: Array) -> Array:
    """Each arm's probability, from that of every arm, or of the second of two."""
    if values.shape[1] == 1:
        values = np.hstack([1 - values, values])
    values = np.clip(values, LEAST_PROPENSITY, 1)
    return values / across(values)[:, None]


def no_leverage(rows: Rows) -> Array:
    return np.zeros(len(rows))


@dataclass(frozen=True)
class NuisanceFit:
    """A response's fit. Each row's values are from a fit that did not see it, or its cluster.

    Attributes
    ----------
    propensity, means : e_d(X) and m_d(X), with a column for each arm
    leverage : how much the row moves its own fit; zero for one that was cross-fitted
    shares : each arm's share of the rows, p_d
    at : the means at any other values of the columns that were adjusted for
    levels : where each arm was fitted apart, its mean c_d over the rows where the arms overlap
    """

    response: Response
    propensity: PerRow
    means: PerRow
    leverage: PerRow
    shares: Array
    at: Callable[[Array], Array]
    levels: Array | None = None

    def baseline(self, rows: Rows) -> Array:
        """g(X) = sum of p_d m_d(X), so that a constant effect tau leaves tau (D - p) in Y - g.

        An arm that was fitted apart counts only where it has rows: g is then the sum of
        e_d(X) (m_d(X) - c_d) + p_d c_d, which is the same under a constant effect.
        """
        if self.levels is None:
            return self.means(rows) @ self.shares
        shape = np.sum(self.propensity(rows) * (self.means(rows) - self.levels), axis=1)
        return shape + self.levels @ self.shares

    def net(self, rows: Rows) -> Array:
        """Y - g(X)."""
        return self.response.values(rows) - self.baseline(rows)

    def residual(self, rows: Rows) -> Array:
        """Y - m_D(X)."""
        return self.response.values(rows) - own_arm(self.means(rows), rows)

    def errors(self, rows: Rows) -> Array:
        """(Y - m_D(X)) sqrt(1 - h): a held-out residual has the error's variance over 1 - h."""
        return self.residual(rows) * np.sqrt(1 - self.leverage(rows))
