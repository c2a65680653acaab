"""The reference distribution of VarianceTest's statistics, and the doubts about it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hetstats.adjustment.nuisance import CHANCES, own_arm
from hetstats.adjustment.scores import VarianceEffects, errors
from hetstats.errors import Note
from hetstats.estimation.covariance import Sandwich
from hetstats.estimation.draws import Draws, simulated_pvalue
from hetstats.estimation.least_squares import Block
from hetstats.estimation.reassignment import Reassignments, even_chances
from hetstats.estimation.series.fit import SeriesFit
from hetstats.estimation.series.wild import WildBootstrap
from hetstats.estimation.variance.reassigned import FirstStep, ReassignedSquares, reassigned_means
from hetstats.estimation.variance.squares import RAW, MeanResiduals, SquaresBootstrap
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.models.lumpiness import (
    HEAVY_TAILS,
    largest_kurtosis,
    lumpiness,
    reassignment_note,
    residual_moments,
)
from hetstats.models.options import REPS
from hetstats.models.series_steps import ArmRegressions, SampleBlocks, optional_draws
from hetstats.models.smooth_steps import zero_average
from hetstats.results.records import HypothesisTest
from hetstats.typing import Reps, Target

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
    blocks: SampleBlocks, sandwich: Sandwich, kurtosis: float, reps: Reps, seed: int
) -> tuple[Draws | None, bool, list[Note]]:
    """The draws, whether they reassign the arms, and notes. Heavy tails need more rows to skip."""
    sample, (draws, notes) = blocks.sample, optional_draws(blocks, sandwich, reps, seed)
    needed = NORMAL_UNITS_PER_TERM * len(sandwich.regression.terms) * kurtosis / 3
    if draws is None and kurtosis > HEAVY_TAILS and sample.units.min() < needed:
        if reps == "auto" and sample.in_memory and sample.nobs <= UNASKED_ROWS:
            draws, notes = optional_draws(blocks, sandwich, REPS, seed)
        elif not notes:
            text = (
                f"With residuals of kurtosis {kurtosis:.0f}, the chi-square p-values need about "
                f"{needed:,.0f} independent units in each arm, and can be far too small with "
                f"fewer. Fit with reps={REPS}" + (", in memory." if not sample.in_memory else ".")
            )
            notes = [Note(text, doubt=True)]
    why = None if draws is None else lumpiness(sample, kurtosis)
    return draws, why is not None, [*notes, reassignment_note(sample, why)] if why else notes


def series_bootstrap(
    means: ArmRegressions, reassigns: bool, fit: SeriesFit, draws: Draws
) -> WildBootstrap:
    sample, block = means.blocks.sample, means.blocks.whole()
    if not reassigns:
        return _resampling(sample, MeanResiduals.of(means.regression, block), fit, draws)
    assignments = _reassignments(sample, even_chances(block.arm, draws.unit), draws)
    weights = np.column_stack([block.case_weights] * 2)
    return ReassignedSquares(fit, assignments, weights, FirstStep.of(means.regression, block))


def smooth_bootstrap(
    effects: VarianceEffects, reassigns: bool, fit: SeriesFit, draws: Draws
) -> WildBootstrap:
    sample, rows, block = effects.sample, effects.sample.rows, fit.blocks.whole()
    if not reassigns:
        residuals = MeanResiduals.held_out(errors(effects.mean, rows), block)
        return _resampling(sample, residuals, fit, draws)
    # A row's balancing weight is inverse to its chance of the arm that it is in.
    chances = rows.fitted[CHANCES]
    weights = (block.case_weights * own_arm(chances, rows))[:, None] / chances
    return ReassignedSquares(fit, _reassignments(sample, chances, draws), weights, None)


def smooth_average(
    effects: VarianceEffects,
    target: Target,
    reassigns: bool,
    draws: Draws | None,
    name: str,
    null: str,
    arms: Sequence[int],
) -> HypothesisTest:
    """The doubly robust test that the average variance gap is zero."""
    test = zero_average(effects, target, None if reassigns else draws, name, null, arms)
    if draws is None or not reassigns or test.reason:
        return test
    sample, rows, people = effects.sample, effects.sample.rows, effects.people(target)
    placed = (replace(rows, arm=np.full(len(rows), arm)) for arm in (0, 1))
    weights = np.column_stack([rows.case_weights * people.arm_weights(own) for own in placed])
    assignments = _reassignments(sample, rows.fitted[CHANCES], draws)
    drawn = reassigned_means(assignments, weights, effects.outcome.net(rows), rows.cluster)
    return replace(test, pvalue=simulated_pvalue(test.statistic, drawn), null_distribution=drawn)


def _reassignments(sample: Sample, chances: Array, draws: Draws) -> Reassignments:
    return Reassignments(draws, sample.rows.arm, chances, np.argsort(sample.order))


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
