"""Whom an average describes: the weights that pick them out, and the words that say so."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hetstats.errors import Note, listing
from hetstats.inputs.sample import PerRow, Rows, Sample
from hetstats.linalg import Array, Sums, across, block_rows
from hetstats.nuisance.fit import own_arm
from hetstats.typing import Target

WHOM: dict[Target, str] = {
    "all": "everyone in the sample",
    "treated": "the treated",
    "controls": "the controls",
    "overlap": "people who could have been in either arm, weighted by how evenly",
}
# An average is out of reach when this share of its population has a truncated weight: it would
# then rest on extrapolation, which its standard error does not show.
OUT_OF_REACH = 0.1
# The automatic bound is near 0.1, and so is the floor in a small sample.
TRIM_REMEDY = "pass trim='auto' (or a larger trim=, if that is not enough)"


def overlap_weight(propensity: Array) -> Array:
    """Li, Morgan and Zaslavsky's e (1 - e); with several arms, one over the sum of 1 / e."""
    return 1 / across(1 / propensity)


def relative_shares(sample: Sample) -> Array:
    """One, or less for an arm with under its equal share of the weight: it is rare everywhere."""
    return np.minimum(len(sample.mass) * sample.mass / sample.mass.sum(), 1)


@dataclass(frozen=True)
class Estimand:
    """E[h(X) tau(X)] / E[h(X)], where the tilt h is the ``target``'s density over the sample's.

    Attributes
    ----------
    floor : for each arm, the least propensity that a weight may have
    treated, control : the arms that the targets "treated" and "controls" mean
    is_fallback : whether poor overlap chose the target, and not the user
    uneven : the fixed effects, if a regression within them weights their levels unequally
    who : a design's own words for the population
    """

    target: Target
    floor: Array
    of_compliers: bool
    treated: int = 1
    control: int = 0
    is_fallback: bool = False
    uneven: tuple[str, ...] = ()
    who: str | None = None

    @classmethod
    def of(cls, sample: Sample, target: Target, treated: int = 1) -> "Estimand":
        """The floor, 5 / (sqrt(n) log n), is that of Gruber, Phillips, Lee and van der Laan."""
        units = sample.n_clusters or sample.nobs
        floor = min(5 / (np.sqrt(sample.nobs) * np.log(max(units, 2))), 0.1)
        return cls(target, relative_shares(sample) * floor, sample.instrument is not None, treated)

    def tilt(self, propensity: Array) -> Array:
        """h(X): 1, e(X), 1 - e(X) or e(X) (1 - e(X))."""
        if self.target == "all":
            return np.ones(len(propensity))
        if self.target == "overlap":
            return overlap_weight(propensity)
        return propensity[:, self.treated if self.target == "treated" else self.control]

    def membership(self, propensity: Array, rows: Rows) -> Array:
        """h(X) + h'(e) (D - e(X)): the tilt, made orthogonal to the propensity's error."""
        if self.target == "overlap":
            return (overlap_weight(propensity) / own_arm(propensity, rows)) ** 2
        return self.tilt(np.eye(propensity.shape[1]).take(rows.arm, axis=0))

    def arm_weights(self, propensity: Array, rows: Rows) -> Array:
        """h(X) / e_D(X), which makes each arm stand for the population."""
        tilt = self.tilt(propensity)
        return tilt / np.maximum(own_arm(propensity, rows), np.minimum(self.floor[rows.arm], tilt))

    def describes(self, subject: str = "The average") -> str:
        """The one statement of whom an estimate is about."""
        who = self.who or WHOM[self.target]
        if self.of_compliers:
            who = "all the compliers" if who == WHOM["all"] else f"compliers among {who}"
        poor = ": the overlap is too poor for an average over everyone" * self.is_fallback
        sentence = f"{subject} describes {who}{poor}."
        if not self.uneven:
            return sentence
        return f"{sentence} " * (self.target != "all") + (
            f"The treated share differs by {listing(self.uneven)}. If the effect does too, given "
            "X, the levels whose arms are most even count most, in the average as well."
        )

    @property
    def is_usual(self) -> bool:
        """Whether the effects are simply everyone's, or all the compliers', which goes unsaid."""
        return self.target == "all" and not self.uneven and not self.who

    @property
    def notes(self) -> list[Note]:
        return [] if self.is_usual else [Note(self.describes("Each effect"))]

    def reach_notes(self, sample: Sample, propensity: PerRow) -> list[Note]:
        """A doubt, if some arm's weight is truncated for too much of the population."""
        beyond, total = sample.total(partial(self._beyond, propensity), block_rows(len(self.floor)))
        text = (
            f"The overlap is too poor for an average over {WHOM[self.target]}: "
            f"{beyond / total:.0%} of them have few or no counterparts in the other arm, so it "
            f"rests on extrapolation. Ask average_effect() for another target, or {TRIM_REMEDY}."
        )
        return [Note(text, doubt=True)] if beyond > OUT_OF_REACH * total else []

    def _beyond(self, propensity: PerRow, rows: Rows) -> Sums:
        values = propensity(rows)
        mass = rows.case_weights * self.membership(values, rows)
        least = np.minimum(self.floor, self.tilt(values)[:, None])
        return mass @ (values < least * (1 - 1e-9)).any(axis=1), mass.sum()
