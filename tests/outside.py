"""Designs that others wrote, from the R packages grf and benchtm; and further ones of our own.

Every sample has the true effect in ``tau``, and ``slope=0`` makes it constant. grf's designs scale
the mean and the effect within each sample, as its ``generate_causal_data`` does.
"""

from functools import cache, partial

import numpy as np
from scipy import stats
from scipy.special import expit, ndtr

from hetstats.simulation import Custom
from tests import published
from tests.observational import _assigned, _design, _frame


def _plus(values):
    return np.maximum(values, 0)


def _simple(x):
    return 0.4 + 0.2 * (x[0] > 0), _plus(x[0]), x[1] + np.minimum(x[2], 0)


def _steps(x, rate=20):
    return np.prod(1 + expit(rate * (x[:2] - 1 / 3)), axis=0)


def _aw2(x):
    return 0.5, _steps(x), 0


def _aw3(x, rate=20):
    return (1 + stats.beta.pdf(x[0], 2, 4)) / 4, _steps(x, rate), 2 * x[0] - 1


def _ai1(x):
    return 0.5, x[0] / 4, x[0] / 2 + x[1]


def _ai2(x):
    return 0.5, _plus(x[:2]).mean(axis=0), x[:2].mean(axis=0) + x[2:6].sum(axis=0)


def _nw1(x):
    wave = np.sin(np.pi * x[0] * x[1])
    rest = 2 * (x[2] - 0.5) ** 2 + x[3] + x[4] / 2
    return wave.clip(0.1, 0.9), x[:2].mean(axis=0), wave + rest


def _nw2(x):
    baseline = _plus(np.maximum(x[0] + x[1], x[2])) + _plus(x[3] + x[4])
    return 0.5, x[0] + np.logaddexp(0, x[1]), baseline


def _nw4(x):
    first, second = _plus(x[:3].sum(axis=0)), _plus(x[3] + x[4])
    return 1 / (1 + np.exp(-x[0]) + np.exp(-x[1])), first - second, (first + second) / 2


def _grf(parts, kind, count, spread, n, rng, slope=1.0):
    x = getattr(rng, kind)(size=(count, n))
    chance, tau, untreated = parts(x)
    mean, tau = untreated + chance * tau, spread * tau / tau.std()
    w, tau = _assigned(chance + 0 * tau, rng), tau.mean() + slope * (tau - tau.mean())
    return _frame(x, w=w, y=mean / mean.std() + (w - chance) * tau + rng.normal(size=n), tau=tau)


def grf(parts, kind, count=10, spread=0.2):
    return _design(partial(_grf, parts, kind, count, spread), count)


GRF = {
    "simple": grf(_simple, "normal"),
    "aw2": grf(_aw2, "uniform"),
    "aw3": grf(_aw3, "uniform"),
    "aw3reverse": grf(partial(_aw3, rate=-20), "uniform"),
    "ai1": grf(_ai1, "normal"),
    "ai2": grf(_ai2, "normal"),
    "nw1": grf(_nw1, "uniform"),
    "nw2": grf(_nw2, "normal"),
    "nw4": grf(_nw4, "normal"),
}
# The example of grf's vignette on sequential RATE.
VIGNETTE = grf(_nw1, "uniform", 5, 0.15), 2500


@cache
def _patients():
    return published.read("benchtm_X", ".csv.gz")


def _benchtm(case, n, rng, slope=1.0):
    """The continuous scenarios whose effect varies most."""
    x = _patients().sample(n, random_state=rng).reset_index(drop=True)
    baseline, modifier, level, size = [
        (2.30 * (0.5 * (x.X1 == "Y") + x.X11), ndtr(20 * (x.X11 - 0.5)), -0.1081, 0.7651),
        (1.41 * (x.X14 - (x.X8 == "N")), x.X14, -0.5533, 2.206),
        (1.38 * ((x.X1 == "N") - 0.5 * x.X17), (x.X14 > 0.25) & (x.X1 == "N"), -0.1049, 0.7241),
        (2.90 * (x.X11 - x.X14), (x.X14 > 0.3) | (x.X4 == "Y"), -0.4463, 0.8142),
    ][case]
    tau = level + size * (modifier.mean() + slope * (modifier - modifier.mean()))
    w = rng.permutation(n) % 2
    return x.assign(w=w, y=baseline + w * tau + rng.normal(size=n), tau=tau)


