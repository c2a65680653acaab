"""The one rule for whether the arms overlap, whoever fitted the propensity."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hetstats.errors import DataError, Note
from hetstats.inputs.sample import PerRow, Rows, Sample
from hetstats.linalg import Array, Sums, block_rows
from hetstats.nuisance.estimand import TRIM_REMEDY, Estimand, relative_shares
from hetstats.typing import Target

# Past this propensity, one row stands in for a hundred of the other arm. Overlap is poor when
# that is so for the second share of the rows.
POOR_OVERLAP, POOR_SHARE = 0.01, 0.01
# There is no overlap when a fit that has not seen them puts this share of every arm's rows in
# that arm. A logit needs a slope near 20 in a normal covariate to do so.
SEPARATED_SHARE = 0.97


def _extremes(propensity: PerRow, bound: Array, rows: Rows) -> Sums:
    values = propensity(rows)
    foreseen = np.bincount(rows.arm, values.argmax(axis=1) == rows.arm, len(bound))
    return (values < bound).any(axis=1).sum(), foreseen, [values[:, 1:].min(), values[:, 1:].max()]


@dataclass(frozen=True)
class Overlap:
    """The propensities' range, the share past the bound, and the widest target within reach."""

    low: float = 1.0
    high: float = 1.0
    extreme: float = 0.0
    separated: bool = False
    target: Target = "all"
    remedy: str = ""

    @classmethod
    def of(cls, sample: Sample, propensity: PerRow) -> "Overlap":
        if len(sample.arms) == 1:
            return cls()
        bound = POOR_OVERLAP * np.minimum(5 * relative_shares(sample), 1)
        extreme, foreseen, ends = sample.total(
            partial(_extremes, propensity, bound), block_rows(len(bound))
        )
        separated = bool(np.all(foreseen > SEPARATED_SHARE * sample.sizes))
        is_far = Estimand.of(sample, "all").reach_notes(sample, propensity)
        remedy = TRIM_REMEDY + " or ask average_effect() for another target" * (
            not (sample.is_within or sample.panel)
            and (sample.instrument is None or len(sample.arms) == 2)
        )
        share = extreme / sample.nobs
        return cls(min(ends), max(ends), share, separated, "overlap" if is_far else "all", remedy)

    @property
    def span(self) -> str:
        return f"{self.low:.3f} to {self.high:.3f}"

    @property
    def notes(self) -> list[Note]:
        if self.extreme < POOR_SHARE and self.target == "all":
            return []
        who = f"{self.extreme:.0%} of the rows" if self.extreme >= POOR_SHARE else "many rows"
        text = (
            f"The overlap of the arms is poor: the propensity runs from {self.span}, and {who} "
            f"have few or no counterparts in another arm. See plot_overlap(), and {self.remedy}."
        )
        return [Note(text, doubt=True)]

    def refuse_separation(self, sample: Sample) -> None:
        if self.separated:
            raise DataError(
                f"The covariates predict {sample.arms.name} almost perfectly (separation), so the "
                "arms do not overlap and cannot be compared. Remove the covariate that does it; "
                "if treatment follows a cut-off, pass that covariate to HetTest as running=."
            )
