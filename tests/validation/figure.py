"""The figure of size and power beside other tools, from the table that has them."""

from tests import pages

MARKERS = "osD^"


def draw():
    from matplotlib.figure import Figure

    (_, *tools), rows = pages.read("rivals_power")
    names = [row[0].strip("*").replace("none: the size", "no variation") for row in rows]
    figure = Figure(figsize=(9, 2.9), layout="constrained")
    ax = figure.subplots()
    for place, tool in enumerate(tools):
        at = [index + 0.14 * (place - 1.5) for index in range(len(rows))]
        rates = [float(row[1 + place]) for row in rows]
        ax.plot(at, rates, MARKERS[place], label=tool.strip("`"), clip_on=False)
    ax.axhline(5, color="grey", linestyle=":", zorder=0)
    ax.axvspan(len(rows) - 2.5, len(rows) - 0.5, color="0.94", zorder=-1)
    ax.set_xticks(range(len(rows)), [name.replace(" ", "\n") for name in names])
    ax.set(ylabel="Rejections of a constant effect, %", ylim=(0, 100), xlim=(-0.5, len(rows) - 0.5))
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=len(tools), frameon=False)
    figure.savefig(pages.DOCS / "validation" / "peers.png", dpi=110)
