"""Which series the data can carry, and what to say of one that they cannot."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hetstats.errors import Note, listing
from hetstats.estimation.extrapolation import ArmDesigns, expected_loss
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, Sums, block_rows, slices, triangle
from hetstats.nuisance.diagnosis import imbalance

# Past this leverage, an arm's fit at a row is noisier than ten single outcomes. On real experiments
# the fits that lost most to a difference in means were all beyond it.
FAR_LEVERAGE = 10.0
# A series may be expected to raise an average's standard error by at most this factor.
MOST_LOSS = 1.25


@dataclass(frozen=True)
class Support:
    """A series, and where the arms' rows lie in it.

    Attributes
    ----------
    is_ample : whether no combination of the covariates' values could have a leverage above one
    leverage, farthest : the largest leverage of any row in any arm, and that row's covariates
    unidentified : the number of rows of which some arm says nothing
    loss : the average's expected standard error, over that of a difference in means
    notes : why the degree was lowered, or the doubt about one that the data cannot carry
    """

    series: PowerSeries
    designs: ArmDesigns
    mean: Array
    is_ample: bool = True
    leverage: float = 0.0
    farthest: Array | None = None
    unidentified: int = 0
    loss: float = 1.0
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, sample: Sample, series: PowerSeries) -> "Support":
        size, side = block_rows(len(series)), series.covariates
        pieces = sample.total(partial(_triangles, series, len(sample.arms)), size)
        reduced = list(map(np.vstack, pieces))
        designs = ArmDesigns.of(reduced)
        mean = np.sum([own[:, 0] @ own for own in reduced], axis=0) / sample.nobs
        if designs.bound(series((side.centre + side.scale * side.reach)[None])[0]) <= 1:
            return cls(series, designs, mean)
        farthest, unidentified, variances = sample.total(
            partial(_survey, series, designs, mean), size
        )
        leverage, row = max(farthest, key=lambda pair: pair[0])
        loss = expected_loss(variances, sample.sizes[:, None])
        return cls(series, designs, mean, False, leverage, row, unidentified, loss)

    def is_far(self, covariates: Array) -> Array:
        """Whether some arm's fit would be an extrapolation at each of these rows."""
        parts = slices(len(covariates), block_rows(len(self.series)))
        found = [self.designs.leverage(self.series(covariates[rows])) for rows in parts]
        return np.concatenate([np.empty(0), *found]) > FAR_LEVERAGE

    def place(self) -> str:
        """Where the farthest row is, as in "income is high and black = 1".

        A column is named if moving it to its mean halves the leverage.
        """
        assert self.farthest is not None
        side, row = self.series.covariates, self.farthest
        used = list(side.used)
        moved = np.tile(row, (len(used), 1))
        moved[np.arange(len(used)), used] = (
            side.centre[used] + side.scale[used] * self.mean[1 : 1 + len(used)]
        )
        terms = self.series(moved)
        left = np.max([np.square(terms @ own).sum(axis=1) for own in self.designs.whiteners], 0)
        fall = np.log(self.leverage / left)
        words = [
            f"{side.names[c]} = {row[c]:g}"
            if side.is_discrete(c)
            else f"{side.names[c]} is {'high' if row[c] > side.centre[c] else 'low'}"
            for c, own in zip(used, fall, strict=True)
            if own >= min(np.log(2), fall.max())
        ]
        return listing(words, 4).replace(", ", " and ")


def _triangles(series: PowerSeries, n_arms: int, rows: Rows) -> Sums:
    terms = series(rows.covariates)
    present = np.bincount(rows.arm, minlength=n_arms)
    return tuple(
        [triangle(terms if count == len(rows) else terms[rows.arm == arm])] if count else []
        for arm, count in enumerate(present)
    )


def _survey(series: PowerSeries, designs: ArmDesigns, mean: Array, rows: Rows) -> Sums:
    terms = series(rows.covariates)
    leverage = designs.leverage(terms)
    top = np.argmax(known := np.nan_to_num(leverage))
    variances = designs.variances(terms, rows.arm, mean[None])
    return [(known[top], rows.covariates[top])], int(np.isnan(leverage).sum()), variances


def _fault(sample: Sample, support: Support) -> str | None:
    """Why the automatic series cannot have this degree, if it cannot."""
    if support.leverage > FAR_LEVERAGE:
        return f"would extrapolate where {support.place()}"
    if support.unidentified and (
        support.unidentified > Support.of(sample, sample.series(1)).unidentified
    ):
        return "would need more rows than one arm has in some cell"
    # Where the arms differ, any valid average is less precise than the difference in means.
    if support.loss > MOST_LOSS and not support.unidentified and not imbalance(sample):
        return "would make the average much less precise than a difference in means"
    return None


def supported_series(sample: Sample, degree: int | None, option: str = "degree") -> Support:
    """The series of the user's degree, or the longest automatic one that the data can carry."""
    support, notes = Support.of(sample, sample.series(degree)), []
    while degree is None and support.series.degree > 1 and (fault := _fault(sample, support)):
        high = support.series.degree
        support = Support.of(sample, sample.series(high - 1))
        notes = [Note(f"The {option} stepped down to {high - 1}: degree {high} {fault}.")]
    if support.leverage > FAR_LEVERAGE:
        used = support.series.degree
        remedy = "Lower the degree, pool" if used > 1 else "Pool"
        text = (
            f"The data cannot carry the series of {option} {used}: one arm's fit extrapolates "
            f"where {support.place()} (leverage {support.leverage:,.0f}), so estimates may be far "
            f"off. {remedy} rare levels, or take the log of a long-tailed covariate."
        )
        notes.append(Note(text, doubt=True))
    return replace(support, notes=tuple(notes))


def degree_for_groups(rows: Rows, series: PowerSeries, group: Array) -> int:
    """The highest degree that is expected to cost no group's average much precision, or zero."""
    inside = group[:, None] == np.arange(group.max() + 1)
    arms = rows.arm == np.arange(rows.arm.max() + 1)[:, None]
    sizes = arms.astype(float) @ inside
    for degree in range(series.degree, 0, -1):
        terms = np.hstack([series.covariates.series(degree)(rows.covariates), inside[:, 1:]])
        designs = ArmDesigns.of([terms[own] for own in arms])
        counted = inside & designs.identifies(terms)[:, None]
        means = counted.T @ terms / np.maximum(counted.sum(axis=0), 1)[:, None]
        if expected_loss(designs.variances(terms, rows.arm, means), sizes) <= MOST_LOSS:
            return degree
    return 0
