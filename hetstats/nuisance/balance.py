"""How alike the arms are in each covariate, and in their propensities."""

from functools import partial

import numpy as np

from hetstats.inputs.sample import PerRow, Rows, Sample
from hetstats.linalg import Array, Sums, block_rows
from hetstats.nuisance.columns import ScaledColumns
from hetstats.nuisance.estimand import Estimand

# The bars of a histogram of the propensity.
EDGES = np.linspace(0, 1, 51)


def _moments(columns: ScaledColumns, estimand: Estimand, propensity: PerRow, rows: Rows) -> Sums:
    values = np.column_stack([np.ones(len(rows)), columns(rows)])
    plain = (rows.arm == np.array([[estimand.treated], [estimand.control]])) * rows.case_weights
    weighted = plain * estimand.arm_weights(propensity(rows), rows)
    return plain @ values, plain @ values**2, weighted @ values


def standardised_differences(
    sample: Sample, columns: ScaledColumns, estimand: Estimand, propensity: PerRow
) -> Array:
    """For each column: the two arms' means, and their gap before and after weighting.

    Both gaps are in units of the root of the arms' mean variance before weighting.
    """
    sums = sample.total(
        partial(_moments, columns, estimand, propensity), block_rows(len(columns.names))
    )
    means, squares, weighted = (own[:, 1:] / own[:, :1] for own in sums)
    spread = np.sqrt(np.maximum((squares - means**2).mean(axis=0), 1e-300))
    gaps = [(own[0] - own[1]) / spread for own in (means, weighted)]
    return np.column_stack([*columns.in_own_units(means), *gaps])


def _counts(propensity: PerRow, arm: int, rows: Rows) -> Sums:
    values, inside = propensity(rows)[:, arm], rows.arm == arm
    return (np.array([np.histogram(values[own], EDGES)[0] for own in (~inside, inside)]),)


def propensity_shares(sample: Sample, propensity: PerRow, arm: int) -> Array:
    """The histogram of an arm's propensity: among the other rows, and among its own."""
    (counts,) = sample.total(partial(_counts, propensity, arm), block_rows(1))
    return counts / counts.sum(axis=1, keepdims=True)
