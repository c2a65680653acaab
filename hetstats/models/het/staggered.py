"""HetTest's rows with ``panel=``: score tests on the series, with a constant per comparison."""

from collections.abc import Sequence

import numpy as np

from hetstats.designs.scores import Scores
from hetstats.estimation.draws import REPS, Draws
from hetstats.estimation.records import HypothesisTest
from hetstats.inputs.sample import Sample
from hetstats.models.panels import NO_PRETRENDS, PRETRENDS, earlier_scores
from hetstats.questions.averages import average_test
from hetstats.results.panel import PanelFindings
from hetstats.series.draws import is_large
from hetstats.series.scores import score_test
from hetstats.series.tests import strongest


def panel_draws(sample: Sample, n_terms: int, count: int | None, seed: int) -> Draws | None:
    count = (0 if is_large(sample, n_terms) else REPS) if count is None else count
    return Draws(count, seed, sample.unit) if count else None


def panel_tests(
    scores: Scores, own: PanelFindings, draws: Draws | None, nulls: Sequence[str]
) -> tuple[list[HypothesisTest], dict[str, int]]:
    """The four rows, and the degree of each that had a choice."""
    rows = [("zero_conditional", nulls[0], own.scores, 0), ("constant", nulls[1], own.scores, 1)]
    rows += [(*PRETRENDS, before, 0)] if (before := earlier_scores(scores)) else []
    found = [
        strongest(
            [
                score_test(name, null, pairs, series, np.arange(len(series)) >= first, draws)
                for series in own.by_degree
            ]
        )
        for name, null, pairs, first in rows
    ]
    tests = [test for test, _ in found] + [NO_PRETRENDS] * (before is None)
    tests.insert(2, average_test(scores, draws, "zero_average", nulls[2], [1]))
    return tests, {test.name: degree for test, degree in found if degree}
