"""Discontinuities whose effect is known, written down before any was run.

The running variable is ``r`` and the cutoff is zero. The effect at the cutoff is a design's
``jump`` plus ``slope`` times ``x`` times the noise's scale, and there ``x`` has mean zero.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval
from scipy.special import expit

# The curves below and above the cutoff, and the noise, of Calonico, Cattaneo and Titiunik's
# models 1 and 2. They were fitted to the data of Lee, and of Ludwig and Miller.
LEE = (0.48, 1.27, 7.18, 20.21, 21.54, 7.33), (0.52, 0.84, -3.00, 7.99, -9.01, 3.56)
LUDWIG_MILLER = (3.71, 2.30, 3.28, 1.45, 0.23, 0.03), (0.26, 18.49, -54.81, 74.30, -45.02, 9.83)
NOISE = 0.1295


def _people(n, rng):
    return pd.DataFrame(
        {"r": 2 * rng.beta(2, 4, n) - 1, "x": rng.normal(size=n), "g": rng.integers(2, size=n)}
    )


def _outcome(data, curves, rest, slope):
    """``rest`` is all but the curves and the effect's slope, in units of the noise."""
    above = data.r >= 0
    mean = np.where(above, polyval(data.r, curves[1]), polyval(data.r, curves[0]))
    return data.assign(y=mean + NOISE * (rest + slope * data.x * above))


def published(curves, n, rng, slope=0.0):
    data = _people(n, rng)
    return _outcome(data, curves, 0.5 * data.x + rng.normal(size=n), slope)


def bent(n, rng, slope=0.0):
    """A baseline that no cubic holds, whose slope in r depends on x, which drifts with r."""
    data = _people(n, rng)
    data["x"] += data.r
    baseline = 1.5 * np.abs(data.x) + np.sin(2 * data.x) * data.g + 3 * data.r * data.x
    return _outcome(data, LEE, baseline + rng.normal(size=n), slope)


def skewed(n, rng, slope=0.0):
    """Exponential noise, whose scale grows with x and is half as large again above the cutoff."""
    data = _people(n, rng)
    scale = np.exp(0.3 * data.x) * np.where(data.r >= 0, 1.2, 0.8)
    return _outcome(data, LEE, 0.5 * data.x + scale * (rng.exponential(size=n) - 1), slope)


def fuzzy(n, rng, slope=0.0):
    """Take-up jumps by about 0.6, and those who take it would have done better anyway."""
    data, taste = _people(n, rng), rng.normal(size=n)
    chance = expit(-1.8 + 3.3 * (data.r >= 0) + 0.3 * data.x + data.r + 0.8 * taste)
    data["d"] = 1 * (rng.random(n) < chance)
    rest = 0.5 * data.x + 0.6 * taste + 0.8 * rng.normal(size=n) + (1 + slope * data.x) * data.d
    return _outcome(data, (LEE[0], (LEE[0][0], *LEE[1][1:])), rest, 0.0)


def clustered(n, rng, slope=0.0):
    """Schools of five pupils share their running variable, half of x, and half of the noise."""
    school = np.arange(n) // 5
    data = _people(n // 5, rng).iloc[school].reset_index(drop=True).assign(school=school)
    data["x"] = (data.x + rng.normal(size=n)) / np.sqrt(2)
    noise = (rng.normal(size=n // 5)[school] + rng.normal(size=n)) / np.sqrt(2)
    return _outcome(data, LEE, 0.5 * data.x + noise, slope)


def weighted(n, rng, slope=0.0):
    """Those who gain are half of the sample and a quarter of the population."""
    data, gains = _people(n, rng), rng.integers(2, size=n)
    data["wt"] = np.where(gains, 1, 3) * rng.lognormal(0, 0.4, n)
    rest = 0.5 * data.x + 2 * (gains - 0.25) * (data.r >= 0) + rng.normal(size=n)
    return _outcome(data, LEE, rest, slope)


@cache
def _democrats():
    from causaldata import close_elections_lmb

    seats = close_elections_lmb.load_pandas().data.dropna()
    seats = seats.drop_duplicates(["state", "district", "year"])
    return seats[seats.demvoteshare.between(0.5, 1, "neither")]


def false_cutoff(n, rng, slope=0.0):
    """Real voting scores of Democrats alone, cut at a vote share where nothing happens."""
    seats = _democrats().sample(n, random_state=rng)
    r, x = seats.demvoteshare - rng.uniform(0.6, 0.75), (seats.year - 1970) / 12
    x = x - np.average(x, weights=np.exp(-((r / 0.03) ** 2)))
    y = seats.score + 25 * slope * x * (r >= 0)
    return pd.DataFrame({"y": y, "r": r, "x": x, "g": seats.lagdemocrat})


class Case(NamedTuple):
    draw: Callable[..., pd.DataFrame]
    n: int
    jump: float
    scale: float = NOISE
    roles: dict = {}


CUTOFFS = {
    "Lee's curves, 1,000 rows": Case(partial(published, LEE), 1000, 0.04),
    "Ludwig and Miller's curves, 2,000": Case(partial(published, LUDWIG_MILLER), 2000, -3.45),
    "a baseline that bends in X, 2,000": Case(bent, 2000, 0.04),
    "skewed noise of unequal variance, 2,000": Case(skewed, 2000, 0.04),
    "fuzzy, 4,000": Case(fuzzy, 4000, NOISE, roles={"treat": "d"}),
    "600 clusters of 5": Case(clustered, 3000, 0.04, roles={"cluster": "school"}),
    "sampling weights, 2,000": Case(weighted, 2000, 0.04, roles={"weights": "wt"}),
    "real outcomes at a false cutoff, 1,500": Case(false_cutoff, 1500, 0.0, 25.0),
}
FORMULA, SLOPE = "y ~ x + g", 1.0
