"""Size, coverage and power with ``panel=``."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from hetstats import AdaptiveTest, HetStatsWarning, HetTest
from tests.pages import table
from tests.staggered import PANELS, true_effects
from tests.validation.cells import marked, stored

RUNS, POWER_RUNS = 400, 100
TESTS, ROWS = (HetTest, AdaptiveTest), ("constant", "pretrends")


def _fits(design, data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HetStatsWarning)
        models = (test.from_formula(design.formula, data, **design.roles) for test in TESTS)
        return [model.fit(reps=199) for model in models]


def _rejections(fits):
    return [res[row].pvalue <= 0.05 for row in ROWS for res in fits]


def _covered(found, truths, lower, upper):
    """Whether each run's intervals hold the population's effects: the mean of the samples'."""
    truth = pd.concat(truths, axis=1).mean(axis=1)
    known = (own.dropna(subset=lower) for own in found)
    return [truth[own.index].between(*own[[lower, upper]].to_numpy().T) for own in known]


def _null(design, n, seed):
    rng, rejected, warned, found, truths = np.random.default_rng(seed), [], [], [], []
    for _ in range(RUNS):
        data = design.sample(n, rng)
        fits = _fits(design, data := data.assign(high=np.where(data.x1 > 0, "yes", "no")))
        rejected.append(_rejections(fits))
        warned.append(any(note.doubt for note in fits[0].notes))
        average, events = fits[0].average_effect(), fits[0].event_study().drop(-1)
        whole = pd.DataFrame({"ci_lower": [average.lower], "ci_upper": [average.upper]})
        scale, answers = data.scale.iloc[0], [whole, fits[0].subgroups("high"), events]
        found.append([own.filter(regex="lower|upper") / scale for own in answers])
        by_event = true_effects(data, "since").reindex(events.index, fill_value=0)
        truths.append(
            [own / scale for own in (true_effects(data), true_effects(data, "high"), by_event)]
        )
    found, truths = list(zip(*found, strict=True)), list(zip(*truths, strict=True))
    pointwise = [
        pd.concat(_covered(*own, "ci_lower", "ci_upper")).mean()
        for own in zip(found, truths, strict=True)
    ]
    bands = _covered(found[2], truths[2], "uniform_lower", "uniform_upper")
    shares = [*np.mean(rejected, axis=0), *pointwise, np.mean([own.all() for own in bands])]
    return [100 * float(share) for share in [*shares, np.mean(warned)]]


def _power(design, n, seed):
    rng, size = np.random.default_rng(seed), (500 / n) ** 0.5
    design = design.with_parameters(slope=0.22 * size, drift=0.1 * size)
    rejected = [_rejections(_fits(design, design.sample(n, rng))) for _ in range(POWER_RUNS)]
    return [round(100 * share) for share in np.mean(rejected, axis=0)]


def staggered_size():
    rows = []
    for label, own in PANELS.items():
        found = stored(f"staggered, {label}", partial(_null, *own))
        power, covered = stored(f"staggered power, {label}", partial(_power, *own)), found[4:8]
        sizes = [f"{marked(v, 2, 8)} ({p})" for v, p in zip(found[:4], power, strict=True)]
        rows.append([label, *sizes, *(marked(v, 92, 97) for v in covered), round(found[8])])
    header = ["design", "`constant`: series", "adaptive", "`pretrends`: series", "adaptive"]
    return table([*header, "average", "subgroups", "periods", "band", "warned"], rows)


PARTS = [staggered_size]
