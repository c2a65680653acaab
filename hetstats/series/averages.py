"""The averages of a series regression, and how they stand beside the difference in means."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from hetstats.errors import Note, listing
from hetstats.estimation.averages import Estimates
from hetstats.estimation.series.fit import SeriesFit
from hetstats.estimation.series.subgroups import group_averages
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.series.support import degree_for_groups

# An error so many times that of the difference in means wastes two fifths of an experiment.
WASTEFUL = 1.3


def precision_notes(found: Estimates, plain: Estimates, names: Sequence[object]) -> list[Note]:
    """A doubt, where adjusting for X cost an experiment's estimates much of their precision."""
    lost = found.std_err > WASTEFUL * plain.std_err
    lost &= plain.std_err > 0
    if not lost.any():
        return []
    text = (
        f"The standard error of {listing(dict.fromkeys(compress(names, lost)), 4)} is up to "
        f"{np.max(found.std_err[lost] / plain.std_err[lost]):.1f} times that of a plain difference "
        "in means, though the arms look alike in X. In an experiment, fit degree=1, or the "
        "formula with 1 as its right-hand side."
    )
    return [Note(text, doubt=True)]


@dataclass(frozen=True)
class SeriesGroups:
    """The averages within groups. Unless ``may_lower``, they keep all the terms of the fit."""

    sample: Sample
    series: PowerSeries
    fit: SeriesFit
    may_lower: bool

    def __call__(self, contrast: int, group: Array) -> tuple[Estimates, list[Note]]:
        terms, notes = self.fit.regression.terms, []
        degree = self.series.degree
        if (
            self.may_lower
            and (degree := degree_for_groups(self.sample.rows, self.series, group))
            < self.series.degree
        ):
            terms = terms[terms < self.series.covariates.count_terms(degree)]
            how = f"adjusted by a series of degree {degree}" if degree else "not adjusted for X"
            notes = [Note(f"These effects are {how}: a longer series would cost some precision.")]
        return group_averages(self.fit, contrast, group, terms=terms), notes
