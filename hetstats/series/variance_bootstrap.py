"""The reference distribution of VarianceTest's statistics, and the doubts about it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hetstats.designs.identification import Identification
from hetstats.designs.variance import VarianceScores
from hetstats.errors import Note
from hetstats.estimation.covariance import Sandwich
from hetstats.estimation.draws import REPS, Draws, simulated_pvalue
from hetstats.estimation.least_squares import Block
from hetstats.estimation.reassignment import Reassignments, even_propensity
from hetstats.estimation.records import HypothesisTest
from hetstats.estimation.series.fit import SeriesFit
from hetstats.estimation.series.wild import WildBootstrap
from hetstats.estimation.variance.reassigned import FirstStep, ReassignedSquares, reassigned_means
from hetstats.estimation.variance.squares import RAW, MeanResiduals, SquaresBootstrap
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.nuisance.fit import own_arm
from hetstats.questions.averages import average_test
from hetstats.series.draws import optional_draws
from hetstats.series.lumpiness import HEAVY_TAILS, largest_kurtosis, residual_moments
from hetstats.series.regressions import ArmRegressions, SampleBlocks

# A unit tells as much of a variance as 3 / kurtosis normal ones. With so many of those in each arm
# for each term, the chi-square p-value rejected 6% of true nulls for an outcome of 3% risk.
NORMAL_UNITS_PER_TERM = 25
# Past this, reassigning takes minutes, so it runs only when asked for.
UNASKED_ROWS = 100_000


def _moments(block: Block) -> Array:
    return residual_moments(block.arm, block.responses[:, RAW])


def residual_kurtosis(blocks: SampleBlocks) -> float:
    """The larger of the arms' kurtosis, from the regression of the squared residuals."""
    return largest_kurtosis(np.sum(blocks.map(_moments), axis=0))


def variance_draws(
    blocks: SampleBlocks, sandwich: Sandwich, kurtosis: float, count: int | None, seed: int
) -> tuple[Draws | None, list[Note]]:
    """The draws, which heavy tails need more rows to do without."""
    sample, (draws, notes) = blocks.sample, optional_draws(blocks, sandwich, count, seed)
    needed = NORMAL_UNITS_PER_TERM * len(sandwich.regression.terms) * kurtosis / 3
    if draws is None and kurtosis > HEAVY_TAILS and sample.units.min() < needed:
        if count is None and sample.in_memory and sample.nobs <= UNASKED_ROWS:
            draws, notes = optional_draws(blocks, sandwich, REPS, seed)
        elif not notes:
            text = (
                f"With residuals of kurtosis {kurtosis:.0f}, the chi-square p-values need about "
                f"{needed:,.0f} independent units in each arm, and can be far too small with "
                f"fewer. Fit with reps={REPS}" + (", in memory." if not sample.in_memory else ".")
            )
            notes = [Note(text, doubt=True)]
    return draws, notes


def series_bootstrap(
    means: ArmRegressions, reassigns: bool, fit: SeriesFit, draws: Draws
) -> WildBootstrap:
    sample, block = means.blocks.sample, means.blocks.whole()
    if not reassigns:
        return _resampling(sample, MeanResiduals.of(means.regression, block), fit, draws)
    assignments = _reassignments(sample, even_propensity(block.arm, draws.unit), draws)
    weights = np.column_stack([block.case_weights] * 2)
    return ReassignedSquares(fit, assignments, weights, FirstStep.of(means.regression, block))


def smooth_bootstrap(
    design: Identification, reassigns: bool, fit: SeriesFit, draws: Draws
) -> WildBootstrap:
    scores = design.scores
    assert isinstance(scores, VarianceScores)
    sample, rows, block = scores.sample, scores.sample.rows, fit.blocks.whole()
    if not reassigns:
        residuals = MeanResiduals.held_out(scores.mean.errors(rows), block)
        return _resampling(sample, residuals, fit, draws)
    # A row's balancing weight is inverse to its chance of the arm that it is in.
    propensity = scores.nuisance.propensity(rows)
    weights = (block.case_weights * own_arm(propensity, rows))[:, None] / propensity
    return ReassignedSquares(fit, _reassignments(sample, propensity, draws), weights, None)


def smooth_average(
    design: Identification,
    reassigns: bool,
    draws: Draws | None,
    name: str,
    null: str,
    arms: Sequence[int],
) -> HypothesisTest:
    """The doubly robust test that the average variance gap is zero."""
    test = average_test(design.scores, None if reassigns else draws, name, null, arms)
    if draws is None or not reassigns or test.reason:
        return test
    scores = design.fitted
    sample, rows = scores.sample, scores.sample.rows
    propensity = scores.nuisance.propensity(rows)
    placed = (replace(rows, arm=np.full(len(rows), arm)) for arm in (0, 1))
    weights = np.column_stack(
        [rows.case_weights * scores.estimand.arm_weights(propensity, own) for own in placed]
    )
    assignments = _reassignments(sample, propensity, draws)
    drawn = reassigned_means(assignments, weights, scores.outcome.net(rows), rows.cluster)
    return replace(test, pvalue=simulated_pvalue(test.statistic, drawn), null_distribution=drawn)


def _reassignments(sample: Sample, propensity: Array, draws: Draws) -> Reassignments:
    return Reassignments(draws, sample.rows.arm, propensity, np.argsort(sample.order))


def _resampling(
    sample: Sample, residuals: MeanResiduals, fit: SeriesFit, draws: Draws
) -> SquaresBootstrap:
    linear = sample.series(1)(sample.rows.covariates)
    return SquaresBootstrap(fit, draws, residuals, linear, np.argsort(sample.order))


def tail_notes(sample: Sample, kurtosis: float) -> list[Note]:
    if sample.binary_outcome:
        text = (
            f"{sample.labels['outcome']} is binary, so its variance only restates its mean, and "
            "a rejection may say no more than that the effect is not zero. Use HetTest."
        )
        return [Note(text, doubt=True)]
    if kurtosis <= HEAVY_TAILS:
        return []
    text = (
        f"The residuals have heavy tails (kurtosis {kurtosis:.0f}; the normal has 3), so a few "
        "rows drive the variances and the standard errors are doubtful. Check the p-values with "
        "placebo(), or transform the outcome."
    )
    return [Note(text, doubt=True)]
