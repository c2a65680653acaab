"""Faults and doubts that any of the tests can find in its sample."""

import numpy as np
from numpy.typing import ArrayLike

from hetstats.errors import DataError, Note
from hetstats.inputs.sample import Sample

# Staiger and Stock's rule of thumb for the first stage's F statistic.
WEAK_FIRST_STAGE = 10.0
# Residuals this small, relative to the outcome, are rounding error.
EXACT_FIT = 1e-9
# One value with this share of the rows spans a whole step of the test's grid of quantiles.
MASS_POINT_SHARE = 0.05


def check_rows_exceed(sample: Sample, n_terms: ArrayLike) -> None:
    """Refuse as many terms as an arm has rows. ``n_terms`` may differ by arm."""
    arms, sizes = sample.arms, sample.sizes
    for level, size, terms in zip(
        arms.levels, sizes, np.broadcast_to(n_terms, len(sizes)), strict=True
    ):
        if terms > size - 0.5:
            raise DataError(
                f"Too few rows: the arm {arms.name} = {level} has {size:,}, and there are "
                f"{terms:,.0f} terms to fit in it. Use fewer covariates or a lower degree."
            )


def check_noise_remains(sample: Sample, noise: float, total: float, step: str = "") -> None:
    """Refuse an outcome that is fitted exactly."""
    if not noise > EXACT_FIT * total:
        raise DataError(
            f"The treatment and the covariates fit {sample.labels['outcome']} exactly{step}, so "
            "there is no noise to test against. Is the outcome, or a copy of it, among them?"
        )


def refuse_design(sample: Sample, option: str, alternative: str) -> None:
    """Refuse clusters and weights for a paper's method, which assumes neither."""
    for role in ("cluster", "weights"):
        if role in sample.labels:
            raise DataError(
                f"{option} assumes independent rows of equal weight, so it cannot honour "
                f"{role}=. Use {alternative}."
            )


def weak_instrument_notes(name: str, strength: float, consequence: str) -> list[Note]:
    """A doubt, if the first stage's F statistic is below the usual threshold."""
    if strength >= WEAK_FIRST_STAGE:
        return []
    text = (
        f"The instrument {name} is weak: its first stage has F = {strength:.1f}, below "
        f"{WEAK_FIRST_STAGE:g}. {consequence}"
    )
    return [Note(text, doubt=True)]


def mass_point_notes(sample: Sample) -> list[Note]:
    """A doubt for a test of a common shift, if many outcomes are one value."""
    values, counts = np.unique(sample.rows.outcome, return_counts=True)
    if counts.max() < max(MASS_POINT_SHARE * sample.nobs, 5):
        return []
    text = (
        f"{sample.labels['outcome']} has a mass point: {counts.max() / sample.nobs:.0%} of rows "
        f"are at {values[counts.argmax()]:g}. That alone contradicts a common shift, so a "
        "rejection may say no more than that the effect is not zero. Use DistributionTest."
    )
    return [Note(text, doubt=True)]
