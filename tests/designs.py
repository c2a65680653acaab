"""Designs beyond the papers', shared by the quick tests and the full validation."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from hetstats.simulation import Custom, Teaching


def _errors(n, rng):
    """An outcome error, and a uniform reluctance to take the treatment that is related to it."""
    error = rng.normal(size=n)
    return error, ndtr(0.7 * error + np.sqrt(0.51) * rng.normal(size=n))


def _three_covariates(n, rng, gamma=1.0):
    x, (error, reluctance) = rng.random((3, n)), _errors(n, rng)
    z = (rng.random(n) < expit(1.5 * (x[0] + x[1] - 1))) * 1
    w = (reluctance <= 0.5 * z) * 1
    y = w * (1 + x[0]) + x.sum(axis=0) + (gamma + (1 - gamma) * w) * error
    return pd.DataFrame({"y": y, "w": w, "z": z, "x1": x[0], "x2": x[1], "x3": x[2]})


def _many_values(n, rng, offers=3, doses=2, spread=0.0):
    x, z, (error, reluctance) = rng.random(n), rng.integers(offers, size=n), _errors(n, rng)
    if doses == 2:
        w = (reluctance < 0.8 * z / (offers - 1)) * 1
    else:
        w = np.where(reluctance < 0.7, np.minimum(z, doses - 1), 0)
    y = x + w * (1 + x) + error * (1 - spread * (w == doses - 1))
    return pd.DataFrame({"y": y, "w": w, "z": z, "x": x})


def _fixed_end(n, rng, end=1.0):
    x = rng.random(n)
    duration = rng.exponential(1 / (1.1 + x))
    w = (rng.random(n) < 0.2 + 0.6 * x) * 1
    return pd.DataFrame({"y": np.minimum(duration, end), "event": duration <= end, "w": w, "x": x})


def _weighted(n, rng):
    data = Teaching(heteroskedasticity=0.3).sample(n, rng)
    return data.assign(weight=np.exp(0.4 * data["x2"] + 0.4 * rng.normal(size=n)))


def _within_clusters(n, rng):
    data = Teaching(clusters=40).sample(n, rng)
    return data.assign(w=rng.integers(2, size=n))


THREE_COVARIATES = Custom(_three_covariates, "y ~ x1 + x2 + x3", treat="w", instrument="z")
MANY_VALUES = Custom(_many_values, "y ~ x", treat="w", instrument="z", reference=0)
FIXED_END = Custom(_fixed_end, "y ~ x", treat="w", event="event")
WEIGHTED = Custom(_weighted, "y ~ x1 + x2", treat="w", weights="weight")
WITHIN_CLUSTERS = Custom(_within_clusters, "y ~ x1 + x2", treat="w", cluster="cluster")
