"""The effect as a function of the covariates, from the rows' scores: shrunken, or in full."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hetstats.designs.row_scores import TESTED, EffectScores, constant_effect
from hetstats.estimation.adaptive.regression import fit_effect
from hetstats.estimation.averages import Estimates
from hetstats.estimation.smoothing.basis import Basis, Block, Features
from hetstats.estimation.smoothing.smoother import fit_smoother
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, block_rows, slices, symmetric_root
from hetstats.nuisance.columns import Columns
from hetstats.nuisance.smooth import Task

# Every covariate's slope is held, whether or not the shrunken fit kept it, while there are this
# many rows for each.
ROWS_PER_SLOPE = 20


@dataclass(frozen=True)
class EffectFit:
    """Some blocks of the covariates' basis, and their coefficients."""

    columns: Columns
    basis: Basis
    blocks: tuple[Block, ...]
    coefficients: Array

    def terms_at(self, covariates: Array) -> Array:
        """The fit's functions at some rows of the covariates; NaN where one is missing."""
        scaled = self.columns.sides["covariates"].scaled(np.nan_to_num(covariates))
        terms = Features(self.basis, scaled).stacked(self.blocks).T
        return np.where(np.isnan(covariates).any(axis=1, keepdims=True), np.nan, terms)

    def at(self, covariates: Array) -> Array:
        parts = slices(len(covariates), block_rows(len(self.coefficients)))
        values = [self.terms_at(covariates[rows]) @ self.coefficients for rows in parts]
        return np.concatenate([np.empty(0), *values])

    def with_slopes(self) -> list[Block]:
        """The blocks, and every covariate's slope if there are the rows for it."""
        is_room = len(self.columns.names) * ROWS_PER_SLOPE <= self.basis.n_rows
        slopes = [Block("slope", (variable,)) for variable in range(len(self.basis.variables))]
        return [*self.blocks, *slopes * is_room]


def own_effects(name: str, effect: float, rows: Rows) -> Array:
    """Each row's own estimate of its effect: its score over its expected exposure."""
    scores = EffectScores.of(rows, name)
    expected = np.where(scores.expected != 0, scores.expected, np.inf)
    return effect + (scores.signal - effect * scores.exposure) / expected


def _precision(rows: Rows) -> Array:
    scores = EffectScores.of(rows)
    return scores.weights * scores.precision


def shrunken_effect(sample: Sample, columns: Columns, basis: Basis) -> EffectFit:
    """The smoother's fit to the rows' own estimates: Nie and Wager's R-learner."""
    basis = Basis(basis.variables, sample.nobs)
    response = partial(own_effects, TESTED, constant_effect(sample)[0])
    task = Task(basis, columns, response, np.zeros((len(sample.arms), 0)), _precision)
    fit = fit_smoother(basis, task.source(sample))
    return EffectFit(columns, basis, fit.blocks, fit.coefficients)


def regress_effect(rows: Rows, columns: Array, name: str = TESTED) -> Estimates:
    """The best linear fit of the effect to some columns, with these scores."""
    signal, exposure, weights, expected, *_ = EffectScores.of(rows, name)
    return fit_effect(
        columns, weights * signal, weights * exposure, weights * expected, rows.cluster
    )


def _coarse(block: Block) -> Block:
    if block.shape in ("line", "slope", "step") or len(block.variables) > 1:
        return block if block.shape == "step" else block._replace(shape="slope")
    return block._replace(shape="surface")


def unshrunken_effect(
    rows: Rows, shrunken: EffectFit, curved: Sequence[int]
) -> tuple[EffectFit, Array]:
    """The fit with no penalty and with these variables' curves, and the root of its covariance.

    It has the shrunken fit's shapes, each in a few terms. What it cannot estimate gets no weight.
    """
    curves = [Block("curve", (variable,)) for variable in curved]
    # A slope times itself is a parabola, which follows a curve into the tails.
    curves += [
        Block("slope", (variable, variable))
        for variable in curved
        if shrunken.basis.variables[variable].ranks
    ]
    blocks = tuple(dict.fromkeys(map(_coarse, [*shrunken.with_slopes(), *curves])))
    columns, basis = shrunken.columns, shrunken.basis
    found = regress_effect(rows, Features(basis, columns(rows)).stacked(blocks).T)
    root = symmetric_root(np.nan_to_num(found.covariance))
    return EffectFit(columns, basis, blocks, np.nan_to_num(found.estimate)), root
