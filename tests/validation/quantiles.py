"""Size, coverage and power of ``quantile_effects``."""

from functools import partial

import numpy as np

from hetstats import DistributionTest
from tests.pages import table
from tests.quantiles import QUANTILES
from tests.validation.cells import marked, stored

RUNS, POWER_RUNS, STRETCH = 300, 60, 0.35


def _run(design, n, truth, rng):
    model = DistributionTest.from_formula(design.formula, design.sample(n, rng), **design.roles)
    found = model.fit(reps=199).quantile_effects()
    known = found.dropna(subset="std_err")
    return [
        found.equality.pvalue <= 0.05,
        np.mean((known.ci_lower <= truth) & (known.ci_upper >= truth)),
        np.all((known.uniform_lower <= truth) & (known.uniform_upper >= truth)),
    ]


def _cell(design, n, truth, seed):
    rng, varied = np.random.default_rng(seed), design.with_parameters(stretch=STRETCH)
    null = np.mean([_run(design, n, truth, rng) for _ in range(RUNS)], axis=0)
    power = np.mean([_run(varied, n, truth, rng)[0] for _ in range(POWER_RUNS)])
    return (100 * np.append(null, power)).tolist()


def quantiles():
    rows = []
    for label, own in QUANTILES.items():
        size, *covered, power = stored(f"quantiles, {label}", partial(_cell, *own))
        rows.append(
            [label, marked(size, 2, 8), *(marked(v, 92, 97) for v in covered), round(power)]
        )
    return table(["design", "size of `equality`", "intervals", "band", "power"], rows)
