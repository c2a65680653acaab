"""Score tests of what a regression leaves out: imbalance of the arms, or a curve that it misses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from threading import Lock
from typing import NamedTuple

import numpy as np

from hetstats.estimation.fixed_effects.absorption import Absorber, add_by_level, at_levels
from hetstats.estimation.tails import wald_pvalue
from hetstats.linalg import RANK_TOLERANCE, Array, Source, Sums, sum_by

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
    levels: Array | None = None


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
        result, count, curved = (
            np.empty((self.width, len(columns))),
            len(self.discrete),
            self.continuous,
        )
        squashed = np.square(columns.T, out=result[:count])
        squashed += 1
        np.divide(columns.T, np.sqrt(squashed, out=squashed), out=squashed)
        # Chebyshev's recurrence, in place: this is much of the work of a large fit.
        start = self.width - len(self.pairs)
        powers: list[Array] = [
            np.ones(1),
            squashed[curved],
            *np.split(result[count:start], self.order - 1),
        ]
        twice = 2 * powers[1]
        for before, last, own in zip(powers, powers[1:], powers[2:], strict=False):
            np.multiply(twice, last, out=own)
            own -= before
        for own, (first, second) in zip(result[start:], self.pairs, strict=True):
            np.multiply(squashed[first], squashed[second], out=own)
        return result


def _cross_products(rows: Omitted) -> Sums:
    weighted = rows.included if rows.weights is None else rows.included * rows.weights
    return weighted @ rows.included.T, weighted @ rows.response, weighted @ rows.extra.T


def _with_totals(totals: list[Array], lock: Lock, n_levels: int, rows: Omitted) -> Sums:
    """The cross-products. Each level's totals of all the columns are added to ``totals``."""
    assert rows.levels is not None
    values = np.vstack([rows.included, rows.response, rows.extra]).T
    weighted = values if rows.weights is None else values * rows.weights[:, None]
    with lock:
        if not totals:
            totals.append(np.zeros((n_levels, values.shape[1])))
        add_by_level(totals[0], rows.levels, weighted)
    return _cross_products(rows)


def _fits(source: Source[Omitted], width: int) -> tuple[Array, Array, None]:
    """The coefficients of the response and of the extra columns."""
    gram, moment, extra_moment = source.total(_cross_products, width)
    length = np.where(np.diag(gram) > 0, np.sqrt(np.diag(gram)), np.inf)
    inverse = np.linalg.pinv(gram / length / length[:, None], RANK_TOLERANCE**2, hermitian=True)
    inverse = inverse / length / length[:, None]
    return inverse @ moment, inverse @ extra_moment, None


def _within_fits(
    source: Source[Omitted], width: int, absorber: Absorber
) -> tuple[Array, Array, Array]:
    """The same beside fixed effects, and the fixed effects of each."""
    totals: list[Array] = []
    gram, *moments = source.total(partial(_with_totals, totals, Lock(), absorber.n_levels), width)
    effects, count = absorber.solve(totals[0]), len(gram)
    within = np.column_stack([gram, *moments]) - totals[0][:, :count].T @ effects
    length = np.where(np.diag(gram) > 0, np.sqrt(np.diag(gram)), np.inf)
    values, vectors = np.linalg.eigh(within[:, :count] / length / length[:, None])
    kept = vectors[:, values > DEGENERATE] / length[:, None]
    fits = kept / values[values > DEGENERATE] @ kept.T @ within[:, count:]
    return fits[:, 0], fits[:, 1:], effects[:, count:] - effects[:, :count] @ fits


def _scores(
    fit: Array, extra_fit: Array, effects: Array | None, families: Sequence[Array], rows: Omitted
) -> Sums:
    residual, extra = rows.response - fit @ rows.included, rows.extra - extra_fit.T @ rows.included
    if effects is not None and rows.levels is not None:
        absorbed = at_levels(effects, rows.levels).T
        residual -= absorbed[0]
        extra -= absorbed[1:]
    residual *= 1.0 if rows.weights is None else rows.weights
    scores = sum_by(rows.cluster, (extra * residual).T).T
    # The variance if nothing were fitted. Far below it, a score is only rounding error.
    raw = rows.response if rows.weights is None else rows.response * rows.weights
    scale = np.einsum("ji,ji,i->j", rows.extra, rows.extra, raw**2)
    return scores.sum(axis=1), scale, *((own := scores[family]) @ own.T for family in families)


def omitted_pvalues(
    source: Source[Omitted], families: Sequence[Array], width: int, absorber: Absorber | None = None
) -> Array:
    """For each family of extra columns, a robust test that it adds nothing to the regression."""
    fit, extra_fit, effects = (
        _fits(source, width) if absorber is None else _within_fits(source, width, absorber)
    )
    scores = partial(_scores, fit, extra_fit, effects, families)
    total, scale, *covariances = source.total(scores, width)
    return score_pvalues(total, scale, covariances, families)


def _by_response(rows: Omitted) -> Sums:
    """For the rows with each response: the sums of 1 and the extra columns, and their products."""
    sums, products = np.zeros((2, 1 + len(rows.extra))), np.zeros((2, *[1 + len(rows.extra)] * 2))
    weights = np.ones(len(rows.response)) if rows.weights is None else rows.weights
    for response in {rows.response.min(), rows.response.max()}:
        inside = rows.response == response
        mass, extra = (
            (weights, rows.extra) if inside.all() else (weights[inside], rows.extra[:, inside])
        )
        if rows.weights is None:
            first = second = extra.sum(axis=1)
        else:
            extra = extra * mass
            first, second = extra.sum(axis=1), extra @ mass
        sums[int(response)] = mass.sum(), *first
        products[int(response), 0] = products[int(response), :, 0] = mass @ mass, *second
        products[int(response), 1:, 1:] = extra @ extra.T
    return sums, products


def binary_pvalues(source: Source[Omitted], families: Sequence[Array], width: int) -> Array:
    """The same in one pass, for independent rows, a response of 0 or 1, and only a constant."""
    sums, products = source.total(_by_response, width)
    residuals, means = (
        np.arange(2) - sums[1, 0] / sums[:, 0].sum(),
        sums.sum(axis=0) / sums[:, 0].sum(),
    )
    centring = np.column_stack([-means[1:], np.eye(len(means) - 1)])
    covariance = centring @ np.tensordot(residuals**2, products, 1) @ centring.T
    covariances = [covariance[np.ix_(family, family)] for family in families]
    return score_pvalues(
        centring @ (residuals @ sums), np.diag(products[1])[1:], covariances, families
    )


def score_pvalues(
    total: Array, scale: Array, covariances: Sequence[Array], families: Sequence[Array]
) -> Array:
    """Each family's chi-square test, without the directions whose variance is rounding error."""
    pvalues = []
    for family, covariance in zip(families, covariances, strict=True):
        values, vectors = np.linalg.eigh(covariance)
        kept = values > DEGENERATE * scale[family].max()
        statistic = np.sum((total[family] @ vectors[:, kept]) ** 2 / values[kept])
        pvalues.append(wald_pvalue(statistic, max(kept.sum(), 1)))
    return np.array(pvalues)
