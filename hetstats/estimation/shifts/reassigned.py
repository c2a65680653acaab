"""The largest sum of scores below a point, with the arms assigned again in each draw."""

import numpy as np

from hetstats.estimation.draws import batch_size
from hetstats.estimation.orthants import largest_sums
from hetstats.estimation.reassignment import Reassignments
from hetstats.linalg import Array


def largest_reassigned_sums(
    rows: Array, points: Array, slopes: Array, weights: Array, assignments: Reassignments
) -> Array:
    """The largest |sum of c (Z* - p) g 1{X <= x}| in each draw, over x and the columns of g.

    A score is linear in the instrument's residuals Z - p, and ``slopes`` holds its g, by level, row
    and column. c^2 = sum w^2 (Z - p)^2 / sum w^2 p (1 - p) is near one, unless the weights w depend
    on the arm, and p then describes the population and not the sample.
    """
    propensity, levels = assignments.propensity[:, 1:].T, np.arange(1, len(slopes) + 1)[:, None]
    observed, expected = (
        ((assignments.arm == levels) - propensity) ** 2,
        propensity * (1 - propensity),
    )
    factor = np.sqrt(np.sum(observed @ weights**2) / np.sum(expected @ weights**2))
    scale = np.abs(slopes).max() or 1.0
    single, largest = (slopes / scale).astype(np.float32), largest_sums(rows, points)
    drawn = []
    for arms in assignments.arms(batch_size(slopes[0].size)):
        residuals = ((arms == levels[:, :, None]) - propensity[:, :, None]).astype(np.float32)
        scores = np.einsum("mib,mic->ibc", residuals, single).reshape(len(arms), -1)
        drawn.append(largest(scores).reshape(arms.shape[1], -1).max(axis=1))
    return factor * scale * np.concatenate(drawn).astype(float)
