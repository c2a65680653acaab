"""Where the arms overlap: whom an average can describe, trimming, and balancing weights."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hetstats.errors import DataError, Note, counted
from hetstats.estimation.smoothing.ranks import order_statistics
from hetstats.inputs.reading import restrict
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, Sums, block_rows
from hetstats.nuisance.smooth import CHANCES, Nuisance, own_arm
from hetstats.typing import Target, Trim

# Past this propensity, one row stands in for a hundred of the other arm. Overlap is poor when
# that is so for the second share of the rows.
POOR_OVERLAP, POOR_SHARE = 0.01, 0.01
# An average is out of reach when this share of its people have a truncated weight: it would then
# rest on extrapolation, which its standard error does not show.
OUT_OF_REACH = 0.1
# There is no overlap when a fit that has not seen them puts this share of every arm's rows in
# that arm. A logit needs a slope near 20 in a normal covariate to do so.
SEPARATED_SHARE = 0.97


def overlap_weight(chances: Array) -> Array:
    """Li, Morgan and Zaslavsky's e (1 - e); with several arms, one over the sum of 1 / e."""
    return 1 / (1 / chances).sum(axis=1)


@dataclass(frozen=True)
class Population:
    """The people whom an average describes, and the weights that make each arm stand for them.

    ``treated`` is the arm that "treated" means, and ``control`` the one that "controls" means. A
    propensity below its arm's ``floor`` is raised to it.
    """

    target: Target
    floor: Array
    treated: int = 1
    control: int = 0

    def tilt(self, chances: Array) -> Array:
        """The population's density, relative to the sample's."""
        if self.target == "all":
            return np.ones(len(chances))
        if self.target == "overlap":
            return overlap_weight(chances)
        return chances[:, self.treated if self.target == "treated" else self.control]

    def membership(self, rows: Rows) -> Array:
        """The tilt plus its influence through the propensity, as an orthogonal score has it."""
        chances = rows.fitted[CHANCES]
        if self.target == "overlap":
            return (overlap_weight(chances) / own_arm(chances, rows)) ** 2
        return self.tilt(np.eye(chances.shape[1])[rows.arm])

    def arm_weights(self, rows: Rows) -> Array:
        """The tilt over each row's probability of its own arm."""
        chances = rows.fitted[CHANCES]
        tilt = self.tilt(chances)
        return tilt / np.maximum(own_arm(chances, rows), np.minimum(self.floor[rows.arm], tilt))

    def unsupported_share(self, sample: Sample) -> float:
        """The share of the population for whom some arm's weight is truncated."""
        beyond, total = sample.total(self._unsupported, block_rows(len(self.floor)))
        return float(beyond / total)

    def _unsupported(self, rows: Rows) -> Sums:
        chances, mass = rows.fitted[CHANCES], rows.case_weights * self.membership(rows)
        least = np.minimum(self.floor, self.tilt(chances)[:, None])
        return mass @ (chances < least * (1 - 1e-9)).any(axis=1), mass.sum()


def _relative_shares(sample: Sample) -> Array:
    """One, or less for an arm with under its equal share of the rows: it is rare everywhere."""
    return np.minimum(len(sample.sizes) * sample.sizes / sample.nobs, 1)


def population(sample: Sample, target: Target) -> Population:
    """The floor is that of Gruber, Phillips, Lee and van der Laan."""
    units = sample.n_clusters or sample.nobs
    floor = min(5 / (np.sqrt(sample.nobs) * np.log(max(units, 2))), 0.1)
    return Population(target, _relative_shares(sample) * floor)


@dataclass(frozen=True)
class Overlap:
    """The propensities' range, the share past the bound, and the widest target within reach."""

    low: float
    high: float
    extreme: float
    separated: bool
    target: Target

    @property
    def span(self) -> str:
        return f"{self.low:.3f} to {self.high:.3f}"


def _extremes(bound: Array, rows: Rows) -> Sums:
    chances = rows.fitted[CHANCES]
    foreseen = np.bincount(rows.arm, chances.argmax(axis=1) == rows.arm, len(bound))
    return (
        (chances < bound).any(axis=1).sum(),
        foreseen,
        [chances[:, 1:].min(), chances[:, 1:].max()],
    )


