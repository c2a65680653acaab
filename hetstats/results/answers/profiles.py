"""The effect along one covariate, averaged over the sample's values of the others."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hetstats.errors import DataError
from hetstats.inputs.formula.expressions import Columns
from hetstats.inputs.frames.values import plain, take
from hetstats.inputs.newdata import check_predictable, covariates_from, levels_of
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array

# Enough points for a curve to look smooth.
GRID = 40
# The other covariates are averaged over this many rows, evenly spread over the outcome.
MOST_ROWS = 2_000


@dataclass(frozen=True)
class Profile:
    """Some values of one covariate: its levels if it is ``discrete``, and otherwise a grid.

    The other covariates are averaged over the rows ``among`` which it is drawn, or over all.
    """

    sample: Sample
    name: str
    grid: pd.Series
    discrete: bool
    among: Array | None = None

    @classmethod
    def of(cls, sample: Sample, name: str) -> "Profile":
        column = sample.require_memory("Plotting along a covariate").columns[name]
        check_predictable(sample)
        if np.ndim(column) != 1:
            raise DataError(
                f"{name} is a matrix; name its columns in the formula to plot along one."
            )
        if (levels := levels_of(sample, name)) is not None:
            return cls(sample, name, levels, discrete=True)
        # The ends are left off: a polynomial is at its worst there, and would set the scale.
        low, high = column.quantile([0.01, 0.99])
        if low == high:
            low, high = column.min(), column.max()
        return cls(sample, name, pd.Series(np.linspace(low, high, GRID)), discrete=False)

    @property
    def values(self) -> list[object]:
        return list(map(plain, self.grid))

    def means(self, terms_at: Callable[[Array], Array]) -> Array:
        """At each value, the mean of some terms of the covariates, over the rows that have them."""
        sample = self.sample
        chosen = sample.order if self.among is None else sample.order[self.among[sample.order]]
        chosen = chosen[:: -(-len(chosen) // MOST_ROWS)]
        others = {variable: take(values, chosen) for variable, values in self._columns.items()}
        weights, means = sample.rows.case_weights[chosen], []
        for index in range(len(self.grid)):
            moved = {**others, self.name: take(self.grid, np.full(len(chosen), index))}
            terms = terms_at(covariates_from(sample, moved, len(chosen)))
            known = ~np.isnan(terms[:, 0])
            means.append(np.average(terms[known], 0, weights[known]) if known.any() else terms[0])
        return np.array(means)

    def arm_counts(self) -> dict[str, Array]:
        """Each arm's rows at each level, or within half a step of each value."""
        column, values = self._columns[self.name], self.values
        if self.discrete:
            codes, levels = pd.factorize(column)
            place = np.array([values.index(plain(level)) for level in levels])[codes]
        else:
            low, high = np.array(values, dtype=float)[[0, -1]]
            place = np.round((column.to_numpy() - low) / ((high - low) or 1) * (len(values) - 1))
        inside, arms = (place >= 0) & (place < len(values)), self.sample.arms
        return {
            f"{arms.name} = {level}": np.bincount(
                place[inside & (self.sample.rows.arm == arm)].astype(int), minlength=len(values)
            )
            for arm, level in enumerate(arms.levels)
        }

    @property
    def _columns(self) -> Columns:
        return self.sample.require_memory("Plotting along a covariate").columns
