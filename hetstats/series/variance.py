"""Jin's second step: the regression of the squared residuals."""

from dataclasses import replace

from hetstats.errors import Note
from hetstats.estimation.estimates import Estimates
from hetstats.estimation.least_squares import Block
from hetstats.estimation.series.fit import SeriesFit
from hetstats.estimation.series.subgroups import group_averages, regress_block, with_groups
from hetstats.estimation.variance.squares import MeanResiduals
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import Rows
from hetstats.linalg import Array
from hetstats.series.regressions import ArmRegressions


def variance_block(means: ArmRegressions, series: PowerSeries, rows: Rows) -> Block:
    """(Y - m_D(X))^2, raw and over 1 - h, on a series of its own or on the mean's again."""
    block = means.blocks.prepare(rows)
    terms = block.series if series.degree == means.series.degree else series(rows.covariates)
    return replace(
        block, series=terms, responses=MeanResiduals.of(means.regression, block).squares()
    )


def variance_groups(
    means: ArmRegressions, fit: SeriesFit, arm: int, group: Array
) -> tuple[Estimates, list[Note]]:
    """The groups join the first step too, or a group's own mean effect would pass for variance."""
    block = with_groups(means.blocks.whole(), means.regression.terms, group)
    squares = MeanResiduals.of(regress_block(block, means.regression.sizes), block).squares()
    return group_averages(fit, arm - 1, group, squares), []
