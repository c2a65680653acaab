"""Zhou, Guo and Zhu's residuals: effect scores less what the modifiers explain."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hetstats.estimation.draws import Draws
from hetstats.estimation.kernels import Neighbours, distance_weighted_sums
from hetstats.estimation.projector import Projector
from hetstats.estimation.propensity import Propensity
from hetstats.linalg import Array, Index, Streamed, Tall, blocks_of, side_by_side

# Rows times draws in a batch. Each batch computes the kernel again, so they are large.
KERNEL_BATCH_CELLS = 5_000_000
# Weights that cancel to below this share of their absolute sum would magnify the noise tenfold.
LEAST_KERNEL_MASS = 0.1


@dataclass(frozen=True)
class Residuals:
    """A linear map to residuals, what it is applied to, and how the bootstrap imitates that.

    A draw applies the map to ``centre + multiplier * noise``. Rows that are not ``usable`` have
    no residual. ``transpose`` is the map's, where it takes linear time.
    """

    apply: Callable[[Array], Array]
    observed: Array
    centre: Array
    noise: Array
    usable: Array
    multipliers: Callable[[Draws, int], Iterator[Array]]
    transpose: Callable[[Tall], Tall] | None = None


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


def _residuals_transposed(fit: Projector, values: Tall) -> Tall:
    moments = fit.moments(values, np.ones(len(values)))
    return Streamed(
        lambda rows: values[rows] - fit.weights[rows, None] * fit.expanded(moments, rows),
        (len(values), values.shape[1]),
    )


def _with_effect(common: Array, treated: Array, effect: Array) -> Array:
    return side_by_side(common, treated * effect)


class DoublyRobust:
    """The augmented score, as a linear map of the outcome."""

    def __init__(self, regressors: Tall, propensity: Propensity, weights: Array) -> None:
        self.regressors, self.weights = regressors, weights
        self.treated, self._inverse = propensity.in_arm[:, None], inverse_weights(propensity)
        # The score is inverse * Y, plus each arm's fit times its augmentation.
        self.fits = [
            Projector(regressors, weights * own) for own in (~propensity.in_arm, propensity.in_arm)
        ]
        self._augmentations = -1 - self._inverse * ~self.treated, 1 - self._inverse * self.treated
        self.usable = propensity.overlap.copy()
        for fit in self.fits:
            if fit.rank < regressors.shape[1]:
                coordinates = fit.coordinates(regressors)
                for rows in blocks_of(regressors):
                    gaps = regressors[rows] - fit.expanded(coordinates, rows)
                    self.usable[rows] &= np.abs(gaps).max(axis=1) < 1e-5

    def score(self, outcome: Array) -> Array:
        score = self._inverse * outcome
        for fit, augmentation in zip(self.fits, self._augmentations, strict=True):
            fitted = fit.fitted(outcome)
            fitted *= augmentation
            score += fitted
        return score

    def transposed(self, values: Tall) -> Tall:
        pairs = zip(self.fits, self._augmentations, strict=True)
        moments = [(fit, fit.moments(values, factor[:, 0])) for fit, factor in pairs]

        def build(rows: Index) -> Array:
            result = self._inverse[rows] * values[rows]
            for fit, own in moments:
                result += fit.weights[rows, None] * fit.expanded(own, rows)
            return result

        return Streamed(build, (len(values), values.shape[1]))

    def residuals(self, outcome: Array, effect_series: Tall, cluster: Array | None) -> Residuals:
        """The score less its fit on a series that holds the effect under the null."""
        observed = outcome[:, None]
        terms = Streamed.of(_with_effect, self.regressors, self.treated, effect_series)
        noise = Projector(terms, self.weights).inflated_residuals(observed, cluster, 0.5)
        plain = Residuals(
            self.score, observed, 0 * observed, noise, self.usable, Draws.signs, self.transposed
        )
        if not effect_series.shape[1]:
            return plain
        smooth = Projector(effect_series, self.weights * self.usable)
        return replace(
            plain,
            apply=lambda values: smooth.residuals(self.score(values)),
            transpose=lambda values: self.transposed(_residuals_transposed(smooth, values)),
        )


def balanced_residuals(
    outcome: Array,
    propensity: Propensity,
    common: Tall,
    effect: Tall,
    weights: Array,
    cluster: Array | None,
) -> Residuals:
    """(D - e) times the residual of an outcome that has lost its baseline, from the null model.

    The score is the doubly robust one times e (1 - e), over the mean of that. A weight that
    depends on the covariates alone leaves both nulls as they are, and this one never explodes.
    """
    treated = propensity.in_arm[:, None]
    residual = treated - propensity.value[:, None]
    null_model = Projector(
        Streamed.of(_with_effect, common, treated, effect), weights * np.abs(residual[:, 0])
    )
    multiple = residual / np.average(propensity.value * (1 - propensity.value), weights=weights)
    observed = outcome[:, None]

    def apply(values: Array) -> Array:
        return multiple * null_model.residuals(values)

    def transpose(values: Tall) -> Tall:
        return _residuals_transposed(null_model, Streamed.of(np.multiply, multiple, values))

    noise, usable = (
        null_model.inflated_residuals(observed, cluster, 0.5),
        np.ones(len(outcome), bool),
    )
    return Residuals(apply, observed, 0 * observed, noise, usable, Draws.signs, transpose)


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
    for multipliers in residuals[0].multipliers(draws, max(KERNEL_BATCH_CELLS // len(points), 100)):
        by_row = multipliers[draws.unit]
        drawn.append(statistics((own.centre + own.noise * by_row for own in residuals), np.float32))
    return statistics((own.observed for own in residuals), np.float64)[:, 0], np.hstack(drawn)
