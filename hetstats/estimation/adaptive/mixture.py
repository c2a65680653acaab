"""T = log of the prior-weighted average, over shapes, of a Gaussian likelihood ratio.

After Andrews and Ploberger, "Optimal Tests when a Nuisance Parameter is Present Only Under the
Alternative". Random signs leave each shape's variance alone, so the draws are one matrix product.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hetstats.estimation.adaptive.shapes import CONSTANT, ShapeKind, Shapes
from hetstats.estimation.adaptive.sums import Moments, ShapeRows, moments
from hetstats.linalg import Array, Source

# The non-centralities that the prior expects of a shape: about those at which one coefficient is
# found four times in five, and at which a few dozen are.
SIGNALS = (8.0, 24.0)


@dataclass(frozen=True)
class Evidence:
    """One shape's log term in the average, and the share of its signal in its first function."""

    shape: Shapes
    log_term: float
    straightness: float

    @property
    def kind(self) -> ShapeKind:
        return self.shape.kind

    @property
    def variables(self) -> tuple[int, ...]:
        return self.shape.members[0]


@dataclass(frozen=True)
class Likelihoods:
    """For each shape and signal, the log term is ``weights @ (rotation @ S)^2 + offsets``."""

    rotation: Array
    weights: Array
    offsets: Array
    rotated: Array

    @classmethod
    def of(cls, shapes: Shapes, found: Moments) -> "Likelihoods":
        variances, axes = np.linalg.eigh(found.variance)
        variances = np.maximum(variances, 0)
        # A shape that is zero at every row, as an empty corner is, has a likelihood ratio of one.
        trace = variances.sum(axis=1, keepdims=True)
        trace = np.where(trace > 0, trace, np.inf)
        rotation = axes.transpose(0, 2, 1) / np.sqrt(trace)[:, :, None]
        # For each signal m, c V has these eigenvalues, with c = m / tr V.
        signals = np.array(SIGNALS)[:, None]
        gains = signals * (variances / trace)[:, None]
        log_prior = shapes.log_prior[:, None, None] - np.log(len(SIGNALS))
        offsets = log_prior - np.log1p(gains).sum(2, keepdims=True) / 2
        return cls(rotation, signals / (1 + gains) / 2, offsets, rotation @ found.total[:, :, None])

    @property
    def observed(self) -> Array:
        """The sample's log terms, as (shapes, signals, 1)."""
        return self.weights @ self.rotated**2 + self.offsets

    @property
    def fits(self) -> Array:
        """(V + I / c)^-1 S, as (shapes, signals, functions)."""
        return (2 * self.weights * self.rotated.transpose(0, 2, 1)) @ self.rotation


@dataclass
class Mixture:
    """The average as shapes are added to it: in the sample, and in each draw of the ``signs``."""

    signs: Sequence[Array]
    prior: float = 0.0
    log_sums: Array = field(default_factory=lambda: np.array(-np.inf))
    best: list[Evidence] = field(default_factory=list)

    def add(self, shapes: Shapes, found: Moments) -> None:
        each = Likelihoods.of(shapes, found)
        weights, offsets = each.weights.astype(np.float32), each.offsets.astype(np.float32)
        sums = [_log_sum(terms := each.observed)]
        for signs in self.signs:
            sums.append(_log_sum(weights @ np.square(found.drawn(signs, each.rotation)) + offsets))
        self.log_sums = np.logaddexp(self.log_sums, np.concatenate(sums))
        self.prior += np.exp(shapes.log_prior).sum()

        by_shape = np.logaddexp.reduce(terms[:, :, 0], axis=1)
        top = int(by_shape.argmax())
        straightness = _straightness(found.total[top], found.variance[top], shapes.kind)
        self.best.append(Evidence(shapes.only(np.array([top])), by_shape[top], straightness))

    @property
    def statistic(self) -> float:
        return float(self.log_sums[0] - np.log(self.prior))

    @property
    def drawn(self) -> Array:
        return self.log_sums[1:] - np.log(self.prior)

    def leading(self) -> tuple[Evidence, float]:
        """The shape with the largest term, and its share of the sum."""
        top = max(self.best, key=lambda evidence: evidence.log_term)
        return top, float(np.exp(top.log_term - self.log_sums[0]))


def add_shapes(
    source: Source[ShapeRows],
    shapes: Sequence[Shapes],
    zero: Mixture,
    constant: Mixture | None = None,
    weight: float = 1.0,
) -> None:
    """Add the evidence against no effect, with a constant shape; and against a constant effect."""
    groups, centred = [CONSTANT, *shapes], [False] if constant is None else [False, True]
    found = moments(source, groups, len(zero.signs[0]), centred)
    for own, sums in zip(groups, found, strict=True):
        weighted = replace(own, log_prior=own.log_prior + np.log(weight))
        zero.add(weighted, sums[0])
        if constant is not None and own is not CONSTANT:
            constant.add(weighted, sums[1])


def _straightness(total: Array, variance: Array, kind: ShapeKind) -> float:
    if kind != "curve":
        return 0.0
    whole = total @ np.linalg.pinv(variance, hermitian=True) @ total
    return float(total[0] ** 2 / (variance[0, 0] * whole + 1e-300))


def _log_sum(terms: Array) -> Array:
    """The log of the sum of the exponentials, over all but the last axis."""
    terms = terms.reshape(-1, terms.shape[-1])
    largest = terms.max(axis=0)
    # Raised to a floor that adds nothing, since an exponential that underflows is slow.
    return largest + np.log(np.exp(np.maximum(terms - largest, -60)).sum(axis=0, dtype=float))
