"""Size and power with fixed effects and with two-way clusters."""

from hetstats import HetTest
from tests.pages import table
from tests.panels import MISTAKEN, PANELS
from tests.validation.cells import rates

POWER_RUNS = 200
SLOPE = 0.5


def marked(rate):
    return f"{rate:.1f}" if 2.5 <= rate <= 8 else f"**{rate:.1f}**"


def panels():
    rows = []
    for label, (design, n) in (PANELS | MISTAKEN).items():
        name = f"panels, {label}"
        size = rates(name, HetTest, design, n, adjustment="auto")
        cells = list(map(marked, size.values()))
        if label in PANELS:
            varying = design.with_parameters(slope=SLOPE)
            power = rates(f"{name}, power", HetTest, varying, n, POWER_RUNS, adjustment="auto")
            cells = [f"{cell} ({power[row]:.0f})" for cell, row in zip(cells, size, strict=True)]
        rows.append([label, *cells])
    return table(["design", *(f"`{row}`" for row in size)], rows)
