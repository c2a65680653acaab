"""What only a panel can be asked: the effect by periods since adoption."""

import numpy as np

from hetstats.designs.staggered import StaggeredScores
from hetstats.estimation.estimates import Estimates
from hetstats.linalg import Array, sum_by
from hetstats.questions.averages import averages_of


def event_effects(scores: StaggeredScores, group: Array) -> tuple[list[int], Estimates, Array]:
    """The periods since adoption; the average at each, in each group; and its treated units.

    Period -1 is the base of every comparison, and is not among them.
    """
    scores = scores.within(group)
    by_event = scores.before().by_event() | scores.by_event()
    rows = scores.sample.rows
    counts = [sum_by(group, 1.0 * (score(rows).weights[0] > 0)) for score in by_event.values()]
    return (
        list(by_event),
        averages_of(scores.sample, list(by_event.values()), group),
        np.ravel(counts),
    )
