"""The effect on the outcome's quantiles: its table, its test and its plot."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hetstats.errors import Note, listing
from hetstats.estimation.durations.quantiles import Quantiles
from hetstats.estimation.estimates import Estimates
from hetstats.estimation.records import HypothesisTest
from hetstats.estimation.tails import critical_value
from hetstats.linalg import Array
from hetstats.reporting import plots
from hetstats.reporting.labels import Labels
from hetstats.reporting.tables import PrintedTable, Report, measured, measured_among, stated
from hetstats.results.answers.frames import ExportedFrame
from hetstats.typing import Axes, Figure

EQUAL = "equal_quantiles", "Effect is the same at every quantile"
BANDS = ["ci_lower", "ci_upper", "uniform_lower", "uniform_upper"]
# A value that holds this share of an arm, and several of its rows, is a mass point.
MASS_POINT, FEWEST_ON_POINT = 0.05, 5


class QuantileEffects(ExportedFrame):
    """A frame of differences between the treated and the untreated outcome's quantiles.

    They compare two distributions, and are nobody's own effect unless people keep their rank.

    Attributes
    ----------
    equality : HypothesisTest
        The test that the difference is the same at all these quantiles.
    """

    _metadata = ["equality", "_effect_label", "_average", "_alpha", "_notes"]

    def __repr__(self) -> str:
        return f"{self.to_string(float_format=measured)}\n{self.equality!r}"

    def plot(
        self, *, labels: Mapping[str, str] | None = None, ax: Axes | None = None, **keywords: object
    ) -> Figure:
        """Plot the effects with both bands, and the effect on the mean; returns the Figure.

        Parameters
        ----------
        labels : dict, optional
            What to print for a variable's name.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        **keywords
            For matplotlib: ``figsize``, ``title``, ``xlabel``, ``ylim``, ``color`` and so on.
        """
        names = "Quantile", Labels(labels).within(self._effect_label)
        x, frame = self.index.to_numpy(), self[["effect", "std_err", *BANDS]]
        return plots.banded_curve(
            x, frame, names, self._alpha, ax, average=self._average, keywords=keywords
        )

    def _report(self, labels: Mapping[str, str] | None) -> Report:
        sizes = [*self["std_err"], self[BANDS].abs().max(axis=None)]
        numbers = self[["quantile_reference", "effect", "std_err", *BANDS]]
        rows = [
            [f"{level:g}", *("" if np.isnan(own) else measured_among(own, sizes) for own in line)]
            for level, *line in numbers.itertuples()
        ]
        header = ["Quantile", "untreated", "effect", "std err", *["lower", "upper"] * 2]
        level, test = f"{100 * (1 - self._alpha):g}%", self.equality
        table = PrintedTable(
            header, rows, [("", 3), (f"{level} pointwise", 2), (f"{level} uniform", 2)]
        )
        verdict = f"not computed, because {test.reason}" if test.reason else stated(test.pvalue)
        notes = [f"Test that the effect is the same at every quantile: {verdict}."]
        title = f"{Labels(labels).within(self._effect_label)}, by quantile"
        return Report(title, (), [table], [*notes, *map(str, self._notes)])


def _largest(values: Array, scale: Array) -> Array:
    return np.abs(values / scale[:, None]).max(axis=0, initial=0)


def _equality(effect: Array, errors: Array) -> HypothesisTest:
    """The largest distance from the effects' precision-weighted mean, over its standard error."""
    if len(effect) < 2:
        return HypothesisTest(*EQUAL, reason="under two quantiles have an interval")
    both, precision = np.column_stack([effect, errors]), 1 / np.mean(errors**2, axis=1)
    both = both - precision @ both / precision.sum()
    largest = _largest(both, np.sqrt(np.mean(both[:, 1:] ** 2, axis=1)) + 1e-300)
    return HypothesisTest.simulated(*EQUAL, largest[0], largest[1:])


def quantile_frame(
    levels: Array, arms: tuple[Quantiles, Quantiles], nobs: int, df: int | None, alpha: float
) -> QuantileEffects:
    """A quantile has no interval where the draws cannot move it, or lose it past the horizon."""
    reference, treated = arms
    effect, errors = treated.value - reference.value, treated.errors - reference.errors
    error = np.sqrt(np.mean(errors**2, axis=1))
    is_late = ~(np.maximum(treated.lost, reference.lost) <= alpha / 2) | np.isnan(effect)
    on_mass = [own.mass > max(MASS_POINT, 2 * FEWEST_ON_POINT / nobs) for own in arms]
    is_stuck = ~is_late & ((on_mass[0] & on_mass[1] & (effect == 0)) | (error == 0))
    known = ~is_late & ~is_stuck
    error = np.where(known, error, np.nan)
    largest = _largest(errors[known], error[known])
    critical = max(np.quantile(largest, 1 - alpha), critical_value(alpha))
    margin = critical * critical_value(alpha, df) / critical_value(alpha) * error
    table = QuantileEffects(
        {
            "effect": effect,
            **Estimates.of(effect, error, df).inference(alpha),
            "uniform_lower": effect - margin,
            "uniform_upper": effect + margin,
            "quantile_treated": treated.value,
            "quantile_reference": reference.value,
        },
        pd.Index(levels, name="quantile"),
    )
    table.equality, table._alpha = _equality(effect[known], errors[known]), alpha
    said = [
        (
            is_late,
            "An arm's quantile is near or past the horizon at {}, and has no interval. Ask for "
            "lower quantiles.",
        ),
        (
            is_stuck,
            "Both arms are on one mass point at {}: the effect there is zero, and untested.",
        ),
        (
            known & np.any(on_mass, axis=0),
            "An arm is on a mass point at {}, where bands are rough.",
        ),
    ]
    table._notes = [
        Note(text.format(listing(f"{own:g}" for own in levels[where])), doubt=True)
        for where, text in said
        if where.any()
    ]
    return table
