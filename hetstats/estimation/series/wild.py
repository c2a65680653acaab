"""The wild bootstrap of a Wald statistic, with the null imposed and the covariance recomputed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hetstats import limits
from hetstats.estimation.covariance import Sandwich
from hetstats.estimation.draws import Draws, batch_size
from hetstats.estimation.fixed_effects.absorption import Absorber, indicators
from hetstats.estimation.least_squares import Block
from hetstats.estimation.series.fit import SeriesFit
from hetstats.estimation.series.redrawn import (
    ROWS_AT_ONCE,
    ConjugateGradients,
    covariances_of,
    is_narrow,
    precision_for,
    quadratic_forms,
)
from hetstats.estimation.series.wald import Wald
from hetstats.linalg import Array, complement, crossed, slices, sum_by

# A batch of this many cells stays in the processor's cache. The basis is read in full for each
# batch, so one has at least so many draws, as far as they fit in so many cells: 64 MB.
CACHED_CELLS, FEWEST_DRAWS, LARGEST_BATCH = 50_000, 128, 8_000_000
# A direction's part in a column is rounding error below this.
UNTOUCHED = 1e-12
# What a draw costs for each row and coefficient, at worst: with a factor of tiny cells.
DRAW_OPERATIONS = 120
REMEDY = "Lower reps or the degree, or turn the bootstrap off with reps=0."


def check_work(sandwich: Sandwich, reps: int) -> None:
    """Refuse a bootstrap that would take hours or exhaust memory."""
    rows, rank = int(sandwich.regression.sizes.sum()), sandwich.regression.rank
    clusters = sandwich.n_clusters
    work = reps * (clusters or rows) * rank**2
    limits.check(work, limits.BOOTSTRAP_OPERATIONS, "operations for the bootstrap", REMEDY)
    limits.check_matrix(rows, 4 * rank, REMEDY)
    limits.check_matrix(clusters or 0, rank**2 // 2, REMEDY)
    what = f"A bootstrap of {rank:,} coefficients and {rows:,} rows"
    limits.announce(work if clusters else DRAW_OPERATIONS * reps * rows * rank, what, REMEDY)


def _fewest_draws(cells_per_draw: int) -> int:
    return min(FEWEST_DRAWS, LARGEST_BATCH // cells_per_draw + 1)


class _ArmRows(NamedTuple):
    """An arm's ``place`` among the rows in use, and the ``columns`` in which it has a ``basis``."""

    place: slice
    columns: Array
    basis: Array


@dataclass(frozen=True)
class _RefittedEffects:
    """What fitting the fixed effects to each draw takes from each cluster's scores.

    ``totals`` maps the clusters' signs to each level's total error, and ``scores`` maps the fixed
    effects to each cluster's scores.
    """

    absorber: Absorber
    totals: sparse.csr_matrix
    scores: sparse.csr_matrix

    @classmethod
    def of(
        cls, absorber: Absorber | None, block: Block, unit: Array, residuals: Array, tested: Array
    ) -> "_RefittedEffects | None":
        """None if each level lies within a cluster: a change of sign leaves its total at zero."""
        if absorber is None or block.levels is None:
            return None
        cut = [crossed(own, unit).max() >= len(np.unique(own)) for own in block.levels.T]
        if not any(cut):
            return None
        levels, n_units = indicators(block.levels[:, cut], absorber.n_levels), unit.max() + 1
        units = indicators(unit[:, None], n_units).T.tocsr()
        totals, *scores = (
            units @ sparse.diags(column) @ levels
            for column in block.weighted(np.hstack([residuals, tested])).T
        )
        by_unit = np.arange(len(scores) * n_units).reshape(len(scores), -1).T.ravel()
        return cls(absorber, totals.T.tocsr(), sparse.vstack(scores, format="csr")[by_unit])

    def __call__(self, signs: Array) -> Array:
        return (self.scores @ self.absorber.solve(self.totals @ signs)).T


