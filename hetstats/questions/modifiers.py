"""Whether the effect varies with one covariate, when its variation with the others is allowed."""

from collections.abc import Sequence

import numpy as np

from hetstats.designs.row_scores import EffectScores
from hetstats.estimation.adaptive.mixture import Mixture
from hetstats.estimation.adaptive.shapes import shapes_involving
from hetstats.estimation.adaptive.sums import moments_of, sign_batches
from hetstats.estimation.projector import Projector
from hetstats.estimation.smoothing.basis import Features
from hetstats.linalg import cross
from hetstats.questions.effect import EffectFit
from hetstats.questions.shapes import ScoredSample


def modifier_evidence(
    scored: ScoredSample, effect: EffectFit, each: Sequence[Sequence[int]]
) -> list[Mixture]:
    """For each set of variables, the mixture over its shapes, net of the rest of the effect."""
    rows, basis, blocks = scored.sample.rows, scored.basis, effect.with_slopes()
    features, signs = Features(basis, scored.columns(rows)), sign_batches(scored.draws)
    scores = EffectScores.of(rows)
    signal, exposure = scores.weights * scores.signal, scores.weights * scores.exposure
    mixtures = []
    for variables in each:
        others = features.stacked([b for b in blocks if not set(b.variables) & set(variables)])
        held = Projector(others.T, scores.weights * np.abs(scores.expected)).basis
        inverse = np.linalg.pinv(cross(held, held, exposure))
        residual = signal - exposure * (held @ (inverse @ (held.T @ signal)))
        mixtures.append(Mixture(signs))
        for shapes in shapes_involving(basis, variables, scored.strongest) if variables else ():
            values = shapes(features)
            values = values - (values * exposure) @ held @ inverse @ held.T
            mixtures[-1].add(shapes, moments_of(values * residual, rows.cluster, scored.draws))
    return mixtures
