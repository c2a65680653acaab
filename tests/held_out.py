"""Observational designs that were written down before the smoother was tuned, and run only after.

Every null is true. A design that is used to tune anything moves to ``tests/observational.py``.
"""

import numpy as np
from scipy.special import expit, ndtr

from tests.observational import _assigned, _design, _frame, _rows_of


def _gifts(n, rng, effect=0.0):
    """Gifts to a charity: most are zero, and the past average has a very long tail."""
    d = _rows_of("charity", n, rng)
    index = 0.7 * np.log(d.avggift / 12) + 2 * (d.propresp - 0.5) - 0.6 * (d.weekslast > 100)
    w = _assigned(expit(index), rng)
    return _frame([d.avggift, d.propresp, d.weekslast, d.mailsyear], w=w, y=d.gift + effect * w)


def _children(n, rng, effect=0.0):
    """A count whose mean and variance both rise with age."""
    d = _rows_of("fertil2", n, rng)
    index = 1.3 * np.tanh((d.age - 26) / 8) * (1 - d.educ / 14) - 0.6 * d.urban + 0.4 * d.evermarr
    w = _assigned(expit(index), rng)
    return _frame([d.age, d.educ, d.urban, d.evermarr], w=w, y=d.children + effect * w)


def _defaults(n, rng):
    """A binary outcome, with a risk of about a quarter."""
    x = np.vstack([rng.normal(size=(4, n)), rng.exponential(size=(2, n))])
    w = _assigned(expit(0.7 * x[0] - 0.5 * x[1] * (x[2] > 0) + 0.6 * np.log(x[4] + 0.5)), rng)
    risk = ndtr(-1.2 + 0.5 * x[0] - 0.5 * x[1] * (x[2] > 0) + 0.5 * np.sqrt(x[4]))
    return _frame(x, w=w, y=_assigned(risk, rng))


def _villages(n, rng, effect=0.0):
    """Ninety clusters of unequal size, treated as a whole, by two traits of the cluster."""
    village = (90 * rng.random(n) ** 1.3).astype(int)
    traits, shock = rng.normal(size=(2, 90)), rng.normal(size=90)[village]
    w = _assigned(expit(0.8 * traits[0] - 0.5 * np.abs(traits[1]) + 0.4), rng)[village]
    x = [*traits[:, village], rng.normal(size=n) + 0.4 * traits[0, village]]
    y = np.tanh(x[0]) + 0.5 * np.abs(x[1]) + 0.3 * x[2] ** 2 + 0.4 * shock + rng.normal(size=n)
    return _frame(x, w=w, y=y + effect * w, village=village)


def _firms(n, rng, effect=0.0):
    """Seventy clusters, treated within, with sampling weights and skewed errors."""
    firm, x = rng.integers(70, size=n), rng.normal(size=(4, n))
    level, habit = rng.normal(size=(2, 70))[:, firm]
    w = _assigned(expit(0.7 * np.minimum(x[0], x[1]) + 0.4 + 0.5 * habit), rng)
    y = 1.5 * np.minimum(x[0], x[1]) + np.cos(x[2]) + 0.5 * level + rng.gamma(3, 0.6, n)
    return _frame(x, w=w, y=y + effect * w, firm=firm, weight=rng.uniform(0.4, 2, 70)[firm])


def _distances(n, rng, effect=0.0):
    """An instrument that is likelier near a centre, where outcomes are higher too."""
    x, error = rng.uniform(-1, 1, (5, n)), rng.normal(size=n)
    near = np.exp(-2 * (x[0] ** 2 + x[1] ** 2))
    z = _assigned(expit(2.5 * near - 1 + 0.5 * x[2]), rng)
    w = (0.7 * error + 0.7 * rng.normal(size=n) < -0.9 + z * (1.6 + 0.4 * x[3])) * 1
    return _frame(x, w=w, z=z, y=2 * near + np.exp(x[2]) + effect * w + error)


def _faint(n, rng, effect=0.0):
    """Among twelve covariates, four faint terms each move both treatment and outcome."""
    x = rng.normal(size=(12, n))
    shared = x[0] * x[1] + np.abs(x[2]) * x[3] + 0.7 * (x[4] ** 2 - 1) + 1.4 * np.sin(2 * x[5])
    w = _assigned(expit(0.25 * shared + 0.5 * x[0] - 0.4 * x[4]), rng)
    y = 0.2 * shared + x[0] + 0.5 * x[2:7].sum(axis=0) + effect * w + rng.normal(size=n)
    return _frame(x, w=w, y=y)


def _ridge(n, rng, effect=0.0):
    """Nine bounded covariates. A ratio of two confounds, under weights and unequal variances."""
    x = rng.beta(2, 2, (9, n))
    balance = np.exp(-2 * np.log(x[0] / x[1]) ** 2)
    w = _assigned(expit(1.6 * balance - 0.9 + 1.5 * (x[2] - 0.5)), rng)
    y = 1.2 * balance + 3 * x[2] ** 2 + x[3] + effect * w + (0.6 + 0.8 * x[4]) * rng.normal(size=n)
    return _frame(x, w=w, y=y, weight=0.5 + x[3] + rng.random(n))


HELD_OUT = {
    "real gifts": (_design(_gifts, 4), (1500,)),
    "real counts of children": (_design(_children, 4), (1000,)),
    "binary outcome, a quarter at risk": (_design(_defaults, 6), (1000,)),
    "90 unequal clusters, treated whole": (_design(_villages, 3, cluster="village"), (1000,)),
    "70 clusters, weights": (_design(_firms, 4, cluster="firm", weights="weight"), (1000,)),
    "instrument confounded by distance": (_design(_distances, 5, instrument="z"), (1500,)),
    "four faint confounders among 12": (_design(_faint, 12), (1000,)),
    "a ratio among 9, weights": (_design(_ridge, 9, weights="weight"), (1000,)),
}
