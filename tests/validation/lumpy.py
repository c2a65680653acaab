"""Size and power for rare, mostly zero and long-tailed outcomes, on designs that tuned nothing."""

from functools import partial

import numpy as np

from hetstats import UnobservedHetTest, VarianceTest
from tests.lumpy import HELD_OUT
from tests.pages import table
from tests.validation.cells import stored

RUNS, POWER_RUNS, REPS = 300, 60, 39
# The treatment multiplies the outcome by 1.8, or a risk by 2.6.
STRETCH, RISK_STRETCH = 0.8, 1.6


def _rates(test, design, n, runs, seed):
    """Rejections in percent by the default and by the series alone."""
    rejected = []
    for run in range(runs):
        model = test.from_formula(design.formula, design.sample(n, [seed, run]), **design.roles)
        fit = partial(model.fit, reps=REPS, rng=seed + run)
        default = fit()
        fits = default, default if default.adjustment == "series" else fit(adjustment="series")
        rejected.append([[row.pvalue <= 0.05 for row in res.values()] for res in fits])
    return (100 * np.mean(rejected, axis=0)).tolist()


def _cells(test, label, design, n):
    stretched = design.with_parameters(stretch=RISK_STRETCH if "risk" in label else STRETCH)
    name = f"lumpy, {test.__name__}, {label}"
    size, series = stored(name, partial(_rates, test, design, n, RUNS))
    power, _ = stored(f"{name}, power", partial(_rates, test, stretched, n, POWER_RUNS))
    return [f"{s:.1f} ({p:.0f})" for s, p in zip(size, power, strict=True)], series


def lumpy():
    rows = []
    for label, (design, n) in HELD_OUT.items():
        variance, shift = ([""] * 3, []), ([""], [])
        if "instrument" not in design.roles:
            variance = _cells(VarianceTest, label, design, n)
        if "risk" not in label:
            shift = _cells(UnobservedHetTest, label, design, n)
        rows.append([label, f"{n:,}", *variance[0], *shift[0], max(variance[1] + shift[1])])
    names = ["`zero_conditional`", "`constant`", "`zero_average`", "`homogeneous`"]
    return table(["design", "n", *names, "series alone, worst row"], rows)
