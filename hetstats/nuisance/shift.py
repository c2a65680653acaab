"""The effect at each X as a shift, and what is left of the outcome without it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hetstats.designs.scores import outcome_of
from hetstats.inputs.sample import Rows
from hetstats.linalg import Array
from hetstats.nuisance.smooth import CHANCES, Means, Nuisance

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


def _size(rows: Rows) -> Array:
    return np.abs(rows.fitted["errors"])


def smooth_shift(nuisance: Nuisance, constant: Array) -> tuple[SmoothShift, Array, Array]:
    """The shift, each row's error under it, and that error's typical size given X.

    Under the null the errors are independent of the arm given X, and nearly of X too.
    """
    sample, levels = nuisance.with_chances, range(1, len(constant) + 1)
    response = partial(_less_effect, outcome_of(sample).values, constant)
    sample, outcome = nuisance.regress(sample, "outcome", response)
    fits, shares = [], []
    for level in levels if sample.instrument is not None else ():
        sample, fit = nuisance.regress(sample, "share", partial(_at_level, level))
        fits.append(fit)
        shares.append(Means.of(sample.rows, "share").by_arm)
    shift, rows = SmoothShift(constant, outcome, fits), sample.rows
    means, chances = Means.of(rows, "outcome"), rows.fitted[CHANCES]
    if shares:
        shift = replace(shift, damping=DAMPING * float(np.mean(_first_stages(shares) ** 2)) + 1e-12)
    expected = [(chances * own).sum(axis=1) for own in shares] or list(chances[:, 1:].T)
    moved = np.column_stack([_at_level(level, rows) for level in levels]) - np.column_stack(
        expected
    )
    errors = response(rows) - (chances * means.by_arm).sum(axis=1)
    errors -= (moved * shift.departure(means.by_arm, shares)).sum(axis=1)
    # A held-out error is larger where its arm has few rows, which would pass for a difference.
    errors *= np.sqrt(1 - means.leverage)
    return shift, errors, nuisance.predictor(sample.with_values("errors", errors), _size)
