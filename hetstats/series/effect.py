"""The effect function of a series test: its coefficients, and its value at any covariates."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from hetstats.errors import Note, warn_of
from hetstats.estimation.estimates import Estimates
from hetstats.estimation.series.contrasts import Contrast
from hetstats.estimation.series.fit import SeriesFit
from hetstats.inputs.arms import Arms, arm_terms
from hetstats.inputs.formula.series import PowerSeries
from hetstats.linalg import Array, block_rows, slices, symmetric_root
from hetstats.questions.effect import Band, Where
from hetstats.series.support import Support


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


def to_own_units(series: PowerSeries, contrasts: Sequence[Contrast]) -> Array:
    """The map from the fit's coefficients to those of the unscaled monomials.

    The row of one that the data do not identify is NaN.
    """
    mapping = block_diag(*(_own_units(series, own)[1] for own in contrasts))
    whole = block_diag(*(series.in_own_units()[_own_units(series, own)[0]] for own in contrasts))
    free = np.abs(whole @ block_diag(*(own.unidentified for own in contrasts)))
    mapping[(free > 1e-7 * np.abs(whole).sum(axis=1, keepdims=True)).any(axis=1)] = np.nan
    return mapping


@dataclass(frozen=True)
class SeriesEffect:
    """One arm's tau(x) = R(x)'(b_d - b_0); NaN where the arms say nothing of it."""

    support: Support
    fit: SeriesFit
    arm: int

    def at(self, covariates: Array) -> Array:
        coefficients = self._of(self.fit).estimate
        parts = slices(len(covariates), block_rows(len(coefficients)))
        values = [self._terms_at(covariates[rows]) @ coefficients for rows in parts]
        return np.concatenate([np.empty(0), *values])

    def is_far(self, covariates: Array) -> Array:
        return self.support.is_far(covariates)

    def band(self, where: Where, along: str | None) -> Band:
        """A uniform band is simulated with unbiased errors: with HC3's it would be too wide."""
        terms, found = where(self._terms_at), self._of(self.fit)
        # A curve averages many rows' fits, so it extrapolates once it is noisier than one outcome.
        if along is not None and (thin := np.sum(self.support.designs.leverage(terms) > 1)):
            text = (
                f"The effect is extrapolated at {thin} of {len(terms)} values of {along}, where "
                "one arm has too few rows. Read the curve only where both arms' counts are high, "
                "or lower the degree."
            )
            warn_of([Note(text, doubt=True)])
        std_err = np.linalg.norm(terms @ symmetric_root(found.covariance), axis=1)
        return Band(terms @ found.estimate, std_err, terms @ self._unbiased_root)

    @cached_property
    def _unbiased_root(self) -> Array:
        return symmetric_root(self._of(self.fit.unbiased()).covariance)

    def _of(self, fit: SeriesFit) -> Estimates:
        return fit.effect_function([self.arm - 1])

    def _terms_at(self, covariates: Array) -> Array:
        terms = self.support.series(covariates)
        known = self.fit.effects[self.arm - 1].identifies(terms) & ~np.isnan(covariates).any(axis=1)
        terms[~known] = np.nan
        return terms
