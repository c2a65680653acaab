"""The effect along one covariate, averaged over the sample's values of the others."""

import numpy as np
import pandas as pd

from hetstats.errors import DataError
from hetstats.inputs.frames.values import is_labels, plain, take
from hetstats.inputs.newdata import check_predictable, covariates_from
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.results.effects import EffectFunction

# Enough points for a curve to look smooth.
GRID = 40
# The other covariates are averaged over this many rows, evenly spread over the outcome.
MOST_ROWS = 2_000


def profile(
    sample: Sample, effect: EffectFunction, contrast: int, name: str
) -> tuple[list[object], Array, bool]:
    """Values of a covariate, the mean of the series at each, and whether they are levels."""
    columns = sample.require_memory("Plotting along a covariate").columns
    check_predictable(sample)
    column = columns[name]
    if np.ndim(column) != 1:
        raise DataError(f"{name} is a matrix; name its columns in the formula to plot along one.")
    codings = [c for part in sample.designs["covariates"].products for c in part]
    only_labels = all(name in c.factor.as_labels for c in codings if name in c.factor.variables)
    discrete = is_labels(column) or only_labels or column.dtype.kind != "f" or column.nunique() <= 2
    if discrete:
        grid = column.drop_duplicates().sort_values().reset_index(drop=True)
    else:
        # The ends are left off: a polynomial is at its worst there, and would set the scale.
        low, high = column.quantile([0.01, 0.99])
        if low == high:
            low, high = column.min(), column.max()
        grid = pd.Series(np.linspace(low, high, GRID))

    chosen = sample.order[:: -(-sample.nobs // MOST_ROWS)]
    others = {variable: take(values, chosen) for variable, values in columns.items()}
    weights = sample.rows.case_weights[chosen]
    means = np.full((len(grid), len(effect.series)), np.nan)
    for index in range(len(grid)):
        moved = {**others, name: take(grid, np.full(len(chosen), index))}
        terms = effect.terms_at(covariates_from(sample, moved, len(chosen)), contrast)
        if (known := ~np.isnan(terms[:, 0])).any():
            means[index] = np.average(terms[known], axis=0, weights=weights[known])
    return list(map(plain, grid)), means, discrete


def arm_counts(sample: Sample, name: str, values: list[object], discrete: bool) -> dict[str, Array]:
    """Each arm's rows at each level of a profile, or within half a step of each value."""
    column = sample.require_memory("Plotting along a covariate").columns[name]
    if discrete:
        codes, levels = pd.factorize(column)
        place = np.array([values.index(plain(level)) for level in levels])[codes]
    else:
        low, high = np.array(values, dtype=float)[[0, -1]]
        place = np.round((column.to_numpy() - low) / ((high - low) or 1) * (len(values) - 1))
    inside, arms = (place >= 0) & (place < len(values)), sample.arms
    return {
        f"{arms.name} = {level}": np.bincount(
            place[inside & (sample.rows.arm == arm)].astype(int), minlength=len(values)
        )
        for arm, level in enumerate(arms.levels)
    }
