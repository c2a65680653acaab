"""A sample with its effect scores, in the form that the adaptive test sums over."""

import zlib
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from hetstats.designs.row_scores import EffectScores
from hetstats.estimation.adaptive.shapes import MOST_SURFACES
from hetstats.estimation.adaptive.sums import Scores, Source
from hetstats.estimation.draws import Draws
from hetstats.estimation.orthants import BUNDLES
from hetstats.estimation.smoothing.basis import Basis, Features
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, Sums, sum_by
from hetstats.nuisance.columns import Columns
from hetstats.nuisance.smooth import Nuisance, PerRow, source_of

# The name in ``Rows.fitted`` of the random sign that each row takes.
BUNDLE = "bundle"


def _bundles(seed: int, rows: Rows) -> Array:
    """Deal one partition's units at random, by a seed of its own, whatever their order."""
    signal = EffectScores.of(rows).signal
    units = sum_by(rows.cluster, signal)
    rng = np.random.default_rng([seed, zlib.crc32(np.sort(signal).astype(np.float32).tobytes())])
    bundle = rng.integers(BUNDLES, size=len(units))[np.argsort(np.argsort(units))]
    return bundle if rows.cluster is None else bundle[rows.cluster]


def weighted_signal(rows: Rows) -> Array:
    scores = EffectScores.of(rows)
    return scores.weights * scores.signal


def _scores(basis: Basis, columns: Columns, signal: PerRow, rows: Rows) -> Scores:
    scores, features = EffectScores.of(rows), Features(basis, columns(rows))
    exposure = scores.weights * scores.exposure
    pooled = np.column_stack([scores.weights**2 * scores.square, scores.weights**3 * scores.cube])
    return Scores(features, signal(rows), exposure, rows.cluster, rows.fitted[BUNDLE], pooled)


def _centred_outcome(centre: float, rows: Rows) -> Array:
    return rows.case_weights * (rows.outcome - centre)


def _relevance(rows: Scores) -> Sums:
    size = len(rows.features.basis.variables)
    slopes = np.concatenate([rows.features.of(variable, "slope") for variable in range(size)])
    return slopes @ rows.signal, slopes**2 @ rows.signal**2


def covariates_basis(nuisance: Nuisance) -> tuple[Columns, Basis]:
    """The covariates' columns, and their part of the smoother's basis: it starts with them."""
    columns = Columns.of(nuisance.sample, ("covariates",))
    variables = nuisance.basis.variables[: len(columns.variables)]
    return columns, replace(nuisance.basis, variables=variables)


class ScoredSample:
    """The covariates' basis, with the scores and the random signs of one fit."""

    def __init__(self, nuisance: Nuisance, sample: Sample, reps: int, seed: int) -> None:
        self.columns, self.basis = covariates_basis(nuisance)
        if sample.in_memory:
            self.draws = Draws(reps, seed, nuisance.sample.unit).bundled(BUNDLES)
            self.sample = sample.with_values(BUNDLE, self.draws.unit)
        else:
            self.draws = Draws(reps, seed, np.arange(BUNDLES))
            self.sample = sample.with_fitted(BUNDLE, partial(_bundles, seed), sample.nobs)

    def source(self, signal: PerRow = weighted_signal) -> Source:
        """The rows' weighted scores, or other weighted values in place of the signal."""
        prepare = partial(_scores, self.basis, self.columns, signal)
        return source_of(self.sample, prepare, len(self.basis.variables))

    @cached_property
    def strongest(self) -> list[int]:
        """The variables, by how much each says of the outcome in all the arms together.

        That is nearly independent of the scores' signs, so the draws need not repeat the choice.
        """
        size = len(self.basis.variables)
        if size <= MOST_SURFACES:
            return list(range(size))
        source = self.source(partial(_centred_outcome, self.sample.outcome_mean))
        total, variance = source.total(_relevance, 3 * size)
        starts = np.cumsum([0, *(self.basis.size(v, "slope") for v in range(size - 1))])
        relevance = np.maximum.reduceat(total**2 / (variance + 1e-300), starts)
        return np.argsort(-relevance, kind="stable").tolist()
