"""Score tests of what a regression leaves out: imbalance of the arms, or a curve that it misses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import NamedTuple, Protocol

import numpy as np

from hetstats.estimation.basis import cosines
from hetstats.estimation.tails import wald_pvalue
from hetstats.linalg import RANK_TOLERANCE, Array, Sums, sum_by

# Products of two variables are checked only when there are no more variables than this.
MOST_PAIRED = 20
# A direction with less than this share of the largest variance is rounding error.
DEGENERATE = 1e-10


class Omitted(NamedTuple):
    """Some rows of a regression, and of the ``extra`` columns. Columns run down the first axis."""

    included: Array
    response: Array
    extra: Array
    weights: Array | None
    cluster: Array | None


class Source(Protocol):
    def total(self, function: Callable[[Omitted], Sums], width: int) -> Sums: ...


@dataclass(frozen=True)
class Probes:
    """Bounded functions of scaled columns, so that no long tail can dominate a test.

    They are the columns squashed into (-1, 1), Chebyshev polynomials of the continuous ones up to
    ``order``, and the products of the first powers.
    """

    variables: Sequence[tuple[int, ...]]
    discrete: Sequence[bool]
    order: int

    @property
    def continuous(self) -> list[int]:
        return [column for column, discrete in enumerate(self.discrete) if not discrete]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        single = [own[0] for own in self.variables if len(own) == 1]
        return list(combinations(single, 2)) if len(single) <= MOST_PAIRED else []

    @property
    def width(self) -> int:
        return len(self.discrete) + (self.order - 1) * len(self.continuous) + len(self.pairs)

    @property
    def families(self) -> tuple[list[Array], list[Array]]:
        """The probes of each variable, and of each pair."""
        count, curved = len(self.discrete), self.continuous
        higher = count + len(curved) * np.arange(self.order - 1)
        single = [
            np.array(own if self.discrete[own[0]] else [own[0], *(higher + curved.index(own[0]))])
            for own in self.variables
        ]
        return single, list(np.arange(self.width - len(self.pairs), self.width)[:, None])

    def __call__(self, columns: Array) -> Array:
        squashed = columns.T / np.sqrt(1 + columns.T**2)
        curves = cosines(squashed[self.continuous], self.order)[1:].reshape(-1, len(columns))
        first, second = np.array(self.pairs, dtype=int).reshape(-1, 2).T
        return np.concatenate([squashed, curves, squashed[first] * squashed[second]])


def _cross_products(rows: Omitted) -> Sums:
    weighted = rows.included if rows.weights is None else rows.included * rows.weights
    return weighted @ rows.included.T, weighted @ rows.response, weighted @ rows.extra.T


def _scores(fit: Array, extra_fit: Array, families: Sequence[Array], rows: Omitted) -> Sums:
    residual = rows.response - fit @ rows.included
    residual *= 1.0 if rows.weights is None else rows.weights
    scores = sum_by(rows.cluster, ((rows.extra - extra_fit.T @ rows.included) * residual).T).T
    # The variance if nothing were fitted. Far below it, a score is only rounding error.
    raw = rows.response if rows.weights is None else rows.response * rows.weights
    scale = np.einsum("ji,ji,i->j", rows.extra, rows.extra, raw**2)
    return scores.sum(axis=1), scale, *((own := scores[family]) @ own.T for family in families)


def omitted_pvalues(source: Source, families: Sequence[Array], width: int) -> Array:
    """For each family of extra columns, a robust test that it adds nothing to the regression."""
    gram, moment, extra_moment = source.total(_cross_products, width)
    length = np.where(np.diag(gram) > 0, np.sqrt(np.diag(gram)), np.inf)
    inverse = np.linalg.pinv(gram / length / length[:, None], RANK_TOLERANCE**2, hermitian=True)
    inverse = inverse / length / length[:, None]
    fits = inverse @ moment, inverse @ extra_moment
    total, scale, *covariances = source.total(partial(_scores, *fits, families), width)
    pvalues = []
    for family, covariance in zip(families, covariances, strict=True):
        values, vectors = np.linalg.eigh(covariance)
        kept = values > DEGENERATE * scale[family].max()
        statistic = np.sum((total[family] @ vectors[:, kept]) ** 2 / values[kept])
        pvalues.append(wald_pvalue(statistic, max(kept.sum(), 1)))
    return np.array(pvalues)
