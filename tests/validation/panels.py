"""Size and power with fixed effects and two-way clusters, and of RandomizationTest."""

from functools import partial

import pandas as pd

from hetstats import HetTest, RandomizationTest
from hetstats.simulation import study
from tests.pages import table
from tests.panels import EXPERIMENTS, MISTAKEN, PANELS, every_experiment
from tests.validation.cells import WORKERS, rates, stored

POWER_RUNS = 200
SLOPE = 0.5


def marked(rate):
    return f"{rate:.1f}" if 2.5 <= rate <= 8 else f"**{rate:.1f}**"


def panels():
    rows = []
    for label, (design, n) in (PANELS | MISTAKEN).items():
        name = f"panels, {label}"
        size = rates(name, HetTest, design, n, adjustment="auto")
        cells = list(map(marked, size.values()))
        if label in PANELS:
            varying = design.with_parameters(slope=SLOPE)
            power = rates(f"{name}, power", HetTest, varying, n, POWER_RUNS, adjustment="auto")
            cells = [f"{cell} ({power[row]:.0f})" for cell, row in zip(cells, size, strict=True)]
        rows.append([label, *cells])
    return table(["design", *(f"`{row}`" for row in size)], rows)


def _randomization_rates(design, n, runs, seed):
    found = study(RandomizationTest, design, n=n, runs=runs, reps=99, rng=seed, n_jobs=WORKERS)
    return (100 * found.rates["rejection_rate"]).to_dict()


def randomization():
    rows = []
    for label, (design, n) in EXPERIMENTS.items():
        is_linear = "modifiers" in design.roles
        design = design.with_parameters(slope=1.0 * is_linear)
        varying = design.with_parameters(effect=1, spread=2)
        size = stored(f"randomization, {label}", partial(_randomization_rates, design, n, 500))
        power = stored(
            f"randomization, {label}, power", partial(_randomization_rates, varying, n, POWER_RUNS)
        )
        cells = [f"{size[row]:.1f} ({power[row]:.0f})" for row in size]
        rows.append([label, "" if is_linear else cells[0], cells[1]])
    return table(["design", *(f"`{row}`" for row in size)], rows)


def exact_pvalues(design, **options):
    """The p-values under each assignment."""
    roles = {"treat": "w", "strata": "stratum", "cluster": "unit"}
    models = (
        RandomizationTest.from_formula("y ~ 1", d, **roles) for d in every_experiment(*design)
    )
    return pd.DataFrame([model.fit(**options).summary_frame()["pvalue"] for model in models])


def _exact_rates(design, _):
    pvalues = exact_pvalues(design)
    return [len(pvalues), *(100 * (pvalues <= 0.05).mean())]


def enumeration():
    designs = {"10 pairs": (10, 1), "3 of 20 treated": (1, 3), "5 of 10 clusters of 2": (1, 5, 2)}
    rows = []
    for label, design in designs.items():
        count, *found = stored(f"enumeration, {label}", partial(_exact_rates, design))
        rows.append([label, f"{count:,}", *(f"{rate:.2f}" for rate in found)])
    return table(["design", "assignments", "`sharp_null`", "`homogeneous`"], rows)


PARTS = [panels, randomization, enumeration]
