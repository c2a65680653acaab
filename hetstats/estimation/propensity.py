"""The one unpenalised logit, for two arms or more, and the propensity that the papers use."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hetstats.estimation.dual import Dual
from hetstats.estimation.projector import Projector
from hetstats.linalg import Array, Source, Sums, added, block_rows, cross, slices

# A probability below this is a logit's way of saying zero.
SEPARATED = 1e-9
# A separated row's index moves by about one a step, and must reach 35 to converge.
MOST_NEWTON_STEPS = 60
# The correction for leverage at most doubles a multiplier.
MOST_INFLATED = 0.75


@dataclass(frozen=True)
class Propensity:
    """Each row's probability of being in the arm. A known one has no regressors."""

    value: Array
    in_arm: Array
    regressors: Projector | None = None
    inverse_information: Array | None = None

    @property
    def overlap(self) -> Array:
        """The rows that the logit does not separate from the other arm."""
        return np.minimum(self.value, 1 - self.value) > SEPARATED

    def inflation(self, weights: Array, unit: Array) -> Array:
        """For each unit, the factor that undoes the shrinking of its residual by the fit (HC2)."""
        leverage = weights / weights.sum()
        if self.regressors is not None and self.inverse_information is not None:
            own = self.regressors.quadratic(self.inverse_information)
            leverage = own * weights * self.value * (1 - self.value)
        # A cluster's leverages add up only as far as its rows share their assignment.
        residual = self.in_arm - self.value
        spread = np.bincount(unit) * np.bincount(unit, residual**2)
        shared = np.bincount(unit, residual) ** 2 / spread
        return (1 - np.minimum(shared * np.bincount(unit, leverage), MOST_INFLATED)) ** -0.5

    def under(self, mass: Dual) -> Dual:
        """The propensity and its derivative, when the rows' case weights move."""
        value, dtype = self.value[:, None], mass.tangent.dtype
        if self.regressors is None or self.inverse_information is None:
            return mass.chained(value, 0)
        scores = self.regressors.moments(mass.tangent, self.in_arm - self.value)
        index = self.regressors.expanded(self.inverse_information @ scores, dtype=dtype)
        return Dual(value, index).chained(value, value * (1 - value))


class LogitRows(NamedTuple):
    """Some rows' regressors, of which the first is constant, their arms and their weights."""

    design: Array
    arm: Array
    weights: Array


def log_probabilities(design: Array, coefficients: Array) -> Array:
    """log P(D = d | X) = X b_d - log sum_k exp(X b_k), for each arm d, with b_0 = 0."""
    index = np.column_stack([np.zeros(len(design)), design @ coefficients.T])
    return index - np.logaddexp.reduce(index, axis=1, keepdims=True)


def _likelihood(coefficients: Array, rows: LogitRows) -> Sums:
    """The loss, its gradient and the information."""
    design, arm, weights = rows
    logs, arms = log_probabilities(design, coefficients), range(1, len(coefficients) + 1)
    probability = np.exp(logs)
    gradient = [design.T @ (weights * ((arm == own) - probability[:, own])) for own in arms]
    information = [
        [
            cross(design, design, weights * probability[:, a] * ((a == b) - probability[:, b]))
            for b in arms
        ]
        for a in arms
    ]
    return -weights @ logs[np.arange(len(arm)), arm], np.hstack(gradient), np.block(information)


def fit_multinomial(source: Source[LogitRows], width: int, n_arms: int) -> tuple[Array, Array]:
    """The maximum-likelihood coefficients of each arm but the first, and the inverse information.

    Newton's steps are halved while they lose. Separated rows end at 0 or 1, and do no harm.
    """
    coefficients, step = np.zeros((2, n_arms - 1, width))
    current, converged = np.inf, False
    for _ in range(2 * MOST_NEWTON_STEPS):
        loss, gradient, information = source.total(partial(_likelihood, coefficients + step), width)
        if loss > current * (1 + 1e-12) + 1e-12:
            step = step / 2
            continue
        coefficients, current = coefficients + step, loss
        inverse = np.linalg.inv(information + 1e-14 * np.eye(len(information)))
        if converged:
            break
        step, converged = (
            (inverse @ gradient).reshape(step.shape),
            gradient @ inverse @ gradient < 1e-13,
        )
    return coefficients, inverse


@dataclass(frozen=True)
class _Projected:
    regressors: Projector
    arm: Array

    def total(self, function: Callable[[LogitRows], Sums], width: int) -> Sums:
        own, identity = self.regressors, np.eye(width)
        return added(
            function(LogitRows(own.expanded(identity, rows), self.arm[rows], own.weights[rows]))
            for rows in slices(len(self.arm), block_rows(width))
        )


def fit_logit(regressors: Projector, arm: Array) -> list[Propensity]:
    """The propensity of each arm but the first. With two arms it can be differentiated."""
    arm, count = arm.astype(int), int(arm.max()) + 1
    coefficients, inverse = fit_multinomial(_Projected(regressors, arm), regressors.rank, count)
    logs = log_probabilities(regressors.expanded(coefficients.T), np.eye(count - 1))
    values = np.clip(np.exp(logs), 1e-15, 1 - 1e-15)
    fit = (regressors, inverse) if count == 2 else (None, None)
    return [Propensity(values[:, own], arm == own, *fit) for own in range(1, count)]
