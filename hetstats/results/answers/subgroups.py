"""Average effects by subgroup: the groups, their table, and the test that they are equal."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hetstats.errors import listing
from hetstats.estimation.estimates import Estimates
from hetstats.estimation.records import HypothesisTest
from hetstats.estimation.tails import holm
from hetstats.linalg import Array
from hetstats.reporting.forest import forest
from hetstats.reporting.labels import Labels, short_forms
from hetstats.reporting.tables import (
    Number,
    Phrase,
    PrintedTable,
    Report,
    fixed,
    measured,
    measured_among,
    probability,
    stated,
)
from hetstats.results.answers.frames import ExportedFrame
from hetstats.typing import Axes, Figure


class GroupEffects(ExportedFrame):
    """What the frames of subgroups' effects share."""

    _metadata = ["equality", "_effect_label", "_average", "_alpha", "_notes"]

    def _header(self) -> list[str]:
        ends = [f"[{self._alpha / 2:g}", f"{1 - self._alpha / 2:g}]"]
        return ["n", "effect", "std err", *ends, "p", "Holm p"]

    def _cells(self) -> list[list[Number]]:
        sizes = [*self["std_err"], self[["ci_lower", "ci_upper"]].abs().max(axis=None)]
        return [
            [fixed(nobs, 0), *(measured_among(value, sizes) for value in estimates)]
            + [probability(raw), probability(adjusted)]
            for nobs, *estimates, raw, adjusted in self.iloc[:, :7].itertuples(index=False)
        ]

    def _unknown(self, names: Sequence[object]) -> list[str]:
        unknown = [name for name, own in zip(names, self["effect"], strict=True) if np.isnan(own)]
        return (
            [f"No estimate for {listing(unknown)}: too few rows in an arm, or no first stage."]
            if unknown
            else []
        )


class Subgroups(GroupEffects):
    """A frame of average effects, one row for each subgroup.

    Attributes
    ----------
    equality : HypothesisTest
        The test that all the subgroups have the same average effect.
    """

    def __repr__(self) -> str:
        return f"{self.to_string(float_format=measured)}\n{self.equality!r}"

    def _repr_html_(self) -> str:
        return f"{self.to_html(float_format=measured)}<p>{html.escape(repr(self.equality))}</p>"

    def _report(self, labels: Mapping[str, str] | None) -> Report:
        words = Labels(labels)
        # Without labels, the rows are named as the frame's index names them.
        names = list(map(str, short_forms(self.index))) if labels is None else self._levels(words)
        rows = [[name, *cells] for name, cells in zip(names, self._cells(), strict=True)]
        table = PrintedTable([words.within(str(self.index.name)), *self._header()], rows)
        test = Phrase(f"Test that the subgroups are equal: {verdict(self.equality)}.")
        notes = [test, *self._remarks(), *self._unknown(names), *map(str, self._notes)]
        return Report(words.within(self._effect_label), (), [table], notes)

    def plot(
        self, *, labels: Mapping[str, str] | None = None, ax: Axes | None = None, **keywords: Any
    ) -> Figure:
        """A forest plot of this frame; returns the Figure.

        Parameters
        ----------
        labels : dict, optional
            What to print for a variable's name, or for a subgroup.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        **keywords
            For matplotlib: ``figsize``, ``title``, ``xlabel``, ``xlim``, ``color`` and so on.
        """
        words = Labels(labels)
        lines = pd.DataFrame(self).set_axis(self._levels(words))
        names = words.within(self._effect_label), words.within(str(self.index.name))
        return forest(lines, names, ax, self._average, keywords=keywords)

    def _remarks(self) -> list[str]:
        return []

    def _levels(self, labels: Labels) -> list[str]:
        return labels.levels(str(self.index.name), self.index)


def verdict(test: HypothesisTest) -> str:
    return test.reason or f"chi2({test.df}) = {test.statistic:.3f}, {stated(test.pvalue)}"


def subgroups_frame(
    found: Estimates, index: pd.Index, nobs: Array, units: Array, alpha: float
) -> Subgroups:
    """The table. Each t statistic has one degree of freedom less than its smaller arm has units."""
    known = ~np.isnan(found.estimate) & (units > 1) & (found.std_err > 0)
    columns = {"effect": found.estimate, **found.inference(alpha, np.maximum(units - 1, 1))}
    columns = {name: np.where(known, own, np.nan) for name, own in columns.items()}
    table = Subgroups({"nobs": nobs, **columns, "pvalue_adjusted": holm(columns["pvalue"])}, index)
    row, differences = (
        ("equal_subgroups", "Subgroups are equal"),
        np.diff(np.eye(len(known))[known], axis=0),
    )
    table._alpha = alpha
    table.equality = (
        HypothesisTest.wald(*row, found.mapped(differences))
        if len(differences)
        else HypothesisTest(*row, reason="fewer than two subgroups have an estimate")
    )
    return table
