"""HetTest in a panel, and of a ratio: score tests on the series, and the effect function."""

from collections.abc import Sequence

import numpy as np

from hetstats.designs.ratio import ArmMeans
from hetstats.designs.scores import Scores
from hetstats.errors import DataError, Note
from hetstats.estimation.draws import REPS, Draws
from hetstats.estimation.records import HypothesisTest
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import Sample
from hetstats.models.panels import NO_PRETRENDS, PRETRENDS, earlier_scores
from hetstats.questions.averages import average_test
from hetstats.results.score_series import ScoreFindings
from hetstats.series.draws import is_large
from hetstats.series.scores import (
    ScoreSeriesEffect,
    ScoreTests,
    effect_coefficients,
    log_ratio_coefficients,
)
from hetstats.series.support import Support
from hetstats.series.tests import strongest


def score_draws(sample: Sample, n_terms: int, count: int | None, seed: int) -> Draws | None:
    count = (0 if is_large(sample, n_terms) else REPS) if count is None else count
    return Draws(count, seed, sample.unit) if count else None


def score_tests(
    scores: Scores, own: ScoreFindings, draws: Draws | None, nulls: Sequence[str]
) -> tuple[list[HypothesisTest], dict[str, int]]:
    """The three rows, a panel's fourth, and the degree of each that had a choice."""
    rows = [("zero_conditional", nulls[0], own.tests, 0), ("constant", nulls[1], own.tests, 1)]
    is_panel = scores.sample.panel is not None
    before = earlier_scores(scores) if is_panel else None
    rows += [(*PRETRENDS, ScoreTests(before), 0)] if before else []
    found = [
        strongest(
            [
                test(name, null, series, np.arange(len(series)) >= first, draws)
                for series in own.by_degree
            ]
        )
        for name, null, test, first in rows
    ]
    tests = [test for test, _ in found] + [NO_PRETRENDS] * (is_panel and before is None)
    tests.insert(2, average_test(scores, draws, "zero_average", nulls[2], [1]))
    return tests, {test.name: degree for test, degree in found if degree}


def of_panel(scores: Scores, by_degree: Sequence[PowerSeries], support: Support) -> ScoreFindings:
    pairs, series = scores.efficient(), by_degree[-1]
    found = effect_coefficients(pairs, scores.averaged(), series)
    return ScoreFindings(ScoreTests(pairs), by_degree, ScoreSeriesEffect(support, series, found))


def of_ratio(
    scores: Scores, by_degree: Sequence[PowerSeries], support: Support
) -> tuple[ScoreFindings, list[Note]]:
    """The effect function has the longest series whose log ratio stays finite."""
    pairs, longest = ArmMeans.of(scores).relative(), by_degree[-1]
    shorter = map(longest.covariates.series, range(longest.degree - 1, -1, -1))
    for series in (longest, *shorter):
        if found := log_ratio_coefficients(pairs, series):
            break
    else:
        raise DataError("An arm has too few events for a ratio. Use scale='difference'.")
    text = (
        f"The coefficients and predictions are of degree {series.degree}: with more terms, an arm "
        "has too few events at some X. The tests keep every term."
    )
    tests = ScoreTests(pairs, scores.nuisance.propensity(scores.sample.rows))
    own = ScoreFindings(tests, by_degree, ScoreSeriesEffect(support, series, found))
    return own, [Note(text, doubt=not series.degree)] * (series is not longest)
