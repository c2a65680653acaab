"""The best linear projection of the effect on some terms."""

import html
from collections.abc import Mapping, Sequence

import pandas as pd

from hetstats.errors import Note
from hetstats.estimation.estimates import Estimates
from hetstats.estimation.records import HypothesisTest
from hetstats.publishing.labelled import estimates_table
from hetstats.reporting.labels import Labels
from hetstats.reporting.tables import Phrase, Report, measured
from hetstats.results.answers.frames import ExportedFrame
from hetstats.results.answers.subgroups import verdict


class LinearProjection(ExportedFrame):
    """A frame of coefficients, one row for each term. A dependent term's are NaN.

    Attributes
    ----------
    joint : HypothesisTest
        The test that every coefficient but the intercept is zero.
    """

    _metadata = ["joint", "_effect_label", "_alpha", "_df", "_notes"]

    def __repr__(self) -> str:
        return f"{self.to_string(float_format=measured)}\n{self.joint!r}"

    def _repr_html_(self) -> str:
        return f"{self.to_html(float_format=measured)}<p>{html.escape(repr(self.joint))}</p>"

    def _report(self, labels: Mapping[str, str] | None) -> Report:
        words = Labels(labels)
        rows = list(zip(map(words.within, self.index), self["coef"], self["std_err"], strict=True))
        title = f"{words.within(self._effect_label)}: best linear projection"
        note = Phrase(f"Test that the slopes are zero: {verdict(self.joint)}.")
        return Report(
            title,
            (),
            [estimates_table(rows, self._df, self._alpha)],
            [note, *map(str, self._notes)],
        )


def projection_frame(
    found: Estimates,
    joint: HypothesisTest,
    names: Sequence[str],
    label: str,
    notes: list[Note],
    alpha: float,
) -> LinearProjection:
    columns = {"coef": found.estimate, **found.inference(alpha)}
    table = LinearProjection(columns, pd.Index(names, name="term"))
    table._effect_label, table._alpha, table._df = label, alpha, found.df
    table.joint, table._notes = joint, notes
    return table
