"""The effect at each X as a shift, and what is left of the outcome without it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hetstats.inputs.sample import Rows, Stored
from hetstats.linalg import Array
from hetstats.nuisance.fit import Response, outcome_of
from hetstats.nuisance.smooth import Nuisance

# Where the first stage falls to a tenth of its usual size, the effect is drawn halfway back to the
# constant one. The Wald ratio itself would be wild there.
DAMPING = 0.01


@dataclass(frozen=True)
class SmoothShift:
    """delta(X), for each treatment level but the reference: a constant plus a damped Wald ratio.

    ``outcome`` gives each arm's mean of the outcome less the constant effect, and ``treatments``
    each arm's share at each level. Without an instrument there are none.
    """

    constant: Array
    outcome: Callable[[Array], Array]
    treatments: Sequence[Callable[[Array], Array]]
    damping: float = 0.0

    def __call__(self, columns: Array) -> Array:
        shares = [fit(columns) for fit in self.treatments]
        return self.constant + self.departure(self.outcome(columns), shares)

    def departure(self, means: Array, shares: Sequence[Array]) -> Array:
        reduced = means[:, 1:] - means[:, :1]
        if not shares:
            return reduced
        first = _first_stages(shares)
        gram = first @ first.transpose(0, 2, 1) + self.damping * np.eye(len(shares))
        return np.linalg.solve(gram, first @ reduced[:, :, None])[:, :, 0]


def _first_stages(shares: Sequence[Array]) -> Array:
    """By row, treatment level and arm."""
    return np.stack([own[:, 1:] - own[:, :1] for own in shares], axis=1)


def _at_level(level: int, rows: Rows) -> Array:
    return (rows.treatment == level).astype(float)


def _less_effect(outcome: Callable[[Rows], Array], constant: Array, rows: Rows) -> Array:
    return outcome(rows) - np.append(0, constant)[rows.treatment]


def smooth_shift(nuisance: Nuisance, constant: Array) -> tuple[SmoothShift, Array, Array]:
    """The shift, each row's error under it, and that error's typical size given X.

    Under the null the errors are independent of the arm given X, and nearly of X too.
    """
    rows, levels = nuisance.sample.rows, range(1, len(constant) + 1)
    plain = outcome_of(nuisance.sample)
    outcome = nuisance.fit(Response(partial(_less_effect, plain.values, constant)))
    instrumented = levels if nuisance.sample.instrument is not None else ()
    fits = [nuisance.fit(Response(partial(_at_level, level))) for level in instrumented]
    shift = SmoothShift(constant, outcome.at, [fit.at for fit in fits])
    shares = [fit.means(rows) for fit in fits]
    means, propensity = outcome.means(rows), nuisance.propensity(rows)
    if shares:
        shift = replace(shift, damping=DAMPING * float(np.mean(_first_stages(shares) ** 2)) + 1e-12)

    expected = [(propensity * own).sum(axis=1) for own in shares] or list(propensity[:, 1:].T)
    moved = np.transpose([_at_level(level, rows) for level in levels]) - np.transpose(expected)
    errors = outcome.response.values(rows) - (propensity * means).sum(axis=1)
    errors -= (moved * shift.departure(means, shares)).sum(axis=1)
    # A held-out error is larger where its arm has few rows, which would pass for a difference.
    errors *= np.sqrt(1 - outcome.leverage(rows))
    # The test only needs steady errors. An estimate is damped by its first stage's noise alone.
    noise = sum(np.mean(2 * fit.leverage(rows) * fit.residual(rows) ** 2) for fit in fits)
    shift = replace(shift, damping=min(shift.damping, float(noise) + 1e-12))
    return shift, errors, nuisance.predictor(Response(Stored(np.abs(errors))))(rows)
