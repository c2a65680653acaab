"""tau(x) as the average of the shapes' fits, each weighted by the evidence for it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hetstats.designs.row_scores import RowScores
from hetstats.estimation.adaptive.posterior import Posterior
from hetstats.estimation.adaptive.prognostic import Prognosis, prognostic_shapes
from hetstats.estimation.smoothing.basis import Basis
from hetstats.estimation.smoothing.features import Features
from hetstats.inputs.sample import Rows
from hetstats.linalg import Array, Sums, block_rows, sum_by
from hetstats.nuisance.columns import ScaledColumns
from hetstats.questions.shapes import ShapeSpace


@dataclass(frozen=True)
class PosteriorEffect:
    """level + gain f(x), where the posterior f is in the units of the scores' sums."""

    basis: Basis
    columns: ScaledColumns
    posterior: Posterior
    level: float = 0.0
    gain: float = 1.0

    def __call__(self, features: Features) -> Array:
        return self.level + self.gain * self.posterior(features)

    def sums(self, scores: RowScores, rows: Rows) -> Sums:
        """The moments of (1, f) under the exposure, under its expected size, and by the scores."""
        pairs, fit = scores(rows), self(self.columns.features(self.basis, rows))
        both = np.column_stack([np.ones(len(rows)), fit])
        residual = (pairs.signal - scores.effect * pairs.exposure) / scores.size
        units = sum_by(rows.cluster, both * residual[:, None])
        return pairs.exposure @ both, both.T * np.abs(pairs.expected) @ both, units.T @ units


def posterior_effect(space: ShapeSpace, scores: RowScores, prognosis: Prognosis) -> PosteriorEffect:
    """An effect f moves the sum of f s by A = sum of exposure f^2, and the posterior expects V.

    So the gain is V / A, with V that sum's variance. The level keeps the scores' total at zero.
    """
    sample, shapes = scores.sample, prognostic_shapes(space.basis, prognosis)
    posterior = Posterior.of(space.source(scores.unit_free), shapes)
    found = PosteriorEffect(space.basis, space.columns, posterior)
    (mass, total), *squares = sample.total(partial(found.sums, scores), block_rows(posterior.size))
    centred = np.array([-total / mass, 1])
    moved, variance = (centred @ own @ centred for own in squares)
    gain = np.sign(mass) * scores.size * variance / moved if moved > 0 else 0.0
    return replace(found, level=scores.effect - gain * total / mass, gain=gain)