def measure_overlap(sample: Sample) -> Overlap:
    bound = POOR_OVERLAP * np.minimum(5 * _relative_shares(sample), 1)
    extreme, foreseen, ends = sample.total(partial(_extremes, bound), block_rows(len(bound)))
    reach = population(sample, "all").unsupported_share(sample) <= OUT_OF_REACH
    separated = bool(np.all(foreseen > SEPARATED_SHARE * sample.sizes))
    return Overlap(
        min(ends), max(ends), extreme / sample.nobs, separated, "all" if reach else "overlap"
    )


def refuse_separation(sample: Sample, overlap: Overlap) -> None:
    if overlap.separated:
        raise DataError(
            f"The covariates predict {sample.arms.name} almost perfectly (separation), so the arms "
            "do not overlap and cannot be compared. Remove the covariate that does it; if "
            "treatment follows a cut-off, use a regression discontinuity design."
        )


def poor_overlap_notes(sample: Sample, overlap: Overlap) -> list[Note]:
    share = overlap.extreme
    if share < POOR_SHARE and overlap.target == "all":
        return []
    who = f"{share:.0%} of the rows" if share >= POOR_SHARE else "many rows"
    text = (
        f"The overlap of the arms is poor: the propensity runs from {overlap.span}, and {who} have "
        "few or no counterparts in another arm. See plot_overlap(), and pass trim='auto' or ask "
        "average_effect() for another target."
    )
    return [Note(text, doubt=True)]


def _variance_sketch(n_rows: int, rows: Rows) -> Sums:
    return ([order_statistics(1 / overlap_weight(rows.fitted[CHANCES]), n_rows)],)


def optimal_bound(sample: Sample) -> float:
    """The largest sum of 1 / e to keep, by Crump, Hotz, Imbens and Mitnik's rule.

    It is the largest value that is at most twice the mean of the values up to it.
    """
    (pieces,) = sample.total(partial(_variance_sketch, sample.nobs), sample.nobs)
    values = np.sort(np.concatenate(pieces))
    bounds = 2 * np.cumsum(values) / np.arange(1, len(values) + 1)
    return float(np.inf if values[-1] <= bounds[-1] else bounds[values <= bounds][-1])


def _inside(least: float, most: float, rows: Rows) -> Array:
    chances = rows.fitted[CHANCES]
    return (chances.min(axis=1) >= least - 1e-12) & (1 / overlap_weight(chances) <= most)


def trimmed(sample: Sample, trim: Trim) -> Sample:
    """The sample without the rows whose propensity is extreme, and a note that counts them."""
    if len(sample.arms) == 1:
        raise DataError(
            f"{sample.treatment.describe()} has no propensity to trim= by; use subset=."
        )
    # Who stays must depend on X alone: a held-out propensity would trim a lone treated row, and
    # keep the controls around it.
    fitted = Nuisance(sample, held_out=False).with_chances
    least, most = (0.0, optimal_bound(fitted)) if trim == "auto" else (float(trim), np.inf)
    try:
        kept = restrict(fitted, partial(_inside, least, most)).without_fitted()
    except DataError as error:
        raise DataError(f"trim={trim!r} leaves too little overlap. {error}") from None
    if trim == "auto" and len(sample.arms) == 2:
        least = 0.5 - np.sqrt(max(0.25 - 1 / most, 0))
    rule = (
        f"outside {least:.3g} to {1 - least:.3g}"
        if len(sample.arms) == 2
        else "near zero for some arm"
    )
    lost = sample.sizes - kept.sizes
    by_arm = ", ".join(
        f"{n:,} with {sample.arms.name} = {level}"
        for n, level in zip(lost, sample.arms.levels, strict=True)
    )
    text = (
        f"Trimming left out {counted(lost.sum(), 'row')} with a propensity {rule} ({by_arm}). "
        "Every result describes the rows that remain."
        if lost.any()
        else "Trimming left out no rows."
    )
    return replace(kept, notes=(*kept.notes, Note(text)))
