"""Frames that print and export as a summary does."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from hetstats.reporting.files import FilePath
from hetstats.reporting.labels import Labels
from hetstats.reporting.tables import (
    PrintedTable,
    Report,
    fixed,
    measured_among,
    probability,
    styled,
)

if TYPE_CHECKING:
    from hetstats.reporting.summary import Summary

# How some columns are headed, and written if they are not in the data's units.
COLUMN_STYLES: dict[str, tuple[str, Callable[[Any], str] | None]] = {
    "pvalue": ("p", probability),
    "pvalue_adjusted": ("Holm p", probability),
    "df": ("df", partial(fixed, decimals=0)),
    "degree": ("degree", str),
    "not_computed": ("not computed", str),
    "mean_treated": ("treated", None),
    "mean_reference": ("reference", None),
}


class ExportedFrame(pd.DataFrame):
    """A frame that has a summary, and exports as one. A slice of it is a plain frame."""

    def summary(
        self,
        *,
        title: str | None = None,
        labels: Mapping[str, str] | None = None,
        digits: int | None = None,
        notes: bool = True,
    ) -> "Summary":
        """The table with its tests and notes, for printing or export.

        Parameters
        ----------
        title : str, optional
            Replaces the default title.
        labels : dict, optional
            What to print for a variable's name, or for a subgroup.
        digits : int, optional
            The decimals of estimates, their errors and their intervals.
        notes : bool, default True
            False leaves out every note but the warnings.
        """
        from hetstats.reporting.summary import Summary

        report = self._report(labels)
        return Summary(styled(replace(report, title=title or report.title), digits, notes))

    def to_file(
        self,
        path: FilePath,
        *,
        caption: str | None = None,
        label: str | None = None,
        labels: Mapping[str, str] | None = None,
        digits: int | None = None,
        notes: bool = True,
    ) -> None:
        """Write the summary to a file, in the format that its suffix names.

        Parameters
        ----------
        path : str or Path
            Ends in ``.tex``, ``.docx``, ``.html``, ``.md``, ``.csv`` or ``.txt``.
        caption : str, optional
            Replaces the title.
        label : str, optional
            The key for LaTeX's ``ref``; for a ``.tex`` file only.
        labels : dict, optional
            What to print for a variable's name, or for a subgroup.
        digits : int, optional
            The decimals of estimates, their errors and their intervals.
        notes : bool, default True
            False leaves out every note but the warnings.
        """
        summary = self.summary(labels={} if labels is None else labels, digits=digits, notes=notes)
        summary.to_file(path, caption=caption, label=label)

    def _report(self, labels: Mapping[str, str] | None) -> Report:
        raise NotImplementedError


class CovariateFrame(ExportedFrame):
    """A frame with a row for each covariate, which has ``summary()`` and ``to_file()``."""

    _metadata = ["_title", "_notes"]

    def _report(self, labels: Mapping[str, str] | None) -> Report:
        words, columns = Labels(labels), []
        for name, column in self.items():
            write: Callable[[Any], str] = partial(measured_among, sizes=list(column))
            columns.append(map(COLUMN_STYLES.get(str(name), ("", None))[1] or write, column))
        rows = list(zip(map(words.within, self.index), *columns, strict=True))
        header = ["", *(COLUMN_STYLES.get(name, (name,))[0] for name in self.columns)]
        return Report(words.within(self._title), (), [PrintedTable(header, rows)], self._notes)


def covariate_frame(frame: pd.DataFrame, title: str, notes: Sequence[str]) -> CovariateFrame:
    table = CovariateFrame(frame.copy())
    table._title, table._notes = title, list(notes)
    return table
