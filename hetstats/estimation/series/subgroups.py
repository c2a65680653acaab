"""Average effects within groups that need not be among the covariates."""

from dataclasses import replace

import numpy as np

from hetstats.estimation.least_squares import (
    OneBlock,
    Regression,
    arm_triangles,
    independent_terms,
)
from hetstats.estimation.series.contrasts import contrasts
from hetstats.estimation.series.fit import TREATMENT, Averages, SeriesFit, instrumented_responses
from hetstats.linalg import Array, side_by_side


def group_averages(fit: SeriesFit, contrast: int, group: Array) -> Averages:
    """Refit with the groups' indicators in both arms, and average the effect within each group.

    Without the indicators the result would be what the series predicts for the group, which
    misses any difference that the covariates do not explain.
    """
    block, sizes = fit.blocks.whole(), fit.regression.sizes
    indicators = group[:, None] == np.arange(1, group.max() + 1)
    series = side_by_side(block.series[:, fit.regression.terms], indicators)
    responses = block.responses[:, [fit.response]]
    if fit.instrumented:
        responses = instrumented_responses(responses[:, 0], block.responses[:, TREATMENT], series)
    blocks = OneBlock(replace(block, series=series, responses=responses))
    triangles = arm_triangles(blocks, len(sizes))
    terms = independent_terms(triangles, series.shape[1])
    regression = Regression(triangles, sizes, terms, series.shape[1], block.controls.shape[1])
    sandwich = replace(fit.sandwich, regression=regression)
    chosen = [contrasts(regression)[contrast]]
    refit = SeriesFit(blocks, sandwich, chosen, instrumented=fit.instrumented, group=group)
    return refit.average_effects()
