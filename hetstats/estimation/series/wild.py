"""The wild bootstrap of a Wald statistic, with the null imposed and the covariance recomputed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import iadd

import numpy as np
from scipy import sparse

from hetstats import limits
from hetstats.estimation.covariance import Sandwich
from hetstats.estimation.draws import Draws, batch_size
from hetstats.estimation.fixed_effects.absorption import Absorber, indicators
from hetstats.estimation.kernels import TILE
from hetstats.estimation.least_squares import Block
from hetstats.estimation.series.fit import SeriesFit
from hetstats.estimation.series.wald import Wald
from hetstats.linalg import Array, Streamed, Tall, complement, crossed, slices, sum_by

# The most memory, 160 MB, that is spent on the products of pairs of columns.
PRODUCT_CELLS = 20_000_000
# A batch of this many cells stays in the processor's cache.
CACHED_CELLS = 50_000
# Those products are read in full for each batch, so it has at least this many draws.
PAIRED_BATCH = 32
REMEDY = "Lower reps or the degree, or turn the bootstrap off with reps=0."


def check_work(sandwich: Sandwich, reps: int) -> None:
    """Refuse a bootstrap that would take hours or exhaust memory."""
    rows, rank = int(sandwich.regression.sizes.sum()), sandwich.regression.rank
    clusters = sandwich.n_clusters
    work = reps * (clusters or rows) * rank**2
    limits.check(work, limits.BOOTSTRAP_OPERATIONS, "operations for the bootstrap", REMEDY)
    limits.check_matrix(rows, 4 * rank, REMEDY)
    limits.check_matrix(clusters or 0, rank**2 // 2, REMEDY)


class _Covariances:
    """The sandwich of some columns with each draw's residuals, as a (draws, df, df) array."""

    def __init__(self, tested: Array, cluster: Array | None) -> None:
        self.tested, self.cluster = tested, cluster
        n_rows, df = tested.shape
        # With the products of all pairs of columns at hand, one product gives every covariance.
        first, second = np.triu_indices(df)
        self.position = np.empty((df, df), dtype=int)
        self.position[first, second] = self.position[second, first] = np.arange(len(first))
        self.products: Tall | None = None
        self.batch = max(CACHED_CELLS // (n_rows + df**2), 8)
        products = Streamed.of(lambda own: own[:, first] * own[:, second], tested)
        # If they are too many to hold, building them again pays for a large batch of draws.
        large = PRODUCT_CELLS // (4 * (n_rows + df**2))
        if cluster is None and n_rows * len(first) <= PRODUCT_CELLS:
            self.products, self.batch = products[:], max(self.batch, PAIRED_BATCH)
        elif cluster is None and large >= PAIRED_BATCH:
            self.products, self.batch = products, large

    def __call__(self, residuals: Array) -> Array:
        if (products := self.products) is not None:
            squares = np.square(residuals, out=residuals)
            parts = slices(len(squares), TILE) if isinstance(products, Streamed) else [slice(None)]
            return reduce(iadd, (squares[own].T @ products[own] for own in parts))[:, self.position]
        if self.cluster is None:
            scores = (self.tested * column[:, None] for column in residuals.T)
            return np.array([score.T @ score for score in scores])
        sums = np.array([sum_by(self.cluster, residuals * c[:, None]).T for c in self.tested.T])
        return sums.transpose(1, 0, 2) @ sums.transpose(1, 2, 0)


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
        statistics = []
        for distance, covariance in draw(wald, drift):
            covariance += fixed
            # A draw can leave a cell with no residual at all.
            ridge = 1e-13 * np.einsum("bii->b", covariance) + 1e-300
            np.einsum("bii->bi", covariance)[:] += ridge[:, None]
            solved = np.linalg.solve(covariance, distance[:, :, None])[:, :, 0]
            statistics.append(np.einsum("bi,bi->b", distance, solved))
        return np.concatenate(statistics)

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

    def errors(self, wald: Wald, batch: int) -> Iterator[tuple[Array, Array]]:
        """Batches of simulated errors, each with the signs it used."""
        residuals = self.null_residuals(wald)
        for signs in self.draws.signs(batch, np.int8):
            signs = signs[self.draws.unit]
            yield residuals * signs, signs

    def _by_row(self, wald: Wald, drift: Array | None) -> Iterator[tuple[Array, Array]]:
        by_way = [
            _Covariances((self.basis if own is None else own) @ wald.directions, cluster)
            for own, cluster in self.ways
        ]
        absorber, root = self.fit.regression.absorber, np.sqrt(self.block.case_weights)
        for errors, signs in self.errors(wald, by_way[0].batch):
            fitted = self.basis.T @ errors
            errors -= self.basis @ fitted
            if absorber is not None and self.block.levels is not None:
                errors = absorber.residuals(self.block.levels, root, errors)
            if self.own is None:
                for _, rows in self.block.by_arm():
                    errors[rows] = np.sqrt(np.mean(errors[rows] ** 2, axis=0))
            distance = fitted.T @ wald.directions
            covariances = self.fit.sandwich.combined([own(errors) for own in by_way])
            yield distance if drift is None else distance + signs.T @ drift, covariances

    def _by_cluster(self, wald: Wald, drift: Array | None) -> Iterator[tuple[Array, Array]]:
        """The same from sums over clusters, so that a draw costs nothing for each row."""
        assert self.own is not None
        unit, residuals = self.draws.unit, self.null_residuals(wald)
        tested = self.own @ wald.directions
        fits, scores = sum_by(unit, self.basis * residuals), sum_by(unit, tested * residuals)
        refit = np.stack([sum_by(unit, self.basis * column[:, None]) for column in tested.T], 1)
        shift = fits @ wald.directions + (0 if drift is None else sum_by(unit, drift))
        effects = _RefittedEffects.of(
            self.fit.regression.absorber, self.block, unit, residuals, tested
        )
        cells = scores.size + wald.df**2 + (effects.absorber.n_levels if effects else 0)
        for signs in self.draws.signs(batch_size(cells)):
            absorbed = (signs.T @ fits) @ refit.reshape(scores.size, -1).T
            if effects:
                absorbed += effects(signs)
            drawn = signs.T[:, :, None] * scores - absorbed.reshape(-1, *scores.shape)
            yield signs.T @ shift, drawn.transpose(0, 2, 1) @ drawn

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
        """How much each row's covariates move the averages under test."""
        if wald.cells is None or wald.rotation is None:
            return None
        columns = []
        for index in wald.cells:
            cell = self.fit.cells[index]
            share = cell.membership(self.block, None) / self.fit.sums.series[index, 0]
            effect = self.block.series @ (cell.contrast.loading @ self.fit.fitted @ wald.noise)
            columns.append(share * (effect - share @ effect))
        return np.column_stack(columns) @ wald.rotation.T
