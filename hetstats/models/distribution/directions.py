"""DistributionTest's rows against the adaptive test's shapes, in place of orthants."""

from functools import partial

import numpy as np

from hetstats.designs.identification import Identification
from hetstats.estimation.draws import Draws
from hetstats.estimation.projector import Projector
from hetstats.estimation.propensity import Propensity
from hetstats.estimation.records import HypothesisTest
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import PerRow, Rows, Sample, Stored
from hetstats.linalg import Array, Streamed, side_by_side
from hetstats.models.distribution.durations import waves
from hetstats.models.distribution.orthants import DISTRIBUTION_NULLS
from hetstats.nuisance.fit import Response, treatment_of
from hetstats.questions.shapes import Pair, ShapeSpace, mixture_test
from hetstats.questions.words import evidence_of_variation

# The prior weights of three functions of the outcome's rank, which tell its level, its spread and
# its skew. A shift is the likeliest effect, and gets as much as the others together.
WAVE_WEIGHTS = {0: 0.5, 2: 0.25, 3: 0.25}


def _net_of_series(sample: Sample, fit: Projector, response: Response) -> Array:
    """The leave-one-out residual from the series and the arm, with the arm's part put back."""
    rows, values = sample.rows, response.values(sample.rows)[:, None]
    gap = fit.transform[0] @ fit.coordinates(values)
    return fit.inflated_residuals(values, rows.cluster, 1.0)[:, 0] + gap * rows.arm


def _pair(weights: Array, net: Array, dose: Array) -> Pair:
    signal = weights * net
    return partial(_both, Stored(signal / (np.abs(signal).mean() or 1)), Stored(weights * dose))


def _both(signal: PerRow, exposure: PerRow, rows: Rows) -> tuple[Array, Array]:
    return signal(rows)[:, None], exposure(rows)[:, None]


def adaptive_tests(
    design: Identification,
    series: PowerSeries,
    propensity: Propensity,
    horizon: float,
    draws: Draws,
) -> tuple[list[HypothesisTest], list[str]]:
    """The three rows, and where the last one's evidence lies.

    A row's score is Sant'Anna's a = (Z - p) delta / (1 - G), times a response net of its baseline.
    """
    nuisance, outcome = design.adjusted.nuisance, design.response
    assert outcome is not None
    sample, rows = nuisance.sample, nuisance.sample.rows
    shapes = waves(sample, outcome, horizon, WAVE_WEIGHTS)
    if design.adjusted.is_series:
        terms = Streamed.of(side_by_side, rows.arm[:, None], Streamed.of(series, rows.covariates))
        net = partial(_net_of_series, sample, Projector(terms, outcome.weights(rows)))
        dose, mean, *others = map(net, [treatment_of(), outcome, *shapes])
    else:
        fits = [design.fitted.treatment, design.fitted.outcome, *map(nuisance.fit, shapes)]
        dose, mean, *others = (fit.net(rows) for fit in fits)

    weights = outcome.weights(rows) * (propensity.in_arm - propensity.value)
    space = ShapeSpace(nuisance, draws.reps, draws.seed)
    distribution, zero, constant = mixtures = space.mixtures(3)
    space.weigh(_pair(weights, mean, dose), space.uniform, zero, constant)
    for own, weight in zip(others, WAVE_WEIGHTS.values(), strict=True):
        space.weigh(_pair(weights, own, dose), space.uniform, distribution, weight=weight)
    rows_of = zip(DISTRIBUTION_NULLS.items(), mixtures, strict=True)
    tests = [mixture_test(*row, mixture) for row, mixture in rows_of]
    return tests, evidence_of_variation(space, constant, tests[-1])
