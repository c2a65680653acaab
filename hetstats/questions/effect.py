"""The effect as a function of the covariates, from the rows' scores: shrunken, or in full."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from hetstats.designs.row_scores import RowScores
from hetstats.estimation.adaptive.mixture import SIGNALS
from hetstats.estimation.adaptive.prognostic import (
    Prognosis,
    prognostic_involving,
    prognostic_shapes,
)
from hetstats.estimation.adaptive.shapes import Shapes, shapes_involving
from hetstats.estimation.smoothing.basis import Basis, BasisBlock
from hetstats.estimation.smoothing.features import Features
from hetstats.estimation.smoothing.smoother import fit_smoother
from hetstats.inputs.sample import Rows
from hetstats.linalg import Array, block_rows, slices, symmetric_root
from hetstats.nuisance.columns import ScaledColumns
from hetstats.nuisance.fit import Response
from hetstats.nuisance.smooth import Task
from hetstats.questions.posterior import PosteriorEffect, posterior_effect
from hetstats.questions.prognosis import fit_prognosis
from hetstats.questions.projection import regress_effect
from hetstats.questions.shapes import ShapeSpace
from hetstats.typing import Prior

# Every covariate's slope is held, whether or not the shrunken fit kept it, while there are this
# many rows for each.
ROWS_PER_SLOPE = 20


def _features_at(basis: Basis, columns: ScaledColumns, covariates: Array) -> Features:
    return Features(basis, columns.sides["covariates"].scaled(np.nan_to_num(covariates)))


def _in_blocks(function: Callable[[Array], Array], covariates: Array, width: int) -> Array:
    parts = slices(len(covariates), block_rows(width))
    return np.concatenate([np.empty(0), *(function(covariates[rows]) for rows in parts)])


@dataclass(frozen=True)
class EffectFit:
    """Some blocks of the covariates' basis, and their coefficients."""

    columns: ScaledColumns
    basis: Basis
    blocks: tuple[BasisBlock, ...]
    coefficients: Array

    def terms_at(self, covariates: Array) -> Array:
        """The fit's functions at some rows of the covariates; NaN where one is missing."""
        terms = _features_at(self.basis, self.columns, covariates).stacked(self.blocks).T
        return np.where(np.isnan(covariates).any(axis=1, keepdims=True), np.nan, terms)

    def at(self, covariates: Array) -> Array:
        width = len(self.coefficients)
        return _in_blocks(lambda own: self.terms_at(own) @ self.coefficients, covariates, width)

    def with_slopes(self) -> list[BasisBlock]:
        """The blocks, and every covariate's slope if there are the rows for it."""
        is_room = len(self.columns.names) * ROWS_PER_SLOPE <= self.basis.n_rows
        slopes = [BasisBlock("slope", (variable,)) for variable in range(len(self.basis.variables))]
        return [*self.blocks, *slopes * is_room]


def _precision(scores: RowScores, rows: Rows) -> Array:
    """That of each row's own estimate, over its sampling weight."""
    pairs = scores(rows)
    return np.abs(pairs.expected * pairs.first_stage / scores.exposure) / rows.case_weights


def shrunken_effect(space: ShapeSpace, scores: RowScores) -> EffectFit:
    """The smoother's fit to the rows' own estimates: Nie and Wager's R-learner."""
    basis = space.basis
    response = Response(scores.own_effects, observed=partial(_precision, scores))
    fit = fit_smoother(basis, Task(basis, space.columns, response).source(scores.sample))
    return EffectFit(space.columns, basis, fit.blocks, fit.coefficients)


def _coarse(block: BasisBlock) -> BasisBlock:
    if block.shape in ("line", "slope", "step") or len(block.variables) > 1:
        return block if block.shape == "step" else block._replace(shape="slope")
    return block._replace(shape="surface")


