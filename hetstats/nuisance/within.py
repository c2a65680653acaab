"""The smooth adjustment beside fixed effects: the baseline is fitted to what varies within levels.

A level may have too few rows for a propensity or a mean of its own. So the propensity is of X
alone, and averages come from the regression, which absorbs the levels.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from hetstats import limits
from hetstats.estimation.fixed_effects.absorption import Absorber, add_by_level, at_levels
from hetstats.estimation.smoothing.basis import BasisBlock
from hetstats.estimation.smoothing.features import Features
from hetstats.estimation.smoothing.fitted import Observations
from hetstats.estimation.smoothing.functions import Functions
from hetstats.estimation.smoothing.smoother import fit_smoother
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import PerRow, Rows, Stored
from hetstats.linalg import Array, Sums, added, orthonormalize, stacked_triangle, triangle, whitener
from hetstats.nuisance.fit import Response
from hetstats.nuisance.smooth import Nuisance
from hetstats.nuisance.sources import KEPT_CELLS, KEPT_ROWS


class _Partialling:
    """Takes the fixed effects, and each arm's effect function, out of the smoother's columns."""

    def __init__(self, nuisance: Nuisance, series: PowerSeries) -> None:
        sample, rows = nuisance.sample, nuisance.sample.rows
        assert rows.levels is not None
        self.rows, self.levels, self.root = rows, rows.levels, np.sqrt(rows.case_weights)
        self.basis, self.columns = nuisance.basis, nuisance.columns(rows)
        self.absorber = Absorber(rows.levels, rows.weights, sample.n_levels)
        arms = range(1, len(sample.arms))
        remedy = "Lower the degree, or fit with adjustment='series'."
        limits.check_matrix(len(rows), len(arms) * len(series), remedy, copies=4)
        terms = series(rows.covariates)
        terms = np.hstack([terms * (self.root * (rows.arm == arm))[:, None] for arm in arms])
        length = np.linalg.norm(terms, axis=0)
        terms = self.absorber.residuals(self.levels, self.root, terms)
        reduced = stacked_triangle([triangle(terms)])
        self.effect = terms @ whitener(reduced, *orthonormalize(reduced, length))
        self.effect /= self.root[:, None]
        self.pieces = rows.pieces(KEPT_ROWS)
        is_small = len(rows) * len(self.basis.variables) <= KEPT_CELLS
        self._kept = [_NetFeatures(self, piece) for piece in self.pieces] if is_small else None
        self._fits: dict[BasisBlock, tuple[Array, Array]] = {}

    def features(self) -> Iterator["_NetFeatures"]:
        return iter(self._kept or (_NetFeatures(self, piece) for piece in self.pieces))

    def net(self, values: Array) -> Array:
        """A value for each row, less its fit."""
        weighted = self.absorber.residuals(self.levels, self.root, (values * self.root)[:, None])
        fitted = self.effect @ (self.effect.T @ (weighted[:, 0] * self.root))
        return weighted[:, 0] / self.root - fitted

    def fitted(self, blocks: Sequence[BasisBlock], piece: Array) -> Array:
        """The fit of these blocks' functions at some rows. New blocks take a pass."""
        if new := [block for block in blocks if block not in self._fits]:
            self._fit(new)
        levels, effect = self.levels[piece], self.effect[piece]
        fits = map(self._fits.__getitem__, blocks)
        return np.vstack([(at_levels(own, levels) + effect @ slopes).T for own, slopes in fits])

    def _fit(self, blocks: Sequence[BasisBlock]) -> None:
        ends = np.cumsum([self.basis.width(block) for block in blocks])
        totals = np.zeros((self.absorber.n_levels, ends[-1]))
        slopes = np.zeros((self.effect.shape[1], ends[-1]))
        for own in self.features():
            weighted = (Features.stacked(own, blocks) * self.root[own.piece] ** 2).T
            add_by_level(totals, self.levels[own.piece], weighted)
            slopes += self.effect[own.piece].T @ weighted
        parts = (np.hsplit(found, ends[:-1]) for found in (self.absorber.solve(totals), slopes))
        for block, effects, own_slopes in zip(blocks, *parts, strict=True):
            # The constant stays whole: the smoother takes its scale from it.
            self._fits[block] = effects * bool(block.variables), own_slopes


class _NetFeatures(Features):
    """A model is fitted to the net functions. Screening meets net residuals with the whole ones."""

    def __init__(self, partialling: _Partialling, piece: Array) -> None:
        super().__init__(partialling.basis, partialling.columns[piece])
        self.partialling, self.piece = partialling, piece

    def stacked(self, blocks: Sequence[BasisBlock]) -> Array:
        return super().stacked(blocks) - self.partialling.fitted(blocks, self.piece)

    def functions(self, blocks: Sequence[BasisBlock]) -> Functions:
        return Functions.of(self.stacked(blocks))

    def combined(self, blocks: Sequence[BasisBlock], loadings: Array) -> Array:
        return loadings @ self.stacked(blocks)


class _NetResponse:
    """One response, as the smoother's source."""

    def __init__(self, partialling: _Partialling, values: Array) -> None:
        self.partialling, self.values = partialling, partialling.net(values)

    def total(self, function: Callable[[Observations], Sums], width: int) -> Sums:
        return added(map(function, map(self._observed, self.partialling.features())))

    def baseline(self) -> Array:
        """The fit at each row, moved by as much as leaving out its cluster moves the net fit."""
        fit, baseline = fit_smoother(self.partialling.basis, self), np.empty(len(self.values))
        for own in self.partialling.features():
            held_out = fit.held_out(self._observed(own))[0][:, 0]
            removed = fit.coefficients @ self.partialling.fitted(fit.blocks, own.piece)
            baseline[own.piece] = held_out + removed
        return baseline

    def _observed(self, features: _NetFeatures) -> Observations:
        rows, piece = self.partialling.rows, features.piece
        cluster = None
        if rows.cluster is not None:
            cluster = np.unique(rows.cluster[piece], return_inverse=True)[1]
        weights = self.partialling.root[piece] ** 2
        return Observations(
            features, self.values[piece], np.zeros((len(piece), 0)), weights, cluster
        )


def _net(response: Response, baseline: PerRow, rows: Rows) -> Array:
    return response.values(rows) - baseline(rows)


def net_within(
    nuisance: Nuisance, series: PowerSeries, responses: Sequence[Response]
) -> list[PerRow]:
    """Each Y - g(X), with g fitted net of the fixed effects and of an effect in the ``series``."""
    partialling, rows = _Partialling(nuisance, series), nuisance.sample.rows
    return [
        partial(_net, own, Stored(_NetResponse(partialling, own.values(rows)).baseline()))
        for own in responses
    ]
