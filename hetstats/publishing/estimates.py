"""Estimates and their standard errors, as a table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hetstats.estimation.tails import critical_value, two_sided
from hetstats.reporting.tables import Table, fixed, measured_among, probability


class Labelled(NamedTuple):
    """An estimate and its standard error, under a name."""

    label: str
    estimate: float
    std_err: float

    @property
    def shown_error(self) -> float:
        """Zero where the error is only rounding, as with perfect compliance."""
        return 0.0 if self.std_err < 1e-7 * abs(self.estimate) else self.std_err

    @property
    def ratio(self) -> float:
        return self.estimate / self.std_err if self.shown_error > 0 else math.nan

    def pvalue(self, df: int | None) -> float:
        return float(two_sided(self.ratio, df))


@dataclass(frozen=True)
class EstimatesTable(Table):
    """A table that keeps its numbers, for a paper's table and a saved file to take."""

    estimates: Sequence[Labelled] = ()
    df: int | None = None


def estimates_table(
    rows: Sequence[tuple[str, float, float]], df: int | None, alpha: float
) -> EstimatesTable:
    """Labelled estimates and their standard errors, in statsmodels' layout."""
    letter, critical = "z" if df is None else "t", float(critical_value(alpha, df))
    header = [
        "",
        "coef",
        "std err",
        letter,
        f"P>|{letter}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    estimates = [Labelled(label, float(value), float(error)) for label, value, error in rows]
    reach = [abs(own.estimate) + critical * own.std_err for own in estimates]
    known = [size for size in (*reach, *(own.shown_error for own in estimates)) if size > 0]
    sizes = [min(known, default=0), max(known, default=0)]
    body = []
    for own in estimates:
        value, error = own.estimate, own.shown_error
        numbers = value, error, value - critical * error, value + critical * error
        cells = [measured_among(number, sizes) for number in numbers]
        test = [fixed(own.ratio), probability(own.pvalue(df))]
        body.append([own.label, *cells[:2], *test, *cells[2:]])
    return EstimatesTable(header, body, estimates=estimates, df=df)