def unshrunken_effect(
    scores: RowScores, shrunken: EffectFit, curved: Sequence[int]
) -> tuple[EffectFit, Array]:
    """The fit with no penalty and with these variables' curves, and the root of its covariance.

    It has the shrunken fit's shapes, each in a few terms. What it cannot estimate gets no weight.
    """
    curves = [BasisBlock("curve", (variable,)) for variable in curved]
    # A slope times itself is a parabola, which follows a curve into the tails.
    curves += [
        BasisBlock("slope", (variable, variable))
        for variable in curved
        if shrunken.basis.variables[variable].ranks
    ]
    blocks = tuple(dict.fromkeys(map(_coarse, [*shrunken.with_slopes(), *curves])))
    columns, basis = shrunken.columns, shrunken.basis
    found = regress_effect(scores, columns.features(basis, scores.sample.rows).stacked(blocks).T)
    root = symmetric_root(np.nan_to_num(found.covariance))
    return EffectFit(columns, basis, blocks, np.nan_to_num(found.estimate)), root


class Band(NamedTuple):
    """Effects with their standard errors. Their errors are ``loadings`` times white noise.

    ``centre`` is the middle of the band, where a bias correction moves it off the effect.
    """

    effect: Array
    std_err: Array
    loadings: Array
    centre: Array | None = None


# The way from any function of the covariates to its values, or its means, at the rows of interest.
Where = Callable[[Callable[[Array], Array]], Array]


class EffectFunction(Protocol):
    """One arm's tau(x): from a paper's series, or from the scores."""

    def at(self, covariates: Array) -> Array: ...

    def is_far(self, covariates: Array) -> Array:
        """Whether it would extrapolate at these rows, though each covariate is within its range."""

    def band(self, where: Where, along: str | None) -> Band:
        """``along`` names the covariate of a curve."""


@dataclass(frozen=True)
class ShrunkenEffect:
    """tau(x), with only the variation that the scores support. ``prior`` is that of its tests.

    The posterior is the better fit to a weak effect, but holds one shape at a time. So the smoother
    takes the share 1 - exp(-T / m), as the evidence T outgrows m, the largest signal expected.
    """

    space: ShapeSpace
    scores: RowScores
    prior: Prior = "uniform"

    def among(self, chosen: Array) -> "ShrunkenEffect":
        """The fit to some rows in memory, which sees no other row's score."""
        sample = self.space.sample.with_rows(self.space.sample.rows.take(chosen))
        scores = RowScores.among(sample, self.scores.columns)
        return replace(self, space=self.space.among(sample), scores=scores)

    @cached_property
    def prognosis(self) -> Prognosis:
        return fit_prognosis(self.space, self.scores)

    @property
    def shapes(self) -> list[Shapes]:
        if self.prior == "uniform" or not self.space.basis.variables:
            return self.space.uniform
        return prognostic_shapes(self.space.basis, self.prognosis)

    def shapes_involving(self, variables: Sequence[int]) -> list[Shapes]:
        if self.prior == "uniform":
            return shapes_involving(self.space.basis, variables, self.space.strongest)
        return prognostic_involving(self.space.basis, variables, self.prognosis)

    @cached_property
    def fit(self) -> EffectFit:
        return shrunken_effect(self.space, self.scores)

    @cached_property
    def posterior(self) -> PosteriorEffect:
        return posterior_effect(self.space, self.scores, self.prognosis)

    def at(self, covariates: Array) -> Array:
        if not self.space.basis.variables:
            return self.fit.at(covariates)
        posterior = self.posterior.posterior
        found = _in_blocks(self._posterior_at, covariates, posterior.size)
        if posterior.evidence <= 0:
            return found
        share = -np.expm1(-posterior.evidence / max(SIGNALS))
        return found + share * (self.fit.at(covariates) - found)

    def _posterior_at(self, covariates: Array) -> Array:
        values = self.posterior(_features_at(self.space.basis, self.space.columns, covariates))
        return np.where(np.isnan(covariates).any(axis=1), np.nan, values)

    def is_far(self, covariates: Array) -> Array:
        return np.zeros(len(covariates), dtype=bool)

    def band(self, where: Where, along: str | None) -> Band:
        """The error is a root mean square: an unshrunken fit's, with the gap between the two."""
        self.space.sample.require_memory("A band")
        curved = [] if along is None else self.space.made_of(along)
        full, root = unshrunken_effect(self.scores, self.fit, curved)
        terms, effect = where(full.terms_at), where(lambda own: self.at(own)[:, None])[:, 0]
        noise = np.linalg.norm(loadings := terms @ root, axis=1)
        error = np.hypot(noise, effect - terms @ full.coefficients)
        return Band(effect, error, loadings * (error / np.maximum(noise, 1e-300))[:, None])
