"""Each treatment level's quantiles, by inverting its distribution and its draws."""

from typing import NamedTuple

import numpy as np

from hetstats.estimation.draws import Draws
from hetstats.estimation.durations.scores import Durations, perturbed
from hetstats.estimation.durations.statistics import bootstrap
from hetstats.linalg import Array

# The draws invert the distribution on so many of its steps, which leaves their spread as it is.
MOST_STEPS_INVERTED = 1_000


class Quantiles(NamedTuple):
    """Q(u), NaN if it is not reached; its ``errors`` in each draw; and the ``mass`` at Q(u).

    ``lost`` is the share of the draws that do not reach it, and stop at the last time.
    """

    value: Array
    errors: Array
    mass: Array
    lost: Array


def _places(curves: Array, levels: Array) -> Array:
    """Where each column first reaches each level. An adjusted curve may dip, so it is lifted."""
    rising = np.maximum.accumulate(curves, axis=0)
    return np.array([np.sum(rising < level - 1e-9, axis=0) for level in levels])


def quantiles_of(
    durations: Durations, treatment: int, levels: Array, weights: Array, draws: Draws
) -> Quantiles:
    """Of Y(d); with an instrument, among compliers, by the weights of Frolich and Melly."""
    sign, seen = 2 * treatment - 1, durations.time[durations.counted & durations.took(treatment)]
    if not len(seen):
        unknown = np.full(len(levels), np.nan)
        return Quantiles(unknown, np.zeros((len(levels), draws.reps)), unknown, unknown)
    times, still = np.unique(seen), perturbed(weights, np.zeros((len(weights), 0)))
    estimates = durations.of_those(treatment, times).estimates_alone(still).estimates
    curve = sign * estimates["curve"].value
    place = _places(curve, levels)[:, 0]
    value, mass = (
        np.append(own, np.nan)[place] for own in (times, np.diff(curve[:, 0], prepend=0))
    )

    steps = np.linspace(0, len(times) - 1, min(MOST_STEPS_INVERTED, len(times))).round().astype(int)
    steps = np.union1d(steps, place[place < len(times)])
    errors = bootstrap(durations.of_those(treatment, times[steps]), None, weights, draws)[1]
    drawn = _places(curve[steps] + sign * errors["curve"], levels)
    reached = times[steps][np.minimum(drawn, len(steps) - 1)]
    return Quantiles(value, reached - value[:, None], mass, np.mean(drawn == len(steps), axis=1))
