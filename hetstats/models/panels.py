"""What HetTest and AdaptiveTest do and say with ``panel=``."""

from dataclasses import replace
from functools import partial

import numpy as np

from hetstats.designs.identification import Identification
from hetstats.designs.row_scores import RowScores
from hetstats.designs.scores import Scores
from hetstats.designs.staggered import StaggeredScores
from hetstats.errors import DataError, Note, listing
from hetstats.estimation.records import HypothesisTest
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.roles import PERIOD, UNIT
from hetstats.inputs.sample import Sample
from hetstats.nuisance.choice import Adjusted
from hetstats.results.findings import Findings

PRETRENDS = "pretrends", "Trends were parallel for all X"
NO_PRETRENDS = HypothesisTest(*PRETRENDS, reason="no cohort has two periods before its adoption")
# With fewer treated units or clusters than this in a cohort, its own mean hides much of its noise.
# The doubt is raised when such cohorts hold the second share of the treated.
SMALL_COHORT, SMALL_SHARE = 5, 0.25


def staggered_design(adjusted: Adjusted, series: PowerSeries | None = None) -> Identification:
    how = "a logit and a regression on the series" if adjusted.is_series else adjusted.fitter
    adjusted = replace(adjusted, explanation=f"Trends and cohorts were adjusted for X by {how}.")
    own = partial(StaggeredScores.of, series=series if adjusted.is_series else None)
    design = Identification(adjusted, design=own)
    scores = design.scores
    parts = scores.signal(1, scores.sample.rows)
    noise = np.abs(parts.totals - parts.weights * parts.totals.sum() / parts.weights.sum()).max()
    if not noise > 1e-9 * scores.sample.outcome_range:
        raise DataError(
            f"The units, the periods and the treatment fit {scores.sample.labels['outcome']} "
            "exactly, so there is no noise to test against."
        )
    return design


def earlier_scores(scores: Scores) -> RowScores | None:
    assert isinstance(scores, StaggeredScores)
    before = scores.before()
    return before.efficient() if len(before.comparisons) else None


def cohort_notes(sample: Sample) -> list[Note]:
    """A doubt, where much of the average rests on cohorts of a few units."""
    if sample.panel is None:
        return []
    treated, count = sample.rows.arm == 1, len(sample.panel.periods) + 1
    unit = np.arange(sample.nobs) if sample.rows.cluster is None else sample.rows.cluster
    sizes = np.bincount(np.unique((unit * count + sample.rows.treatment)[treated]) % count)
    small = sizes[sizes < SMALL_COHORT]
    text = (
        f"{np.count_nonzero(small)} of {np.count_nonzero(sizes)} cohorts have under {SMALL_COHORT} "
        f"{'clusters' if sample.n_clusters else 'units'}. They say little of how the effect "
        "varies, and p-values and bands are rough, those of single periods most. Check them with "
        "placebo()."
    )
    return [Note(text, doubt=True)] if small.sum() > SMALL_SHARE * sizes.sum() else []


def with_panel(found: Findings) -> Findings:
    """The findings with the panel's facts, its cohorts, and whom its averages describe."""
    sample, panel = found.sample, found.sample.panel
    if panel is None:
        return found
    unit, time = sample.labels[UNIT.name], sample.labels[PERIOD.name]
    facts = [
        ("Units", f"{unit} ({sample.nobs})"),
        ("Periods", f"{time} ({len(panel.periods)})"),
        ("Compared with", "never treated" if panel.never else "not yet treated"),
        *[("Clusters", f"{unit} ({sample.nobs})")] * (sample.n_clusters is None),
    ]
    sizes = zip((*panel.periods, "never"), np.bincount(sample.rows.treatment), strict=False)
    cohorts = listing((f"{name} ({size:,})" for name, size in sizes if size), 40)
    return replace(
        found,
        facts=[*facts, *found.facts],
        evidence=[
            *found.evidence,
            f"The cohorts, by {time} of adoption, have these units: {cohorts}.",
        ],
        estimand=found.design.scores.estimand,
    )
