"""Estimates and their standard errors, as a table."""

import math
from collections.abc import Sequence

from hetstats.estimation.tails import critical_value, two_sided
from hetstats.reporting.tables import Table, fixed, measured_among, probability


def estimates_table(
    rows: Sequence[tuple[str, float, float]], df: int | None, alpha: float
) -> Table:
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
    sizes = [
        max((abs(value) + critical * error for _, value, error in rows if error >= 0), default=0)
    ]
    body = []
    for label, estimate, error in rows:
        # An error that is only rounding, as with perfect compliance, gives no t statistic.
        error = 0.0 if error < 1e-7 * abs(estimate) else error
        ratio = estimate / error if error > 0 else math.nan
        numbers = estimate, error, estimate - critical * error, estimate + critical * error
        cells = [measured_among(number, sizes) for number in numbers]
        test = [fixed(ratio), probability(two_sided(ratio, df))]
        body.append([label, *cells[:2], *test, *cells[2:]])
    return Table(header, body)
