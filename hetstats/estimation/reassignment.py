"""Arms drawn again, while every row keeps its covariates and its outcome."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hetstats.estimation.draws import Draws
from hetstats.linalg import Array, sum_by


def even_propensity(arm: Array, unit: Array) -> Array:
    """The same chances for every row: each arm's share of the independent units."""
    counts = sum_by(unit, np.eye(arm.max() + 1)[arm])
    shares = (counts / counts.sum(axis=1, keepdims=True)).mean(axis=0)
    return np.broadcast_to(shares, (len(arm), len(shares)))


def _evenly_spaced(uniform: Array) -> Array:
    """Each column's m numbers as (rank - 1/2) / m, so that a share p of them is below p."""
    spaced, count = np.empty_like(uniform), len(uniform)
    np.put_along_axis(spaced, uniform.argsort(axis=0), (np.arange(count)[:, None] + 0.5) / count, 0)
    return spaced


@dataclass(frozen=True)
class Reassignments:
    """Each row goes to the arm in whose part of (0, 1) its number falls.

    ``propensity`` has each row's probability of every arm. Where they are the same for all, a draw
    is a permutation of the arms. ``rank`` orders the rows by their values.
    """

    draws: Draws
    arm: Array
    propensity: Array
    rank: Array

    @cached_property
    def cohesion(self) -> float:
        """The intracluster correlation of the arms: one where clusters are assigned whole.

        It is one less the number of pairs of rows that share a cluster and differ in arm, over the
        number expected of independent rows; and at least zero.
        """
        unit = self.draws.unit
        pairs = np.sum(np.bincount(unit) ** 2.0) - len(unit)
        differing, expected = (
            pairs - np.sum(sum_by(unit, own) ** 2) + np.sum(own**2)
            for own in (np.eye(self.propensity.shape[1])[self.arm], self.propensity)
        )
        return float(max(1 - differing / expected, 0)) if pairs and differing else float(pairs > 0)

    def arms(self, batch: int) -> Iterator[Array]:
        """Arms by row and draw. With chance ``cohesion``, a cluster's rows share a number."""
        unit, n_rows = self.draws.unit, len(self.arm)
        n_clusters = self.draws.n_units if self.cohesion else 0
        bounds = np.cumsum(self.propensity[:, :-1], axis=1).T[:, :, None]
        numbers = replace(self.draws, unit=np.arange(n_rows + 2 * n_clusters))
        for uniform in numbers.uniforms(batch):
            own, shared, coin = np.split(uniform, [n_rows, n_rows + n_clusters])
            place = _evenly_spaced(own)[self.rank]
            if n_clusters:
                place = np.where((coin < self.cohesion)[unit], _evenly_spaced(shared)[unit], place)
            yield (place > bounds).sum(axis=0)
