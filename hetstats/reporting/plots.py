"""The pictures. Each draws on ``ax``, or on a new figure, and returns the figure."""

from collections.abc import Sequence
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from hetstats.errors import optional_import
from hetstats.linalg import Array
from hetstats.typing import Axes, Figure

# Keywords for matplotlib.
Style = dict[str, Any]

BLUE, ORANGE, GREY = "#1f5f9f", "#c8571b", "#555555"


def literal(text: object) -> str:
    """Text that matplotlib will not take for mathematics."""
    return str(text).replace("$", r"\$")


def axes(ax: Axes | None, xlabel: str, ylabel: str, height: float = 4.0) -> Axes:
    """The axes to draw on, labelled."""
    if ax is None:
        pyplot = optional_import("matplotlib.pyplot", "plot")
        _, ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def figure_of(ax: Axes) -> Figure:
    return cast(Figure, ax.figure)


def banded_curve(
    x: Array,
    frame: pd.DataFrame,
    labels: tuple[str, str],
    alpha: float,
    ax: Axes | None,
    *,
    average: float | None = None,
    style: Literal["line", "steps", "points"] = "line",
) -> Figure:
    """An estimate with both bands, as a "line", as "steps" or as "points" at named levels.

    The frame's columns are the estimate, its error, and the ends of each band.
    """
    ax = axes(ax, *labels)
    estimate, _, lower, upper, uniform_lower, uniform_upper = frame.to_numpy().T
    level = f"{100 * (1 - alpha):g}%"
    if style == "points":
        ax.set_xticks(range(len(x)), map(literal, x))
        ax.set_xlim(-0.5, len(x) - 0.5)
        x = np.arange(len(x))
    step: Literal["post"] | None = "post" if style == "steps" else None
    for name, low, high, shade in (
        ("uniform", uniform_lower, uniform_upper, 0.15),
        ("pointwise", lower, upper, 0.3),
    ):
        look: Style = {"color": BLUE, "alpha": shade, "label": f"{level} {name} band"}
        if style == "points":
            ax.vlines(x, low, high, linewidth=9, **look)
        else:
            ax.fill_between(x, low, high, step=step, linewidth=0, **look)
    line: dict[str, Style] = {
        "points": {"marker": "o", "linestyle": ""},
        "steps": {"drawstyle": "steps-post"},
    }
    ax.plot(x, estimate, color=BLUE, label="Estimate", **line.get(style, {}))
    if average is not None:
        ax.axhline(average, color=ORANGE, linestyle="--", label="Average")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.legend(frameon=False, fontsize="small")
    return figure_of(ax)


def forest(
    frame: pd.DataFrame, labels: tuple[str, str], ax: Axes | None, average: float | None
) -> Figure:
    """An estimate and its interval on each line."""
    ax = axes(ax, *labels, height=1.6 + 0.35 * len(frame))
    lines = np.arange(len(frame))
    ax.hlines(lines, frame["ci_lower"], frame["ci_upper"], color=BLUE)
    ax.plot(frame["effect"], lines, "o", color=BLUE)
    ax.axvline(0, color=GREY, linewidth=0.8)
    if average is not None:
        ax.axvline(average, color=ORANGE, linestyle="--", label="Average")
        ax.legend(frameon=False, fontsize="small", loc="lower right", bbox_to_anchor=(1, 1))
    ax.set_yticks(lines, map(literal, frame.index))
    ax.set_ylim(len(frame) - 0.5, -0.5)
    return figure_of(ax)


def null_distribution(
    null: str, drawn: Array, statistic: float, pvalue: float, ax: Axes | None
) -> Figure:
    """The bootstrap draws, with the statistic marked."""
    ax = axes(ax, "Test statistic", "Bootstrap draws")
    # A few wild draws would squeeze the rest into one bar, so the last bar takes them.
    cap = max(np.quantile(drawn, 0.995), statistic)
    ax.hist(
        np.minimum(drawn, cap),
        bins=40,
        color=BLUE,
        alpha=0.5,
        label="Under the null",
    )
    ax.axvline(statistic, color=ORANGE, label=f"Observed (p = {pvalue:.3f})")
    ax.set_title(literal(f"Null: {null}"))
    ax.legend(frameon=False, fontsize="small")
    return figure_of(ax)


def overlap(edges: Array, shares: Array, names: Sequence[str], ax: Axes | None) -> Figure:
    """The histogram of the propensity in each arm."""
    ax = axes(ax, f"Probability of {names[1]}", "Share of the arm")
    for share, name, colour in zip(shares, names, (ORANGE, BLUE), strict=True):
        ax.bar(
            edges[:-1],
            share,
            np.diff(edges),
            align="edge",
            color=colour,
            alpha=0.5,
            label=literal(name),
        )
    ax.legend(frameon=False, fontsize="small")
    return figure_of(ax)
