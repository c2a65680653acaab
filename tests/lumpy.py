"""Outcomes that are rare, mostly zero or long-tailed, for VarianceTest and UnobservedHetTest.

Both lists were written down before any reference distribution was tried. Only ``DEVELOPMENT`` may
be used to tune one. Every null is true by default: the treatment does nothing, or adds ``shift``
and ``slope`` times x1. With ``stretch`` it multiplies the outcome by one plus that, or the risk of
a binary one, and the nulls of equal variances and of a common shift are false.
"""

from functools import partial

import numpy as np
from scipy.special import expit

from tests.observational import _assigned, _design, _frame, _real


def _sample(outcome, share, n, rng, shift=0.0, slope=0.0, stretch=0.0):
    """``share`` is the chance of treatment, or gives the treatment from the other columns."""
    data = outcome(n, rng)
    w = share(data, rng) if callable(share) else _assigned(np.full(n, share), rng)
    if "risk" in data:
        return data.assign(w=w, y=_assigned(data.risk * (1 + stretch * w), rng))
    if "z" in data:
        w = w * data.z
    return data.assign(w=w, y=data.y * (1 + stretch * w) + w * (shift + slope * data.x1))


def _whole_sites(share, data, rng):
    return (rng.permutation(data.site.max() + 1) < share * (data.site.max() + 1))[data.site] * 1


def _by_x1(centre, data, rng):
    return _assigned(expit(centre + 0.8 * (data.x1 - data.x1.mean()) / data.x1.std()), rng)


def _real_rows(name, outcome, covariates, n, rng):
    rows = _real(name)[[outcome, *covariates.split()]].dropna()
    values = rows.to_numpy(float)[rng.choice(len(rows), n, replace=False)].T
    return _frame(values[1:], y=values[0])


def _rare(n, rng):
    x = rng.normal(size=(3, n))
    return _frame(x, risk=expit(-3.75 + 0.7 * x[0] + 0.3 * x[1]))


def _common(n, rng):
    x = rng.normal(size=(2, n))
    return _frame(x, risk=0.6 * expit(x[0]))


def _counts(n, rng):
    x = rng.normal(size=(3, n))
    return _frame(x, y=rng.poisson(np.exp(-1.7 + 0.6 * x[0]) * rng.gamma(1, 1, n)))


def _poisson(n, rng):
    x = rng.uniform(-1, 1, (2, n))
    return _frame(x, y=rng.poisson(np.exp(-0.7 + 0.5 * x[0])))


def _spending(n, rng):
    x = rng.normal(size=(2, n))
    spends = _assigned(expit(-0.8 + 0.8 * x[0]), rng)
    return _frame(x, y=spends * np.exp(0.4 * x[1] + rng.normal(size=n)))


def _lognormal(n, rng):
    x = rng.normal(size=(3, n))
    return _frame(x, y=np.exp(0.5 * x[0] + 0.3 * x[1] + 1.2 * rng.normal(size=n)))


def _site_counts(n, rng):
    x, site = rng.normal(size=(2, n)), np.arange(n) % 60
    rate = np.exp(-1.6 + 0.5 * x[0] + 0.6 * rng.normal(size=60)[site])
    return _frame(x, y=rng.poisson(rate), site=site)


def _weighted_spending(n, rng):
    return _spending(n, rng).assign(weight=rng.uniform(0.3, 3, n))


def _very_rare(n, rng):
    x = [rng.uniform(18, 80, n), rng.integers(2, size=n), rng.exponential(size=n)]
    return _frame(x, risk=expit(-6 + 0.035 * x[0] + 0.5 * x[1]))


def _site_events(n, rng):
    x, site = rng.normal(size=(2, n)), (80 * rng.random(n) ** 1.3).astype(int)
    return _frame(x, risk=expit(-3.2 + 0.6 * x[0] + 0.5 * rng.normal(size=80)[site]), site=site)


def _three_percent(n, rng):
    x = rng.uniform(size=(2, n))
    return _frame(x, risk=0.01 + 0.04 * x[0])


def _visits(n, rng):
    x = [rng.normal(size=n), rng.integers(2, size=n), rng.uniform(size=n), rng.normal(size=n)]
    y = _assigned(expit(-1.5 + 0.6 * x[0]), rng) * rng.poisson(np.exp(0.4 + 0.5 * x[1] + x[2]))
    return _frame(x, y=y, weight=np.exp(0.5 * rng.normal(size=n)))


