"""Estimates and their standard errors, as a table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetstats.estimation.estimates import Estimates
from hetstats.estimation.tails import two_sided
from hetstats.reporting.tables import PrintedTable, fixed, measured_among, probability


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
class EstimatesTable(PrintedTable):
    """A table that keeps its numbers, for a paper's table and a saved file to take."""

    estimates: Sequence[Labelled] = ()
    df: int | None = None


def estimates_table(
    rows: Sequence[tuple[str, float, float]], df: int | None, alpha: float
) -> EstimatesTable:
    """Labelled estimates and their standard errors, in statsmodels' layout."""
    letter = "z" if df is None else "t"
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
    found = Estimates.of(
        [own.estimate for own in estimates], [own.shown_error for own in estimates], df
    )
    columns = np.column_stack([found.estimate, *found.band(alpha).values()])
    known = [size for size in (*np.abs(columns[:, 2:]).max(axis=1), *found.std_err) if size > 0]
    sizes = [min(known, default=0), max(known, default=0)]
    body = []
    for own, numbers in zip(estimates, columns, strict=True):
        cells = [measured_among(number, sizes) for number in numbers]
        test = [fixed(own.ratio), probability(own.pvalue(df))]
        body.append([own.label, *cells[:2], *test, *cells[2:]])
    return EstimatesTable(header, body, estimates=estimates, df=df)
