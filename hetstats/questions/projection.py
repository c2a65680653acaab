"""The best linear fit of the effect to some columns."""

from dataclasses import replace

import numpy as np

from hetstats.designs.row_scores import RowScores
from hetstats.estimation.adaptive.regression import fit_effect
from hetstats.estimation.estimates import Estimates
from hetstats.estimation.records import HypothesisTest
from hetstats.linalg import Array


def regress_effect(scores: RowScores, columns: Array) -> Estimates:
    """The b that solves sum of x (signal - exposure x'b) = 0."""
    rows = scores.sample.rows
    signal, exposure, expected, *_ = scores(rows)
    return replace(
        fit_effect(columns, signal, exposure, expected, rows.cluster), df=scores.sample.df
    )


def linear_projection(scores: RowScores, columns: Array) -> tuple[Estimates, HypothesisTest]:
    """The intercept and slopes in the columns' own units, and the test that the slopes are zero.

    The fit and the test are in centred and scaled columns, so neither depends on those units.
    """
    centre, spread = columns.mean(axis=0), columns.std(axis=0)
    scale = np.where(np.ptp(columns, axis=0) > 0, spread, np.inf)
    found = regress_effect(
        scores, np.column_stack([np.ones(len(columns)), (columns - centre) / scale])
    )
    known, row = ~np.isnan(found.estimate[1:]), ("zero_slopes", "Slopes are zero")
    own_units = np.diag([1, *np.where(known, 1 / scale, 1)])
    own_units[0, 1:] = -centre / scale * known
    if not known.any():
        return found.mapped(own_units), HypothesisTest(*row, reason="no slope has an estimate")
    slopes = found.mapped(np.eye(len(own_units))[1:][known])
    return found.mapped(own_units), HypothesisTest.wald(*row, slopes)
