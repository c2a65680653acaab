"""Whether the effect varies with one covariate, when its variation with the others is allowed."""

from collections.abc import Sequence

import numpy as np

from hetstats.estimation.adaptive.partialling import NetScores
from hetstats.estimation.adaptive.sums import moments_of
from hetstats.estimation.projector import Projector
from hetstats.estimation.records import HypothesisTest
from hetstats.questions.effect import ShrunkenEffect
from hetstats.questions.shapes import mixture_test


def modifier_tests(effect: ShrunkenEffect, names: Sequence[str]) -> list[HypothesisTest]:
    """For each covariate, the mixture over its shapes, net of the rest of the effect."""
    space, blocks = effect.space, effect.fit.with_slopes()
    rows, mixtures = space.sample.rows, space.mixtures(len(names))
    features, (signal, exposure) = space.features(rows), effect.scores.unit_free(rows)
    for variables, mixture in zip(map(space.made_of, names), mixtures, strict=True):
        others = features.stacked([b for b in blocks if not set(b.variables) & set(variables)])
        held = Projector(others.T, np.abs(effect.scores(rows).expected)).basis
        net = NetScores(signal, exposure, held)
        for shapes in effect.shapes_involving(variables) if variables else ():
            mixture.add(
                shapes, moments_of(net.against(shapes(features)), rows.cluster, space.draws)
            )
    return [mixture_test(name, "", own) for name, own in zip(names, mixtures, strict=True)]
