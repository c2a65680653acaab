"""Sant'Anna's six statistics, in the sample and in each draw of the bootstrap."""

from dataclasses import dataclass

import numpy as np

from hetstats.estimation.draws import Draws
from hetstats.estimation.durations.functionals import Functionals, Process
from hetstats.estimation.durations.scores import Durations, DurationScores, perturbed
from hetstats.linalg import Array

# Rows times draws in a batch: each of the bootstrap's arrays then takes 12 MB.
BATCH_CELLS = 3_000_000


@dataclass(frozen=True)
class Statistics:
    """The three processes of a sample, each with the direction in which it is tested."""

    joint: Process
    marginal: Process
    direction: int

    def __call__(self, scores: DurationScores, part: str) -> dict[str, Functionals]:
        processes = scores.distribution, scores.mean, scores.constant
        distribution, mean, constant = (getattr(process, part) for process in processes)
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
    for signs in draws.signs(max(BATCH_CELLS // len(weights), 8), np.float32):
        scores = durations.scores(perturbed(weights, (signs * inflation[:, None])[draws.unit]))
        drawn += [statistics(scores, "tangent")] if statistics else []
        for name, estimate in scores.estimates.items():
            errors.setdefault(name, []).append(estimate.tangent)
    return drawn, {name: np.hstack(batches) for name, batches in errors.items()}
