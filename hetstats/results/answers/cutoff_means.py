"""The numbers of a discontinuity's picture: means in bins, and a line on each side."""

from collections.abc import Iterator

import numpy as np

from hetstats.designs.cutoff import CONVENTIONAL, Window, distance_of
from hetstats.estimation.bandwidth import RunningRows, triangular
from hetstats.linalg import Array

BINS_ON_A_SIDE = 10


def side_pictures(window: Window, members: Array) -> Iterator[tuple[Array, Array]]:
    """For each side that has some of these rows, the (x, y) of its bins' means and line's ends.

    The means take the sampling weights alone. A side with one distinct value has no line.
    """
    rows, width = window.sample.rows, window.bandwidth
    distance = distance_of(rows)
    weights = rows.case_weights / triangular(distance, width)
    for mask in (members & (distance < 0), members & (distance >= 0)):
        if not mask.any():
            continue
        side = RunningRows(distance, rows.outcome, weights).take(mask)
        places = (np.abs(side.distance) / width * BINS_ON_A_SIDE).astype(int)
        mass, *sums = (
            np.bincount(places, side.weights * own) for own in (1, side.distance, side.outcome)
        )
        means = np.array(sums)[:, mass > 0] / mass[mass > 0]
        line = np.empty((2, 0))
        if np.ptp(side.distance):
            level, slope = side.fit(CONVENTIONAL, width).coefficients.estimate
            ends = np.array([0, side.distance[np.abs(side.distance).argmax()]])
            line = np.array([ends, level + slope * ends / width])
        shift = np.array([[window.cutoff], [0]])
        yield means + shift, line + shift
