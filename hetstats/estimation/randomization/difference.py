"""The statistic of Fisher's sharp null: a difference in means over its standard error."""

import numpy as np

from hetstats.estimation.randomization.assignments import Experiment
from hetstats.linalg import Array, sum_by

# A variance below this share of the outcome's own is rounding error. It is raised to that, so an
# assignment that separates the outcomes perfectly has the largest statistic, and not none.
LEAST_VARIANCE = 1e-12


class StudentisedDifference:
    """|t| under any assignment: Welch's, the paired t, and Neyman's stratified t are all cases.

    A cluster enters by the total of its centred outcomes. A stratum with one unit in an arm has no
    variance of its own, so the spread of the differences among such strata stands in.
    """

    def __init__(self, experiment: Experiment, outcome: Array) -> None:
        self.stratum, self.sizes = experiment.stratum, experiment.sizes[:, None]
        totals: Array = np.bincount(experiment.unit, outcome - outcome.mean())
        self.least = LEAST_VARIANCE * (totals @ totals) + np.finfo(float).tiny
        totals -= (np.bincount(self.stratum, totals) / experiment.sizes)[self.stratum]
        self.powers = totals[:, None], totals[:, None] ** 2
        self.counts = experiment.quotas[:, None], self.sizes - experiment.quotas[:, None]
        self.is_small = np.minimum(*self.counts)[:, 0] < 2

    def __call__(self, treated: Array) -> Array:
        """The statistic for each row of an (assignments, units) mask."""
        means, variances = [], []
        for members, count in zip((treated.T, ~treated.T), self.counts, strict=True):
            mean, square = (sum_by(self.stratum, members * own) / count for own in self.powers)
            means.append(mean)
            variances.append((square - mean**2) / np.maximum(count - 1, 1))
        differences = self.sizes * (means[0] - means[1])
        variance = (self.sizes**2 * sum(variances))[~self.is_small].sum(axis=0)
        variance += _between(differences[self.is_small], self.sizes[self.is_small])
        difference = np.abs(differences.sum(axis=0))
        difference *= difference**2 > LEAST_VARIANCE * self.least
        return difference / np.sqrt(np.maximum(variance, self.least))


def _between(differences: Array, sizes: Array) -> Array:
    """The variance of the sum of some strata's differences. One alone is measured from zero."""
    count = len(differences)
    if count < 2:
        return np.sum(differences**2, axis=0)
    deviations = differences - sizes * differences.sum(axis=0) / sizes.sum()
    return np.sum(deviations**2, axis=0) * count / (count - 1)
