"""Sant'Anna's processes with what X predicts taken out, which makes them doubly robust.

A smooth propensity is shrunk, and alone would leave a bias of the first order.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hetstats.estimation.dual import Dual
from hetstats.estimation.durations.functionals import Process
from hetstats.estimation.durations.kaplan_meier import cumulative_by
from hetstats.estimation.durations.scores import Durations
from hetstats.estimation.orthants import Orthants
from hetstats.estimation.projector import Projector
from hetstats.linalg import Array


class ConditionalDistribution:
    """P(event by t | X), by least squares on a few ``predictors`` at every t."""

    def __init__(self, time: Array, counted: Array, predictors: Array, weights: Array) -> None:
        self.basis = Projector(predictors, weights).basis
        self._order, self._counts = np.argsort(time), weights * counted
        self._times = time[self._order]

    def among(self, chosen: Array) -> "ConditionalDistribution":
        """P(event by t, and being one of the chosen | X)."""
        other = copy(self)
        other._counts = self._counts * chosen
        vars(other).pop("_totals", None)
        return other

    @cached_property
    def _totals(self) -> Array:
        jumps = (self.basis * self._counts[:, None])[self._order]
        return np.cumsum(np.insert(jumps, 0, 0, axis=0), axis=0)

    def coefficients(self, times: Array) -> Array:
        return self._totals[np.searchsorted(self._times, times, side="right")]


class CentredProcess(Process):
    """The process of 1{Q <= t} - P(event by t | X). Time is the first coordinate."""

    def __init__(
        self,
        coordinates: Array,
        chosen: Array,
        weights: Array,
        among: Array,
        fit: ConditionalDistribution,
    ) -> None:
        super().__init__(coordinates, chosen, weights, among)
        points = coordinates[self._row]
        covariates = coordinates[:, 1:] if coordinates.shape[1] > 1 else 0 * coordinates
        self._marginal = Orthants(covariates, covariates[self._row])
        self._basis, self._coefficients = fit.basis, fit.coefficients(points[:, 0])

    def sums(self, scores: Array) -> Iterator[tuple[Array, Array]]:
        fitted = np.zeros((len(self._row), scores.shape[1]), scores.dtype)
        basis, coefficients = (
            part.T.astype(scores.dtype) for part in (self._basis, self._coefficients)
        )
        for column, coefficient in zip(basis, coefficients, strict=True):
            for points, sums in self._marginal.sums(scores * column[:, None]):
                fitted[points] += coefficient[points, None] * sums
        for points, sums in super().sums(scores):
            yield points, sums - fitted[points]


@dataclass(frozen=True)
class Augmentation:
    """What the effect curve needs of the fits.

    ``membership`` weights the population, and ``arm_weights`` make each arm stand for it.
    ``treatment`` holds each arm's fitted treatment, and ``distributions`` each arm's fitted curve.
    """

    membership: Array
    arm_weights: Array
    treatment: Array
    distributions: tuple[ConditionalDistribution, ...]


class AdjustedDurations(Durations):
    """``durations`` with the outcome and treatment net of a baseline, and augmented estimates."""

    def __init__(
        self, durations: Durations, outcome: Array, treatment: Array, fits: Augmentation
    ) -> None:
        vars(self).update(vars(durations))
        self.fits, self.trimmed = fits, False
        self.outcome, self.treatment = outcome[:, None] / self.scale, treatment[:, None]

    def of_those(self, treatment: int, times: Array) -> Durations:
        other = super().of_those(treatment, times)
        assert isinstance(other, AdjustedDurations)
        fits = tuple(fit.among(self.took(treatment)) for fit in self.fits.distributions)
        other.fits = replace(self.fits, distributions=fits)
        return other

    def estimates(
        self, mass: Dual, observed: Dual, residual: Dual, outcome: Dual | Array
    ) -> dict[str, Dual]:
        fits, ones = self.fits, np.ones_like(self.arm)
        population, terms = mass * fits.membership[:, None], []
        population = population / population.total(ones)
        for arm, fit in enumerate(fits.distributions):
            own = (self.arm == arm) * fits.arm_weights[:, None]
            everyone, seen = ((part * own) / part.total(own) for part in (mass, observed))
            predicted, coefficients = fits.treatment[:, [arm]], fit.coefficients(self.times)
            treated = population.total(predicted) - everyone.total(predicted - self.received)
            gap = (seen - population).total(fit.basis).total(coefficients.T)
            terms.append((cumulative_by(self._bin, len(self.times), seen) - gap, treated))
        curve, first_stage = (second - first for first, second in zip(*terms, strict=True))
        return {"curve": curve / first_stage, "first_stage": first_stage}