def _claims(n, rng):
    x = [rng.gamma(4, size=n), rng.normal(size=n)]
    return _frame(x, y=_assigned(0.3 * expit(x[1]), rng) * rng.gamma(0.8, 1 + 0.3 * x[0]))


def _pareto(n, rng):
    x = rng.uniform(size=(2, n))
    return _frame(x, y=(1 + x[0]) * rng.pareto(3, n) + x[1])


def _student(n, rng):
    x = rng.normal(size=(2, n))
    return _frame(x, y=x[0] + 0.5 * x[1] + rng.standard_t(3, n))


def _site_sales(n, rng):
    x, site = rng.normal(size=(2, n)), rng.integers(50, size=n)
    y = np.exp(0.4 * x[0] + 0.4 * rng.normal(size=50)[site] + rng.normal(size=n))
    return _frame(x, y=y * (rng.random(n) < 0.6), site=site)


def _offered(n, rng):
    return _claims(n, rng).assign(z=_assigned(np.full(n, 0.3), rng))


def _case(outcome, covariates, share, n, effect=None, **roles):
    design = _design(partial(_sample, outcome, share), covariates, **roles)
    return design.with_parameters(**(effect or {})), n


def _real_case(name, outcome, covariates, share, n, effect=None):
    rows = partial(_real_rows, name, outcome, covariates)
    return _case(rows, len(covariates.split()), share, n, effect)


DEVELOPMENT = {
    "3% risk, half treated": _case(_rare, 3, 0.5, 1000),
    "3% risk, 20% treated": _case(_rare, 3, 0.2, 600),
    "30% risk": _case(_common, 2, 0.3, 400),
    "3% risk, confounded": _case(_rare, 3, partial(_by_x1, -0.7), 1000),
    "counts, 85% zeros": _case(_counts, 3, 0.25, 500),
    "Poisson counts, 60% zeros": _case(_poisson, 2, 0.2, 400),
    "spending, 70% zeros": _case(_spending, 2, 0.2, 600),
    "spending, shifted": _case(_spending, 2, 0.3, 600, {"shift": 0.5}),
    "spending, weights": _case(_weighted_spending, 2, 0.7, 600, weights="weight"),
    "spending, confounded": _case(_spending, 2, partial(_by_x1, -1), 800),
    "lognormal": _case(_lognormal, 3, 0.2, 400),
    "lognormal, a shift that varies": _case(_lognormal, 3, 0.3, 800, {"shift": 1, "slope": 1}),
    "counts, 60 sites treated whole": _case(
        _site_counts, 2, partial(_whole_sites, 0.3), 600, cluster="site"
    ),
    "real arrests": _real_case("crime1", "narr86", "pcnv qemp86 inc86", 0.2, 600),
    "real gifts": _real_case("charity", "gift", "avggift propresp weekslast", 0.3, 800),
    "real assets": _real_case("401ksubs", "nettfa", "inc age", 0.25, 500),
}
HELD_OUT = {
    "3% risk, 30% treated": _case(_three_percent, 2, 0.3, 500),
    "2% risk, 15% treated": _case(_very_rare, 3, 0.15, 3000),
    "5% risk, 80 sites treated whole": _case(
        _site_events, 2, partial(_whole_sites, 0.4), 1000, cluster="site"
    ),
    "real alcohol abuse, 10% risk": _real_case("alcohol", "abuse", "age educ famsize", 0.25, 400),
    "visits, 80% zeros, weights": _case(_visits, 4, 0.3, 800, weights="weight"),
    "claims, 85% zeros": _case(_claims, 2, 0.8, 1000),
    "claims, shifted": _case(_claims, 2, 0.5, 500, {"shift": 0.4}),
    "claims, confounded": _case(_claims, 2, partial(_by_x1, -0.8), 1000),
    "claims, an instrument": _case(_offered, 2, 0.7, 1000, instrument="z"),
    "Pareto tail, shifted": _case(_pareto, 2, 0.15, 2000, {"shift": 0.5}),
    "t with 3 df, a shift that varies": _case(_student, 2, 0.3, 300, {"shift": 1, "slope": 0.5}),
    "sales, treated within 50 sites": _case(_site_sales, 2, 0.25, 700, cluster="site"),
    "real affairs, 75% zeros": _real_case("affairs", "naffairs", "age yrsmarr ratemarr", 0.3, 300),
    "real smoking, 85% zeros": _real_case("bwght", "cigs", "faminc parity white", 0.2, 1000),
    "real earnings, shifted": _real_case(
        "jtrain3", "re78", "age educ re75", 0.25, 600, {"shift": 2}
    ),
}
