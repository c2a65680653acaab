"""Estimates of average effects with their covariance, and the test that they are zero."""

from dataclasses import dataclass

import numpy as np

from hetstats.estimation.draws import Draws, batch_size
from hetstats.linalg import Array

# A first stage below this is rounding error.
ZERO_FIRST_STAGE = 1e-9


@dataclass(frozen=True)
class Estimates:
    """Average effects in some cells."""

    estimate: Array
    covariance: Array

    @property
    def std_err(self) -> Array:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))


def complier_ratio(both: Estimates) -> Estimates:
    """The reduced forms over the first stages, which follow them in ``both``: the delta method."""
    reduced, first = np.split(both.estimate, 2)
    known = np.abs(first) > ZERO_FIRST_STAGE
    first = np.where(known, first, np.inf)
    slopes = np.hstack([np.diag(1 / first), np.diag(np.nan_to_num(-reduced / first**2))])
    covariance = slopes @ np.nan_to_num(both.covariance) @ slopes.T
    unknown = np.where(known, 1, np.nan)
    return Estimates(reduced / first * unknown, covariance * np.outer(unknown, unknown))


def zero_mean_draws(estimate: Array, influence: Array, share: Array, draws: Draws) -> Array:
    """The Wald statistic that some means are zero, with a random sign on each unit's scores.

    ``influence`` is each unit's part in the error of each estimate, and ``share`` its weight.
    """
    scores = influence + share[:, None] * estimate
    squares, drawn = scores.T @ scores, []
    for signs in draws.signs(batch_size(len(scores))):
        total, along = signs.T @ scores, signs.T @ (scores * share[:, None])
        cross = total[:, :, None] * (along - total * (share @ share) / 2)[:, None]
        solved = np.linalg.pinv(squares - cross - cross.transpose(0, 2, 1)) @ total[:, :, None]
        drawn.append(np.einsum("bi,bi->b", total, solved[:, :, 0]))
    return np.concatenate(drawn)
