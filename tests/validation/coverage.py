"""Coverage of the bands and intervals, and the family-wise level of the adjusted p-values."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from hetstats import DistributionTest, HetTest
from hetstats.simulation import Teaching
from tests import designs
from tests.pages import table
from tests.validation.adjustment import FAMILIAR
from tests.validation.cells import REPS, RUNS, WORKERS, stored

GRID = pd.DataFrame({"x1": np.linspace(-1.6, 1.6, 25), "x2": 0.0})
HEADER = ["design", "uniform band covers", "`effect_sd` covers 0.5", "covers 0"]
HEADER += ["`modifiers`, any", "`subgroups`, any", "`equality`"]
CASES = {
    "experiment": (Teaching(), 500),
    "skewed, heteroskedastic": (Teaching(errors="skewed", heteroskedasticity=0.4), 500),
    "instrument, n = 2,000": (Teaching(compliance=0.6), 2000),
    "40 clusters": (Teaching(clusters=40), 600),
    "sampling weights": (designs.WEIGHTED, 500),
}


def after_the_test(design, n, rng, adjustment="series"):
    """Under a null in each case: whether each band covers, and whether each family rejects."""
    warnings.simplefilter("ignore")
    data = design.sample(n, rng)

    def fit(frame, reps):
        model = HetTest.from_formula(design.formula, frame, **design.roles)
        return model.fit(adjustment=adjustment, reps=reps, rng=rng)

    null = fit(data, REPS)
    varying = fit(data.assign(y=data["y"] + 0.5 * data["w"] * data["x1"]), 0)
    lower, upper = varying.get_prediction(GRID).conf_int(uniform=True).T
    spread, groups = varying.effect_sd(), null.subgroups("x1")
    return [
        np.all((lower <= 0.5 * GRID["x1"]) & (0.5 * GRID["x1"] <= upper)),
        spread.lower <= 0.5 <= spread.upper,
        null.effect_sd().lower == 0,
        null.modifiers()["pvalue_adjusted"].min() <= 0.05,
        groups["pvalue_adjusted"].min() <= 0.05,
        groups.equality.pvalue <= 0.05,
    ]


def curve_covers(design, n, rng):
    warnings.simplefilter("ignore")
    model = DistributionTest.from_formula(design.formula, design.sample(n, rng), **design.roles)
    curve = model.fit(adjustment="series", reps=REPS, rng=rng).effect_curve()
    return [(curve["uniform_lower"] <= 0).all() and (curve["uniform_upper"] >= 0).all()]


def percent(check, design, n, seed, runs=RUNS, workers=WORKERS):
    tasks = (delayed(check)(design, n, np.random.default_rng([seed, run])) for run in range(runs))
    return (100 * np.mean(Parallel(workers)(tasks), axis=0)).round(1).tolist()


def _stored(label, check, design, n):
    return stored(label, lambda seed: percent(check, design, n, seed))


def bands():
    rows = [[k, *_stored(f"coverage, {k}", after_the_test, *case)] for k, case in CASES.items()]
    check, confounded = (
        partial(after_the_test, adjustment="auto"),
        FAMILIAR["nonlinear confounding"][0],
    )
    rows.append(
        ["nonlinear confounding, the default", *_stored("adjusted bands", check, confounded, 500)]
    )
    return table(HEADER, rows)


def curves():
    cases = {
        "censored experiment": Teaching(censoring=0.3),
        "censored, confounded": Teaching(censoring=0.3, confounding=0.5),
        "censored, instrument": Teaching(censoring=0.3, compliance=0.7),
    }
    rows = [[k, *_stored(f"curve, {k}", curve_covers, design, 500)] for k, design in cases.items()]
    return table(["design", "uniform band covers"], rows)
