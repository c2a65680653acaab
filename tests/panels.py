"""Panels and stratified experiments, shared by the slow tests and the validation.

Every null is true until ``slope`` makes the effect grow with x, or ``spread`` makes it vary for no
visible reason. Each design fixes its own number of rows.
"""

from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy.special import expit

from hetstats.simulation import Custom


def _skewed(rng, size):
    """Lognormal noise with mean zero and variance one."""
    return (np.exp(0.7 * rng.normal(size=size)) - np.exp(0.245)) / 1.016


def _assigned(rng, stratum, counts):
    """So many units of each stratum, chosen at random."""
    rank = pd.Series(rng.random(len(stratum))).groupby(stratum).rank().to_numpy()
    return 1 * (rank <= np.broadcast_to(counts, stratum.max() + 1)[stratum])


def _pairs(n, rng, size=1, slope=0.0):
    """Pairs of units of ``size`` rows, with large pair effects and skewed, uneven noise."""
    unit = np.arange(n) // size
    pair, units = unit // 2, n // size
    x = 0.7 * rng.normal(size=units // 2)[pair] + 0.7 * rng.normal(size=n)
    w = _assigned(rng, np.arange(units) // 2, 1)[unit]
    noise = _skewed(rng, n) * np.exp(0.3 * x) + 0.5 * (size > 1) * rng.normal(size=units)[unit]
    y = 3 * rng.normal(size=units // 2)[pair] + x + noise * (1 + 0.5 * w) + w * slope * (0.5 + x)
    return pd.DataFrame({"y": y, "w": w, "x": x, "pair": pair})


def _persistent(rng, units, periods, correlation):
    series = rng.normal(size=(units, periods))
    for t in range(1, periods):
        series[:, t] = correlation * series[:, t - 1] + np.sqrt(1 - correlation**2) * series[:, t]
    return series.ravel()


def _states(n, rng, adopters=25, factor=0.0, slope=0.0):
    """States by ten years. Some adopt in year 5; errors persist, and differ in size by state.

    ``factor`` adds yearly shocks, to which a state responds by its x and by whether it adopts.
    """
    states = n // 10
    state, year = np.divmod(np.arange(n), 10)
    adopts = _assigned(rng, np.zeros(states, dtype=int), adopters)[state]
    x = 0.8 * rng.normal(size=states)[state] + 0.6 * _persistent(rng, states, 10, 0.8)
    w = adopts * (year >= 5)
    y = _persistent(rng, states, 10, 0.8) * np.exp(0.4 * rng.normal(size=states))[state]
    y += 2 * rng.normal(size=states)[state] + adopts + rng.normal(size=10)[year] + x
    y += factor * (rng.normal(size=10)[year] * x + rng.normal(size=10)[year] * adopts)
    y += w * slope * (0.5 + x)
    return pd.DataFrame({"y": y, "w": w, "x": x, "state": state, "year": year})


def _crossed(n, rng, columns=20, shocks=0.5, slope=0.0):
    """A grid in which x, the treatment, the outcome and the effect all have shocks in both ways."""
    row, column = np.divmod(np.arange(n), columns)

    def shared():
        return (rng.normal(size=n // columns)[row] + rng.normal(size=columns)[column]) / np.sqrt(2)

    x = 0.6 * shared() + 0.8 * rng.normal(size=n)
    w = 1 * (0.5 * shared() + rng.normal(size=n) > 0)
    y = x + _skewed(rng, n) + shocks * (shared() + (w - 0.5) * (shared() + x * shared()))
    y += w * slope * (0.5 + x)
    return pd.DataFrame({"y": y, "w": w, "x": x, "row": row, "column": column})


def _sites(n, rng, compliance=1.0, confounding=0.0, slope=0.0):
    """Sites of eight rows, whose treated share, x and outcome rise together."""
    site, level = np.arange(n) // 8, rng.normal(size=n // 8)
    x, noise = 0.6 * level[site] + 0.8 * rng.normal(size=n), _skewed(rng, n)
    z = _assigned(rng, site, np.clip(np.round(4 + 2 * level), 1, 7))
    if confounding:
        z = 1 * (rng.random(n) < expit(level[site] / 2 + confounding * x))
    w = z * (expit(noise + rng.logistic(size=n)) < compliance)
    y = 3 * level[site] + x + confounding * np.sin(2 * x) + noise * np.exp(0.3 * x)
    y += w * slope * (0.5 + x)
    columns = {"y": y, "w": w, "z": z, "x": x, "site": site}
    return pd.DataFrame({**columns, "weight": rng.uniform(0.3, 3, n)})


def _design(draw, formula, n, roles, **parameters):
    return Custom(draw, formula, treat="w", **roles).with_parameters(**parameters), n


PAIR, STATE, GRID = {"cluster": "pair"}, {"cluster": "state"}, {"cluster": ["row", "column"]}
PANEL, BOTH = "y ~ x | state + year", {"cluster": ["state", "year"]}
PANELS = {
    "100 pairs": _design(_pairs, "y ~ x | pair", 200, PAIR),
    "25 pairs": _design(_pairs, "y ~ x | pair", 50, PAIR),
    "30 pairs of villages of 10": _design(_pairs, "y ~ x | pair", 600, PAIR, size=10),
    "50 states by 10 years": _design(_states, PANEL, 500, STATE),
    "the same, 10 adopt": _design(_states, PANEL, 500, STATE, adopters=10),
    "the same, 25 adopt, yearly shocks, two-way": _design(_states, PANEL, 500, BOTH, factor=0.3),
    "30 by 20, two-way": _design(_crossed, "y ~ x", 600, GRID),
    "50 by 10, two-way, both absorbed": _design(
        _crossed, "y ~ x | row + column", 500, GRID, columns=10
    ),
    "30 by 20, two-way, independent errors": _design(_crossed, "y ~ x", 600, GRID, shocks=0),
    "60 sites, unequal shares": _design(_sites, "y ~ x | site", 480, {}),
    "the same, instrument and weights": _design(
        _sites, "y ~ x | site", 480, {"instrument": "z", "weights": "weight"}, compliance=0.7
    ),
    "the same, confounded by x": _design(_sites, "y ~ x | site", 480, {}, confounding=0.8),
}
# The same data with the wrong clusters, to show that the designs are hard.
MISTAKEN = {
    "50 states by 10 years, no clusters": _design(_states, PANEL, 500, {}),
    "30 by 20, one way": _design(_crossed, "y ~ x", 600, {"cluster": "row"}),
}


def _experiment(n, rng, strata=1, shares=(0.5,), size=1, effect=0.0, slope=0.0, spread=0.0):
    """Skewed outcomes, and strata whose outcomes rise with their treated share."""
    unit = np.arange(n) // size
    stratum = np.arange(n // size) * strata // (n // size)
    share = np.resize(shares, strata)
    w = _assigned(rng, stratum, np.round(share * np.bincount(stratum)))[unit]
    x, noise = rng.normal(size=n), _skewed(rng, n)
    noise += 0.5 * (size > 1) * rng.normal(size=n // size)[unit]
    y = x + noise + (4 * share + 0.5 * rng.normal(size=strata))[stratum[unit]]
    y += w * (effect + slope * x + spread * rng.normal(size=n))
    return pd.DataFrame({"y": y, "w": w, "x": x, "stratum": stratum[unit], "unit": unit})


STRATA = {"strata": "stratum"}
EXPERIMENTS = {
    "20 rows": _design(_experiment, "y ~ 1", 20, {}),
    "100 rows, 20 treated": _design(_experiment, "y ~ x", 100, {}, shares=(0.2,)),
    "50 pairs": _design(_experiment, "y ~ x", 100, STRATA, strata=50),
    "4 strata of 25, unequal shares": _design(
        _experiment, "y ~ x + C(stratum)", 100, STRATA, strata=4, shares=(0.2, 0.4, 0.6, 0.8)
    ),
    "20 clusters of 5": _design(_experiment, "y ~ x", 100, {"cluster": "unit"}, size=5),
    "100 rows, effect linear in x": _design(_experiment, "y ~ x", 100, {"modifiers": "x"}),
}


def every_experiment(strata, treated, size=1):
    """Twenty skewed outcomes that treatment does not change, under each possible assignment."""
    rng, unit = np.random.default_rng(20), np.arange(20) // size
    data = pd.DataFrame(
        {"y": _skewed(rng, 20), "unit": unit, "stratum": unit * size * strata // 20}
    )
    data["y"] += rng.normal(size=strata)[data.stratum]
    choices = [combinations(own.unique(), treated) for _, own in data.groupby("stratum").unit]
    for chosen in product(*choices):
        yield data.assign(w=1 * np.isin(unit, chosen))
