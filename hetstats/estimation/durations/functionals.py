"""Kolmogorov-Smirnov and Cramér-von Mises statistics of a process on orthants."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hetstats.estimation.orthants import Orthants
from hetstats.linalg import Array


@dataclass(frozen=True)
class Functionals:
    """KS and CvM for each column of scores, and the row at whose point the first one peaks."""

    ks: Array
    cvm: Array
    peak: int


class Process:
    """I(x) = mean of score times 1{X <= x}, at the points of the ``chosen`` rows.

    Only the rows ``among`` add to the sums. CvM weights each point by its sampling weight, and
    is scaled up from the chosen rows to all of them.
    """

    def __init__(
        self, coordinates: Array, chosen: Array, weights: Array, among: Array | None = None
    ) -> None:
        if not coordinates.shape[1]:
            coordinates = np.zeros((len(weights), 1))
        points, first, place = np.unique(
            coordinates[chosen], axis=0, return_index=True, return_inverse=True
        )
        self._n, self._row = len(weights), chosen[first]
        self._mass = np.bincount(place.ravel(), weights[chosen]) * self._n / weights[chosen].sum()
        self._orthants = Orthants(coordinates, points, among)

    def sums(self, scores: Array) -> Iterator[tuple[Array, Array]]:
        """Some of the points at a time, with n times the process at each."""
        return self._orthants.sums(scores)

    def __call__(self, scores: Array, direction: int) -> Functionals:
        """Two-sided if ``direction`` is 0; otherwise only departures of that sign count."""
        ks, cvm = np.zeros(scores.shape[1]), np.zeros(scores.shape[1])
        peak = 0
        for points, sums in self.sums(scores):
            size = np.maximum(direction * sums, 0) if direction else np.abs(sums)
            largest = size.max(axis=0)
            if largest[0] > ks[0]:
                peak = int(self._row[points[size[:, 0].argmax()]])
            ks = np.maximum(ks, largest)
            cvm += self._mass[points].astype(size.dtype) @ size**2
        return Functionals(ks / np.sqrt(self._n), cvm / self._n**2, peak)
