"""UnobservedHetTest's delta(x) at any rows."""

from collections.abc import Callable

import numpy as np

from hetstats.inputs.formula.series import Covariates, PowerSeries
from hetstats.linalg import Array
from hetstats.series.support import Support

AtCovariates = Callable[[Array], Array]


def series_shift_at(series: PowerSeries, coefficients: Array, covariates: Array) -> Array:
    return series(covariates) @ coefficients


def smooth_shift_at(columns: Covariates, shift: AtCovariates, covariates: Array) -> Array:
    return shift(columns.scaled(covariates))


def where_identified(support: Support, shift: AtCovariates, covariates: Array) -> Array:
    """The shift, but NaN at covariates of which some arm says nothing."""
    known = support.designs.identifies(support.series(covariates)) & ~np.isnan(covariates).any(
        axis=1
    )
    return np.where(known[:, None], shift(np.nan_to_num(covariates)), np.nan)
