"""The least-squares engine with fixed effects absorbed: the same fit, without indicators."""

from dataclasses import dataclass
from functools import partial
from threading import Lock

import numpy as np

from hetstats import limits
from hetstats.estimation.covariance import Sandwich, undo_leverage
from hetstats.estimation.fixed_effects.absorption import Absorber, add_by_level, at_levels
from hetstats.estimation.fixed_effects.cells import Cells
from hetstats.estimation.least_squares import Block, Blocks, Regression, block_triangles, merged
from hetstats.linalg import RANK_TOLERANCE, Array, side_by_side, stacked_triangle, triangle


def _columns(block: Block) -> Array:
    return side_by_side(block.series, block.controls, block.responses)


class LevelTotals:
    """The first pass: each arm's triangle, and its weighted total of each column in each level."""

    def __init__(self, blocks: Blocks, n_arms: int, n_levels: int) -> None:
        self.blocks, self.n_levels = blocks, n_levels
        self.by_arm: dict[int, Array] = {}
        pieces, levels, weights, arms = zip(*blocks.map(partial(self._add, Lock())), strict=True)
        self.triangles = merged(pieces, n_arms)
        self.levels, self.weights, self.arm = map(np.concatenate, (levels, weights, arms))

    def _add(self, lock: Lock, block: Block) -> tuple[dict[int, Array], Array, Array, Array]:
        assert block.levels is not None
        values = _columns(block)
        if block.weights is not None:
            values *= block.weights[:, None]
        for arm, rows in block.by_arm():
            with lock:
                if arm not in self.by_arm:
                    self.by_arm[arm] = np.zeros((self.n_levels, values.shape[1]))
                add_by_level(self.by_arm[arm], block.levels[rows], values[rows])
        return block_triangles(block), block.levels, block.case_weights, block.arm

    def reference_arm(self) -> tuple[Array, int]:
        """The triangle of arm 0 alone, net of its own fixed effects; and how many those are."""
        own = self.arm == 0
        absorber = Absorber(self.levels[own], self.weights[own], self.n_levels)
        pieces = self.blocks.map(partial(_reference_triangle, absorber.solve(self.by_arm[0])))
        reduced = stacked_triangle(pieces)
        left, whole = (np.linalg.norm(part, axis=0) for part in (reduced, self.triangles[0]))
        return reduced * (left > RANK_TOLERANCE * whole), absorber.rank


def _reference_triangle(effects: Array, block: Block) -> Array:
    assert block.levels is not None
    net = block.weighted(_columns(block) - at_levels(effects, block.levels))
    return triangle(net[block.arm == 0])


class WithinRegression(Regression):
    """A regression whose every column is net of the fixed effects."""

    absorber: Absorber

    def __init__(
        self, totals: LevelTotals, sizes: Array, terms: Array, n_terms: int, n_controls: int
    ) -> None:
        self.absorber = absorber = Absorber(totals.levels, totals.weights, totals.n_levels)
        by_arm = [totals.by_arm[arm] for arm in range(len(sizes))]
        common = sum(own[:, n_terms:] for own in by_arm)
        effects = absorber.solve(np.hstack([*(own.take(terms, axis=1) for own in by_arm), common]))
        pieces = totals.blocks.map(partial(_within_triangles, effects, terms))
        within = [
            _with_first_column(part, len(terms), len(sizes)) for part in merged(pieces, len(sizes))
        ]
        super().__init__(totals.triangles, sizes, terms, n_terms, n_controls, within)

        design, self._response_effects = np.hsplit(effects, [len(self.transform)])
        self._basis_effects = design @ self.transform
        self._response_effects = self._response_effects.copy()
        leverage = np.bincount(totals.arm, absorber.leverage(totals.levels, totals.weights))
        self.fitted_df = self.fitted_df + leverage * absorber.rank / leverage.sum()

    def basis(self, block: Block) -> tuple[Array, Array]:
        assert block.levels is not None
        # Every column is in use, and the product is stored by row, as the fixed effects are.
        basis = block.weighted(at_levels(self._basis_effects, block.levels))
        for arm, rows in block.by_arm():
            fitted = block.regressors[rows] @ self._whiteners[arm]
            basis[rows] = np.subtract(fitted, basis[rows], out=fitted)
        return basis, np.arange(self.rank)

    def residuals(self, block: Block, basis: Array, columns: Array, outcomes: Array) -> Array:
        assert block.levels is not None
        absorbed = block.weighted(at_levels(self._response_effects, block.levels) @ outcomes)
        return super().residuals(block, basis, columns, outcomes) - absorbed


def _within_triangles(effects: Array, terms: Array, block: Block) -> dict[int, Array]:
    """Each arm's rows of [each arm's terms, controls, responses], less the first column."""
    assert block.levels is not None
    found = {}
    for arm, rows in block.by_arm():
        net = at_levels(effects, block.levels[rows])
        common = side_by_side(block.controls, block.responses)[rows]
        series = block.series[rows]
        own = series if len(terms) == series.shape[1] else series[:, terms]
        net[:, arm * len(terms) : (arm + 1) * len(terms)] -= own
        net[:, -common.shape[1] :] -= common
        if block.weights is not None:
            net *= np.sqrt(block.weights[rows, None])
        found[arm] = triangle(net[:, 1:])
    return found


def _with_first_column(reduced: Array, n_terms: int, n_arms: int) -> Array:
    """The arms' intercepts add to zero within a level. Leaving one out lets Cholesky work."""
    others = reduced[:, n_terms * np.arange(1, n_arms) - 1]
    return np.column_stack([-others.sum(axis=1), reduced])


@dataclass(frozen=True)
class WithinSandwich(Sandwich):
    """The same covariances, with the fixed effects' share of the leverage."""

    regression: WithinRegression

    def inflate(
        self, block: Block, basis: Array, values: Array, power: float
    ) -> tuple[Array, Array | None]:
        assert block.levels is not None
        absorber, weights = self.regression.absorber, block.case_weights
        if block.cluster is None:
            leverage = np.einsum("ij,ij->i", basis, basis) + absorber.leverage(
                block.levels, weights
            )
            return undo_leverage(np.sqrt(leverage)[:, None], values, None, power)
        remedy = "Fit with cov_type='HC1' and reps=0, or absorb fewer factors."
        limits.check_matrix(len(basis), absorber.width, remedy, copies=4)
        basis = np.hstack([absorber.later_basis(block.levels, weights), basis])
        return self._cells(block).undo_leverage(basis, values, power)

    def hides_shocks(self, block: Block) -> Array:
        cells = self._cells(block)
        return cells.whole[cells.cell]

    def _cells(self, block: Block) -> Cells:
        assert block.levels is not None and block.cluster is not None
        reciprocal = self.regression.absorber.reciprocal
        return Cells.of(block.cluster, block.levels[:, 0], block.case_weights, reciprocal)
