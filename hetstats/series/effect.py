"""The effect function of a series test: its coefficients, and its value at any covariates."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from hetstats.estimation.series.contrasts import Contrast
from hetstats.estimation.series.fit import SeriesFit
from hetstats.inputs.arms import Arms
from hetstats.inputs.formula.series import PowerSeries
from hetstats.linalg import Array, block_rows, slices, symmetric_root
from hetstats.publishing.coefficients import arm_terms


def _own_units(series: PowerSeries, contrast: Contrast) -> tuple[Array, Array]:
    """The monomials in the user's units that a contrast involves, and the map to them."""
    mapping = series.in_own_units()[:, contrast.terms]
    involved = np.flatnonzero(np.any(mapping != 0, axis=1))
    full = np.zeros((len(involved), len(series)))
    full[:, contrast.terms] = mapping[involved]
    return involved, full


def coefficient_names(series: PowerSeries, contrasts: Sequence[Contrast], arms: Arms) -> list[str]:
    """Readable names; with several arms, each starts with its arm."""
    return [
        (f"{arms.name}[{level}]:" if len(contrasts) > 1 else "") + series.name(term)
        for level, contrast in zip(arms.levels[1:], contrasts, strict=True)
        for term in _own_units(series, contrast)[0]
    ]


def interacted_names(series: PowerSeries, contrasts: Sequence[Contrast], arms: Arms) -> list[str]:
    """The same coefficients' names in a statsmodels formula: ``w``, ``w:x``, ``w:I(x ** 2)``."""
    names = series.covariates.names
    return [
        ":".join(
            [arm, *(f"I({names[c]} ** {k})" if k > 1 else names[c] for c, k in powers.items())]
        )
        for arm, contrast in zip(arm_terms(arms), contrasts, strict=True)
        for term in _own_units(series, contrast)[0]
        for powers in [Counter(series.terms[term])]
    ]


class EffectFunction:
    """Each arm's effect as a function of the covariates."""

    def __init__(self, series: PowerSeries, fit: SeriesFit) -> None:
        self.series, self.contrasts = series, fit.effects
        self._coefficients, self._covariance = fit.effect_function()

    def in_own_units(self) -> tuple[Array, Array]:
        """The coefficients of the unscaled monomials, and their covariance; NaN if unidentified."""
        mapping = block_diag(*(_own_units(self.series, c)[1] for c in self.contrasts))
        idle = np.abs(mapping @ block_diag(*(c.idle for c in self.contrasts)))
        mapping[(idle > 1e-7 * np.abs(mapping).sum(axis=1, keepdims=True)).any(axis=1)] = np.nan
        return mapping @ self._coefficients, mapping @ self._covariance @ mapping.T

    def terms_at(self, covariates: Array, contrast: int) -> Array:
        """The series at some rows; NaN where the arms say nothing of the effect."""
        terms = self.series(covariates)
        known = self.contrasts[contrast].identifies(terms) & ~np.isnan(covariates).any(axis=1)
        terms[~known] = np.nan
        return terms

    def at(self, covariates: Array, contrast: int) -> Array:
        """The effect at some rows, without holding their whole series."""
        parts = slices(len(covariates), block_rows(len(self.series)))
        values = [self.value(self.terms_at(covariates[rows], contrast), contrast) for rows in parts]
        return np.concatenate([np.empty(0), *values])

    def value(self, terms: Array, contrast: int) -> Array:
        return terms @ self._coefficients[self._own(contrast)]

    def error_loadings(self, terms: Array, contrast: int) -> Array:
        """A matrix L such that the estimation errors at these rows are L times white noise."""
        own = self._own(contrast)
        return terms @ symmetric_root(self._covariance[own, own])

    def _own(self, contrast: int) -> slice:
        return slice(contrast * len(self.series), (contrast + 1) * len(self.series))


def by_arm(columns: Sequence[Array], index: pd.Index, arms: Arms) -> pd.Series | pd.DataFrame:
    """Effects as a Series, or with several arms as a frame with a column for each."""
    if len(columns) == 1:
        return pd.Series(columns[0], index=index, name="effect")
    return pd.DataFrame(dict(zip(arms.levels[1:], columns, strict=True)), index=index)
