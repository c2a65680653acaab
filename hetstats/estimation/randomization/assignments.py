"""The assignments that an experiment could have made."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations

import numpy as np
from scipy import special

from hetstats.estimation.draws import Draws, with_progress
from hetstats.linalg import Array, slices

LABEL = "Reassigning"
# A count with more digits than this is far beyond enumeration, and is not worked out.
MOST_DIGITS = 15


@dataclass(frozen=True)
class Experiment:
    """Each stratum had a fixed number of its units treated, and every choice was equally likely.

    ``unit`` numbers each row's cluster, or the row itself. ``stratum`` and ``treated`` have an
    entry for each unit, and every stratum has both arms.
    """

    unit: Array
    stratum: Array
    treated: Array

    @cached_property
    def sizes(self) -> Array:
        """The units in each stratum."""
        return np.bincount(self.stratum)

    @cached_property
    def quotas(self) -> Array:
        """The treated units in each stratum."""
        return np.bincount(self.stratum[self.treated], minlength=len(self.sizes))

    @property
    def propensity(self) -> Array:
        """Each row's probability of treatment."""
        return (self.quotas / self.sizes)[self.stratum[self.unit]]

    @cached_property
    def count(self) -> float:
        """The number of assignments; infinite if it is astronomical."""
        logs = -special.betaln(self.quotas + 1, self.sizes - self.quotas + 1) - np.log1p(self.sizes)
        if logs.sum() > MOST_DIGITS * np.log(10):
            return math.inf
        return math.prod(map(math.comb, self.sizes.tolist(), self.quotas.tolist()))


@dataclass(frozen=True)
class Assignments:
    """The reference set of a test: every assignment, or else random ``draws`` of them."""

    experiment: Experiment
    draws: Draws

    @classmethod
    def of(cls, experiment: Experiment, most: int, seed: int) -> "Assignments":
        return cls(experiment, Draws(int(min(experiment.count, most)), seed, experiment.unit))

    @property
    def is_complete(self) -> bool:
        return self.draws.reps == self.experiment.count

    def batches(self, size: int) -> Iterator[Array]:
        """Which units are treated, as (assignments, units) masks. Every pass gives the same."""
        return self._enumerated(size) if self.is_complete else self._drawn(size)

    def pvalue(self, reached: Array | int) -> Array:
        """The p-value when so many reach the statistic. A complete set has the actual one in it."""
        actual = int(not self.is_complete)
        return np.asarray((reached + actual) / (self.draws.reps + actual))

    def _drawn(self, size: int) -> Iterator[Array]:
        experiment = self.experiment
        stratum, sizes, quotas = experiment.stratum, experiment.sizes, experiment.quotas
        # Sorted by stratum and then at random, each stratum's first units fill its quota.
        is_chosen = np.arange(len(stratum)) < np.repeat(np.cumsum(sizes) - sizes + quotas, sizes)
        for uniform in self.draws.uniforms(size, LABEL):
            order = np.argsort(2 * stratum + uniform.T, axis=1)
            treated = np.empty(order.shape, dtype=bool)
            np.put_along_axis(treated, order, is_chosen, axis=1)
            yield treated

    def _enumerated(self, size: int) -> Iterator[Array]:
        experiment = self.experiment
        # Each stratum lists the members of its smaller arm, which keeps the lists short.
        fewer = np.minimum(experiment.quotas, experiment.sizes - experiment.quotas)
        choices = [
            _subsets(np.flatnonzero(experiment.stratum == stratum), count)
            for stratum, count in enumerate(fewer)
        ]
        lists_controls = (fewer != experiment.quotas)[experiment.stratum]
        parts = list(slices(self.draws.reps, size))
        for part in with_progress(parts, len(parts), LABEL):
            places = np.unravel_index(np.arange(part.start, part.stop), list(map(len, choices)))
            members = np.hstack([own[place] for own, place in zip(choices, places, strict=True)])
            listed = np.zeros((len(members), len(lists_controls)), dtype=bool)
            np.put_along_axis(listed, members, True, axis=1)
            yield listed ^ lists_controls


def _subsets(members: Array, count: int) -> Array:
    flat = chain.from_iterable(combinations(members.tolist(), count))
    return np.fromiter(flat, np.int32).reshape(-1, count)
