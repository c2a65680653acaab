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
from hetstats.publishing.groups import GroupDigest, PublishedGroups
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
from hetstats.results.answers.group_layout import forest_of
from hetstats.typing import Axes, Figure, Label, Scale

ARM_COLUMNS = ["nobs_treated", "nobs_reference", "mean_treated", "mean_reference"]


class GroupEffects(ExportedFrame, PublishedGroups):
    """What the frames of subgroups' effects share."""

    _metadata = ["equality", "_effect_label", "_quantity", "_outcome", "_scale", "_alpha"]
    _metadata += ["_overall", "_arms", "_events", "_shown", "_notes"]

    def plot(
        self, *, labels: Mapping[str, str] | None = None, ax: Axes | None = None, **keywords: Any
    ) -> Figure:
        """A forest plot, with each arm's numbers and the p for interaction; returns the Figure.

        Parameters
        ----------
        labels : dict, optional
            What to print for a variable's name, a subgroup, "Treated", "Reference" or "Overall".
        ax : Axes, optional
            Where to draw. The default is a new figure.
        **keywords
            For matplotlib: ``figsize``, ``title``, ``xlabel``, ``xlim``, ``color`` and so on.
        """
        return forest_of(self._group_digest(), Labels(labels), ax, keywords)

    def _variables(self) -> dict[str, tuple[HypothesisTest, Sequence[Label]]]:
        """Each variable's test and levels, in the order of the rows."""
        raise NotImplementedError

    def _printed(self, words: Labels, variable: str, levels: Sequence[Label]) -> list[str]:
        """The levels under their labels; a bin without one has round limits."""
        plain, rounded = Labels(None).levels(variable, levels), self._shown[variable]
        return [
            words.level(variable, rounded[level]) if text == bare and level in rounded else text
            for level, text, bare in zip(levels, words.levels(variable, levels), plain, strict=True)
        ]

    def _lines(self, words: Labels) -> dict[str, pd.DataFrame]:
        frame = pd.DataFrame(self).reset_index(drop=True).assign(**self._events)
        found = {}
        for variable, (_, levels) in self._variables().items():
            own, frame = frame[: len(levels)], frame[len(levels) :]
            found[variable] = own.set_axis(self._printed(words, variable, levels))
        return found

    def _group_digest(self) -> GroupDigest:
        tests = {variable: test for variable, (test, _) in self._variables().items()}
        words = self._outcome, self._effect_label, self._quantity, self._arms
        rest = self._scale, self._alpha, self._notes
        return GroupDigest(self._lines, tests, self._overall, *words, *rest)

    def _header(self) -> list[str]:
        ends = [f"[{self._alpha / 2:g}", f"{1 - self._alpha / 2:g}]"]
        names = ["effect", "std err"] if self._scale == "difference" else ["ratio", "se of log"]
        return ["n", *names, *ends, "p", "Holm p"]

    def _cells(self) -> list[list[Number]]:
        sizes = [*self["std_err"], self[["ci_lower", "ci_upper"]].abs().max(axis=None)]
        return [
            [fixed(nobs, 0), *(measured_among(value, sizes) for value in estimates)]
            + [probability(raw), probability(adjusted)]
            for nobs, *estimates, raw, adjusted in self.iloc[:, :7].itertuples(index=False)
        ]

    def _unknown(self, names: Sequence[object]) -> list[str]:
        unknown = [name for name, own in zip(names, self["effect"], strict=True) if np.isnan(own)]
        why = "too few rows or events in an arm, or no first stage"
        return [f"No estimate for {listing(unknown)}: {why}."] if unknown else []


class Subgroups(GroupEffects):
    """A frame of average effects, one row for each subgroup.

    Of a ratio, ``effect`` and its interval are the ratio itself, and ``std_err`` is of its log.
    The last four columns are each arm's rows and its mean outcome, not adjusted for X. With an
    instrument, the arms are its own.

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
        names = self._printed(words, str(self.index.name), list(self.index))
        if labels is None and isinstance(self.index[0], tuple):  # As the index names them.
            names = list(map(str, short_forms(self.index)))
        rows = [[name, *cells] for name, cells in zip(names, self._cells(), strict=True)]
        table = PrintedTable([words.within(str(self.index.name)), *self._header()], rows)
        test = Phrase(f"Test that the subgroups are equal: {verdict(self.equality)}.")
        notes = [test, *self._remarks(), *self._unknown(names), *map(str, self._notes)]
        return Report(words.within(self._effect_label), (), [table], notes)

    def _remarks(self) -> list[str]:
        return []

    def _variables(self) -> dict[str, tuple[HypothesisTest, Sequence[Label]]]:
        return {str(self.index.name): (self.equality, list(self.index))}


def verdict(test: HypothesisTest) -> str:
    return test.reason or f"chi2({test.df}) = {test.statistic:.3f}, {stated(test.pvalue)}"


def effect_columns(
    found: Estimates, alpha: float, scale: Scale, df: Array | None = None
) -> dict[str, Array]:
    """An effect and its inference, from its log if it is a ratio."""
    columns = {"effect": found.estimate, **found.inference(alpha, df)}
    logs = ("effect", "ci_lower", "ci_upper") if scale != "difference" else ()
    with np.errstate(over="ignore"):
        return columns | {name: np.exp(columns[name]) for name in logs}


def subgroups_frame(
    found: Estimates, index: pd.Index, arms: pd.DataFrame, units: Array, alpha: float, scale: Scale
) -> Subgroups:
    """The table. Each t statistic has one degree of freedom less than its smaller arm has units."""
    known = ~np.isnan(found.estimate) & (units > 1) & (found.std_err > 0)
    columns = effect_columns(found, alpha, scale, np.maximum(units - 1, 1))
    columns = {name: np.where(known, own, np.nan) for name, own in columns.items()}
    columns["pvalue_adjusted"] = holm(columns["pvalue"])
    table = Subgroups(arms[["nobs"]].assign(**columns).join(arms[ARM_COLUMNS]).set_axis(index))
    row, differences = (
        ("equal_subgroups", "Subgroups are equal"),
        np.diff(np.eye(len(known))[known], axis=0),
    )
    table._alpha, table._scale = alpha, scale
    table._events = arms[["events_treated", "events_reference"]].to_dict("list")
    table.equality = (
        HypothesisTest.wald(*row, found.mapped(differences))
        if len(differences)
        else HypothesisTest(*row, reason="fewer than two subgroups have an estimate")
    )
    return table
