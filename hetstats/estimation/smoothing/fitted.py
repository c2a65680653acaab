"""A fitted smoother: its values at any rows, and at those that it was fitted to without them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy.special import expit

from hetstats.estimation.covariance import FULL_LEVERAGE, undo_leverage
from hetstats.estimation.smoothing.basis import Basis, BasisBlock, Features
from hetstats.linalg import Array, sum_by


@dataclass(frozen=True)
class Observations:
    """Some rows to smooth. A cluster is never split."""

    features: Features
    response: Array
    exposures: Array
    weights: Array
    cluster: Array | None

    @cached_property
    def multipliers(self) -> Array:
        """What each component of the model is multiplied by."""
        return np.vstack([np.ones(len(self.response)), self.exposures.T])


@dataclass(frozen=True)
class Smoother:
    """A fitted model. ``covariance`` is the inverse of its penalised information."""

    basis: Basis
    logit: bool
    blocks: tuple[BasisBlock, ...]
    coefficients: Array
    covariance: Array

    @cached_property
    def owner(self) -> Array:
        """The block of each column."""
        return np.repeat(np.arange(len(self.blocks)), [self.basis.width(b) for b in self.blocks])

    @cached_property
    def component(self) -> Array:
        """The component of each column."""
        return np.array([block.component for block in self.blocks])[self.owner]

    def at(self, columns: Array) -> Array:
        """The baseline and each effect at any rows; for a logit, in log odds."""
        return self.of(Features(self.basis, columns))

    def of(self, features: Features) -> Array:
        return features.combined(self.blocks, self._loadings).T

    def held_out(self, rows: Observations) -> tuple[Array, Array]:
        """The same at fitted rows, each from the fit without its cluster; and their leverage."""
        distinct, place, scale = self.design(rows)
        functions = rows.features.stacked(self.blocks) if self.component.any() else distinct
        fitted, multipliers = self._loadings @ functions, rows.multipliers[: len(self._loadings)]
        residual, information = self.working(np.sum(fitted * multipliers, axis=0), rows)
        pull = sum_by(place, scale[:, None] * self.covariance).T @ distinct
        moved = self._by_component.T @ np.multiply(pull, functions, out=pull)
        leverage = np.sum(moved * multipliers, axis=0) * information
        if rows.cluster is None:
            moved *= residual / (1 - np.minimum(leverage, FULL_LEVERAGE))
        else:
            design, root = scale[:, None] * distinct[place], np.sqrt(information)
            basis = (design * root).T @ np.linalg.cholesky(self.covariance)
            scaled = (residual / np.maximum(root, 1e-150))[:, None]
            residual = root * undo_leverage(basis, scaled, rows.cluster, 1.0)[0][:, 0]
            change = (sum_by(rows.cluster, (design * residual).T) @ self.covariance)[rows.cluster].T
            moved = self._by_component.T @ (functions * change)
        return (fitted - moved).T, leverage

    def indices(self, trials: Array, rows: Observations) -> Array:
        """The baseline plus each effect times its exposure, at each row of some coefficients."""
        loadings = (trials[:, None] * self._by_component.T).reshape(-1, trials.shape[1])
        parts = rows.features.combined(self.blocks, loadings)
        parts = parts.reshape(len(trials), self._by_component.shape[1], -1)
        return np.einsum("tci,ci->ti", parts, rows.multipliers[: parts.shape[1]])

    def design(self, rows: Observations) -> tuple[Array, Array, Array]:
        """Some functions, and for each column of the model the place of one and its multiple.

        Within an arm the exposures are constants, so that the components share their functions.
        """
        if np.all(rows.exposures == rows.exposures[:1]):
            blocks, place = self._shared
            return rows.features.stacked(blocks), place, rows.multipliers[self.component, 0]
        functions = rows.features.stacked(self.blocks)
        for column in np.flatnonzero(self.component):
            functions[column] *= rows.exposures[:, self.component[column] - 1]
        return functions, np.arange(len(functions)), np.ones(len(functions))

    def working(self, index: Array, rows: Observations) -> tuple[Array, Array]:
        """Each row's weighted residual, and its information."""
        if not self.logit:
            return rows.weights * (rows.response - index), rows.weights
        chance = expit(index)
        return rows.weights * (rows.response - chance), rows.weights * chance * expit(-index)

    @cached_property
    def _shared(self) -> tuple[list[BasisBlock], Array]:
        """The blocks without their components, and each column's place among their functions."""
        plain = [block._replace(component=0) for block in self.blocks]
        blocks = list(dict.fromkeys(plain))
        ends = pairwise(accumulate(map(self.basis.width, blocks), initial=0))
        places = {block: np.arange(*own) for block, own in zip(blocks, ends, strict=True)}
        return blocks, np.concatenate([places[block] for block in plain])

    @cached_property
    def _by_component(self) -> Array:
        return np.eye(self.component.max() + 1)[self.component]

    @property
    def _loadings(self) -> Array:
        return self._by_component.T * self.coefficients
