"""The pictures. Each draws on ``ax``, or on a new figure, and returns the figure."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from hetstats.errors import DataError, UnknownOptionError, listing, optional_import, suggestion
from hetstats.linalg import Array
from hetstats.reporting.tables import stated
from hetstats.typing import Axes, Figure

# Keywords for matplotlib.
Style = dict[str, Any]
Keywords = Mapping[str, object]

BLUE, ORANGE, GREY = "#1f5f9f", "#c8571b", "#555555"
# The reference arm, then the treated ones; none is the colour of the estimate or the average.
ARM_COLOURS = ("#8c8c8c", "#2a9d6f", "#8e5ea8", "#c9a227", "#d16a9c")
# Subgroups after the first, which has the estimate's colour.
GROUP_COLOURS = (ORANGE, *ARM_COLOURS[1:])
MARKERS = "os^Dv"
OF_AXES = ("title", "xlabel", "ylabel", "xlim", "ylim", "xscale", "yscale")
# The share of a plot's height that shows where the arms lie, and a legend's line in points.
STRIP, LEGEND_LINE = 0.13, 13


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


def legend(ax: Axes, more: Sequence[object] = ()) -> None:
    """A legend above the axes, where it can hide nothing, with any title above that."""
    found: list[Any] = [*ax.get_legend_handles_labels()[0], *more]
    handles = list({id(handle): handle for handle in found}.values())
    names = [handle.get_label() for handle in handles]
    # A character is about a fifteenth of an inch, and a handle takes six of them.
    room = 15 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    columns = next(
        count
        for count in range(max(len(names), 1), 0, -1)
        if count == 1
        or sum(max(map(len, own)) + 6 for own in np.array_split(np.array(names), count)) <= room
    )
    if handles:
        look: Style = {"frameon": False, "fontsize": "small", "borderaxespad": 0}
        look |= {"handlelength": 1.6, "columnspacing": 1.2, "ncols": columns}
        # matplotlib leaves out an entry that starts with an underscore, as a column's name may.
        box = ax.legend(handles, [""] * len(names), loc="lower left", bbox_to_anchor=(0, 1), **look)
        for text, name in zip(box.get_texts(), names, strict=True):
            text.set_text(name)
        ax.set_title(ax.get_title(), pad=9 + LEGEND_LINE * -(-len(names) // columns))


class Canvas:
    """Axes, and the user's keywords: for the figure, for the axes, and the rest for the data."""

    def __init__(
        self,
        ax: Axes | None,
        labels: tuple[str, str],
        keywords: Keywords | None,
        marks: Literal["line", "bars"] = "line",
        height: float = 4.0,
    ) -> None:
        given: Style = dict(keywords or {})
        size = given.pop("figsize", None)
        if size is not None and ax is not None:
            raise DataError("figsize= sizes a new figure, and ax= already has one; pass just one.")
        self.settings = {name: given.pop(name) for name in OF_AXES if name in given}
        self.marks = _checked(given, marks)
        self.colour = self.marks.pop("color", BLUE)
        self.ax = axes(ax, *labels, height)
        if size is not None:
            figure_of(self.ax).set_size_inches(size)

    def finish(self, more: Sequence[object] = ()) -> Figure:
        self.ax.set(**self.settings)
        legend(self.ax, more)
        return figure_of(self.ax)


def _checked(keywords: Style, marks: Literal["line", "bars"]) -> Style:
    """The keywords under their full names, if a line, or a bar, takes them."""
    optional_import("matplotlib", "plot")
    from matplotlib import cbook, lines, patches

    kind = lines.Line2D if marks == "line" else patches.Rectangle
    known = [name[4:] for name in dir(kind) if name.startswith("set_")]
    for name in keywords:
        if name not in known:
            raise UnknownOptionError(
                f"This plot has no option {name!r}.{suggestion(name, [*OF_AXES, 'labels', *known])}"
                f" It takes figsize, {listing(OF_AXES)}, and the properties of a {kind.__name__}."
            )
    return dict(cbook.normalize_kwargs(keywords, kind))


def require_something(values: Array, what: str) -> None:
    if not np.isfinite(values).any():
        raise DataError(
            f"There is nothing to plot: the effect has no estimate {what}, for want of rows in "
            "an arm or of a first stage. Use fewer groups or terms, or another variable."
        )


def mark_no_effect(ax: Axes, axis: Literal["x", "y"], is_ratio: bool) -> None:
    """A line at zero; or at one, on a log axis with plain numbers."""
    from matplotlib import ticker

    (ax.axvline if axis == "x" else ax.axhline)(float(is_ratio), color=GREY, linewidth=0.8)
    if is_ratio:
        ax.set(**{f"{axis}scale": "log"})
        own = ax.xaxis if axis == "x" else ax.yaxis
        decades = np.ptp(np.log10(own.get_view_interval()))
        steps = (1,) if decades > 2.5 else (1, 2, 5) if decades > 0.9 else (1, 1.5, 2, 3, 4, 6, 8)
        own.set_major_locator(ticker.LogLocator(subs=steps, numticks=20))
        own.set_major_formatter(ticker.FormatStrFormatter("%g"))
        own.set_minor_locator(ticker.NullLocator())


