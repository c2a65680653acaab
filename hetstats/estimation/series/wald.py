"""Wald statistics for hypotheses about a fitted series regression."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hetstats.errors import NO_COVARIATES
from hetstats.estimation.estimates import ZERO_FIRST_STAGE, Untestable, quadratic_form
from hetstats.estimation.series.fit import OUTCOME, TREATMENT, SeriesFit
from hetstats.linalg import Array, complement, orthonormalize

# The statistic can have several local minima in tau: so many angles are tried, and the lowest
# few dips refined.
ANGLES, DIPS = 64, 3


@dataclass(frozen=True)
class Wald:
    """A Wald statistic, with what a bootstrap needs to imitate it.

    Attributes
    ----------
    directions : the restrictions, as orthonormal directions among the coordinates
    distance : how far the estimate is from the null along each
    noise : the combination of the outcomes whose residuals give the covariance
    cells, rotation : for a test of averages, which ones, and the map from them to ``distance``
    """

    statistic: float
    directions: Array
    distance: Array
    noise: Array
    cells: Array | None = None
    rotation: Array | None = None

    @property
    def df(self) -> int:
        return self.directions.shape[1]


def _wald(fit: SeriesFit, directions: Array, noise: Array) -> Wald:
    distance = directions.T @ fit.fitted[:, OUTCOME]
    covariance = fit.covariance_of(directions.T, noise)
    statistic = quadratic_form(distance, covariance, fit.sandwich.n_clusters)
    return Wald(statistic, directions, distance, noise)


def zero_conditional(fit: SeriesFit, arms: Sequence[int]) -> Wald:
    """These arms share every coefficient with the reference arm: the Q of the paper's (3.12)."""
    everything = np.ones(len(fit.regression.terms), dtype=bool)
    return _wald(fit, fit.regression.restrictions(arms, everything), fit.pick(OUTCOME))


def constant(fit: SeriesFit, arms: Sequence[int]) -> Wald:
    """These arms share every coefficient but the intercept with the reference arm: its (3.16)."""
    if len(fit.regression.terms) == 1:
        raise Untestable(NO_COVARIATES)
    if fit.instrumented:
        return _constant_for_compliers(fit)
    slopes = fit.regression.terms > 0
    return _wald(fit, fit.regression.restrictions(arms, slopes), fit.pick(OUTCOME))


def without_terms(fit: SeriesFit, terms: Array) -> Wald:
    """The effect function does not involve these terms, a mask over the whole series."""
    if not fit.instrumented:
        arms = range(1, len(fit.contrasts) + 1)
        directions = fit.regression.restrictions(arms, terms[fit.regression.terms])
        return _wald(fit, directions, fit.effect_noise)
    effect = fit.effects[0]
    identified = complement(orthonormalize(effect.idle[terms], np.ones(effect.idle.shape[1]))[0])
    directions = orthonormalize(effect.loading[terms].T @ identified)[0]
    if effect.idle.size and not directions.size:
        raise Untestable("the first stage is zero for some covariate values")
    return _wald(fit, directions, fit.effect_noise)


def zero_average(fit: SeriesFit, arms: Sequence[int]) -> Wald:
    """These arms' average contrasts are zero."""
    cells = np.array(arms) - 1
    averages = fit.averages(fit.pick(OUTCOME))
    estimate = averages.estimate[cells]
    if np.isnan(estimate).any():
        raise Untestable("the arms share no covariate values, or the controls absorb the treatment")
    covariance = averages.covariance[np.ix_(cells, cells)]
    statistic = quadratic_form(estimate, covariance, fit.sandwich.n_clusters)
    directions, scale = np.linalg.qr(averages.loading[cells].T)
    rotation = np.linalg.inv(scale.T)
    return Wald(statistic, directions, rotation @ estimate, fit.pick(OUTCOME), cells, rotation)


def _constant_for_compliers(fit: SeriesFit) -> Wald:
    """The smallest zero-conditional statistic of Y - tau D, searched by angle to reach infinity."""
    from scipy.optimize import minimize_scalar

    directions = fit.regression.restrictions([1], np.ones(len(fit.regression.terms), dtype=bool))
    distances = directions.T @ fit.fitted
    length = fit.regression.response_length
    first_stage = np.linalg.norm(distances[:, TREATMENT])
    if first_stage <= ZERO_FIRST_STAGE * length[TREATMENT]:
        raise Untestable("the instrument does not move the treatment")
    joint = np.einsum(
        "wjrks,rp,sq->wjkpq", np.array(fit.joint_by_way), directions, directions, optimize=True
    )

    def mix(angle: float) -> Array:
        return np.array([np.cos(angle) / length[OUTCOME], -np.sin(angle) / length[TREATMENT], 0])

    def statistic(angle: float) -> float:
        combination = mix(angle)
        covariance = fit.sandwich.combined(
            np.einsum("j,k,wjkpq->wpq", combination, combination, joint)
        )
        try:
            return quadratic_form(distances @ combination, covariance, fit.sandwich.n_clusters)
        except Untestable:
            return 1e300

    # Under the null, the test is of all that is left once the first stage is fitted too.
    remaining = directions @ complement(distances[:, [TREATMENT]] / first_stage)
    _wald(fit, directions, fit.pick(OUTCOME))
    _wald(fit, remaining, fit.pick(OUTCOME))

    step = np.pi / ANGLES
    grid = step * (np.arange(ANGLES) - (ANGLES - 1) / 2)
    values = np.array([statistic(angle) for angle in grid])
    dips = np.flatnonzero((values <= np.roll(values, 1)) & (values <= np.roll(values, -1)))
    searches = [
        minimize_scalar(
            statistic, bounds=(at - step, at + step), method="bounded", options={"xatol": 1e-11}
        )
        for at in grid[dips[np.argsort(values[dips])[:DIPS]]]
    ]
    best = min(searches, key=lambda search: search.fun)
    noise = mix(best.x)
    return Wald(float(best.fun), remaining, remaining.T @ fit.fitted @ noise, noise)
