"""Censoring that depends on X: the tests' size and power, and the check's false alarms."""

import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed

from hetstats import AdaptiveTest, DistributionTest
from hetstats.designs.censored import FollowUp
from tests.follow_up import DEVELOPMENT, HELD_OUT, HORIZON, INDEPENDENT
from tests.pages import table
from tests.validation import cells
from tests.validation.adjustment import marked

ROWS, RUNS, SLOPE = 600, 300, 1.5
# The other fits have only so many samples; the power, the second.
FEWER_RUNS, POWER_RUNS = 100, 25
# The uniform band studentises by its own draws, and with too few of them it is too narrow.
BAND_REPS = 399
HARDEST = "confounded, clusters, weights, ties"
DESIGNS = {**HELD_OUT, HARDEST: DEVELOPMENT[HARDEST]}
# Each line of the table: its fit, its row, and whether its null holds only with no effect.
LINES = {
    "`AdaptiveTest`, `constant`": ("adaptive constant", False),
    "its `zero_conditional`": ("adaptive zero_conditional", True),
    "its `nonnegative`": ("adaptive nonnegative", True),
    "its subgroups are equal": ("subgroups", False),
    "its interval misses the average": ("average", False),
    "`DistributionTest`, `constant_ks`": ("orthants constant_ks", False),
    "its `constant_cvm`": ("orthants constant_cvm", False),
    "its `mean_ks`": ("orthants mean_ks", True),
    "its `mean_cvm`": ("orthants mean_cvm", True),
    "its `distribution_ks`": ("orthants distribution_ks", True),
    "its `distribution_cvm`": ("orthants distribution_cvm", True),
    "its uniform band misses the curve": ("curve", True),
    "adaptive directions, `constant`": ("directions constant", False),
    "their `distribution`": ("directions distribution", True),
    "the series alone, `constant_ks`": ("series constant_ks", False),
}


def _once(design, slope, seed):
    """Whether each row rejects, each interval misses, and each note is given."""
    warnings.simplefilter("ignore")
    data, draws = design.sample(ROWS, seed, slope), {"reps": cells.REPS, "rng": seed[1]}
    adaptive = design.model(AdaptiveTest, data).fit(**draws)
    model = design.model(DistributionTest, data)
    fits = {"adaptive": adaptive, "orthants": model.fit(reps=BAND_REPS, rng=seed[1])}
    if seed[1] < FEWER_RUNS:
        fits["directions"] = model.fit(directions="adaptive", **draws)
        fits["series"] = model.fit(adjustment="series", **draws)
    average, curve = adaptive.average_effect(), fits["orthants"].effect_curve()
    return {
        **{f"{k} {own.name}": own.pvalue <= 0.05 for k in fits for own in fits[k].values()},
        "found": any(note.text.startswith("Censoring depends") for note in adaptive.notes),
        "short": any(note.text.startswith("Follow-up is too") for note in adaptive.notes),
        "average": not average.lower <= design.effect <= average.upper,
        "subgroups": adaptive.subgroups(design.subgroups).equality.pvalue <= 0.05,
        "curve": (curve["uniform_lower"].gt(0) | curve["uniform_upper"].lt(0)).any(),
    }


def _percent(design, slope, runs, seed):
    found = Parallel(cells.WORKERS)(delayed(_once)(design, slope, [seed, r]) for r in range(runs))
    return {name: 100 * np.mean([own[name] for own in found if name in own]) for name in found[0]}


def censoring():
    size, power = {}, {}
    for label, own in DESIGNS.items():
        for found, slope, count in ((size, 0, RUNS), (power, SLOPE, POWER_RUNS)):
            compute = partial(_percent, own, slope, count)
            found[label] = cells.stored(f"censoring, {label}, {slope}", compute)
    rows = [
        [line]
        + [
            "" if needs_zero and own.effect else marked(size[label][name], 0, 8)
            for label, own in DESIGNS.items()
        ]
        for line, (name, needs_zero) in LINES.items()
    ]
    for line, found, name in [
        ("the check finds it", size, "found"),
        ("follow-up is called too short", size, "short"),
        ("power: `AdaptiveTest`, `constant`", power, "adaptive constant"),
        ("power: `constant_ks`", power, "orthants constant_ks"),
        ("power: adaptive directions", power, "directions constant"),
    ]:
        rows.append([line, *(f"{own[name]:.0f}" for own in found.values())])
    return table(["", *DESIGNS], rows)


def _alarms(n, seed):
    samples = (INDEPENDENT.sample(n, [seed, run]) for run in range(RUNS))
    models = (INDEPENDENT.model(AdaptiveTest, data) for data in samples)
    return 100 * np.mean([bool(FollowUp(model.sample, HORIZON).depends_on) for model in models])


def censoring_alarms():
    found = {n: cells.stored(f"censoring, alarms, {n}", partial(_alarms, n)) for n in (150, 1000)}
    rates = ", and ".join(f"{rate:.1f}% at n = {n:,}" for n, rate in found.items())
    return f"In 300 samples whose censoring differs only by arm, the check fired in {rates}."


PARTS = [censoring, censoring_alarms]