def banded_curve(
    x: Array,
    frame: pd.DataFrame,
    labels: tuple[str, str],
    alpha: float,
    ax: Axes | None,
    *,
    average: float | None = None,
    style: Literal["line", "steps", "points"] = "line",
    is_ratio: bool = False,
    keywords: Keywords | None = None,
) -> Figure:
    """An estimate with its bands, as a "line", as "steps" or as "points" at named levels.

    The frame's columns are the estimate, its error, the ends of each band, and then perhaps the
    count of each arm's rows at each point.
    """
    estimate, _, *ends = frame.iloc[:, :6].to_numpy().T
    require_something(estimate, f"at any value of {labels[0]}")
    canvas = Canvas(ax, labels, keywords)
    ax, level = canvas.ax, f"{100 * (1 - alpha):g}%"
    if style != "points" and np.isfinite(estimate).sum() == 1:
        x, style = np.array([f"{value:g}" for value in x]), "points"
    if style == "points":
        slanted: Style = {"rotation": 45, "ha": "right"} if len("".join(map(str, x))) > 50 else {}
        ax.set_xticks(range(len(x)), map(literal, x), **slanted)
        ax.set_xlim(-0.5, len(x) - 0.5)
        x = np.arange(len(x))
    line: dict[str, Style] = {
        "points": {"marker": "o", "linestyle": ""},
        "steps": {"drawstyle": "steps-post"},
    }
    own = {"label": "Estimate", "zorder": 3, **line.get(style, {}), **canvas.marks}
    ax.plot(x, estimate, color=canvas.colour, **own)
    if average is not None and np.isfinite(average):
        ax.axhline(average, color=ORANGE, linestyle="--", label="Average")
    step: Literal["post"] | None = "post" if style == "steps" else None
    bands = zip(("pointwise", "uniform"), ends[::2], ends[1::2], (0.3, 0.15), strict=False)
    for name, low, high, shade in bands:
        look: Style = {"color": canvas.colour, "alpha": shade, "label": f"{level} {name} band"}
        if style == "points":
            ax.vlines(x, low, high, linewidth=9, **look)
        else:
            ax.fill_between(x, low, high, step=step, linewidth=0, **look)
    mark_no_effect(ax, "y", is_ratio)
    return canvas.finish(_arms_strip(canvas, x, frame.iloc[:, 6:], is_levels=style == "points"))


def curves(
    frames: Mapping[str, pd.DataFrame],
    labels: tuple[str, str],
    ax: Axes | None,
    *,
    at_levels: bool,
    is_ratio: bool,
    keywords: Keywords | None = None,
) -> Figure:
    """Each group's effect along a covariate, in its pointwise band."""
    require_something(np.array([own["effect"] for own in frames.values()]), "in any group")
    canvas = Canvas(ax, labels, keywords)
    ax, colours = canvas.ax, cycle([canvas.colour, *GROUP_COLOURS])
    for place, ((name, own), colour) in enumerate(zip(frames.items(), colours, strict=False)):
        x, (low, high) = own.index.to_numpy(), own[["ci_lower", "ci_upper"]].to_numpy().T
        look: Style = {"label": literal(name), "color": colour}
        if at_levels:
            ax.set_xticks(range(len(x)), map(literal, x))
            x = np.arange(len(x)) + 0.5 * ((place + 0.5) / len(frames) - 0.5)
            ax.vlines(x, low, high, color=colour)
            look |= {"marker": "o", "linestyle": ""}
        else:
            ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        ax.plot(x, own["effect"].to_numpy(), **look | canvas.marks)
    mark_no_effect(ax, "y", is_ratio)
    return canvas.finish()


def event_study(
    frames: Mapping[str, pd.DataFrame],
    labels: tuple[str, str],
    alpha: float,
    ax: Axes | None,
    keywords: Keywords | None = None,
) -> Figure:
    """Each group's effects by period, with a thick pointwise band in a thin uniform one."""
    canvas = Canvas(ax, labels, keywords)
    ax, level, step = canvas.ax, f"{100 * (1 - alpha):g}%", 0.6 / max(len(frames), 2)
    for place, (name, own) in enumerate(frames.items()):
        x = own.index.to_numpy() + step * (place - (len(frames) - 1) / 2)
        colour = canvas.colour if not place else GROUP_COLOURS[(place - 1) % len(GROUP_COLOURS)]
        style: Style = {
            "marker": "o",
            "linestyle": "",
            "label": literal(name or "Estimate"),
            **canvas.marks,
        }
        ax.plot(x, own["effect"].to_numpy(), color=colour, zorder=3, **style)
        for band, ends, width in (("pointwise", "ci", 5), ("uniform", "uniform", 1)):
            label = f"{level} {band} band" if place == len(frames) - 1 else None
            look: Style = {
                "color": colour,
                "linewidth": width,
                "alpha": width**-0.65,
                "label": label,
            }
            ax.vlines(x, own[f"{ends}_lower"].to_numpy(), own[f"{ends}_upper"].to_numpy(), **look)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.axvline(-0.5, color=GREY, linewidth=0.8, linestyle=":")
    ax.locator_params(axis="x", integer=True)
    return canvas.finish([])


