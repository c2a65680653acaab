"""The least-squares engine: a series in each arm, with common controls, from blocks of rows.

One pass reduces the rows of each arm to a small triangle. After that every column of the design
is a short vector of *coordinates* in an orthonormal basis of the full model, and fitting a null
model, selecting terms or finding what is identified needs no rows at all.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from hetstats.estimation.fixed_effects.absorption import Absorber
from hetstats.linalg import (
    Array,
    complement,
    crossed,
    orthonormalize,
    side_by_side,
    stacked_triangle,
    triangle,
    whitener,
)

Result = TypeVar("Result")


@dataclass(frozen=True)
class Block:
    """Some rows of a regression. A cluster is never split between blocks.

    ``population`` weights the rows in an average over X, where that differs from the regression.
    ``levels`` are those of any fixed effects, as ``Absorber`` takes them. ``second_cluster`` is
    the other way of two-way clusters, and may be split.
    """

    series: Array
    controls: Array
    responses: Array
    arm: Array
    weights: Array | None = None
    cluster: Array | None = None
    population: Array | None = None
    levels: Array | None = None
    second_cluster: Array | None = None

    @property
    def case_weights(self) -> Array:
        return np.ones(len(self.arm)) if self.weights is None else self.weights

    @cached_property
    def regressors(self) -> Array:
        """The series and the controls, times the root of the weights."""
        bare = self.controls.shape[1] == 0
        return self.weighted(self.series if bare else side_by_side(self.series, self.controls))

    def weighted(self, matrix: Array) -> Array:
        """The rows times the root of their weights."""
        return matrix if self.weights is None else matrix * np.sqrt(self.weights)[:, None]

    def ways(self) -> list["Block"]:
        """The rows under each way of clustering: one, or two and their intersection."""
        if self.cluster is None or self.second_cluster is None:
            return [self]
        codes = self.cluster, self.second_cluster, crossed(self.cluster, self.second_cluster)
        return [replace(self, cluster=own, second_cluster=None) for own in codes]

    def by_arm(self) -> Iterator[tuple[int, slice | Array]]:
        """Each arm that is present, with its rows."""
        present = np.flatnonzero(np.bincount(self.arm))
        for arm in present:
            yield int(arm), slice(None) if len(present) == 1 else np.flatnonzero(self.arm == arm)


class Blocks(Protocol):
    """Rows that can be visited block by block, in memory or on a cluster of machines."""

    def map(self, function: Callable[[Block], Result]) -> list[Result]: ...

    def whole(self) -> Block: ...

    def ways(self) -> Sequence["Blocks"]: ...


@dataclass(frozen=True)
class OneBlock:
    """Rows that are all at hand."""

    block: Block

    def map(self, function: Callable[[Block], Result]) -> list[Result]:
        return [function(self.block)]

    def whole(self) -> Block:
        return self.block

    def ways(self) -> list["OneBlock"]:
        return list(map(OneBlock, self.block.ways()))


def block_triangles(block: Block) -> dict[int, Array]:
    matrix = side_by_side(block.regressors, block.weighted(block.responses))
    return {arm: triangle(matrix[rows]) for arm, rows in block.by_arm()}


def arm_triangles(blocks: Blocks, n_arms: int) -> list[Array]:
    """The first pass: each arm's [series, controls, responses], reduced to a triangle."""
    return merged(blocks.map(block_triangles), n_arms)


def merged(pieces: Sequence[dict[int, Array]], n_arms: int) -> list[Array]:
    """Each arm's triangle, from those that the blocks gave for their arms."""
    return [
        stacked_triangle([piece[arm] for piece in pieces if arm in piece]) for arm in range(n_arms)
    ]


def independent_terms(triangles: Sequence[Array], n_terms: int) -> Array:
    """The terms that are not dependent on earlier ones in all the arms together."""
    return orthonormalize(np.vstack(triangles)[:, :n_terms])[1]


