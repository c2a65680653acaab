"""The second pass: a fitted series regression with its covariance, effects and averages."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

import numpy as np

from hetstats.estimation.covariance import Sandwich
from hetstats.estimation.estimates import ZERO_FIRST_STAGE, Estimates
from hetstats.estimation.least_squares import Block, Blocks, Regression
from hetstats.estimation.series.contrasts import Cell, CellSums, Contrast, cell_sums
from hetstats.estimation.two_way import net_sum
from hetstats.linalg import Array, Sums, added, side_by_side

# With an instrument the responses are Y, D and then D times each term. The outcomes whose
# covariance is kept are Y, D, and Y less the complier effect of the treatment received.
OUTCOME, TREATMENT, STRUCTURAL = 0, 1, 2


@dataclass(frozen=True)
class Averages(Estimates):
    """Average effects in some cells. ``loading`` maps fitted coordinates to the estimates."""

    sampling_covariance: Array
    loading: Array


def instrumented_responses(outcome: Array, treatment: Array, series: Array) -> Array:
    """The responses of a regression whose arms are those of an instrument."""
    return side_by_side(outcome[:, None], treatment[:, None], treatment[:, None] * series)


def complier_contrast(regression: Regression, contrast: Contrast) -> Contrast:
    """The map from Y's coordinates to the complier effect's coefficients.

    This is two-stage least squares of Y on D times the series, with the instrument times the
    series as instruments and the series itself as a control. A cell with no first stage is not
    identified, and leaves the other cells as they are.
    """
    terms = contrast.terms
    first_stage = contrast.loading[terms] @ regression.responses[:, 2 + terms]
    _, strengths, directions = np.linalg.svd(first_stage)
    idle = np.zeros((regression.n_terms, np.count_nonzero(strengths <= ZERO_FIRST_STAGE)))
    idle[terms] = directions[strengths <= ZERO_FIRST_STAGE].T
    loading = np.zeros_like(contrast.loading)
    completed = first_stage + idle[terms] @ idle[terms].T
    loading[terms] = np.linalg.lstsq(completed, contrast.loading[terms], 1e-15)[0]
    return Contrast(terms, loading, np.hstack([contrast.unidentified, idle]), idle)


def _second_pass(
    sandwich: Sandwich, outcomes: Array, cells: list[Cell], group: Array | None, block: Block
) -> tuple[Array, Sums, CellSums]:
    fitted = sandwich.regression.responses @ outcomes
    return *sandwich.block_covariance(block, outcomes), cell_sums(block, cells, fitted, group)


class SeriesFit:
    """A regression, the covariance of its coordinates, and the sums that averages need.

    ``response`` picks the response to analyse. ``group`` codes subgroups to average within, and
    needs ``blocks`` to be a single block. ``effects`` are the contrasts of the effect function,
    and ``pooled`` is the part of the covariance ``joint`` that no unit's own residual informs.
    ``joint_by_way`` has that covariance under each way of clustering.
    """

    def __init__(
        self,
        blocks: Blocks,
        sandwich: Sandwich,
        contrasts: list[Contrast],
        *,
        instrumented: bool = False,
        response: int = 0,
        group: Array | None = None,
    ) -> None:
        self.blocks, self.sandwich, self.contrasts = blocks, sandwich, contrasts
        self.regression = regression = sandwich.regression
        self.instrumented, self.response = instrumented, response
        self.effects = contrasts
        self.outcomes = np.eye(regression.responses.shape[1])[:, [response]]
        if instrumented:
            self.effects = [complier_contrast(regression, contrasts[0])]
            effect = self.effects[0].loading @ regression.responses[:, OUTCOME]
            self.outcomes = np.eye(regression.responses.shape[1], 3)
            self.outcomes[:, STRUCTURAL] = np.concatenate([[1, 0], -effect])
        self.fitted = regression.responses @ self.outcomes

        groups: list[int | None] = [None] if group is None else [*range(group.max() + 1)]
        self.cells = [Cell(contrast, code) for contrast in contrasts for code in groups]
        joint, pooled, sums = zip(
            *(self._one_way(way, group) for way in blocks.ways()), strict=True
        )
        self.joint_by_way, self.joint, self.pooled = joint, net_sum(joint), net_sum(pooled)
        self.sums: CellSums = sums[0]
        self._spread_by_way = [own.spread for own in sums]

    def _one_way(self, blocks: Blocks, group: Array | None) -> tuple[Array, Array, CellSums]:
        shares = blocks.map(partial(_second_pass, self.sandwich, self.outcomes, self.cells, group))
        own, pooled = np.zeros((2, self.fitted.size, self.fitted.size))
        for index, (from_own, from_arm), _ in shares:
            own[np.ix_(index, index)] += from_own
            pooled[np.ix_(index, index)] += from_arm
        if self.sandwich.n_clusters and pooled.any():
            pooled += self._shared_shocks(blocks)
        shape, sums = self.fitted.T.shape * 2, reduce(add, (sums for _, _, sums in shares))
        return (own + pooled).reshape(shape), pooled.reshape(shape), sums

    def _shared_shocks(self, blocks: Blocks) -> Array:
        sums = blocks.map(partial(self.sandwich.between_rows, outcomes=self.outcomes))
        products, pairs, hidden = added(sums)
        variances, axes = np.linalg.eigh(products / max(pairs.item(), 1e-300))
        return np.kron((axes * np.maximum(variances, 0)) @ axes.T, hidden * (pairs.item() > 1e-9))

    def unbiased(self) -> "SeriesFit":
        """The fit with HC2 in place of HC3, which overstates variances by design."""
        if self.sandwich.cov_type != "HC3":
            return self
        sandwich = replace(self.sandwich, cov_type="HC2")
        return SeriesFit(
            self.blocks,
            sandwich,
            self.contrasts,
            instrumented=self.instrumented,
            response=self.response,
        )

    def pick(self, outcome: int) -> Array:
        """The combination of the outcomes that is just this one."""
        return np.eye(self.outcomes.shape[1])[outcome]

    @property
    def effect_noise(self) -> Array:
        """The combination of the outcomes whose residuals are the effect function's errors."""
        return self.pick(STRUCTURAL if self.instrumented else OUTCOME)

    def covariance(self, combination: Array, pooled: bool = False) -> Array:
        """The covariance of the coordinates of a combination of the outcomes, or part of it."""
        return np.einsum(
            "j,jrks,k->rs", combination, self.pooled if pooled else self.joint, combination
        )

    def covariance_of(self, loading: Array, combination: Array) -> Array:
        """The covariance of ``loading`` times those coordinates."""
        by_way = (np.einsum("j,jrks,k->rs", combination, v, combination) for v in self.joint_by_way)
        return self.sandwich.combined([loading @ own @ loading.T for own in by_way])

    @property
    def df(self) -> int | None:
        return self.sandwich.n_clusters and self.sandwich.n_clusters - 1

    def effect_function(self, contrasts: Iterable[int]) -> Estimates:
        """The coefficients of these contrasts' effects, end to end."""
        loading = np.vstack([self.effects[own].loading for own in contrasts])
        covariance = self.covariance_of(loading, self.effect_noise)
        return Estimates(loading @ self.fitted[:, OUTCOME], covariance, df=self.df)

    def averages(self, combination: Array) -> Averages:
        """Each cell's average contrast in a combination of the outcomes, one for all or one each.

        A cell with no identified row is NaN.
        """
        n_cells = len(self.cells)
        mix = np.broadcast_to(combination, (n_cells, self.outcomes.shape[1]))
        total = np.where(self.sums.rows > 0, self.sums.series[:, 0], np.nan)[:, None]
        means = self.sums.series / total
        loading = np.array([means[c] @ self.cells[c].contrast.loading for c in range(n_cells)])
        estimate = np.einsum("cr,rj,cj->c", loading, self.fitted, mix)
        mixed = (mix[:, :, None] * loading[:, None]).reshape(n_cells, -1)
        noise = self.sandwich.combined(
            [mixed @ joint.reshape(mixed.shape[1], -1) @ mixed.T for joint in self.joint_by_way]
        )
        centring = np.column_stack([-estimate, mix]) / total
        spreads = (spread.reshape(centring.shape * 2) for spread in self._spread_by_way)
        sampling = self.sandwich.combined(
            [np.einsum("cj,cjdk,dk->cd", centring, spread, centring) for spread in spreads]
        )
        return Averages(estimate, noise + sampling, sampling, loading, df=self.df)

    def average_effects(self) -> Averages:
        """Each cell's average effect: with an instrument, the reduced form over the first stage."""
        reduced = self.averages(self.pick(OUTCOME))
        if not self.instrumented:
            return reduced
        first = self.averages(self.pick(TREATMENT)).estimate
        first = np.where(np.abs(first) > ZERO_FIRST_STAGE, first, np.nan)
        ratio = reduced.estimate / first
        errors = self.averages(np.column_stack([1 / first, -ratio / first, 0 * first]))
        return replace(errors, estimate=ratio)
