"""ProjectionTest's scores, each less what the modifiers explain of it."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from hetstats import limits
from hetstats.errors import DataError
from hetstats.estimation.kernels import Epanechnikov, Neighbours, cell_codes
from hetstats.estimation.projection.residuals import (
    DoublyRobust,
    Residuals,
    balanced_residuals,
    ipw_residuals,
)
from hetstats.estimation.smoothing.cosines import cosines
from hetstats.estimation.smoothing.ranks import Ranks
from hetstats.inputs.checks import check_noise_remains, check_rows_exceed, refuse_design
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array, Streamed, Tall, side_by_side
from hetstats.models.base import Prepared
from hetstats.models.options import check_bandwidth
from hetstats.models.propensity_steps import split_discrete
from hetstats.nuisance.fit import NuisanceFit
from hetstats.nuisance.series_logit import Propensities
from hetstats.results.findings import Facts
from hetstats.typing import Score

# Up to this many rows, the sum over all pairs takes a few seconds.
EXACT_ROWS = 10_000


@dataclass(frozen=True)
class PreparedProjection(Prepared):
    """``effect_series`` is in the modifiers, and holds the effect under the null."""

    propensities: Propensities
    effect_series: PowerSeries


def sums_every_pair(sample: Sample, exact: bool | Literal["auto"], score: Score) -> bool:
    """Whether the statistic is to be the exact one. If so, its work must be within the limit."""
    if not isinstance(exact, bool | np.bool_) and not (isinstance(exact, str) and exact == "auto"):
        raise DataError(f"exact={exact!r} must be True, False or 'auto'.")
    if not exact and score == "ipw":
        raise DataError(
            "score='ipw' smooths over all pairs of rows, so it cannot honour exact=False."
        )
    if not exact or (exact == "auto" and score != "ipw" and sample.nobs > EXACT_ROWS):
        return False
    option = "score='ipw'" if score == "ipw" else "exact=True"
    remedy = "Its work grows with their square: leave it out, or use a random sample."
    limits.check(sample.nobs, limits.PAIRWISE_ROWS, f"rows for {option}", remedy)
    return True


def _both_nulls(effect: Tall) -> tuple[Tall, Tall]:
    """The terms of the effect under each row's null: these, and none."""
    return effect, np.empty((len(effect), 0))


def _waves(ranks: Ranks, count: int, values: Array) -> Array:
    return cosines(np.cos(np.pi * ranks(values)), count).T


def doubly_robust(sample: Sample, prepared: PreparedProjection) -> tuple[list[Residuals], Facts]:
    """The residuals of each row of the test, from the augmented score."""
    rows = sample.rows
    effect = Streamed.of(prepared.effect_series, rows.matrices["modifiers"])
    regressors = Streamed.of(side_by_side, Streamed.of(prepared.series, rows.covariates), effect)
    scores = DoublyRobust(regressors, prepared.propensities.by_arm[0], rows.case_weights)
    check_rows_exceed(sample, [fit.rank for fit in scores.fits])
    outcome = rows.outcome - sample.outcome_mean
    residuals = [scores.residuals(outcome, terms, rows.cluster) for terms in _both_nulls(effect)]
    check_noise_remains(sample, np.abs(residuals[0].noise).max(), np.abs(outcome).max())
    facts = [
        ("Series", prepared.series.describe()),
        ("Modifier series", prepared.effect_series.describe()),
    ]
    return residuals, facts


def balanced(
    sample: Sample, prepared: PreparedProjection, outcome: NuisanceFit
) -> tuple[list[Residuals], Facts]:
    """The same under the smooth adjustment. The null effect may bend more as the sample grows."""
    rows, (propensity,) = sample.rows, prepared.propensities.by_arm
    continuous, count = (
        split_discrete(sample, "modifiers")[0],
        round(sample.units.min() ** (1 / 3) / 2),
    )
    waves = [
        Streamed.of(partial(_waves, Ranks.of([own]), max(count, 1)), own) for own in continuous.T
    ]
    series = Streamed.of(prepared.effect_series, rows.matrices["modifiers"])
    effect = Streamed.of(side_by_side, series, *waves)
    check_rows_exceed(sample, effect.shape[1])
    net = outcome.net(rows)
    residuals = [
        balanced_residuals(net, propensity, effect, terms, rows.case_weights, rows.cluster)
        for terms in _both_nulls(effect)
    ]
    check_noise_remains(sample, np.abs(residuals[0].noise).max(), np.abs(net).max())
    return residuals, [("Modifier series", f"smooth, K = {effect.shape[1]}")]


def inverse_weighted(
    sample: Sample, propensities: Propensities, bandwidth: float | None, standardize: bool
) -> tuple[list[Residuals], Facts]:
    """The same from the paper's score, Y* in its (2), and a kernel smoother."""
    refuse_design(sample, "score='ipw'", "score='aipw'")
    multiple = check_bandwidth(bandwidth)
    (propensity,) = propensities.by_arm
    continuous, discrete = split_discrete(sample, "modifiers")
    if bandwidth is not None and not continuous.shape[1]:
        raise DataError("bandwidth= needs a continuous modifier to smooth over.")
    order = 2 * max(continuous.shape[1], 1)
    points = (continuous if standardize else _in_common_spread(sample, continuous)) / (
        multiple * sample.nobs ** (-1 / (2 * order))
    )
    near = Neighbours(points, cell_codes(discrete), Epanechnikov(order))
    residuals = [ipw_residuals(sample.rows.outcome, propensity, smooth) for smooth in (near, None)]
    facts = [("Kernel order", str(order)), ("Bandwidth", f"{multiple:g} x rule of thumb")]
    return residuals, facts


def _in_common_spread(sample: Sample, scaled: Array) -> Array:
    """The modifiers in their own units, over the one spread that the paper gives them all."""
    if not scaled.shape[1]:
        return scaled
    columns = sample.columns["modifiers"]
    own_units = scaled * [columns.scale[c] for c in columns.used if not columns.is_discrete(c)]
    return own_units / np.linalg.svd(own_units, compute_uv=False).mean() * np.sqrt(sample.nobs - 1)
