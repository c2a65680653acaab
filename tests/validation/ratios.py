"""Size, coverage and power with ``scale="ratio"``."""

from functools import partial

import numpy as np
import pandas as pd

from hetstats import AdaptiveTest, HetTest
from tests.pages import table
from tests.ratios import RATIO, RATIOS
from tests.validation.cells import marked, stored

RUNS, POWER_RUNS, SLOPE = 300, 60, 0.35
GRID = pd.DataFrame({"x1": np.linspace(-1, 1, 9), "x2": 0.0})


def _fits(design, data):
    """Only AdaptiveTest takes censoring."""
    tests = [AdaptiveTest] if "event" in design.roles else [HetTest, AdaptiveTest]
    models = (test.from_formula(design.formula, data, **design.roles) for test in tests)
    return [model.fit(scale="ratio", reps=199) for model in models]


def _rejections(fits):
    return [np.nan] * (2 - len(fits)) + [res["constant"].pvalue <= 0.05 for res in fits]


def _run(design, data):
    fits = _fits(design, data)
    average, groups = fits[0].average_effect(), fits[0].subgroups(data.x1 > 0)
    lower, upper = fits[0].get_prediction(GRID).conf_int(uniform=True).T
    return [
        *_rejections(fits),
        average.lower <= RATIO <= average.upper,
        np.mean((groups.ci_lower <= RATIO) & (groups.ci_upper >= RATIO)),
        np.all((lower <= RATIO) & (upper >= RATIO)),
    ]


def _cell(design, n, seed):
    rng, varied = np.random.default_rng(seed), design.with_parameters(slope=SLOPE)
    null = [_run(design, design.sample(n, rng)) for _ in range(RUNS)]
    power = [_rejections(_fits(varied, varied.sample(n, rng))) for _ in range(POWER_RUNS)]
    return (100 * np.append(np.mean(null, axis=0), np.mean(power, axis=0))).tolist()


def ratios():
    rows = []
    for label, own in RATIOS.items():
        found = stored(f"ratios, {label}", partial(_cell, *own))
        cells = [marked(v, 2, 8) for v in found[:2]] + [marked(v, 92, 97) for v in found[2:5]]
        rows.append([label, *cells, *("" if np.isnan(v) else round(v) for v in found[5:])])
    header = ["design", "size: series", "adaptive", "average", "subgroups", "band"]
    return table([*header, "power: series", "adaptive"], rows)
