"""Average effects within groups that need not be among the covariates."""

from dataclasses import replace

import numpy as np

from hetstats.estimation.fixed_effects.within import LevelTotals, WithinRegression
from hetstats.estimation.least_squares import (
    Block,
    OneBlock,
    Regression,
    arm_triangles,
    independent_terms,
)
from hetstats.estimation.series.contrasts import contrasts
from hetstats.estimation.series.fit import TREATMENT, Averages, SeriesFit, instrumented_responses
from hetstats.linalg import Array, side_by_side


def with_groups(block: Block, terms: Array, group: Array) -> Block:
    """The block with these terms, and the groups' indicators, as its series."""
    indicators = group[:, None] == np.arange(1, group.max() + 1)
    return replace(block, series=side_by_side(block.series[:, terms], indicators))


def regress_block(block: Block, sizes: Array) -> Regression:
    n_terms, n_controls = block.series.shape[1], block.controls.shape[1]
    if block.levels is not None:
        totals = LevelTotals(OneBlock(block), len(sizes), block.levels.max() + 1)
        terms = independent_terms(totals.triangles, n_terms)
        return WithinRegression(totals, sizes, terms, n_terms, n_controls)
    triangles = arm_triangles(OneBlock(block), len(sizes))
    return Regression(triangles, sizes, independent_terms(triangles, n_terms), n_terms, n_controls)


def group_averages(
    fit: SeriesFit,
    contrast: int,
    group: Array,
    responses: Array | None = None,
    terms: Array | None = None,
) -> Averages:
    """Refit with the groups' indicators in both arms, and average the effect within each group.

    Without the indicators the result would be what the series predicts for the group, which
    misses any difference that the covariates do not explain. ``responses`` and ``terms`` replace
    the fit's own.
    """
    block = with_groups(fit.blocks.whole(), fit.regression.terms if terms is None else terms, group)
    responses = (block.responses if responses is None else responses)[:, [fit.response]]
    if fit.instrumented:
        responses = instrumented_responses(
            responses[:, 0], block.responses[:, TREATMENT], block.series
        )
    blocks = OneBlock(replace(block, responses=responses))
    regression = regress_block(blocks.block, fit.regression.sizes)
    sandwich = replace(fit.sandwich, regression=regression)
    chosen = [contrasts(regression)[contrast]]
    refit = SeriesFit(blocks, sandwich, chosen, instrumented=fit.instrumented, group=group)
    return refit.average_effects()
