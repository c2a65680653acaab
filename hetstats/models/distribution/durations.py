"""DistributionTest's scores and processes, by the series logit or under the smooth adjustment."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri

from hetstats.designs.fitted import FittedScores
from hetstats.estimation.durations.adjusted import (
    AdjustedDurations,
    Augmentation,
    ConditionalDistribution,
)
from hetstats.estimation.durations.scores import Durations
from hetstats.estimation.smoothing.ranks import Ranks
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array
from hetstats.nuisance.fit import Response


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


def waves(
    sample: Sample, outcome: Response, horizon: float, orders: Iterable[int]
) -> list[Response]:
    ranks = Ranks.of([np.minimum(sample.rows.outcome, horizon)])
    return [Response(_Wave(ranks, horizon, order), 0.0, outcome.observed) for order in orders]


def adjusted_durations(
    durations: Durations, scores: FittedScores, horizon: float
) -> tuple[Durations, ConditionalDistribution]:
    """The scores net of what X predicts, and the outcome's distribution given X under the null."""
    rows, estimand, outcome = scores.sample.rows, scores.estimand, scores.outcome
    # A few functions of X tell most of what it says about the outcome's distribution.
    level, spread = (
        np.clip(scores.nuisance.predictor(wave)(rows), -1, 1)
        for wave in waves(scores.sample, outcome.response, horizon, (1, 2))
    )
    predictors = np.column_stack([np.vander(level, 4, increasing=True), spread])
    distribution = partial(ConditionalDistribution, rows.outcome, durations.counted, predictors)
    weights, propensity = outcome.response.weights(rows), outcome.propensity(rows)
    fits = Augmentation(
        estimand.membership(propensity, rows),
        estimand.arm_weights(propensity, rows),
        scores.treatment.means(rows),
        tuple(distribution(weights * (rows.arm == arm)) for arm in (0, 1)),
    )
    adjusted = AdjustedDurations(durations, outcome.net(rows), scores.treatment.net(rows), fits)
    return adjusted, distribution(weights)
