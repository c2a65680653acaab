"""How much the conditional effect varies, net of what estimation noise adds."""

from functools import partial

import numpy as np
from scipy import special

from hetstats.estimation.least_squares import Block
from hetstats.estimation.series.contrasts import Cell
from hetstats.estimation.series.fit import OUTCOME, TREATMENT, SeriesFit
from hetstats.estimation.two_way import combined
from hetstats.linalg import Array, cross, sum_by


def _population(cell: Cell, first_stage: Array | None, block: Block) -> Array:
    """Each row's weight: with an instrument, in proportion to its chance of being a complier."""
    weights = cell.membership(block, None)
    return weights if first_stage is None else weights * np.maximum(block.series @ first_stage, 0)


def _moments(cell: Cell, first_stage: Array | None, block: Block) -> Array:
    return cross(block.series, block.series, _population(cell, first_stage, block))


def _fourth_moment(
    cell: Cell, first_stage: Array | None, centred: Array, variance: float, block: Block
) -> float:
    deviation = _population(cell, first_stage, block) * ((block.series @ centred) ** 2 - variance)
    return float(np.sum(sum_by(block.cluster, deviation) ** 2))


def effect_variance(fit: SeriesFit, contrast: int, alpha: float) -> tuple[float, ...]:
    """The variance of the effect over X: corrected, its interval's ends, and uncorrected.

    The fitted effects have variance S = d'Cd, where C is the covariance of the series. With V
    the covariance of d, noise adds tr(CV) on average. The interval holds the true variances under
    which S is not extreme, judged by S's first three cumulants; unlike a delta-method interval,
    it stays valid at zero.
    """
    from scipy.optimize import brentq

    cell, loading = Cell(fit.effects[contrast]), fit.effects[contrast].loading
    first_stage = None
    if fit.instrumented:
        first_stage = fit.contrasts[contrast].loading @ fit.fitted[:, TREATMENT]
        first_stage *= np.sign(fit.averages(fit.pick(TREATMENT)).estimate[0])
    moments = np.sum(fit.blocks.map(partial(_moments, cell, first_stage)), axis=0)
    total, effect = moments[0, 0], loading @ fit.fitted[:, OUTCOME]
    if not total > 0:
        return (np.nan,) * 4
    mean = moments[0] / total
    spread = moments / total - np.outer(mean, mean)
    observed = float(effect @ spread @ effect)
    if not observed > 0:
        return (0.0,) * 4

    centred = effect - (mean @ effect) * (np.arange(len(effect)) == 0)
    squares = partial(_fourth_moment, cell, first_stage, centred, observed)
    fourth = combined([np.full((1, 1), sum(way.map(squares))) for way in fit.blocks.ways()]).item()
    # From here on, variances are in units of the observed one.
    sampling = fourth / (total * observed) ** 2
    noise = spread @ fit.covariance_of(loading, fit.effect_noise) / observed
    squared = noise @ noise
    bias, second, third = np.trace(noise), np.trace(squared), np.sum(squared * noise.T)
    along = [effect @ power @ spread @ effect / observed for power in (noise, squared)]

    def below(variance: float, value: float) -> float:
        """P(S <= value) at a true variance, from a shifted gamma distribution."""
        k2 = 2 * second + 4 * variance * along[0] + sampling * variance**2
        k3 = 8 * third + 24 * variance * along[1] + 2 * sampling**2 * variance**3
        scale = k3 / (2 * k2)
        shape = k2 / scale**2
        return float(special.gammainc(shape, max(shape + (value - variance - bias) / scale, 0)))

    def solve(value: float, probability: float) -> float:
        far = 1e4 * (1 + bias)
        if below(0, value) <= probability or below(far, value) >= probability:
            return 0.0 if below(0, value) <= probability else np.inf
        return float(brentq(lambda variance: below(variance, value) - probability, 0, far))

    # An S below its noise alone would give an empty interval; it is read as just noise.
    lower, upper = solve(1, 1 - alpha / 2), solve(max(1, bias), alpha / 2)
    return max(1 - bias, 0) * observed, lower * observed, upper * observed, observed
