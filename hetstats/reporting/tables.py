"""What a report holds, whatever format it is rendered in, and how its numbers are written."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


class Number(str):
    """Text that hetstats wrote for a number. It needs no defence against spreadsheets."""


@dataclass(frozen=True)
class Table:
    """A label and some cells in each row. ``groups`` span the columns after the labels."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    groups: Sequence[tuple[str, int]] = ()


@dataclass(frozen=True)
class Report:
    """A title, named facts, tables and notes."""

    title: str
    facts: Sequence[tuple[str, str]]
    tables: Sequence[Table]
    notes: Sequence[str]


def fixed(value: float, decimals: int = 3, suffix: str = "") -> Number:
    """A number with fixed decimals, or an exponent if that would be very long."""
    if math.isnan(value):
        return Number("nan")
    return Number((f"{value:.{decimals}f}" if abs(value) < 1e5 else f"{value:.2e}") + suffix)


def measured(value: float) -> Number:
    """A number in the user's units, which may be of any size."""
    tiny = 0 < abs(value) < 1e-3
    return Number(f"{value:.2e}") if tiny else fixed(value, 4 if abs(value) < 100 else 2)
