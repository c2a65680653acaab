"""The pictures. Each draws on ``ax``, or on a new figure, and returns the figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hetstats.errors import DataError, optional_import
from hetstats.linalg import Array
from hetstats.results.records import HypothesisTest

BLUE, ORANGE, GREY = "#1f5f9f", "#c8571b", "#555555"


def literal(text: Any) -> str:
    """Text that matplotlib will not take for mathematics."""
    return str(text).replace("$", r"\$")


def axes(ax: Any, xlabel: str, ylabel: str, height: float = 4.0) -> Any:
    """The axes to draw on, labelled."""
    if ax is None:
        pyplot = optional_import("matplotlib.pyplot", "plot")
        _, ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def banded_curve(
    x: Any,
    frame: pd.DataFrame,
    labels: tuple[str, str],
    alpha: float,
    ax: Any,
    *,
    average: float | None = None,
    style: str = "line",
) -> Any:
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
    step = "post" if style == "steps" else None
    for name, low, high, shade in (
        ("uniform", uniform_lower, uniform_upper, 0.15),
        ("pointwise", lower, upper, 0.3),
    ):
        look = {"color": BLUE, "alpha": shade, "label": f"{level} {name} band"}
        if style == "points":
            ax.vlines(x, low, high, linewidth=9, **look)
        else:
            ax.fill_between(x, low, high, step=step, linewidth=0, **look)
    line = {"points": {"marker": "o", "linestyle": ""}, "steps": {"drawstyle": "steps-post"}}
    ax.plot(x, estimate, color=BLUE, label="Estimate", **line.get(style, {}))
    if average is not None:
        ax.axhline(average, color=ORANGE, linestyle="--", label="Average")
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.legend(frameon=False, fontsize="small")
    return ax.figure


def forest(frame: pd.DataFrame, labels: tuple[str, str], ax: Any, average: float | None) -> Any:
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
    return ax.figure


def null_distribution(test: HypothesisTest, ax: Any) -> Any:
    """The bootstrap draws, with the statistic marked."""
    if test.null_distribution is None:
        why = test.reason or "its p-value was not simulated; fit with reps=999"
        raise DataError(f"{test.name} has no null distribution to plot: {why}.")
    ax = axes(ax, "Test statistic", "Bootstrap draws")
    # A few wild draws would squeeze the rest into one bar, so the last bar takes them.
    cap = max(np.quantile(test.null_distribution, 0.995), test.statistic)
    ax.hist(
        np.minimum(test.null_distribution, cap),
        bins=40,
        color=BLUE,
        alpha=0.5,
        label="Under the null",
    )
    ax.axvline(test.statistic, color=ORANGE, label=f"Observed (p = {test.pvalue:.3f})")
    ax.set_title(literal(f"Null: {test.null}"))
    ax.legend(frameon=False, fontsize="small")
    return ax.figure


def overlap(propensity: Array, in_arm: Array, names: Sequence[str], ax: Any) -> Any:
    """The distribution of the propensity in each arm."""
    ax = axes(ax, f"Probability of {names[1]}", "Share of the arm")
    for rows, name, colour in zip((~in_arm, in_arm), names, (ORANGE, BLUE), strict=True):
        share = np.full(rows.sum(), 1 / rows.sum())
        look = {"color": colour, "alpha": 0.5, "label": literal(name)}
        ax.hist(propensity[rows], np.linspace(0, 1, 51), weights=share, **look)
    ax.legend(frameon=False, fontsize="small")
    return ax.figure
