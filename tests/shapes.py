"""Shapes of effect, and further designs for AdaptiveTest, fixed before any tuning of it."""

from functools import partial

import numpy as np
from scipy.special import expit

from tests.observational import KANG_SCHAFER, NIE_WAGER, _assigned, _design, _frame


def _experiment(count, baseline, shape, n, rng, effect=0.0, slope=0.0):
    x, w = rng.normal(size=(count, n)), rng.integers(2, size=n)
    return _frame(x, w=w, y=baseline(x) + w * (effect + slope * shape(x)) + rng.normal(size=n))


def experiment(count, shape, baseline=lambda x: x[0] + 0.5 * x[1]):
    return _design(partial(_experiment, count, baseline, shape), count)


def _noisier_when_treated(n, rng):
    x, w = rng.normal(size=(30, n)), rng.integers(2, size=n)
    return _frame(x, w=w, y=(1 + 2 * w) * rng.normal(size=n))


UNEQUAL_NOISE = _design(_noisier_when_treated, 30)
# The designs on which the test was developed, with the power that it was meant to have.
DEVELOPMENT = {
    "two slopes among 5": (
        experiment(5, lambda x: 0.17 * (x[0] + x[2]), lambda x: x[0] + x[1]),
        85,
    ),
    "one product among 8": (experiment(8, lambda x: 0.33 * x[0] * x[1], lambda x: x[2]), 72),
    "one slope among 30": (experiment(30, lambda x: 0.25 * x[0], lambda x: x[1] + 0.5 * x[2]), 60),
    "Nie-Wager C": (NIE_WAGER, 98),
    "Kang-Schafer": (KANG_SCHAFER, 97),
}
# Among eight covariates. Each effect has a standard deviation of about 0.28.
SHAPES = {
    "step": experiment(8, lambda x: 0.6 * (x[2] > 0.5)),
    "band": experiment(8, lambda x: 0.58 * (np.abs(x[2]) < 0.5)),
    "pocket": experiment(8, lambda x: 0.85 * (x[2] > 0.4) * (x[3] > 0.4)),
    "U": experiment(8, lambda x: 0.2 * x[2] ** 2),
    "product": experiment(8, lambda x: 0.28 * x[2] * x[3]),
    "one slope": experiment(8, lambda x: 0.28 * x[2]),
    "two slopes": experiment(8, lambda x: 0.2 * (x[0] - x[4])),
    "eight slopes": experiment(8, lambda x: 0.1 * x.sum(axis=0)),
    "wave": experiment(8, lambda x: 0.4 * np.sin(2.5 * x[2])),
}


def _dose(n, rng, effect=0.0):
    x = rng.normal(size=(5, n))
    w = np.abs(x[0]) + 0.5 * x[1] + np.exp(0.2 * x[2]) * rng.normal(size=n)
    return _frame(x, w=w, y=x[0] ** 2 + np.tanh(x[1]) + effect * w + rng.normal(size=n))


def _spells(n, rng):
    x = rng.normal(size=(4, n))
    w = _assigned(expit(0.7 * x[0] - 0.5 * np.abs(x[1]) + 0.4), rng)
    time = rng.weibull(1.3, n) * np.exp(0.5 * x[0] + 0.3 * np.cos(2 * x[1]))
    end = rng.exponential(4 - 1.5 * w)
    return _frame(x, w=w, y=np.minimum(time, end), ended=time <= end)


def _wide(n, rng, effect=0.0):
    x = rng.normal(size=(200, n))
    w = _assigned(expit(0.6 * x[0] + 0.4 * x[1]), rng)
    y = x[0] + np.abs(x[1]) + 0.3 * x[2:8].sum(axis=0) + effect * w + rng.normal(size=n)
    return _frame(x, w=w, y=y)


def _harmful(n, rng):
    """A fifth lose 0.35, and the rest gain 0.6."""
    x, w = rng.normal(size=(5, n)), rng.integers(2, size=n)
    return _frame(x, w=w, y=x[1] + w * np.where(x[0] > 0.84, -0.35, 0.6) + rng.normal(size=n))


HARMFUL = _design(_harmful, 5)
FURTHER = {
    "continuous treatment": (_design(_dose, 5), (200, 1000)),
    "censored": (_design(_spells, 4, event="ended"), (200, 1000)),
    "200 covariates": (_design(_wide, 200), (1000,)),
}
