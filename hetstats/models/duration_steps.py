"""DistributionTest's scores and processes, by the series logit or under the smooth adjustment."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri

from hetstats.designs.censored import OBSERVED
from hetstats.designs.scores import TREATMENT, Effects, Response
from hetstats.estimation.durations.adjusted import (
    AdjustedDurations,
    Augmentation,
    ConditionalDistribution,
)
from hetstats.estimation.durations.scores import Durations
from hetstats.estimation.smoothing.ranks import Ranks
from hetstats.inputs.sample import Rows
from hetstats.linalg import Array
from hetstats.nuisance.smooth import Means, Nuisance, PerRow
from hetstats.typing import Target


def _observed(rows: Rows) -> Array:
    return rows.fitted[OBSERVED]


def _up_to(horizon: float, trimmed: bool, centre: float, rows: Rows) -> Array:
    if trimmed:
        return rows.outcome * (rows.outcome <= horizon) * (1 if rows.event is None else rows.event)
    return np.minimum(rows.outcome, horizon) - centre


def mean_effects(nuisance: Nuisance, horizon: float, trimmed: bool = False) -> Effects:
    """The effects on the mean up to the horizon, from the rows whose outcome is seen."""
    outcome = partial(_up_to, horizon, trimmed, min(nuisance.sample.outcome_mean, horizon))
    return Effects(nuisance, Response("outcome", outcome, _observed))


@dataclass(frozen=True)
class _Wave:
    """A cosine of the outcome's rank: the first tells its level, and the second its spread.

    Order zero is the rank's normal score, which tells the level better, and is not bounded.
    """

    ranks: Ranks
    horizon: float
    order: int

    def __call__(self, rows: Rows) -> Array:
        rank = self.ranks(np.minimum(rows.outcome, self.horizon))
        return np.cos(self.order * np.pi * rank) if self.order else ndtri(rank)


def waves(nuisance: Nuisance, horizon: float, orders: Iterable[int]) -> list[PerRow]:
    ranks = Ranks.of([np.minimum(nuisance.sample.rows.outcome, horizon)])
    return [_Wave(ranks, horizon, order) for order in orders]


def _predictors(nuisance: Nuisance, horizon: float, weights: PerRow) -> Array:
    """A few functions of X that tell most of what it says about the outcome's distribution."""
    fits = [
        np.clip(nuisance.predictor(nuisance.sample, wave, weights), -1, 1)
        for wave in waves(nuisance, horizon, (1, 2))
    ]
    return np.column_stack([np.vander(fits[0], 4, increasing=True), fits[1]])


def adjusted_durations(
    durations: Durations, effects: Effects, target: Target, horizon: float
) -> tuple[Durations, ConditionalDistribution]:
    """The scores net of what X predicts, and the outcome's distribution given X under the null."""
    rows, people = effects.sample.rows, effects.people(target)
    predictors, weights = (
        _predictors(effects.nuisance, horizon, effects.outcome.weights),
        effects.outcome.weights(rows),
    )
    distribution = partial(ConditionalDistribution, rows.outcome, durations.counted, predictors)
    treatment, by_arm = TREATMENT.values(rows), np.tile([0.0, 1.0], (len(rows), 1))
    if effects.instrumented:
        treatment, by_arm = TREATMENT.net(rows), Means.of(rows, TREATMENT.name).by_arm
    arms = tuple(distribution(weights * (rows.arm == arm)) for arm in (0, 1))
    fits = Augmentation(people.membership(rows), people.arm_weights(rows), by_arm, arms)
    return AdjustedDurations(durations, effects.outcome.net(rows), treatment, fits), distribution(
        weights
    )
