"""What only a panel can be asked: the effect by periods since adoption."""

from typing import NamedTuple

import numpy as np

from hetstats.designs.staggered import StaggeredScores
from hetstats.estimation.estimates import Estimates
from hetstats.linalg import Array
from hetstats.questions.averages import averages_of


class EventEffects(NamedTuple):
    """By period since adoption, and within each by group: the treated, and their ``clusters``."""

    events: list[int]
    found: Estimates
    treated: Array
    clusters: Array


def event_effects(scores: StaggeredScores, group: Array) -> EventEffects:
    """Period -1 is the base of every comparison, and is not among them."""
    scores = scores.within(group)
    by_event, sample, size = (
        scores.before().by_event() | scores.by_event(),
        scores.sample,
        group.max() + 1,
    )
    cells = [
        (sample.unit * size + group)[own(sample.rows).weights[0] > 0] for own in by_event.values()
    ]
    treated, clusters = (
        np.ravel([np.bincount(keep(own) % size, minlength=size) for own in cells])
        for keep in (np.asarray, np.unique)
    )
    found = averages_of(sample, list(by_event.values()), group)
    return EventEffects(list(by_event), found, treated, clusters)