class WildBootstrap:
    """Null distributions for the Wald statistics of one fit.

    With two-way clusters the signs go to the first way, which has fewer, and each draw's covariance
    is two-way: MacKinnon, Nielsen and Webb's bootstrap.
    """

    # Whether a draw only changes the sign of each unit's errors.
    flips_signs = True

    def __init__(self, fit: SeriesFit, draws: Draws) -> None:
        self.fit, self.draws = fit, draws
        self.block = fit.blocks.whole()
        self.basis, self.columns = fit.regression.basis(self.block)
        self.ways = [
            (fit.sandwich.split(way, self.basis)[0], way.cluster) for way in self.block.ways()
        ]
        self.own = self.ways[0][0]

    def null_distribution(self, wald: Wald) -> Array | None:
        """The statistic in each draw; None for an average that the residuals say little about."""
        if self.is_uninformed(wald):
            return None
        fixed, drift = self._fixed_covariance(wald), self._drift(wald)
        summed = self.block.cluster is not None and self.flips_signs and len(self.ways) == 1
        draw = self._by_cluster if summed else self._by_row
        return np.concatenate(list(draw(wald, drift, fixed)))

    def is_uninformed(self, wald: Wald) -> bool:
        """Whether this is an average with most of its variance from clusters of leverage one.

        That is so when each cluster has its own effect in the regression.
        """
        whole, pooled = (np.trace(self._tested(wald, part)) for part in (False, True))
        return bool(wald.cells is not None and self.own is not None and pooled > whole / 2)

    def null_residuals(self, wald: Wald) -> Array:
        """The null model's weighted residuals, divided by the root of one less their leverage."""
        outcome = self.fit.outcomes @ wald.noise[:, None]
        residuals = self.fit.regression.residuals(self.block, self.basis, self.columns, outcome)
        residuals += self.basis @ (wald.directions @ wald.distance[:, None])
        null_basis = self.basis @ complement(wald.directions)
        return self.fit.sandwich.inflate(self.block, null_basis, residuals, 0.5)[0]

    def errors(self, wald: Wald, rows: Array, batch: int) -> Iterator[tuple[Array, Array]]:
        """Batches of simulated errors at some rows, each with every unit's signs."""
        residuals, unit = self.null_residuals(wald)[rows], self.draws.unit
        # An average's draws can be near zero, where single precision would leave few digits.
        if self._has_lone_rows and wald.cells is None:
            residuals = residuals.astype(precision_for(self._tested(wald, False), residuals))
        for signs in self.draws.signs(batch, np.int8):
            errors = signs.take(unit[rows], axis=0).astype(residuals.dtype)
            errors *= residuals
            yield errors, signs

    @property
    def _has_lone_rows(self) -> bool:
        """Whether no cluster or fixed effect ties one row's draw to another's."""
        return self.fit.regression.absorber is None and self.block.cluster is None

    @cached_property
    def _by_arm(self) -> list[tuple[Array, Array, Array]]:
        """Each arm's rows, whether it uses each column, and its basis in those that it does."""
        every, found = np.arange(len(self.basis)), []
        for _, rows in self.block.by_arm():
            basis = self.basis[rows]
            used = np.asarray(basis.any(axis=0))
            found.append((every[rows], used, basis.compress(used, axis=1)))
        return found

    def _arms_in(self, wald: Wald) -> tuple[Array, list[_ArmRows]]:
        """The rows that can move a statistic, arm after arm. Most arms cannot, if one is tested."""
        arms = self._by_arm
        if self._has_lone_rows:
            used = np.array([columns for _, columns, _ in arms])
            is_tested = np.abs(wald.directions).max(axis=1) > UNTOUCHED
            arms = list(compress(arms, used @ (used @ is_tested @ used)))
        ends = pairwise(np.cumsum([0, *(len(rows) for rows, *_ in arms)]))
        return np.concatenate([rows for rows, *_ in arms]), [
            _ArmRows(slice(*own), np.flatnonzero(columns), basis)
            for own, (_, columns, basis) in zip(ends, arms, strict=True)
        ]

    def _refitted(self, errors: Array, rows: Array, arms: Sequence[_ArmRows]) -> Array:
        """The errors' coordinates in the basis. Their residuals are left in their place."""
        absorber = self.fit.regression.absorber
        fitted = np.zeros((self.basis.shape[1], errors.shape[1]), errors.dtype)
        for place, columns, basis in arms:
            fitted[columns] += basis.T @ errors[place]
        for place, columns, basis in arms:
            own, coordinates = errors[place], fitted[columns]
            for part in slices(len(basis), ROWS_AT_ONCE):
                own[part] -= basis[part] @ coordinates
        if absorber is not None and self.block.levels is not None:
            root = np.sqrt(self.block.case_weights[rows])
            errors[:] = absorber.residuals(self.block.levels[rows], root, errors)
        for place, *_ in arms if self.own is None else ():
            errors[place] = np.sqrt(np.mean(errors[place] ** 2, axis=0))
        return fitted

    def _by_row(self, wald: Wald, drift: Array | None, fixed: Array) -> Iterator[Array]:
        rows, arms = self._arms_in(wald)
        ways = [
            ((self.basis if own is None else own)[rows] @ wald.directions, cluster)
            for own, cluster in self.ways
        ]
        is_formed = self.block.cluster is not None or is_narrow(ways[0][0])
        by_way = [
            covariances_of(tested, None if cluster is None else cluster[rows])
            for tested, cluster in (ways if is_formed else ())
        ]
        solver, batch = None, max(CACHED_CELLS // len(rows), _fewest_draws(len(rows)))
        for errors, signs in self.errors(wald, rows, batch):
            arms = [own._replace(basis=np.asarray(own.basis, errors.dtype)) for own in arms]
            distance = self._refitted(errors, rows, arms).T @ wald.directions
            distance += 0 if drift is None else signs.astype(float).T @ drift
            if is_formed:
                covariances = self.fit.sandwich.combined([own(errors) for own in by_way])
                yield quadratic_forms(distance, covariances + fixed)
            else:
                solver = solver or ConjugateGradients(
                    ways[0][0], fixed, np.mean(errors**2, axis=1, dtype=float)
                )
                yield solver(distance, errors)

    def _by_cluster(self, wald: Wald, drift: Array | None, fixed: Array) -> Iterator[Array]:
        """The same from sums over clusters, so that a draw costs nothing for each row."""
        assert self.own is not None
        unit, residuals = self.draws.unit, self.null_residuals(wald)
        tested = self.own @ wald.directions
        fits, scores = sum_by(unit, self.basis * residuals), sum_by(unit, tested * residuals)
        refit = np.stack([sum_by(unit, self.basis * column[:, None]) for column in tested.T], 1)
        shift = fits @ wald.directions + (0 if drift is None else drift)
        effects = _RefittedEffects.of(
            self.fit.regression.absorber, self.block, unit, residuals, tested
        )
        cells = scores.size + wald.df**2 + (effects.absorber.n_levels if effects else 0)
        for signs in self.draws.signs(max(batch_size(cells), _fewest_draws(cells))):
            fitted, covariances = signs.T @ fits, fixed
            absorbed = effects(signs).reshape(-1, *scores.shape) if effects else None
            for part in slices(len(scores), ROWS_AT_ONCE):
                drawn = fitted @ refit[part].reshape(-1, fitted.shape[1]).T
                drawn = drawn.reshape(len(fitted), -1, wald.df)
                drawn -= signs[part].T[:, :, None] * scores[part]
                if absorbed is not None:
                    drawn += absorbed[:, part]
                covariances = covariances + drawn.transpose(0, 2, 1) @ drawn
            yield quadratic_forms(signs.T @ shift, covariances)

    def _tested(self, wald: Wald, pooled: bool) -> Array:
        return wald.directions.T @ self.fit.covariance(wald.noise, pooled) @ wald.directions

    def _fixed_covariance(self, wald: Wald) -> Array:
        """What no draw changes: rows with leverage one, and the sampling of X in an average."""
        fixed = self._tested(wald, pooled=True) * (self.own is not None)
        if wald.cells is not None and wald.rotation is not None:
            sampling = self.fit.averages(wald.noise).sampling_covariance
            fixed += wald.rotation @ sampling[np.ix_(wald.cells, wald.cells)] @ wald.rotation.T
        return fixed

    def _drift(self, wald: Wald) -> Array | None:
        """How much each unit's covariates move the averages under test."""
        if wald.cells is None or wald.rotation is None:
            return None
        columns = []
        for index in wald.cells:
            cell = self.fit.cells[index]
            share = cell.membership(self.block, None) / self.fit.sums.series[index, 0]
            effect = self.block.series @ (cell.contrast.loading @ self.fit.fitted @ wald.noise)
            columns.append(share * (effect - share @ effect))
        return sum_by(self.draws.unit, np.column_stack(columns) @ wald.rotation.T)