def _arms_strip(canvas: Canvas, x: Array, counts: pd.DataFrame, is_levels: bool) -> list[object]:
    """Each arm's histogram, in room made beneath the data. Returns the handles for the legend."""
    if counts.columns.empty:
        return []
    ax = canvas.ax
    low, high = ax.get_ylim()
    if not {"ylim", "yscale"} & set(canvas.settings):
        ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    room = STRIP / (1 - STRIP)
    is_log = ax.get_yscale() == "log"
    ax.set_ylim(low * (low / high) ** room if is_log else low - (high - low) * room, high)
    strip = ax.inset_axes((0, 0, 1, STRIP), sharex=ax)
    strip.set_axis_off()
    handles: list[object] = []
    shares = (counts / counts.sum().clip(lower=1)).to_numpy().T
    for arm, (name, share) in enumerate(zip(counts.columns, shares, strict=True)):
        look: Style = {
            "color": ARM_COLOURS[arm % len(ARM_COLOURS)],
            "label": literal(name),
            "alpha": 0.5,
        }
        if is_levels:
            width = 0.5 / len(shares)
            handles.append(strip.bar(x - 0.25 + arm * width, share, width, align="edge", **look))
        else:
            handles.append(strip.fill_between(x, share, step="mid", linewidth=0.5, **look))
    strip.set_ylim(0, 1.05 * shares.max())
    return handles


def discontinuity(
    groups: Sequence[tuple[str, Sequence[tuple[Array, Array]]]],
    cutoff: float,
    labels: tuple[str, str],
    ax: Axes | None,
    keywords: Keywords | None = None,
) -> Figure:
    """Each named group's points and line on each side. A ``color`` is the first group's."""
    canvas = Canvas(ax, labels, keywords)
    colours = cycle([canvas.colour, *GROUP_COLOURS, GREY])
    for place, (name, sides) in enumerate(groups):
        colour, marker = next(colours), MARKERS[place % len(MARKERS)]
        look: Style = {"marker": marker, "markersize": 4, "linestyle": "", "color": colour}
        points = np.hstack([own for own, _ in sides])
        (dots,) = canvas.ax.plot(*points, **{**look, "label": literal(name), **canvas.marks})
        for _, line in sides:
            canvas.ax.plot(*line, color=dots.get_color())
    canvas.ax.axvline(cutoff, color=GREY, linewidth=0.8, linestyle="--")
    return canvas.finish()


def null_distribution(
    null: str,
    bars: pd.DataFrame,
    statistic: float,
    pvalue: float,
    ax: Axes | None,
    keywords: Keywords | None = None,
) -> Figure:
    """The histogram of the bootstrap draws, with the statistic marked."""
    canvas = Canvas(ax, ("Test statistic", "Bootstrap draws"), keywords, "bars")
    own = {"alpha": 0.5, "label": "Under the null", "color": canvas.colour, **canvas.marks}
    _bars(canvas.ax, bars.index, bars["draws"], own)
    canvas.ax.axvline(statistic, color=ORANGE, label=f"Observed ({stated(pvalue)})")
    canvas.ax.set_title(literal(f"Null: {null}"))
    return canvas.finish()


def overlap(shares: pd.DataFrame, ax: Axes | None, keywords: Keywords | None = None) -> Figure:
    """The histogram of the propensity in each arm. A ``color`` is the treated arm's."""
    labels = f"Probability of {shares.columns[1]}", "Share of the arm"
    canvas, arms = Canvas(ax, labels, {"color": ARM_COLOURS[1], **(keywords or {})}, "bars"), []
    for (name, share), colour in zip(shares.items(), (ARM_COLOURS[0], canvas.colour), strict=True):
        own = {"alpha": 0.5, "label": literal(name), "color": colour, **canvas.marks}
        arms.append(_bars(canvas.ax, shares.index, share, own))
    return canvas.finish(() if "label" in canvas.marks else arms)


def _bars(ax: Axes, bins: pd.IntervalIndex, heights: pd.Series, look: Style) -> object:
    return ax.bar(bins.left, heights, bins.length, align="edge", **look)
