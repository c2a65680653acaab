"""Designs whose censoring depends on X. The held-out ones played no part in choosing the method.

Each fixes the restricted mean given X, so that the effect on it is known: ``effect``, plus
``slope`` times x1.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit, gamma, gammainc

HORIZON = 12


def spells(rng, mean, shape=1.0):
    """Weibull times whose mean up to the horizon is this."""
    scales = np.geomspace(0.05, 5000, 2000)
    means = scales * gamma(1 + 1 / shape) * gammainc(1 / shape, (HORIZON / scales) ** shape)
    return np.interp(mean, means, scales) * rng.weibull(shape, len(mean))


def _covariates(rng, n, count):
    data = pd.DataFrame(rng.normal(size=(n, count))).rename(columns=lambda c: f"x{c + 1}")
    return data.assign(w=rng.binomial(1, 0.5, n))


def _late_cohort(rng, n):
    data = _covariates(rng, n, 2).assign(late=rng.binomial(1, 0.5, n))
    return data, 4.5 + np.tanh(data.x2), np.where(data.late, rng.uniform(0, 18, n), 100), 1.0


def _opposite_dropout(rng, n):
    data = _covariates(rng, n, 3)
    rate = 0.05 * np.exp(np.where(data.w, 1, -0.5) * np.tanh(data.x1) + 0.3 * data.x2)
    return data, 6.5 + np.tanh(data.x1) + np.tanh(data.x3), rng.exponential(1 / rate), 1.0


def _staggered(rng, n):
    """Sites open in months 0, 10 and 18, and enrol until month 35. The study ends in month 36."""
    data = _covariates(rng, n, 2).assign(site=rng.choice(["a", "b", "c"], n, p=[0.3, 0.3, 0.4]))
    entry = rng.uniform(data.site.map({"a": 0, "b": 10, "c": 18}), 35)
    return data, 4.5 + np.tanh(data.x2) + 0.5 * (data.site == "b"), 36 - entry, 1.5


def _rising_dropout(rng, n):
    """The frail leave sooner, and more so under treatment."""
    data = _covariates(rng, n, 4)
    scale = 22 * np.exp(-(0.2 + 0.4 * data.w) * data.x1)
    return data, 6.5 - 2 * np.tanh(data.x1) + 0.5 * np.sin(data.x2), scale * rng.weibull(1, n), 0.8


def _confounded_offer(rng, n):
    data = _covariates(rng, n, 3).assign(kind=rng.choice(3, n, p=[0.15, 0.7, 0.15]))
    data["z"] = rng.binomial(1, expit(0.7 * data.x2))
    data["w"] = np.where(data.kind == 1, data.z, data.kind // 2)
    scale = 18 * np.exp(-0.6 * np.tanh(data.x1) - 0.3 * (data.x2 > 0))
    return data, 4 + np.tanh(data.x2) + 0.5 * data.kind, scale * rng.weibull(1.5, n), 1.2


def _weighted_clusters(rng, n):
    """Times are whole months, and a clinic's patients share their outlook and their dropout."""
    data = _covariates(rng, n, 2).assign(clinic=np.arange(n) // 5, wt=rng.uniform(0.5, 1.5, n))
    shared = rng.uniform(-1, 1, (2, n))[:, data.clinic]
    data["w"] = rng.binomial(1, expit(0.6 * data.x2))
    rate = 0.04 * np.exp(1.2 * data.w * (data.x1 > 0) + 0.3 * shared[0])
    return data, 6 + np.tanh(data.x2) + shared[1], np.ceil(rng.exponential(1 / rate)), None


def _side_effects(rng, n):
    """The old leave the treatment, and the young leave the placebo."""
    data = _covariates(rng, n, 3).assign(old=rng.binomial(1, 0.4, n))
    rate = 0.03 * np.exp(np.where(data.w, 1.2 * data.old, 0.8 * (1 - data.old)) + 0.3 * data.x2)
    return data, 6.5 - 1.5 * data.old + np.tanh(data.x1), rng.exponential(1 / rate), 1.1


def _villages(rng, n):
    """A hundred villages are treated whole, and the remote are surveyed for less long."""
    data = _covariates(rng, n, 2).assign(village=np.arange(n) % 100)
    data["x2"], shared = rng.normal(size=(2, 100))[:, data.village]
    data["w"] = rng.permutation(100)[data.village] % 2
    limit = rng.uniform(0, 30 - 12 * np.tanh(data.x2) - 3 * data.w)
    return data, 5.5 + np.tanh(data.x1) + 0.7 * np.tanh(shared + data.x2), limit, 1.3


def _independent(rng, n):
    data = _covariates(rng, n, 3).assign(rare=rng.binomial(1, 0.03, n))
    return data, 6 + 3 * np.tanh(data.x1), rng.exponential(30 - 12 * data.w), 1.0


@dataclass(frozen=True)
class Censored:
    """``draw`` gives the rows, the untreated mean, the follow-up, and the Weibull shape."""

    draw: object
    formula: str
    effect: float
    options: dict = field(default_factory=dict)
    subgroups: str = "x1"

    def sample(self, n, rng, slope=0.0):
        rng = np.random.default_rng(rng)
        data, mean, limit, shape = self.draw(rng, n)
        time = spells(rng, mean + data.w * (self.effect + slope * np.tanh(data.x1)), shape or 1.0)
        time = time if shape else np.ceil(time)
        return data.assign(time=np.minimum(time, limit), ended=time <= limit)

    def model(self, test, data, **options):
        options = {"event": "ended", "horizon": HORIZON, **self.options, **options}
        return test.from_formula(self.formula, data, treat="w", **options)


DEVELOPMENT = {
    "a late cohort": Censored(_late_cohort, "time ~ x1 + x2 + late", 4, subgroups="late"),
    "dropout, opposite by arm": Censored(_opposite_dropout, "time ~ x1 + x2 + x3", 0),
    "dropout rises with frailty": Censored(_rising_dropout, "time ~ x1 + x2 + x3 + x4", 0),
    "confounded, clusters, weights, ties": Censored(
        _weighted_clusters, "time ~ x1 + x2", 0, {"cluster": "clinic", "weights": "wt"}
    ),
}
HELD_OUT = {
    "staggered sites, fixed end": Censored(
        _staggered, "time ~ x1 + x2 + site", 3.5, subgroups="site"
    ),
    "confounded instrument": Censored(
        _confounded_offer, "time ~ x1 + x2 + x3", 3.5, {"instrument": "z"}
    ),
    "side effects": Censored(_side_effects, "time ~ x1 + x2 + x3 + old", 0, subgroups="old"),
    "100 villages": Censored(_villages, "time ~ x1 + x2", 0, {"cluster": "village"}),
}
INDEPENDENT = Censored(_independent, "time ~ x1 + x2 + x3 + rare", 2)
