"""The forest plot."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hetstats.reporting.plots import GREY, ORANGE, Canvas, Keywords, literal, require_something
from hetstats.typing import Axes, Figure


def forest(
    frame: pd.DataFrame,
    labels: tuple[str, str],
    ax: Axes | None,
    average: float | None,
    *,
    headings: Mapping[int, tuple[str, str]] | None = None,
    keywords: Keywords | None = None,
) -> Figure:
    """An estimate and its interval on each line.

    ``headings`` go above some lines, by their place: a name, and a remark for the right margin.
    """
    require_something(frame["effect"].to_numpy(), "in any group")
    headings = headings or {}
    places = np.arange(len(frame))
    lines = places + np.cumsum(np.isin(places, list(headings)))
    count = len(frame) + len(headings)
    canvas = Canvas(ax, labels, keywords, height=1.6 + (0.26 if headings else 0.35) * count)
    ax = canvas.ax
    ax.hlines(lines, frame["ci_lower"], frame["ci_upper"], color=canvas.colour)
    own = {"marker": "o", "linestyle": "", **canvas.marks}
    ax.plot(frame["effect"], lines, color=canvas.colour, **own)
    ax.axvline(0, color=GREY, linewidth=0.8)
    if average is not None and np.isfinite(average):
        ax.axvline(average, color=ORANGE, linestyle="--", label="Average")

    names = dict(zip(lines.tolist(), map(literal, frame.index), strict=True))
    remarks = dict.fromkeys(lines[frame["effect"].isna()].tolist(), "no estimate")
    above = {int(lines[place]) - 1: heading for place, heading in headings.items()}
    names |= {line: literal(name) for line, (name, _) in above.items()}
    remarks |= {line: remark for line, (_, remark) in above.items()}
    ax.set_yticks(range(count), [names[line] for line in range(count)])
    for line in above:
        ax.get_yticklabels()[line].set_fontweight("bold")
    if headings:
        ax.tick_params(axis="y", length=0)
    for line, remark in remarks.items():
        where = ax.get_yaxis_transform()
        ax.text(1.02, line, literal(remark), transform=where, va="center", fontsize="small")
    ax.set_ylim(count - 0.5, -0.5)
    return canvas.finish()
