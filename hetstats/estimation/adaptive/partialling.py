"""Scores net of a constant effect in each stratum, and of an effect along some columns."""

import numpy as np

from hetstats.linalg import Array

# A direction with less than this share of the largest variance lies among the strata's constants.
AMONG_CONSTANTS = 1e-11


class NetScores:
    """s_ic = signal_ic - exposure_ic (tau_c + H_i'b), with tau and b that solve their equations.

    The scores have a row for each unit and a column for each stratum c. ``held`` is H.
    """

    def __init__(self, signal: Array, exposure: Array, held: Array) -> None:
        self.exposure, self.held, self.mass = exposure, held, exposure.sum(axis=0)
        self.means = exposure.T @ held / self.mass[:, None]
        gram = self._covariance(held.T)
        scale = np.abs(exposure.sum(axis=1)) @ held**2
        values, vectors = np.linalg.eigh(gram)
        kept = np.abs(values) > AMONG_CONSTANTS * scale.max(initial=0)
        self.inverse = vectors[:, kept] / values[kept] @ vectors[:, kept].T
        self.slopes = self.inverse @ (
            held.T @ signal.sum(axis=1) - self.means.T @ signal.sum(axis=0)
        )
        constants = signal.sum(axis=0) / self.mass - self.means @ self.slopes
        self.residual = signal - exposure * (constants + (held @ self.slopes)[:, None])

    def against(self, functions: Array) -> Array:
        """Each unit's part in sum of F s, with F made orthogonal to the constants and to H.

        ``functions`` have the units along their last axis.
        """
        return self._centred(functions - self._covariance(functions) @ self.inverse @ self.held.T)

    def influence(self) -> Array:
        """Each unit's part in the error of b, over one less its leverage."""
        weights = self.exposure.sum(axis=1, keepdims=True)
        centred = self.held - self.exposure @ self.means / np.where(weights == 0, 1, weights)
        leverage = weights[:, 0] * np.einsum("ij,ij->i", centred @ self.inverse, centred)
        return (self.inverse @ self._centred(self.held.T) / (1 - np.minimum(leverage, 0.9))).T

    def _centred(self, functions: Array) -> Array:
        centres = functions @ self.exposure / self.mass
        return functions * self.residual.sum(axis=1) - centres @ self.residual.T

    def _covariance(self, functions: Array) -> Array:
        """Of the functions with H, within the strata and weighted by the exposure."""
        whole = (functions * self.exposure.sum(axis=1)) @ self.held
        return whole - functions @ self.exposure @ self.means
