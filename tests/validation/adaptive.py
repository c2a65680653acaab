"""AdaptiveTest: its size, its power beside other tools, and its bands."""

import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed

from hetstats import AdaptiveTest, HetTest
from tests import rivals, shapes
from tests.held_out import HELD_OUT
from tests.pages import table
from tests.validation.adjustment import ROWS, cells, marked
from tests.validation.cells import WORKERS, rates, stored

SIGNS = "nonnegative", "nonpositive"


def _sizes(found):
    rows = []
    for (label, n), own in found.items():
        row = [label, f"{n:,}", *(marked(own[f"AdaptiveTest {name}"], 2.5, 7.5) for name in ROWS)]
        row += [marked(own[f"AdaptiveTest {name}"], 0, 8) for name in SIGNS]
        rows.append(row)
    names = (f"`{name}`" for name in (*ROWS, *SIGNS))
    return table(["design", "n", *names], rows)


def adaptive_held_out():
    return _sizes(cells(HELD_OUT) | cells(shapes.FURTHER, alone=True))


def adaptive_power():
    options = {"runs": 300, "reps": 999, "adjustment": "auto"}
    rows = []
    for label, (design, _) in shapes.DEVELOPMENT.items():
        varying = design.with_parameters(effect=0.5, slope=1)
        found = rates(f"adaptive, power, {label}", AdaptiveTest, varying, 1000, **options)
        rows.append([label, "`constant`", "1,000", f"{found['constant']:.0f}"])
    found = rates("adaptive, harm", AdaptiveTest, shapes.HARMFUL, 2000, **options)
    label = "a fifth lose 0.35, the rest gain 0.6"
    rows.append([label, "`nonnegative`", "2,000", f"{found['nonnegative']:.0f}"])
    return table(["design", "row", "n", "power"], rows)


def _side_by_side(design, seed):
    warnings.simplefilter("ignore")
    data = design.sample(1000, np.random.default_rng(seed))
    arrays = data.y.to_numpy(), data.filter(like="x").to_numpy(), data.w.to_numpy()
    ours = [t(*arrays).fit(reps=199, rng=seed)["constant"].pvalue for t in (AdaptiveTest, HetTest)]
    theirs = [
        rival(*arrays, rivals.linear_learners(), seed[1])
        for rival in (rivals.dr_tester, rivals.doubleml_cate)
    ]
    return [pvalue <= 0.05 for pvalue in (*ours, *theirs)]


def percent(function, design, runs, seed):
    tasks = (delayed(function)(design, [seed, run]) for run in range(runs))
    return (100 * np.mean(Parallel(WORKERS)(tasks), axis=0)).tolist()


def rivals_power():
    designs = {
        name: own.with_parameters(effect=0.5, slope=1) for name, own in shapes.SHAPES.items()
    }
    found = {
        name: stored(f"rivals, {name}", partial(percent, _side_by_side, design, 100))
        for name, design in designs.items()
    }
    found["**average**"] = np.mean(list(found.values()), axis=0)
    null = shapes.SHAPES["step"].with_parameters(effect=0.5)
    found["none: the size"] = stored("rivals, size", partial(percent, _side_by_side, null, 200))
    rows = [[name, *(f"{rate:.0f}" for rate in own)] for name, own in found.items()]
    return table(["shape", "`AdaptiveTest`", "`HetTest`", "EconML", "DoubleML"], rows)


def _afterwards(case, seed):
    """Coverage along x3; false rejections for the other covariates; the seed's share in AUTOC."""
    warnings.simplefilter("ignore")
    design, shape = case
    data = design.with_parameters(slope=1).sample(1000, np.random.default_rng(seed))
    res = AdaptiveTest.from_formula(design.formula, data, treat="w").fit(reps=199, rng=seed)
    curve = res.effect_curve("x3")
    truth = shape(curve.index.to_numpy(float))
    pointwise = curve["ci_lower"].le(truth) & curve["ci_upper"].ge(truth)
    uniform = curve["uniform_lower"].le(truth) & curve["uniform_upper"].ge(truth)
    idle = res.modifiers().drop("x3")["pvalue"] <= 0.05
    joint = res.projection(" + ".join(idle.index)).joint.pvalue <= 0.05
    first, second = (res.targeting(rng=own).autoc for own in (1, 2))
    moved = abs(first.estimate - second.estimate) / first.std_err
    return [pointwise.mean(), uniform.all(), idle.mean(), joint, moved]


def adaptive_bands():
    truths = {
        "one slope": lambda x: 0.28 * x,
        "U": lambda x: 0.2 * x**2,
        "step": lambda x: 0.6 * (x > 0.5),
    }
    rows = []
    for name, truth in truths.items():
        case = shapes.SHAPES[name], truth
        *found, moved = stored(f"adaptive, after, {name}", partial(percent, _afterwards, case, 100))
        rows.append([name, *found, f"{moved / 100:.1f}"])
    header = ["shape", "pointwise", "uniform", "`modifiers`", "`projection`", "another seed"]
    return table(header, rows)


PARTS = [adaptive_held_out, adaptive_power, rivals_power, adaptive_bands]
