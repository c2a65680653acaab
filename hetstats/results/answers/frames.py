"""Frames that print and export as a summary does."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from hetstats.reporting.files import FilePath

if TYPE_CHECKING:
    from hetstats.reporting.summary import Summary


class ExportedFrame(pd.DataFrame):
    """A frame that has a summary, and exports as one. A slice of it is a plain frame."""

    def summary(
        self, *, title: str | None = None, labels: Mapping[str, str] | None = None
    ) -> "Summary":
        raise NotImplementedError

    def to_file(
        self,
        path: FilePath,
        *,
        caption: str | None = None,
        label: str | None = None,
        labels: Mapping[str, str] | None = None,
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
        """
        self.summary(labels={} if labels is None else labels).to_file(
            path, caption=caption, label=label
        )
