"""The effect's variation as the test sees it: each shape's ridge fit, weighted by its evidence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from hetstats.estimation.adaptive.mixture import Likelihoods
from hetstats.estimation.adaptive.shapes import Shapes
from hetstats.estimation.adaptive.sums import ShapeRows, moments
from hetstats.estimation.smoothing.features import Features
from hetstats.linalg import Array, Source

# The prior odds of a constant effect.
CONSTANT_ODDS = 0.5
# A shape with less of the posterior than this is left out. All such together seldom hold 1%.
NEGLIGIBLE_SHARE = 1e-5


@dataclass(frozen=True)
class Posterior:
    """The sum over shapes of weight x F(x) (V + I / c)^-1 S, and the log Bayes factor T."""

    parts: tuple[tuple[Shapes, Array], ...]
    evidence: float

    @classmethod
    def of(cls, source: Source[ShapeRows], shapes: Sequence[Shapes]) -> "Posterior":
        found = moments(source, shapes, 0, centred=[True])
        each = [Likelihoods.of(own, sums) for own, (sums,) in zip(shapes, found, strict=True)]
        prior = logsumexp(np.concatenate([own.log_prior for own in shapes]))
        total = logsumexp(np.concatenate([own.observed.ravel() for own in each]))
        whole, parts = np.logaddexp(total, prior + np.log(CONSTANT_ODDS)), []
        for group, own in zip(shapes, each, strict=True):
            shares = np.exp(np.maximum(own.observed - whole, -60))
            if len(kept := np.flatnonzero(shares.sum(axis=(1, 2)) > NEGLIGIBLE_SHARE)):
                parts.append((group.only(kept), (shares * own.fits).sum(axis=1)[kept]))
        return cls(tuple(parts), float(total - prior))

    @property
    def size(self) -> int:
        return max((shapes.size for shapes, _ in self.parts), default=1)

    def __call__(self, features: Features) -> Array:
        fits = (np.tensordot(own, shapes(features), 2) for shapes, own in self.parts)
        return sum(fits, np.zeros(len(features.columns)))
