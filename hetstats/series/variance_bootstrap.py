"""The reference distribution of VarianceTest's statistics, and the doubts about it."""

import numpy as np

from hetstats.designs.identification import Identification
from hetstats.designs.variance import VarianceScores
from hetstats.errors import (
    Note,
)
from hetstats.estimation.draws import Draws
from hetstats.estimation.least_squares import Block
from hetstats.estimation.series.fit import SeriesFit
from hetstats.estimation.series.wild import WildBootstrap
from hetstats.estimation.variance.squares import (
    RAW,
    BinarySquaresBootstrap,
    MeanResiduals,
    SquaresBootstrap,
)
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.series.regressions import (
    ArmRegressions,
    SampleBlocks,
)

# The kurtosis of the Laplace distribution, twice the normal's.
HEAVY_TAILS = 6.0


def _moments(block: Block) -> Array:
    """For each arm, the sums of 1, e^2 and e^4."""
    squares = block.responses[:, RAW]
    return np.array([np.bincount(block.arm, power, 2) for power in (None, squares, squares**2)])


def series_bootstrap(means: ArmRegressions, fit: SeriesFit, draws: Draws) -> WildBootstrap:
    residuals = MeanResiduals.of(means.regression, means.blocks.whole())
    return _resampling(means.blocks.sample, residuals, fit, draws)


def smooth_bootstrap(design: Identification, fit: SeriesFit, draws: Draws) -> WildBootstrap:
    scores = design.scores
    assert isinstance(scores, VarianceScores)
    sample, rows = scores.sample, scores.sample.rows
    if sample.binary_outcome:
        mean = rows.outcome - scores.mean.residual(rows)
        risk = (mean - rows.outcome.min()) / np.ptp(rows.outcome)
        return BinarySquaresBootstrap(fit, draws, risk, np.argsort(sample.order))
    residuals = MeanResiduals.held_out(scores.mean.errors(rows), fit.blocks.whole())
    return _resampling(sample, residuals, fit, draws)


def _resampling(
    sample: Sample, residuals: MeanResiduals, fit: SeriesFit, draws: Draws
) -> SquaresBootstrap:
    linear = sample.series(1)(sample.rows.covariates)
    return SquaresBootstrap(fit, draws, residuals, linear, np.argsort(sample.order))


def tail_notes(blocks: SampleBlocks) -> list[Note]:
    if blocks.sample.binary_outcome:
        text = (
            f"{blocks.sample.labels['outcome']} is binary, so its variance only restates its "
            "mean, and this test can reject too often. Use HetTest."
        )
        return [Note(text, doubt=True)]
    count, second, fourth = np.sum(blocks.map(_moments), axis=0)
    kurtosis = np.max(fourth * count / np.maximum(second**2, 1e-300))
    if kurtosis <= HEAVY_TAILS:
        return []
    text = (
        f"The residuals have heavy tails (kurtosis {kurtosis:.0f}; the normal has 3), so a few "
        "rows drive the variances and the p-values are doubtful. Check them with placebo(), "
        "or transform the outcome."
    )
    return [Note(text, doubt=True)]
