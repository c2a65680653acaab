"""What HetTest and AdaptiveTest do and say with ``scale="ratio"``."""

from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from hetstats.designs.identification import Identification
from hetstats.designs.ratio import check_scale, why_no_ratio
from hetstats.errors import DataError, check_choice
from hetstats.estimation.records import HypothesisTest
from hetstats.inputs.sample import Sample
from hetstats.nuisance.choice import Adjusted
from hetstats.nuisance.fit import outcome_of
from hetstats.questions.averages import AverageEffects
from hetstats.questions.ratios import check_events, log_ratios
from hetstats.reporting.tables import advice
from hetstats.results.findings import Findings
from hetstats.typing import FitScale

RATIO_NULLS = {
    "zero_conditional": "Ratio is one for all X",
    "constant": "Ratio is the same for all X",
    "zero_average": "Ratio of the means is one",
    "nonnegative": "Ratio is nowhere below one",
    "nonpositive": "Ratio is nowhere above one",
}
DEPENDS = "Whether the effect varies depends on the scale: a constant ratio is a varying difference"


def is_ratio(sample: Sample, scale: FitScale) -> bool:
    """Whether the fit is on the ratio scale, which the sample must then allow."""
    if str(scale) == "odds":
        raise DataError(
            "An odds ratio varies with X even where nothing interacts, so no test is on that "
            "scale. Fit scale='ratio', and pass scale='odds' to subgroups() or average_effect()."
        )
    check_choice("scale", scale, get_args(FitScale))
    if scale == "ratio":
        check_scale(sample, outcome_of(sample), scale)
        if len(sample.arms) > 2:
            raise DataError("scale='ratio' compares two arms. Pass treated= and reference=.")
    return scale == "ratio"


def explained(adjusted: Adjusted) -> Adjusted:
    return replace(
        adjusted, explanation=f"Each arm's mean was adjusted for X by {adjusted.fitter}."
    )


def average_ratio(design: Identification) -> AverageEffects:
    found = log_ratios(design.scores, 1, "ratio")
    check_events(design.scores.sample, design.outcome, 1, found)
    return AverageEffects(found)


def with_scale(found: Findings) -> Findings:
    """A ratio's findings in a ratio's words; a difference's, with a reminder if it has one."""
    if found.scale == "ratio":
        tests = [replace(test, null=RATIO_NULLS[test.name]) for test in found.tests]
        return replace(found, tests=tests, facts=[("Scale", "ratio"), *found.facts])
    if _varies(found.tests) and _counts(found.sample):
        note = advice(f"{DEPENDS}. Compare fit(scale='ratio').", f"{DEPENDS}.")
        return replace(found, evidence=[*found.evidence, note])
    return found


def _varies(tests: Sequence[HypothesisTest]) -> bool:
    return any(test.name == "constant" and test.pvalue <= 0.05 for test in tests)


def _counts(sample: Sample) -> bool:
    if why_no_ratio(sample) or not sample.in_memory:
        return False
    return bool(np.all((sample.rows.outcome >= 0) & (sample.rows.outcome % 1 == 0)))
