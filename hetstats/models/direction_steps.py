"""DistributionTest's rows against the adaptive test's shapes, in place of orthants."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from hetstats.designs.row_scores import TESTED, EffectScores
from hetstats.designs.scores import TREATMENT, Effects, Response
from hetstats.errors import NO_COVARIATES
from hetstats.estimation.adaptive.mixture import Mixture, add_shapes
from hetstats.estimation.adaptive.shapes import all_shapes
from hetstats.estimation.adaptive.sums import sign_batches
from hetstats.estimation.draws import Draws
from hetstats.estimation.projector import Projector
from hetstats.estimation.propensity import Propensity
from hetstats.estimation.records import HypothesisTest
from hetstats.inputs.formula.series import PowerSeries
from hetstats.linalg import Array, Streamed, side_by_side
from hetstats.models.duration_steps import waves
from hetstats.models.orthant_steps import NULLS
from hetstats.nuisance.smooth import Nuisance
from hetstats.questions.shapes import ScoredSample
from hetstats.questions.words import evidence_of_variation

# The prior weights of three functions of the outcome's rank, which tell its level, its spread and
# its skew. A shift is the likeliest effect, and gets as much as the others together.
WAVE_WEIGHTS = {0: 0.5, 2: 0.25, 3: 0.25}

# A response less its baseline, so that it holds only noise and the arm's effect.
Net = Callable[[Response], Array]


def by_series(series: PowerSeries, effects: Effects) -> Net:
    """The leave-one-out residual from the series and the arm, with the arm's part put back."""
    rows = effects.nuisance.sample.rows
    terms = Streamed.of(side_by_side, rows.arm[:, None], Streamed.of(series, rows.covariates))
    fit = Projector(terms, effects.outcome.weights(rows))

    def net(response: Response) -> Array:
        values = response.values(rows)[:, None]
        gap = fit.transform[0] @ fit.coordinates(values)
        return fit.inflated_residuals(values, rows.cluster, 1.0)[:, 0] + gap * rows.arm

    return net


def by_smoother(effects: Effects) -> Net:
    nuisance, sample = effects.nuisance, effects.sample

    def net(response: Response) -> Array:
        if response is TREATMENT and not effects.instrumented:
            return sample.rows.arm - sample.sizes[1] / sample.nobs
        is_fitted = response in effects.responses
        return response.net((sample if is_fitted else response.fitted_to(nuisance, sample)).rows)

    return net


def _scored(
    nuisance: Nuisance, weights: Array, dose: Array, draws: Draws, net: Array
) -> ScoredSample:
    unused = np.zeros(len(net))
    scores = EffectScores(net, dose, weights, unused, unused, unused, unused)
    sample = nuisance.sample.with_values(TESTED, np.column_stack(scores))
    return ScoredSample(nuisance, sample, draws.reps, draws.seed)


def adaptive_tests(
    effects: Effects, net: Net, propensity: Propensity, horizon: float, draws: Draws
) -> tuple[list[HypothesisTest], list[str]]:
    """The three rows, and where the last one's evidence lies.

    A row's score is Sant'Anna's a = (Z - p) delta / (1 - G), times a response net of its baseline.
    """
    nuisance, outcome = effects.nuisance, effects.outcome
    weights = outcome.weights(nuisance.sample.rows) * (propensity.in_arm - propensity.value)
    scored = partial(_scored, nuisance, weights, net(TREATMENT), draws)
    means = scored(net(outcome))
    signs, shapes = sign_batches(means.draws), all_shapes(means.basis, means.strongest)
    mixtures = {name: Mixture(signs) for name in NULLS}
    add_shapes(means.source(), shapes, mixtures["mean"], mixtures["constant"])
    for weight, wave in zip(
        WAVE_WEIGHTS.values(), waves(nuisance, horizon, WAVE_WEIGHTS), strict=True
    ):
        source = scored(net(replace(outcome, name="wave", values=wave))).source()
        add_shapes(source, shapes, mixtures["distribution"], weight=weight)

    tests = [
        HypothesisTest.simulated(name, NULLS[name], own.statistic, own.drawn)
        if own.prior
        else HypothesisTest(name, NULLS[name], reason=NO_COVARIATES)
        for name, own in mixtures.items()
    ]
    return tests, evidence_of_variation(means, mixtures["constant"], tests[-1])
