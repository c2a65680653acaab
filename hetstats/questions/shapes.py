"""Does the effect vary in any of many shapes? The scores against functions of the covariates."""

import zlib
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from hetstats.errors import NO_COVARIATES
from hetstats.estimation.adaptive.mixture import Mixture, add_shapes
from hetstats.estimation.adaptive.shapes import MOST_SURFACES, Shapes, all_shapes
from hetstats.estimation.adaptive.sums import Beside, ShapeRows, sign_batches
from hetstats.estimation.draws import Draws
from hetstats.estimation.orthants import BUNDLES
from hetstats.estimation.records import HypothesisTest
from hetstats.estimation.smoothing.basis import Basis
from hetstats.estimation.smoothing.features import Features
from hetstats.inputs.sample import PerRow, Rows, Sample, Stored
from hetstats.linalg import Array, Source, Sums
from hetstats.nuisance.columns import ScaledColumns
from hetstats.nuisance.smooth import Nuisance
from hetstats.nuisance.sources import source_of

# Some rows' weighted signal and exposure, each near one in size, with a column for each stratum.
Pair = Callable[[Rows], tuple[Array, Array]]


def _bundles(seed: int, rows: Rows) -> Array:
    """Deal one partition's units at random, by a seed of its own, whatever their order."""
    order = np.lexsort([*rows.covariates.T, rows.arm, rows.outcome])
    unit = np.arange(len(rows)) if rows.cluster is None else rows.cluster
    first = np.unique(unit[order], return_index=True)[1]
    checksum = zlib.crc32(np.column_stack([rows.outcome, rows.covariates])[order].tobytes())
    dealt = np.random.default_rng([seed, checksum]).integers(BUNDLES, size=len(first))
    return dealt[np.argsort(np.argsort(first))][unit]


def _weighted_outcome(centre: float, rows: Rows) -> Array:
    return rows.case_weights * (rows.outcome - centre)


def _relevance(rows: Beside) -> Sums:
    features, values = rows
    size = len(features.basis.variables)
    slopes = np.concatenate([features.of(variable, "slope") for variable in range(size)])
    return slopes @ values, slopes**2 @ values**2


class ShapeSpace:
    """The covariates' part of the smoother's basis, and the random signs of one fit."""

    def __init__(self, nuisance: Nuisance, reps: int, seed: int) -> None:
        self.sample = sample = nuisance.sample
        self.columns = replace(
            ScaledColumns.of(sample, ("covariates",)), ranks=nuisance.ranked.ranks
        )
        variables = nuisance.basis.variables[: len(self.columns.variables)]
        self.basis = replace(nuisance.basis, variables=variables)
        if sample.in_memory:
            self.draws = Draws(reps, seed, sample.unit).bundled(BUNDLES)
            self.bundle: PerRow = Stored(self.draws.unit)
        else:
            self.draws = Draws(reps, seed, np.arange(BUNDLES))
            self.bundle = sample.evaluated(partial(_bundles, seed))

    def among(self, sample: Sample) -> "ShapeSpace":
        """The same variables, for some of the rows."""
        other = copy(self)
        other.sample, other.basis = sample, replace(self.basis, n_rows=sample.nobs)
        for name in ("strongest", "_bundled"):
            vars(other).pop(name, None)
        return other

    def features(self, rows: Rows) -> Features:
        return self.columns.features(self.basis, rows)

    def made_of(self, name: str) -> list[int]:
        """The basis's variables that a covariate enters."""
        side, variables = self.sample.covariates, enumerate(self.columns.variables)
        return [index for index, own in variables if name in side.variables[side.used[own[0]]]]

    def beside(self, values: PerRow) -> Source[Beside]:
        """The basis, with any values of the rows."""
        prepare = partial(_beside, self.basis, self.columns, values)
        return source_of(self.sample, prepare, len(self.basis.variables))

    def source(self, pair: Pair) -> Source[ShapeRows]:
        prepare = partial(_shape_rows, self.basis, self.columns, self.bundle, pair)
        return source_of(self._bundled, prepare, len(self.basis.variables))

    @cached_property
    def _bundled(self) -> Sample:
        """The sample with each bundle's rows together, so that they are quick to sum."""
        if not self.sample.in_memory:
            return self.sample
        rows = self.sample.rows
        order = np.argsort(self.bundle(rows).astype(np.int16), kind="stable")
        return self.sample.with_rows(rows.take(order))

    @cached_property
    def strongest(self) -> list[int]:
        """The variables, by how much each says of the outcome in all the arms together.

        That is nearly independent of the scores' signs, so the draws need not repeat the choice.
        """
        size = len(self.basis.variables)
        if size <= MOST_SURFACES:
            return list(range(size))
        source = self.beside(partial(_weighted_outcome, self.sample.outcome_mean))
        total, variance = source.total(_relevance, 3 * size)
        starts = np.cumsum([0, *(self.basis.size(v, "slope") for v in range(size - 1))])
        relevance = np.maximum.reduceat(total**2 / (variance + 1e-300), starts)
        return np.argsort(-relevance, kind="stable").tolist()

    def mixtures(self, count: int) -> list[Mixture]:
        """Empty averages over shapes, which share the signs."""
        signs = sign_batches(self.draws)
        return [Mixture(signs) for _ in range(count)]

    @property
    def uniform(self) -> list[Shapes]:
        return all_shapes(self.basis, self.strongest)

    def weigh(
        self,
        pair: Pair,
        shapes: Sequence[Shapes],
        zero: Mixture,
        constant: Mixture | None = None,
        weight: float = 1.0,
    ) -> None:
        """Add every shape's evidence against tau(x) = 0, and against tau(x) = tau."""
        add_shapes(self.source(pair), shapes, zero, constant, weight)


def _beside(basis: Basis, columns: ScaledColumns, values: PerRow, rows: Rows) -> Beside:
    return Beside(columns.features(basis, rows), values(rows))


def _shape_rows(
    basis: Basis, columns: ScaledColumns, bundle: PerRow, pair: Pair, rows: Rows
) -> ShapeRows:
    return ShapeRows(columns.features(basis, rows), *pair(rows), rows.cluster, bundle(rows))


def mixture_test(name: str, null: str, mixture: Mixture) -> HypothesisTest:
    if not mixture.prior:
        return HypothesisTest(name, null, reason=NO_COVARIATES)
    return HypothesisTest.simulated(name, null, mixture.statistic, mixture.drawn)