class Regression:
    """The fitted model, in coordinates.

    Attributes
    ----------
    terms : the terms of the series that are in use
    series : for each arm, the coordinates of that arm's copy of those terms
    controls, responses : the coordinates of the controls and of the fitted responses
    sizes, fitted_df : each arm's rows, and the sum of their leverages
    residual_products : for each arm, the cross-products of the responses' residuals
    total_weight : each arm's
    transform : the map from the design's columns to the orthonormal basis

    With fixed effects, ``within`` has each arm's triangle of [each arm's copy of the terms,
    controls, responses] net of them, and ``triangles`` give only the columns' lengths.
    """

    absorber: Absorber | None = None

    def __init__(
        self,
        triangles: Sequence[Array],
        sizes: Array,
        terms: Array,
        n_terms: int,
        n_controls: int,
        within: Sequence[Array] | None = None,
    ) -> None:
        self.terms, self.sizes, self.n_terms = terms, sizes, n_terms
        stacked, width = np.vstack(triangles), n_terms + n_controls
        arm = np.repeat(np.arange(len(triangles)), [len(part) for part in within or triangles])
        series, controls, responses = stacked[:, terms], *np.hsplit(stacked, [n_terms, width])[1:]
        self.term_length = np.linalg.norm(series, axis=0)
        self.control_length = np.linalg.norm(controls, axis=0)
        self.response_length = np.linalg.norm(responses, axis=0)
        self.total_weight = np.array([part[:, 0] @ part[:, 0] for part in triangles])
        if within is None:
            copies = [series * (arm == index)[:, None] for index in range(len(triangles))]
        else:
            ends = np.cumsum([len(terms)] * len(within) + [n_controls])
            *copies, controls, responses = np.hsplit(np.vstack(within), ends)
        design = np.hstack([*copies, controls])
        basis, kept = orthonormalize(design, self.lengths(len(copies)))

        self.series = [basis.T @ copy for copy in copies]
        self.controls = basis.T @ controls
        self.responses = basis.T @ responses
        residuals = responses - basis @ self.responses
        parts = [arm == index for index in range(len(copies))]
        self.residual_products = np.array([residuals[part].T @ residuals[part] for part in parts])
        self.fitted_df = np.array([(basis[part] ** 2).sum() for part in parts])

        # An arm's rows are zero in the basis vectors of the other arms' series.
        self.transform = transform = whitener(design, basis, kept)
        shared = len(copies) * len(terms)
        self._own = [(kept // len(terms) == a) | (kept >= shared) for a in range(len(copies))]
        self._whiteners = np.zeros((len(copies), width, len(kept)))
        for index, own in enumerate(np.split(transform[:shared], len(copies))):
            self._whiteners[index, terms] = own
            self._whiteners[index, n_terms:] = transform[shared:]

    @property
    def rank(self) -> int:
        return len(self.responses)

    @property
    def pooled(self) -> Array:
        """The coordinates of the terms with one coefficient for all the arms."""
        return np.sum(self.series, axis=0)

    def lengths(self, copies: int) -> Array:
        """The scale of some copies of the terms followed by the controls, for judging rank."""
        return np.concatenate([np.tile(self.term_length, copies), self.control_length])

    def basis(self, block: Block) -> tuple[Array, Array]:
        """A block's rows of the orthonormal basis, and which columns of the basis they are."""
        arms = list(block.by_arm())
        columns = np.flatnonzero(np.any([self._own[arm] for arm, _ in arms], axis=0))
        if len(arms) == 1:
            return (self._whiteners[arms[0][0]][:, columns].T @ block.regressors.T).T, columns
        basis = np.empty((len(block.arm), len(columns)))
        for arm, rows in arms:
            basis[rows] = block.regressors[rows] @ self._whiteners[arm][:, columns]
        return basis, columns

    def residuals(self, block: Block, basis: Array, columns: Array, outcomes: Array) -> Array:
        """A block's weighted residuals for some combinations of the responses."""
        fitted = basis @ (self.responses[columns] @ outcomes)
        return block.weighted(block.responses @ outcomes) - fitted

    def restrictions(self, arms: Sequence[int], terms: Array) -> Array:
        """The directions that a null model lacks, in which these arms share these terms with arm 0.

        ``terms`` is a mask over the terms in use. What either arm does not identify is in the
        null model already, so it leaves the test and its degrees of freedom.
        """
        tied = self.series[0] + np.sum([self.series[arm] for arm in arms], axis=0)
        free = [
            copy * ~terms if arm in arms else copy for arm, copy in enumerate(self.series) if arm
        ]
        null_model = np.hstack([tied, *free, self.controls])
        return complement(orthonormalize(null_model, self.lengths(len(self.series)))[0])
