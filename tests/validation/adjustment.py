"""Every test's default on observational designs, and the doubly robust averages."""

import warnings
import zlib
from contextlib import contextmanager
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from hetstats import (
    AdaptiveTest,
    DistributionTest,
    HetTest,
    ProjectionTest,
    UnobservedHetTest,
    VarianceTest,
)
from hetstats.nuisance import smooth as nuisance
from hetstats.nuisance.sources import Kept
from hetstats.simulation import SantAnna, Teaching
from tests import observational
from tests.held_out import HELD_OUT
from tests.pages import table
from tests.validation.cells import WORKERS, rates, stored

OTHERS = (VarianceTest, DistributionTest, UnobservedHetTest, ProjectionTest)
TARGETS = ("all", "treated", "controls", "overlap")
ROWS = ("zero_conditional", "constant", "zero_average")
# What a test does not take, by the label of the design.
UNFIT = {
    "binary outcome": (UnobservedHetTest,),
    "binary outcome, a quarter at risk": (UnobservedHetTest,),
    "confounded instrument": (VarianceTest, ProjectionTest),
    "instrument confounded by distance": (VarianceTest, ProjectionTest),
    "three arms": (VarianceTest, DistributionTest, ProjectionTest, AdaptiveTest),
    "`confounders=`": OTHERS,
}
# Designs of the series' own tables in which the arms differ.
FAMILIAR = {
    "nonlinear confounding": (Teaching(nonlinear=True, confounding=1), (500,)),
    "strongly heteroskedastic": (
        Teaching(heteroskedasticity=0.75, treated_share=0.28, confounding=0.5),
        (200,),
    ),
}


def effort(n):
    """The samples for HetTest and AdaptiveTest, for the other tests, and the draws."""
    return (120, 40, 39) if n >= 10_000 else (400, 200, 99)


@contextmanager
def shared_fits():
    """Several tests on one sample fit the same smoothers; do each once."""
    fit, seen = nuisance.fit_smoother, {}

    def once(basis, source, *args, **options):
        if not isinstance(source, Kept):
            return fit(basis, source, *args, **options)
        parts = [part for p in source.pieces for part in (p.response, p.weights, p.exposures)]
        key = len(basis.variables), zlib.crc32(b"".join(part.tobytes() for part in parts)), *options
        if key not in seen:
            seen[key] = fit(basis, source, *args, **options)
        return seen[key]

    with mock.patch.object(nuisance, "fit_smoother", once), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _of_het(model, res, thorough):
    arm = {"arm": 1} if len(model.sample.arms) > 2 else {}
    found = {target: res.average_effect(target, **arm).pvalue > 0.05 for target in TARGETS}
    found["smooth"] = res.adjustment == "smooth"
    if thorough and res.nobs < 10_000 and not model.sample.has("confounders"):
        found["series"] = model.fit(adjustment="series", reps=res.reps)["constant"].pvalue <= 0.05
    return found


def one_sample(design, n, tests, thorough, reps, seed):
    """Whether each row rejects, each interval covers, and the default turns to the smoother."""
    rng = np.random.default_rng(seed)
    data, found = design.sample(n, rng), {}
    with shared_fits():
        for test in tests:
            own = {"modifiers": "x1"} if test is ProjectionTest else {}
            model = test.from_formula(design.formula, data, **design.roles, **own)
            res = model.fit(reps=reps, rng=rng)
            found |= {f"{test.__name__} {row.name}": row.pvalue <= 0.05 for row in res.values()}
            if test is HetTest:
                found |= _of_het(model, res, thorough)
    return found


