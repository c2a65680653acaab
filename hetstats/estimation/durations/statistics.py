"""Sant'Anna's six statistics, in the sample and in each draw of the bootstrap."""

from dataclasses import dataclass

import numpy as np

from hetstats.estimation.draws import Draws
from hetstats.estimation.durations.functionals import Functionals, Process
from hetstats.estimation.durations.scores import Durations, perturbed
from hetstats.linalg import Array, slices

# Rows times draws in a batch: each of the bootstrap's arrays then takes 12 MB.
PROCESS_BATCH_CELLS = 3_000_000
# With fewer draws at a time, the sums over orthants spend more on finding rows than on adding. The
# scores, which take many arrays, are then built a quarter at a time; the estimates alone, half.
LEAST_DRAWS = 32


@dataclass(frozen=True)
class Statistics:
    """The three processes of a sample, each with the direction in which it is tested."""

    joint: Process
    marginal: Process
    direction: int

    def __call__(self, distribution: Array, mean: Array, constant: Array) -> dict[str, Functionals]:
        return {
            "distribution": self.joint(distribution, self.direction),
            "mean": self.marginal(mean, -self.direction),
            "constant": self.marginal(constant, 0),
        }


def bootstrap(
    durations: Durations, statistics: Statistics | None, weights: Array, draws: Draws
) -> tuple[list[dict[str, Functionals]], dict[str, Array]]:
    """Each batch's statistics, if any, and the errors of the estimates in every draw."""
    drawn, errors = [], dict[str, list[Array]]()
    inflation = durations.propensity.inflation(weights, draws.unit).astype(np.float32)
    inflation, parts = inflation[draws.unit, None], 4 if statistics else 2
    under = durations.scores if statistics else durations.estimates_alone
    batch = max(PROCESS_BATCH_CELLS // len(weights), 1)
    for signs in draws.signs(max(batch, LEAST_DRAWS), np.int8):
        tangents = np.empty((3 * bool(statistics), len(weights), signs.shape[1]), np.float32)
        by_row = signs.take(draws.unit, axis=0)
        for own in slices(signs.shape[1], max(batch, LEAST_DRAWS // parts)):
            scores = under(perturbed(weights, by_row[:, own] * inflation))
            for tangent, process in zip(tangents, scores.processes, strict=True):
                tangent[:, own] = process.tangent
            for name, estimate in scores.estimates.items():
                errors.setdefault(name, []).append(estimate.tangent)
            del scores
        drawn += [statistics(*tangents)] if statistics else []
        del tangents
    return drawn, {name: np.hstack(batches) for name, batches in errors.items()}
