"""The forest plot, with a journal's columns of text on both sides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hetstats.errors import optional_import
from hetstats.reporting.plots import (
    ORANGE,
    Canvas,
    Keywords,
    Style,
    figure_of,
    literal,
    mark_no_effect,
    require_something,
)
from hetstats.typing import Axes, Figure

# In points: the size of the columns' text, the gap between them, and the width left to the data.
TEXT_SIZE, COLUMN_GAP, DATA_WIDTH = 8.5, 11, 190


@dataclass(frozen=True)
class Margins:
    """Columns of text by their headings, with a cell for each line, ``left`` and ``right``."""

    left: Mapping[str, Sequence[str]] = field(default_factory=dict)
    right: Mapping[str, Sequence[str]] = field(default_factory=dict)


def _width(texts: Sequence[str]) -> float:
    optional_import("matplotlib", "plot")
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import TextToPath

    font, measure = FontProperties(size=TEXT_SIZE, weight="bold"), TextToPath()
    lines = (line for text in texts for line in text.splitlines() if line)
    return max(
        (measure.get_text_width_height_descent(own, font, False)[0] for own in lines), default=0
    )


def _write(ax: Axes, columns: Mapping[str, Sequence[str]], side: int) -> float:
    """Set columns outwards from the left (0) or right (1) edge. Returns the room that they took."""
    taken, sign = 0.0, 2 * side - 1
    for heading, cells in list(columns.items())[::sign]:
        width = _width([heading, *cells])
        look: Style = {"xytext": (sign * (taken + COLUMN_GAP + width / 2), 0), "ha": "center"}
        look |= {"textcoords": "offset points", "fontsize": TEXT_SIZE, "annotation_clip": False}
        ax.annotate(
            literal(heading), (side, 1), xycoords=ax.transAxes, va="bottom", weight="bold", **look
        )
        for line, text in enumerate(cells):
            where = ax.get_yaxis_transform()
            if text:
                ax.annotate(literal(text), (side, line), xycoords=where, va="center", **look)
        taken += COLUMN_GAP + width
    return taken


def forest(
    frame: pd.DataFrame,
    labels: tuple[str, str],
    ax: Axes | None,
    margins: Margins = Margins(),
    *,
    headings: Sequence[int] = (),
    overall: int | None = None,
    is_ratio: bool = False,
    keywords: Keywords | None = None,
) -> Figure:
    """An estimate and its interval on each line, but for the lines that are ``headings``.

    The ``overall`` line has a diamond, and its estimate is drawn through all the others.
    """
    lines = np.setdiff1d(np.arange(len(frame)), [*headings, overall or -1])
    own = frame.iloc[lines]
    require_something(own["effect"].to_numpy(), "in any group")
    is_sized = ax is not None or "figsize" in (keywords or {})
    canvas = Canvas(ax, labels, keywords, height=1.2 + 0.24 * len(frame))
    ax = canvas.ax
    ax.hlines(lines, own["ci_lower"], own["ci_upper"], color=canvas.colour)
    marks = {"marker": "s", "linestyle": "", "markersize": 5, **canvas.marks}
    ax.plot(own["effect"], lines, color=canvas.colour, **marks)
    mark_no_effect(ax, "x", is_ratio)
    if overall is not None and np.isfinite(frame["effect"].iloc[overall]):
        low, middle, high = frame[["ci_lower", "effect", "ci_upper"]].iloc[overall]
        ax.axvline(middle, color=ORANGE, linestyle="--", linewidth=0.8)
        ax.fill([low, middle, high, middle], overall + np.array([0, 0.3, 0, -0.3]), color=ORANGE)

    bold = [*headings, overall]
    names = [
        "   " * bool(headings and at not in bold) + name for at, name in enumerate(frame.index)
    ]
    ax.set_yticks(range(len(frame)), map(literal, names), ha="left", fontsize=TEXT_SIZE)
    for line, label in enumerate(ax.get_yticklabels()):
        label.set_fontweight("bold" if line in bold else "normal")
    before, after = (
        _write(ax, margins.left, 0) + _width(names) + COLUMN_GAP,
        _write(ax, margins.right, 1),
    )
    ax.tick_params(axis="y", length=0, pad=before)
    ax.tick_params(axis="x", labelsize=TEXT_SIZE)
    ax.spines["left"].set_visible(False)
    ax.set_ylim(len(frame) - 0.4, -0.6)
    if not is_sized:
        figure = figure_of(ax)
        figure.set_size_inches(
            (before + DATA_WIDTH + after + COLUMN_GAP) / 72, figure.get_figheight()
        )
    figure = canvas.finish()
    ax.set_title(ax.get_title(), pad=3.5 * TEXT_SIZE if margins.right else None)
    return figure
