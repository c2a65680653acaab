"""Each arm's mean in an experiment that was assigned within strata."""

from dataclasses import replace

import numpy as np

from hetstats.inputs.roles import STRATA
from hetstats.inputs.sample import Sample, Stored
from hetstats.linalg import Array, crossed
from hetstats.nuisance.fit import NuisanceFit, Response, no_leverage, own_arm
from hetstats.nuisance.smooth import Nuisance


class StratifiedNuisance(Nuisance):
    """m_d(X) plus the stratum's level, so that the scores hold no difference between strata.

    In a large stratum the level comes from the other units. A small one has too few for that, and
    is a cluster instead: its level cancels in its total, as in the paired t. It is small if an arm
    has one unit, or if its units are no more than the root of the number of strata, when the
    degrees of freedom that clusters lose cost less than a noisy level would.
    """

    def __init__(self, sample: Sample) -> None:
        rows = sample.rows
        self.stratum, self.unit = rows.groups[STRATA.name], sample.unit
        first, count = np.unique(self.unit, return_index=True)[1], self.stratum.max() + 1
        units = np.bincount((2 * self.stratum + rows.arm)[first], minlength=2 * count)
        units = units.reshape(count, 2)
        self.is_small = ((units.min(axis=1) < 2) | (units.sum(axis=1) ** 2 <= count))[self.stratum]
        if self.is_small.any():
            cluster = crossed(self.stratum, np.where(self.is_small, 0, self.unit))
            rows = replace(rows, groups={**rows.groups, "cluster": cluster})
            sample = replace(sample.with_rows(rows), n_clusters=int(cluster.max()) + 1)
        super().__init__(sample)

    def fit(self, response: Response) -> NuisanceFit:
        """The smoother sees the response less the other units' mean, net of the average effect."""
        rows = self.sample.rows
        values, residual = response.values(rows), rows.arm - self._mean(rows.arm)
        untreated = values - rows.arm * (residual @ values) / (residual @ residual)
        within = values - self._mean_of_others(untreated, np.ones(len(rows)))
        fit = super().fit(replace(response, values=Stored(within)))
        means = fit.means(rows)
        means = means + self._levels(values - own_arm(means, rows))[:, None]
        return replace(fit, response=response, means=Stored(means), leverage=no_leverage)

    def _levels(self, residuals: Array) -> Array:
        """(1 - e) r_1 + e r_0, with r_d the mean residual of the stratum's other units in arm d.

        Its mean is the same whichever arm the unit is in, so no subgroup's effect is biased. A
        small stratum gets what the other small ones predict from its covariates.
        """
        rows = self.sample.rows
        by_arm = [self._mean_of_others(residuals, rows.arm == arm) for arm in (1, 0)]
        levels = np.sum(self.propensity(rows).T * by_arm, axis=0)
        if not self.is_small.any():
            return levels
        between = super().fit(Response(Stored(self._mean(residuals)), 0.0, Stored(self.is_small)))
        return np.where(self.is_small, self._mean(between.baseline(rows)), levels)

    def _mean(self, values: Array) -> Array:
        return (np.bincount(self.stratum, values) / np.bincount(self.stratum))[self.stratum]

    def _mean_of_others(self, values: Array, among: Array) -> Array:
        """Over these rows of each row's stratum, without its own unit."""
        total, count = (
            np.bincount(self.stratum, own)[self.stratum] - np.bincount(self.unit, own)[self.unit]
            for own in (values * among, 1.0 * among)
        )
        return total / np.maximum(count, 1)
