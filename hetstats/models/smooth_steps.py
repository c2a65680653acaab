"""The series tests under the smooth adjustment: the same regressions, on rows made comparable."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from hetstats.designs.scores import TREATMENT, Effects
from hetstats.errors import Note
from hetstats.estimation.averages import Estimates, zero_mean_draws
from hetstats.estimation.draws import Draws
from hetstats.estimation.records import HypothesisTest
from hetstats.estimation.series.wald import Untestable, quadratic_form
from hetstats.linalg import Array
from hetstats.nuisance.overlap import Population, population
from hetstats.results.effect_results import AverageEffects
from hetstats.series.balanced import Taming, balanced_block, score_block
from hetstats.series.regressions import ArmRegressions, SampleBlocks, regress
from hetstats.typing import Target


def adjusted(plain: ArmRegressions, effects: Effects, target: Target) -> ArmRegressions:
    """The regressions on the terms of ``plain``, of the responses that ``effects`` has fitted."""
    sample, series, people = effects.sample, plain.series, population(effects.sample, target)
    if sample.has("confounders"):
        rows = partial(
            score_block, Taming.fit(sample, series, people), plain.contrasts, effects.responses
        )
        blocks = SampleBlocks(sample, rows, len(series), in_every_arm=True)
    else:
        taming = Taming.fit(sample, series, population(sample, "overlap"))
        rows = partial(
            balanced_block, taming, sample.columns.get("controls"), effects.responses, people
        )
        blocks = SampleBlocks(sample, rows, plain.blocks.width)
    return regress(blocks, series, None, among=plain.regression.terms)[0]


def robust_averages(effects: Effects, target: Target) -> AverageEffects:
    """Balancing weights would change an average, so each takes its own doubly robust score."""
    people, arms = effects.people(target), range(1, len(effects.sample.arms))
    first_stage = effects.contrasts(people, arms, [TREATMENT]) if effects.instrumented else None
    return AverageEffects(
        effects.averages(people, arms), first_stage, partial(_by_group, effects, people)
    )


def _by_group(
    effects: Effects, people: Population, contrast: int, group: Array
) -> tuple[Estimates, list[Note]]:
    return effects.averages(people, [contrast + 1], group), []


def zero_average(
    effects: Effects, target: Target, draws: Draws | None, name: str, null: str, arms: Sequence[int]
) -> HypothesisTest:
    """The test that these arms' doubly robust averages, or reduced forms, are zero."""
    people, sample = effects.people(target), effects.nuisance.sample
    found = effects.contrasts(people, arms, [effects.outcome])
    try:
        statistic = quadratic_form(found.estimate, found.covariance, sample.n_clusters)
    except Untestable as why:
        return HypothesisTest(name, null, reason=str(why))
    drawn = None
    if draws is not None:
        by_unit = Draws(draws.reps, draws.seed, sample.unit)
        drawn = zero_mean_draws(found.estimate, *effects.influence(people, arms), by_unit)
    sign = float(np.sign(found.estimate[0])) if len(arms) == 1 else None
    return HypothesisTest.chi_square(
        name, null, statistic, len(arms), n_clusters=sample.n_clusters, drawn=drawn, sign=sign
    )
