"""Sant'Anna's six statistics, in the sample and in each draw of the bootstrap."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hetstats.estimation.draws import Draws
from hetstats.estimation.durations.functionals import Functionals, Process
from hetstats.estimation.durations.scores import Durations, perturbed
from hetstats.linalg import Array

# Rows times draws in a batch: each of the bootstrap's arrays then takes 12 MB.
PROCESS_BATCH_CELLS = 3_000_000
# With fewer draws at a time, the sums over orthants spend more on finding rows than on adding.
LEAST_DRAWS = 32


@dataclass(frozen=True)
class Statistics:
    """The three processes of a sample, each with the direction in which it is tested."""

    joint: Process
    marginal: Process
    direction: int

    def __call__(self, scores: Iterator[Array]) -> dict[str, Functionals]:
        """From each process's scores in turn, so that only one of them is held."""
        return {
            "distribution": self.joint(next(scores), self.direction),
            "mean": self.marginal(next(scores), -self.direction),
            "constant": self.marginal(next(scores), 0),
        }


def bootstrap(
    durations: Durations, statistics: Statistics | None, weights: Array, draws: Draws
) -> tuple[list[dict[str, Functionals]], dict[str, Array]]:
    """Each batch's statistics, if any, and the errors of the estimates in every draw."""
    drawn, errors = [], dict[str, list[Array]]()
    inflation = durations.propensity.inflation(weights, draws.unit).astype(np.float32)
    inflation = inflation[draws.unit, None]
    under = durations.scores if statistics else durations.estimates_alone
    for signs in draws.signs(max(PROCESS_BATCH_CELLS // len(weights), LEAST_DRAWS), np.int8):
        scores = under(perturbed(weights, signs.take(draws.unit, axis=0) * inflation))
        for name, estimate in scores.estimates.items():
            errors.setdefault(name, []).append(estimate.tangent)
        drawn += [statistics(own.tangent for own in scores.processes)] if statistics else []
        del scores
    return drawn, {name: np.hstack(batches) for name, batches in errors.items()}
