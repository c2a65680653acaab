"""The prognostic prior, the predictions, repeated targeting and the rule."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from hetstats import AdaptiveTest
from hetstats.models.adaptive.steps import five_tests
from tests import outside, rivals, shapes
from tests.held_out import HELD_OUT
from tests.pages import table
from tests.validation import cells
from tests.validation.cells import marked, stored

POWER_RUNS, FOREST_RUNS, THIRTEEN_RUNS, VIGNETTE_RUNS = 80, 10, 200, 300
TWELVE = outside.FURTHER | outside.UNSEEN


def _quietly(function, *arguments):
    warnings.simplefilter("ignore")
    return function(*arguments)


def _runs(label, function, runs):
    """A row of numbers for each run. Each two hundred are stored apart."""

    def compute(first, _):
        seeds = ([cells.seed(label), run] for run in range(first, min(first + 200, runs)))
        tasks = (delayed(_quietly)(function, seed) for seed in seeds)
        return np.array(Parallel(cells.WORKERS)(tasks), float).tolist()

    parts = {first: f"{label}, from {first}" if first else label for first in range(0, runs, 200)}
    return np.vstack([stored(name, partial(compute, first)) for first, name in parts.items()])


def _confirmed(label, function, columns, low, high):
    """Two hundred runs, and then more while these columns' percentage is out of bounds."""
    for runs in (200, 600, 3000):
        found = _runs(label, function, runs)
        if low <= 100 * np.nanmean(found[:, columns]) <= high:
            break
    return found


def _fit(design, data, seed, reps):
    model = AdaptiveTest.from_formula(design.formula, data, **design.roles)
    return model.fit(prior="prognostic", reps=reps, rng=seed)


def _rejections(res):
    """Of ``constant``: under the uniform prior on the same scores, and under the fit's own."""
    uniform = five_tests(res._scores, replace(res._scores_effect(1), prior="uniform"), None)[0]
    return [uniform[1].pvalue <= 0.05, res["constant"].pvalue <= 0.05]


def _error(predicted, data):
    return np.sqrt(np.mean((predicted - data.tau) ** 2))


def _forest(data):
    x = pd.get_dummies(data.drop(columns=["y", "w", "tau"]), drop_first=True).to_numpy(float)
    return rivals.causal_forest(data.y.to_numpy(), x, data.w.to_numpy())


def _power(design, n, seed):
    data = design.sample(n, np.random.default_rng(seed))
    res = _fit(design, data, seed, 999)
    forest = _forest(data) if seed[1] < FOREST_RUNS else np.nan
    return [*_rejections(res), *(_error(own, data) for own in (res.ate, res.predict(), forest))]


def _summary(label, case, runs):
    found = _runs(f"prognostic, {label}", partial(_power, *case), runs)
    mean, first = found.mean(axis=0), found[:FOREST_RUNS].mean(axis=0)
    return [*100 * mean[:2], mean[3] / mean[2], first[4] / first[2]]


def _lines(cases, runs=POWER_RUNS):
    found = {label: _summary(label, case, runs) for label, case in cases.items()}
    return found | {"**average**": np.mean(list(found.values()), axis=0)}


def _power_table(found):
    rows = [
        [label, *(f"{own:.0f}" for own in values[:2]), *(f"{own:.2f}" for own in values[2:])]
        for label, values in found.items()
    ]
    return table(["design", "power: uniform", "prognostic", "error: ours", "EconML"], rows)


def prior_thirteen():
    vignette = _summary("vignette", outside.VIGNETTE, VIGNETTE_RUNS)
    return _power_table(_lines(outside.THIRTEEN, THIRTEEN_RUNS) | {"grf's vignette": vignette})


def prior_further():
    return _power_table(_lines(outside.FURTHER))


def prior_unseen():
    return _power_table(_lines(outside.UNSEEN))


def _ihdp(seed):
    data = outside.ihdp(seed[1] + 1)
    res = AdaptiveTest.from_formula("y ~ .", data.drop(columns="tau"), treat="w").fit(reps=1)
    return [_error(own, data) for own in (res.ate, res.predict(), _forest(data))]


