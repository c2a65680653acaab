"""A fitted smoother: its values at any rows, and at those that it was fitted to without them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from hetstats.estimation.covariance import FULL_LEVERAGE, undo_leverage
from hetstats.estimation.smoothing.basis import Basis, BasisBlock
from hetstats.estimation.smoothing.features import Features
from hetstats.estimation.smoothing.functions import Functions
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
        functions, design = self.design(rows)
        fitted, multipliers = functions.combined(self._loadings), rows.multipliers
        multipliers = multipliers[: len(fitted)]
        residual, information = self.working(np.sum(fitted * multipliers, axis=0), rows)
        moved = functions.forms(self.covariance, design, self._by_component.T)
        leverage = np.sum(moved * multipliers, axis=0) * information
        if rows.cluster is None:
            moved *= residual / (1 - np.minimum(leverage, FULL_LEVERAGE))
        else:
            every, root = np.arange(len(self.owner)), np.sqrt(information)
            whole = design.values(every)
            basis = (whole * root).T @ np.linalg.cholesky(self.covariance)
            scaled = (residual / np.maximum(root, 1e-150))[:, None]
            residual = root * undo_leverage(basis, scaled, rows.cluster, 1.0)[0][:, 0]
            change = (sum_by(rows.cluster, (whole * residual).T) @ self.covariance)[rows.cluster].T
            moved = self._by_component.T @ (functions.values(every) * change)
        return (fitted - moved).T, leverage

    def indices(self, trials: Array, rows: Observations) -> Array:
        """The baseline plus each effect times its exposure, at each row of some coefficients."""
        loadings = (trials[:, None] * self._by_component.T).reshape(-1, trials.shape[1])
        parts = rows.features.combined(self.blocks, loadings)
        parts = parts.reshape(len(trials), self._by_component.shape[1], -1)
        return np.einsum("tci,ci->ti", parts, rows.multipliers[: parts.shape[1]])

    def design(self, rows: Observations) -> tuple[Functions, Functions]:
        """Each column's function, and the same times its component's exposure.

        Within an arm the exposures are constants, so that the components share their functions.
        """
        functions = rows.features.functions(self.blocks)
        if np.all(rows.exposures == rows.exposures[:1]):
            scale = functions.scale * rows.multipliers[self.component, 0]
            return functions, replace(functions, scale=scale)
        exposed = np.flatnonzero(self.component)
        return functions.times(exposed, rows.multipliers[self.component[exposed]])

    def working(self, index: Array, rows: Observations) -> tuple[Array, Array]:
        """Each row's weighted residual, and its information."""
        if not self.logit:
            return rows.weights * (rows.response - index), rows.weights
        chance = expit(index)
        return rows.weights * (rows.response - chance), rows.weights * chance * expit(-index)

    @cached_property
    def _by_component(self) -> Array:
        return np.eye(self.component.max() + 1)[self.component]

    @property
    def _loadings(self) -> Array:
        return self._by_component.T * self.coefficients
