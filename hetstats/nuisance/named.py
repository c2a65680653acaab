"""The columns as the user's data has them, for a learner that picks them by name."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.nuisance.columns import ScaledColumns

# Scaling and unscaling spoil the digits past these. Rounding gives a whole number back exactly.
KEPT_DIGITS = 14


@dataclass(frozen=True)
class _Labelled:
    """A factor: the places of its indicators, and their ``coding`` of each of its ``labels``."""

    places: list[int]
    coding: Array
    labels: pd.Series

    def __call__(self, scaled: Array) -> pd.Series:
        nearness = scaled[:, self.places] @ self.coding.T - (self.coding**2).sum(axis=1) / 2
        return self.labels.iloc[nearness.argmax(axis=1)].reset_index(drop=True)


@dataclass(frozen=True)
class NamedColumns:
    """From scaled columns to a frame in their own units, with one column of labels for a factor."""

    columns: ScaledColumns
    decimals: Array
    factors: dict[str, _Labelled]

    @classmethod
    def of(cls, sample: Sample, columns: ScaledColumns) -> "NamedColumns":
        scaled, given = columns(sample.rows), sample.require_memory("A learner").columns
        made_of = [
            side.variables[c] if side.factor[c] is not None else frozenset()
            for side in columns.sides.values()
            for c in side.used
        ]
        factors = {}
        for places in map(list, columns.variables):
            if len(made_of[places[0]]) == 1 and (name := min(made_of[places[0]])) in given:
                labels = pd.Series(given[name])
                coding, first = np.unique(scaled[:, places], axis=0, return_index=True)
                if len(first) == labels.nunique() and name not in columns.names:
                    factors[name] = _Labelled(places, coding, labels.iloc[first])
        largest = np.abs(columns.in_own_units(scaled)).max(axis=0)
        return cls(columns, KEPT_DIGITS - np.ceil(np.log10(largest)).astype(int), factors)

    def __call__(self, scaled: Array) -> pd.DataFrame:
        owner = {place: name for name, own in self.factors.items() for place in own.places}
        values, frame = self.columns.in_own_units(scaled), {}
        for place, name in enumerate(self.columns.names):
            if place not in owner:
                frame[name] = values[:, place].round(self.decimals[place])
            elif owner[place] not in frame:
                frame[owner[place]] = self.factors[owner[place]](scaled)
        return pd.DataFrame(frame)
