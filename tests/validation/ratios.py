"""Size, coverage and power with ``scale="ratio"``."""

from functools import partial

import numpy as np
import pandas as pd

from hetstats import AdaptiveTest, DistributionTest, HetTest
from tests.pages import table
from tests.ratios import RATIO, RATIOS, confounded
from tests.validation.cells import marked, stored

RUNS, POWER_RUNS, SLOPE = 300, 60, 0.35
QUARTILES = [0.25, 0.5, 0.75]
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


def _beside_doubleml(seed):
    """Our log ratio and median effect less DoubleML's, and each over our standard error."""
    from doubleml import DoubleMLAPOS, DoubleMLData, DoubleMLQTE
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import SplineTransformer

    rng, gaps = np.random.default_rng(seed), []
    np.random.seed(seed % 2**32)  # noqa: NPY002  (DoubleML draws its folds from the global state)
    logit = make_pipeline(SplineTransformer(), LogisticRegression(C=10, max_iter=500))
    data = confounded(2000, rng)
    theirs = DoubleMLAPOS(DoubleMLData(data, "y", "w"), logit, logit, [0, 1]).fit().coef
    ours = HetTest.from_formula("y ~ x1 + x2", data, treat="w").fit(scale="ratio", reps=0)
    gaps.append(np.log(ours.ate * theirs[0] / theirs[1]) / ours.ate_se)
    data["y"] = data.x1 + np.sin(data.x2) + (1 + 0.5 * data.w) * rng.exponential(size=len(data))
    theirs = DoubleMLQTE(DoubleMLData(data, "y", "w"), logit, logit, QUARTILES).fit().coef
    model = DistributionTest.from_formula("y ~ x1 + x2", data, treat="w")
    ours = model.fit(adjustment="smooth", reps=199).quantile_effects(QUARTILES)
    return [*gaps, *(ours.effect - theirs) / ours.std_err]


def doubleml_agreement():
    found = np.array(
        stored("ratios, DoubleML", lambda seed: [_beside_doubleml(seed + r) for r in range(20)])
    )
    sizes = {"mean": found.mean(axis=0), "root mean square": np.sqrt(np.mean(found**2, axis=0))}
    rows = [[name, *(f"{gap:.2f}" for gap in own)] for name, own in sizes.items()]
    return table(["gap", "log ratio", "first quartile", "median", "third quartile"], rows)
