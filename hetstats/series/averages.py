"""The averages of a series regression, and how they stand beside the difference in means."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from hetstats.designs.identification import Identification
from hetstats.errors import Note, counted, listing
from hetstats.estimation.draws import Draws
from hetstats.estimation.estimates import Estimates
from hetstats.estimation.records import HypothesisTest
from hetstats.estimation.series.fit import TREATMENT, SeriesFit
from hetstats.estimation.series.subgroups import group_averages
from hetstats.inputs.checks import weak_instrument_notes
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.questions.averages import AverageEffects, ByGroup, average_test
from hetstats.series.regressions import regress_outcome
from hetstats.series.support import degree_for_groups
from hetstats.series.tests import FittedSeries
from hetstats.typing import CovType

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


def series_averages(fit: SeriesFit, by_group: ByGroup) -> AverageEffects:
    """The sample's mean of R(X)'(b_d - b_0); with an instrument, over the first stage."""
    first_stage = fit.averages(fit.pick(TREATMENT)) if fit.instrumented else None
    return AverageEffects(fit.average_effects(), first_stage, by_group)


def robust_test(
    design: Identification, draws: Draws | None, name: str, null: str, arms: Sequence[int]
) -> HypothesisTest:
    """The row ``zero_average`` under the smooth adjustment."""
    return average_test(design.scores, draws, name, null, arms)


def series_groups(
    sample: Sample, fitted: FittedSeries, may_lower: bool, arm: int, group: Array
) -> tuple[Estimates, list[Note]]:
    """The averages within groups. Unless it ``may_lower`` the degree, it keeps every term."""
    series, terms, notes = fitted.series, fitted.fit.regression.terms, []
    degree = degree_for_groups(sample.rows, series, group) if may_lower else series.degree
    if degree < series.degree:
        terms = terms[terms < series.covariates.count_terms(degree)]
        how = f"adjusted by a series of degree {degree}" if degree else "not adjusted for X"
        notes = [Note(f"These effects are {how}: a longer series would cost some precision.")]
    return group_averages(fitted.fit, arm - 1, group, terms=terms), notes


def without_covariates(sample: Sample, cov_type: CovType) -> SeriesFit:
    return regress_outcome(sample, sample.covariates.series(0))[0].fit(cov_type)


def differences_in_means(sample: Sample, cov_type: CovType, arm: int, group: Array) -> Estimates:
    return group_averages(without_covariates(sample, cov_type), arm - 1, group)


def average_notes(sample: Sample, fit: SeriesFit) -> list[Note]:
    outside = sample.nobs - int(fit.sums.rows.min())
    if not 0 < outside < sample.nobs:
        return []
    return [
        Note(f"The average leaves out {counted(outside, 'row')} where the arms do not overlap.")
    ]


def first_stage_notes(fit: SeriesFit, first: Estimates, instrument: str) -> list[Note]:
    consequence = "The tests keep their level, but estimates of complier effects are unreliable."
    notes = weak_instrument_notes(instrument, first.strength, consequence)
    if fit.effects[0].idle.size:
        text = (
            "The first stage is zero for some covariate values, so the complier effect there, and "
            "the coefficients that it enters, are NaN. Pool rare levels, or lower the degree."
        )
        notes.append(Note(text, doubt=True))
    return notes