def _cell(label, design, n, alone, seed):
    runs, fewer, reps = effort(n * (1 + design.formula.count("+") // 20))
    unfit = (HetTest, *OTHERS) if alone else UNFIT.get(label, ())
    main, others = ([t for t in own if t not in unfit] for own in ((HetTest, AdaptiveTest), OTHERS))
    tasks = (
        delayed(one_sample)(
            design, n, main + others * (run < fewer), run < fewer, reps, [seed, run]
        )
        for run in range(runs)
    )
    return (100 * pd.DataFrame(Parallel(WORKERS)(tasks), dtype=float).mean()).round(1).to_dict()


def cells(designs, alone=False):
    """Every test that fits each design, on the same samples; or AdaptiveTest ``alone``."""
    return {
        (label, n): stored(f"adjusted, {label}, {n}", partial(_cell, label, design, n, alone))
        for label, (design, sizes) in designs.items()
        for n in sizes
    }


def marked(rate, low, high):
    return f"{rate:.1f}" if low <= rate <= high else f"**{rate:.1f}**"


def _sizes(designs):
    rows = []
    for (label, n), found in cells(designs).items():
        row = [label, f"{n:,}", f"{found['smooth']:.0f}", found.get("series", "")]
        row += [marked(found[f"HetTest {name}"], 2, 8) for name in ROWS]
        for test in OTHERS:
            own = [rate for name, rate in found.items() if name.startswith(test.__name__)]
            row.append(marked(max(own), 0, 10) if own else "")
        rows.append(row)
    header = ["design", "n", "smooth", "series alone", *(f"`{name}`" for name in ROWS)]
    return table([*header, "Variance", "Distribution", "Unobserved", "Projection"], rows)


def held_out():
    return _sizes(HELD_OUT)


def averages():
    found = cells(HELD_OUT)
    rows = [
        [label, f"{n:,}", *(marked(own[t], 93, 97) for t in TARGETS)]
        for (label, n), own in found.items()
    ]
    return table(["design", "n", *(f"`{target}`" for target in TARGETS)], rows)


def _setting(label, n):
    kinds = {"cluster": "50 to 100 clusters", "binary": "a binary outcome"}
    if found := [setting for word, setting in kinds.items() if word in label]:
        return found[0]
    if n == 200:
        return "200 rows"
    return "real, skewed outcomes" if label.startswith("real") else "800 rows or more"


def trust():
    """Each test's median and worst row in each kind of setting, over all the designs."""
    tests, found = (HetTest, AdaptiveTest, *OTHERS), {}
    for (label, n), own in cells(observational.DEVELOPMENT | HELD_OUT).items():
        for name, rate in own.items():
            found.setdefault(_setting(label, n), {}).setdefault(name.split()[0], []).append(rate)
    order = "800 rows or more", "real, skewed outcomes", "200 rows", "50 to 100 clusters"
    order, rows = (*order, "a binary outcome"), []
    for name in (test.__name__ for test in tests):
        each = [found[setting].get(name) for setting in order]
        rows.append(
            [f"`{name}`", *(f"{np.median(r):.1f} ({max(r):.1f})" if r else "" for r in each)]
        )
    return table(["test", *order], rows)


def adjusted_others():
    """Power, an effect that no polynomial fits, and censoring."""
    nie, kang = (
        d.with_parameters(effect=1, slope=1)
        for d in (observational.NIE_WAGER, observational.KANG_SCHAFER)
    )
    cases = [
        ("power, Nie-Wager C", HetTest, nie, 1000),
        ("power, Kang-Schafer", HetTest, kang, 1000),
    ]
    for test in (VarianceTest, UnobservedHetTest):
        cases += [
            ("size, step effect", test, observational.STEP_EFFECT, n) for n in (200, 1000, 5000)
        ]
    cases.append(("size, Sant'Anna's ii, 30% censored", DistributionTest, SantAnna("ii", 0.3), 300))
    rows = []
    for label, test, design, n in cases:
        found = rates(
            f"adjusted, {label}, {test.__name__}, {n}",
            test,
            design,
            n,
            300,
            reps=99,
            adjustment="auto",
        )
        rate = found["constant"] if test is HetTest else marked(max(found.values()), 0, 10)
        rows.append([label, f"`{test.__name__}`", f"{n:,}", rate])
    return table(["design", "test", "n", "rejects"], rows)


def _beside_doubleml(seed):
    from doubleml import DoubleMLData, DoubleMLIRM
    from sklearn.linear_model import LogisticRegression, Ridge
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import PolynomialFeatures, StandardScaler

    warnings.simplefilter("ignore")
    regressor = make_pipeline(StandardScaler(), PolynomialFeatures(2), Ridge())
    learners, design = (regressor, LogisticRegression()), observational.NIE_WAGER
    data = design.with_parameters(effect=1).sample(1000, seed)
    res = HetTest.from_formula(design.formula, data, treat="w").fit(adjustment=learners, reps=0)
    found = []
    for target, score in (("all", "ATE"), ("treated", "ATTE")):
        np.random.seed(seed[1])  # noqa: NPY002  (DoubleML draws its folds from the global state)
        theirs, ours = (
            DoubleMLIRM(DoubleMLData(data, "y", "w"), *learners, score=score).fit(),
            res.average_effect(target),
        )
        found.append([[ours.estimate, ours.std_err], [theirs.coef[0], theirs.se[0]]])
    return found


def doubleml(runs=1000):
    def compute(seed):
        return Parallel(WORKERS)(delayed(_beside_doubleml)([seed, run]) for run in range(runs))

    found, rows = np.array(stored("beside DoubleML", compute)), []
    for index, target in enumerate(("all", "treated")):
        estimates, errors = found[:, index].T
        covers = 100 * np.mean(np.abs(estimates - 1) <= 1.96 * errors, axis=1)
        gap = estimates[0] - estimates[1]
        rows.append(
            [
                f"`{target}`",
                *(f"{e.mean():.3f}" for e in estimates),
                f"{gap.mean():.3f} ({gap.std() / runs**0.5:.3f})",
                *covers,
            ]
        )
    return table(
        ["target", "ours", "DoubleML", "difference", "ours covers", "DoubleML covers"], rows
    )


def cps():
    from causaldata import cps_mixtape, nsw_mixtape

    nsw, controls = (source.load_pandas().data for source in (nsw_mixtape, cps_mixtape))
    formula = "re78 ~ age + educ + black + hisp + marr + nodegree + re74 + re75"
    model = HetTest.from_formula(formula, pd.concat([nsw[nsw.treat == 1], controls]), treat="treat")
    res, rows = model.fit(reps=0), []
    for target in ("treated", "overlap"):
        found = res.average_effect(target)
        rows.append(
            [f"`{target}`", f"{found.estimate:,.0f}", f"{found.lower:,.0f} to {found.upper:,.0f}"]
        )
    rows.append(
        ["everyone, by the series alone", f"{model.fit(adjustment='series', reps=0).ate:,.0f}", ""]
    )
    return table(["average", "dollars", "95% interval"], rows)


PARTS = [held_out, adjusted_others, doubleml, cps, averages, trust]
