"""Zhou, Guo and Zhu's residuals: effect scores less what the modifiers explain."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hetstats.estimation.covariance import undo_leverage
from hetstats.estimation.draws import Draws
from hetstats.estimation.kernels import Neighbours, distance_weighted_sums
from hetstats.estimation.projector import Projector
from hetstats.estimation.propensity import Propensity
from hetstats.linalg import Array, side_by_side

# Rows times draws in a batch. Each batch computes the kernel again, so they are large.
BATCH_CELLS = 5_000_000
# Weights that cancel to below this share of their absolute sum would magnify the noise tenfold.
LEAST_KERNEL_MASS = 0.1


@dataclass(frozen=True)
class Residuals:
    """A linear map to residuals, what it is applied to, and how the bootstrap imitates that.

    A draw applies the map to ``centre + multiplier * noise``. Rows that are not ``usable`` have
    no residual.
    """

    apply: Callable[[Array], Array]
    observed: Array
    centre: Array
    noise: Array
    usable: Array
    multipliers: Callable[[Draws, int], Iterator[Array]]


def inverse_weights(propensity: Propensity) -> Array:
    """D / p - (1 - D) / (1 - p), as a column."""
    chance = np.where(propensity.in_arm, propensity.value, propensity.value - 1)
    return 1 / chance[:, None]


def ipw_residuals(outcome: Array, propensity: Propensity, near: Neighbours | None) -> Residuals:
    """The paper's: the weighted outcome, less its leave-one-out smooth if there is one."""
    score = inverse_weights(propensity) * outcome[:, None]
    usable = propensity.overlap
    if near is None:
        return Residuals(lambda values: values, score, 0 * score, score, usable, Draws.mammen)
    ones = np.ones_like(score)
    mass = near.sums(ones)
    # A higher-order kernel is negative in places, and its weights can cancel.
    absolute = replace(near, kernel=lambda left, right: np.abs(near.kernel(left, right)))
    has_neighbours = mass > LEAST_KERNEL_MASS * absolute.sums(ones)
    divisor = np.where(has_neighbours, mass, np.inf)

    def apply(values: Array) -> Array:
        return (values - near.sums(values) / divisor) * has_neighbours

    noise = apply(score)
    return Residuals(
        apply, score, score - noise, noise, usable & has_neighbours[:, 0], Draws.mammen
    )


class DoublyRobust:
    """The augmented score, as a linear map of the outcome."""

    def __init__(self, regressors: Array, propensity: Propensity, weights: Array) -> None:
        self.regressors, self.weights = regressors, weights
        self.treated = propensity.in_arm[:, None]
        self.control_fit = Projector(regressors, weights * ~propensity.in_arm)
        self.treated_fit = Projector(regressors, weights * propensity.in_arm)
        self.usable = propensity.overlap.copy()
        for fit in (self.control_fit, self.treated_fit):
            self.usable &= np.abs(fit.residuals(regressors)).max(axis=1) < 1e-5
        self._inverse = inverse_weights(propensity)
        # The score is inverse * Y plus these columns times both arms' fitted coordinates.
        self._augmentation = side_by_side(
            self.treated_fit.basis * (1 - self._inverse * self.treated),
            self.control_fit.basis * (-1 - self._inverse * ~self.treated),
        )

    def score(self, outcome: Array) -> Array:
        fits = np.vstack([fit.coordinates(outcome) for fit in (self.treated_fit, self.control_fit)])
        score = self._augmentation @ fits
        score += self._inverse * outcome
        return score

    def residuals(self, outcome: Array, effect_series: Array, cluster: Array | None) -> Residuals:
        """The score less its fit on a series that holds the effect under the null."""
        observed = outcome[:, None]
        null_model = Projector(
            side_by_side(self.regressors, self.treated * effect_series), self.weights
        )
        noise = _inflated_residuals(null_model, observed, cluster)
        apply = self.score
        if effect_series.shape[1]:
            smooth = Projector(effect_series, self.weights * self.usable)

            def apply(outcome: Array) -> Array:
                return smooth.residuals(self.score(outcome))

        return Residuals(apply, observed, 0 * observed, noise, self.usable, Draws.signs)


def balanced_residuals(
    outcome: Array,
    propensity: Propensity,
    common: Array,
    effect: Array,
    weights: Array,
    cluster: Array | None,
) -> Residuals:
    """(D - e) times the residual of an outcome that has lost its baseline, from the null model.

    The score is the doubly robust one times e (1 - e), over the mean of that. A weight that
    depends on the covariates alone leaves both nulls as they are, and this one never explodes.
    """
    treated = propensity.in_arm[:, None]
    residual = treated - propensity.value[:, None]
    null_model = Projector(side_by_side(common, treated * effect), weights * np.abs(residual[:, 0]))
    multiple = residual / np.average(propensity.value * (1 - propensity.value), weights=weights)
    observed = outcome[:, None]

    def apply(values: Array) -> Array:
        return multiple * null_model.residuals(values)

    noise = _inflated_residuals(null_model, observed, cluster)
    return Residuals(apply, observed, 0 * observed, noise, np.ones(len(outcome), bool), Draws.signs)


def _inflated_residuals(fit: Projector, outcome: Array, cluster: Array | None) -> Array:
    """The residuals over the root of one less their leverage."""
    root = np.sqrt(fit.weights)[:, None]
    return undo_leverage(root * fit.basis, root * fit.residuals(outcome), cluster, 0.5)[0] / root


def projection_statistics(
    residuals: Sequence[Residuals], points: Array, weights: Array, draws: Draws
) -> tuple[Array, Array]:
    """The statistic of each set of residuals, and a row of its draws. They share the kernel."""
    scale = max(np.abs(own.noise).max() for own in residuals) or 1.0

    def statistics(inputs: Iterable[Array], dtype: type) -> Array:
        columns: list[Array] = [
            (own.apply(values) * (weights * own.usable / scale)[:, None]).astype(dtype)
            for own, values in zip(residuals, inputs, strict=True)
        ]
        sums = distance_weighted_sums(points, np.hstack(columns))
        return sums.reshape(len(residuals), -1) * scale**2 / (len(points) - 1)

    drawn = []
    for multipliers in residuals[0].multipliers(draws, max(BATCH_CELLS // len(points), 100)):
        by_row = multipliers[draws.unit]
        drawn.append(statistics((own.centre + own.noise * by_row for own in residuals), np.float32))
    return statistics((own.observed for own in residuals), np.float64)[:, 0], np.hstack(drawn)