def ihdp():
    constant, ours, forest = _runs("prognostic, IHDP", _ihdp, 10).mean(axis=0)
    errors = f"our error is {ours:.2f}, EconML's {forest:.2f} and a constant's {constant:.2f}"
    return f"In ten draws of Hill's IHDP simulation, whose effects are strong, {errors}."


def _size(cases, seed):
    design, n = cases[seed[1] % len(cases)]
    return _rejections(_fit(design, design.sample(n, np.random.default_rng(seed)), seed, 99))


def _constant(cases):
    return [(design.with_parameters(slope=0), n) for design, n in cases.values()]


def prior_size():
    cases = {"the thirteen, in turn": _constant(outside.THIRTEEN)}
    cases["the twelve, in turn"] = _constant(TWELVE)
    cases |= {label: [(design, sizes[0])] for label, (design, sizes) in HELD_OUT.items()}
    cases["300 rows, 30 covariates, unequal noise"] = [(shapes.UNEQUAL_NOISE, 300)]
    rows = []
    for label, own in cases.items():
        found = _confirmed(f"prognostic, size, {label}", partial(_size, own), [1], 2, 8)
        rows.append([label, len(found), *(marked(own, 2, 8) for own in 100 * found.mean(axis=0))])
    return table(["design", "samples", "uniform", "prognostic"], rows)


def _targeting(slope, seed):
    design, n = list(TWELVE.values())[seed[1] % len(TWELVE)]
    data = design.with_parameters(slope=slope).sample(n, np.random.default_rng(seed))
    res = _fit(design, data, seed, 1)
    found = res.targeting(), res.targeting(repeats=4)
    return [test.pvalue <= 0.05 for own in found for test in (own.equality, own.autoc, own.qini)]


def targeting_repeats():
    rows = [
        [label, *100 * _runs(f"repeats, {label}", partial(_targeting, slope), runs).mean(axis=0)]
        for label, slope, runs in (("size", 0, 120), ("power", 1.5, 36))
    ]
    tests = ["`equality`", "`autoc`", "`qini`"]
    return table(["", f"one split: {tests[0]}", *tests[1:], f"four: {tests[0]}", *tests[1:]], rows)


def _rule(slope, cost, seed):
    """Whether each interval covers, unless its gain is zero by definition; and two regrets."""
    design, n = list(TWELVE.values())[seed[1] % len(TWELVE)]
    design, rng = design.with_parameters(slope=slope), np.random.default_rng(seed)
    data, people = design.sample(n, rng), design.sample(20_000, rng)
    rule, gain = _fit(design, data, seed, 1).policy(cost), people.tau - cost
    x, others = (own.filter(like="x").to_numpy() for own in (data, people))
    theirs = rivals.policy_tree((data.y - cost * data.w).to_numpy(), x, data.w.to_numpy())(others)
    ours = rule.predict(people)
    covers = [
        own.lower <= np.mean(gain * (ours - rival)) <= own.upper if own.std_err else np.nan
        for own, rival in ((rule.gain_over_all, 1), (rule.gain_over_none, 0))
    ]
    claims = min(rule.gain_over_all.lower, rule.gain_over_none.lower) > 0
    return [*covers, claims, *(np.mean(gain * ((gain > 0) - own)) for own in (ours, theirs))]


def rules():
    rows = []
    for label, slope, cost in [
        ("weak variation, half gain", 1, 0.1),
        ("strong variation, half gain", 2.5, 0.1),
        ("most gain", 1, -0.1),
        ("no one gains or loses", 0, 0.1),
        ("everyone loses", 0, 0.3),
    ]:
        found = _confirmed(f"rule, {label}", partial(_rule, slope, cost), [0, 1], 92, 98)
        covers, (claims, *regrets) = np.nanmean(found[:, :2]), found[:, 2:].mean(axis=0)
        shown = marked(100 * covers, 92, 98), f"{100 * claims:.0f}"
        rows.append([label, len(found), *shown, *(f"{own:.3f}" for own in regrets)])
    return table(["effect", "samples", "coverage", "beats both", "regret", "EconML"], rows)


PARTS = [prior_further, prior_unseen, targeting_repeats, rules]
WITH_DATA = [prior_thirteen, prior_size, ihdp]