PATIENTS = "y ~ " + " + ".join(f"X{place}" for place in range(1, 31))
BENCHTM = {
    f"benchtm {case + 1}": Custom(partial(_benchtm, case), PATIENTS, treat="w") for case in range(4)
}
THIRTEEN = {name: (own, 1000) for name, own in GRF.items()}
THIRTEEN |= {name: (own, 500) for name, own in BENCHTM.items()}


def ihdp(draw):
    """One of ten draws of Hill's simulation, in which the effect varies strongly."""
    table = published.read(f"ihdp/ihdp_npci_{draw}", header=None)
    return _frame(table.to_numpy().T[5:], w=table[0], y=table[1], tau=table[4] - table[3])


def _own(parts, count, n, rng, slope=1.0):
    """The pooled mean is the baseline, so a modifier that is not in it predicts nothing."""
    x = rng.normal(size=(count, n))
    x[1], x[-1], x[-2] = 0.5 * x[0] + 0.87 * x[1], x[-1] > 0.4, np.exp(0.6 * x[-2])
    chance, shape, baseline, noise = parts(x)
    w, tau = _assigned(chance + 0 * x[0], rng), 0.1 + 0.25 * slope * stats.zscore(shape)
    return _frame(x, w=w, y=baseline + (w - chance) * tau + noise * rng.normal(size=n), tau=tau)


def _frailty(x):
    risk = x[0] + 0.7 * x[2] - 0.5 * x[3] + 0.5 * x[-1]
    return expit(0.4 * x[1]), expit(1.5 * risk), 0.6 * risk, 1


def _window(x):
    return 0.35, np.abs(x[2] - 0.3) < 0.7, np.tanh(x[0]) + 0.5 * x[2] + 0.3 * x[4], 1


def _minor(x):
    baseline = x[0] + 0.5 * np.abs(x[2]) + 0.3 * x[-1] + 0.25 * x[3]
    return 0.5, x[-1] * (x[3] > -0.3), baseline, np.exp(0.2 * x[0])


def _marker(x):
    return expit(0.5 * x[0]), np.log(x[-2]), x[0] + np.sin(x[2]) + 0.5 * x[3] * x[4], 1


def _pocket(x):
    return 0.5, (x[5] > 0) & (x[6] < 0.2), 0.6 * x[:4].sum(axis=0), 1


def _scattered(x):
    return 0.6, x[4] - x[5] + np.abs(x[6]) + x[-1], np.maximum(x[0], x[2]), 1


def _age(x):
    baseline = 0.8 * x[2] + 0.25 * x[2] ** 2 + 0.4 * x[0] - 0.4 * x[-1]
    return expit(0.3 * x[0] - 0.3 * x[3]), np.minimum(x[2], 0.5), baseline, 1


def _severe(x):
    baseline = np.log(x[-2]) + 0.5 * x[3] + 0.5 * np.tanh(x[4]) + 0.3 * x[5]
    return 0.5, (x[-2] > 1) & (x[3] > -0.5), baseline, 1


def _mixed(x):
    baseline = 0.7 * x[0] - 0.5 * x[2] + 0.5 * x[-1] + 0.3 * x[3] * x[4]
    return 0.4, x[1] - 0.7 * x[2] + x[-1], baseline, np.exp(0.15 * x[2])


def _gene(x):
    return 0.5, x[-1], x[0] - 0.5 * x[2] + 0.4 * np.abs(x[3]), 1


def _dip(x):
    return expit(0.4 * x[2]), np.exp(-(x[5] ** 2)), 0.7 * x[2] + 0.6 * np.cos(x[0]) + 0.4 * x[3], 1


def _pair(x):
    return 0.45, np.tanh(x[4]) + 0.6 * x[6], 0.5 * x[0] + 0.8 * _plus(x[2]) + 0.3 * x[-2], 1


def _six(*designs):
    """In the last three the modifiers predict nothing."""
    return {name: (_design(partial(_own, f, count), count), 1000) for name, f, count in designs}


# The prior's kinds were weighed on these too.
FURTHER = _six(
    ("with the risk, confounded", _frailty, 12),
    ("a window of a predictor", _window, 8),
    ("two minor predictors", _minor, 15),
    ("an idle marker, confounded", _marker, 12),
    ("an idle pocket", _pocket, 10),
    ("four idle covariates", _scattered, 15),
)
# Nothing is to be tuned on these.
UNSEEN = _six(
    ("levelling with age, confounded", _age, 10),
    ("the severe cases", _severe, 12),
    ("three mixed predictors", _mixed, 15),
    ("an idle gene", _gene, 12),
    ("an idle dip, confounded", _dip, 10),
    ("two idle slopes", _pair, 15),
)
