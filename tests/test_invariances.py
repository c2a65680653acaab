"""What no test, adjustment or design may depend on, and what they must all agree on."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from hetstats import (
    AdaptiveTest,
    DataError,
    DistributionTest,
    HetTest,
    ProjectionTest,
    RandomizationTest,
    UnobservedHetTest,
    VarianceTest,
)
from hetstats.inputs.sample import Sample
from tests.helpers import TESTS, each_test, fit, people, quickly

DATA = people(300).assign(dose=lambda d: d.x1 / 2 + np.random.default_rng(1).normal(size=300))
DATA["margin"] = np.random.default_rng(2).uniform(-1, 1, 300)
DATA = DATA.assign(won=1 * (DATA.margin >= 0), took=lambda d: d.won ^ (d.k < 20))
ADJUSTMENTS = {
    "series": "series",
    "smooth": "smooth",
    "learners": (LinearRegression(), LogisticRegression(C=1e4, tol=1e-10)),
}
# Each design's options, and the tests that take it.
DESIGNS = {
    "plain": ({}, TESTS),
    "instrument": (
        {"treat": "d", "instrument": "w"},
        [HetTest, AdaptiveTest, DistributionTest, UnobservedHetTest],
    ),
    "clusters and weights": ({"cluster": "site", "weights": "wt"}, TESTS[:-1]),
    "confounders": ({"confounders": "k"}, [HetTest, AdaptiveTest]),
    "censored": ({"event": "k > 25"}, [AdaptiveTest, DistributionTest]),
    "dose": ({"treat": "dose"}, [AdaptiveTest]),
    "fixed effects": ({"absorb": "site"}, [HetTest]),
    "sharp cutoff": ({"treat": "won", "running": "margin"}, [HetTest]),
    "fuzzy cutoff": ({"treat": "took", "running": "margin"}, [HetTest]),
    "strata": ({"strata": "g"}, [RandomizationTest]),
}


def _is_possible(test, adjustment, design):
    if test is RandomizationTest or design.endswith("cutoff"):
        return adjustment == "series"
    if adjustment == "series":
        return test is not AdaptiveTest and design != "confounders"
    return adjustment == "smooth" or design != "fixed effects"


CASES = [
    pytest.param(test, adjustment, design, id=f"{test.__name__}, {adjustment}, {design}")
    for design, (_, tests) in DESIGNS.items()
    for test in tests
    for adjustment in ADJUSTMENTS
    if _is_possible(test, adjustment, design)
]
each_case = pytest.mark.parametrize(("test", "adjustment", "design"), CASES)


def answers(test, adjustment, design, data):
    """The tests by row, then the average and the subgroups' effects with their errors."""
    options = quickly(test, 39) | {"adjustment": ADJUSTMENTS[adjustment]}
    if test is RandomizationTest:
        del options["adjustment"]
    model = test.from_formula("y ~ x1 + x2", data, **{"treat": "w", **DESIGNS[design][0]})
    res = model.fit(**options)
    groups = res.subgroups("g")
    overall = (
        [res.ate, res.ate_se] if design == "fixed effects" else vars(res.average_effect()).values()
    )
    estimate, error, *_ = overall
    return res.summary_frame()[["statistic", "pvalue"]], np.array(
        [[estimate, *groups["effect"]], [error, *groups["std_err"]]]
    )


@cache
def usual(test, adjustment, design):
    return answers(test, adjustment, design, DATA)


@each_case
def test_the_order_of_the_rows_changes_nothing(test, adjustment, design):
    tests, effects = answers(test, adjustment, design, DATA.sample(frac=1, random_state=0))
    assert_allclose(tests["pvalue"], usual(test, adjustment, design)[0]["pvalue"])
    assert_allclose(effects, usual(test, adjustment, design)[1], rtol=1e-5, atol=1e-7)


@each_case
def test_units_and_origins_change_nothing(test, adjustment, design):
    moved = DATA.assign(y=1e7 * DATA.y + 5e8, x1=1e-5 * DATA.x1 + 1, x2=1e4 * DATA.x2 - 2e6)
    moved = moved.assign(wt=1e3 * DATA.wt, dose=1e3 * DATA.dose + 1e6)
    tests, effects = answers(test, adjustment, design, moved)
    unit = 1e7 ** (1 + (test is VarianceTest)) / (1e3 if design == "dose" else 1)
    assert_allclose(tests["pvalue"], usual(test, adjustment, design)[0]["pvalue"])
    assert_allclose(effects / unit, usual(test, adjustment, design)[1], rtol=1e-4, atol=1e-6)


# The rows whose null does not mind a constant added to the effect.
UNMOVED = ["constant", "constant_ks", "constant_cvm", "homogeneous", "sufficient"]


@pytest.mark.parametrize(
    ("test", "adjustment", "design"), [case for case in CASES if case.values[2] != "censored"]
)
def test_a_constant_added_to_the_effect_moves_only_its_level(test, adjustment, design, monkeypatch):
    """A censored outcome is left out: a shift would carry some of it past the horizon.

    Draws and folds are dealt by the outcome's rank, which moves. So statistics are compared, and
    not p-values, and for learners the rows' order is held still.
    """
    if adjustment == "learners":
        monkeypatch.setattr(Sample, "order", property(lambda sample: np.arange(sample.nobs)))
        before, estimates = answers(test, adjustment, design, DATA)
    else:
        before, estimates = usual(test, adjustment, design)
    treatment = DATA[DESIGNS[design][0].get("treat", "w")]
    tests, effects = answers(test, adjustment, design, DATA.assign(y=DATA.y + 3 * treatment))
    effects[0] -= 3 * (test is not VarianceTest)
    rows = tests.index if test is VarianceTest else tests.index.intersection(UNMOVED)
    if design in ("instrument", "dose") and adjustment != "learners":
        # The smoother's penalties follow the outcome's noise, of which the added effect is a part.
        assert np.all(np.abs(effects - estimates) < estimates[1] / 2)
    else:
        assert_allclose(effects, estimates, rtol=1e-4, atol=1e-6)
        assert len(rows)
        assert_allclose(tests["statistic"][rows], before["statistic"][rows], rtol=1e-4)


@cache
def cells(n=12_000):
    """Three cells that differ in their size, propensity, noise, take-up, dose and effect."""
    rng = np.random.default_rng(5)
    g = rng.choice(3, n, p=[0.5, 0.3, 0.2])
    w = 1 * (rng.random(n) < expit(np.array([-1, 0, 1]))[g])
    d, dose = (
        w * (rng.random(n) < np.array([0.9, 0.5, 0.15])[g]),
        np.array([0.4, 1, 2.5])[g] * rng.normal(size=n) + g,
    )
    base, effect = g + np.array([0.3, 0.6, 0.3])[g] * rng.normal(size=n), np.array([1, 2.5, -3])[g]
    treatments = {"w": w, "d": d, "dose": dose}
    outcomes = {f"y_{name}": base + effect * own for name, own in treatments.items()}
    return pd.DataFrame({"g": pd.Categorical(g), **treatments, **outcomes})


@pytest.mark.parametrize(
    ("test", "adjustment", "design"),
    [
        case
        for case in CASES
        if case.values[2] in ("plain", "instrument", "dose")
        and case.values[0] not in (VarianceTest, RandomizationTest)
    ],
)
def test_with_one_discrete_covariate_every_answer_is_the_cells_own(test, adjustment, design):
    options, data = {"treat": "w", **DESIGNS[design][0]}, cells()
    treat, source = options["treat"], options.get("instrument", options["treat"])
    columns = [source, treat, f"y_{treat}"]
    moments = [np.cov(own[columns].T)[0] for _, own in data.groupby("g", observed=True)]
    first_stage, reduced = (np.stack(moments)[:, 1:] / np.stack(moments)[:, :1]).T
    own, shares = reduced / first_stage, np.bincount(data.g) * first_stage

    res = test.from_formula(f"y_{treat} ~ g", data, **options)
    res = res.fit(reps=1, adjustment=ADJUSTMENTS[adjustment])
    groups, average = res.subgroups("g"), res.average_effect()
    assert abs(average.estimate - shares @ own / shares.sum()) < average.std_err / 2
    assert np.all(np.abs(groups["effect"] - own) < groups["std_err"] / 2)
    assert np.all(np.abs(res.predict({"g": range(3)}).to_numpy() - own) < groups["std_err"])
    projected = res.projection()["coef"].to_numpy()
    assert np.all(np.abs(projected[0] + np.append(0, projected[1:]) - own) < groups["std_err"] / 2)


@each_test
def test_every_result_answers_every_question_of_the_scores(test):
    res = fit(test, DATA)
    assert np.isfinite([res.projection().joint.pvalue, res.targeting().qini.pvalue]).all()
    assert np.isfinite(res.get_prediction(DATA[:3]).summary_frame()).all(axis=None)
    assert list(res.modifiers().index) == ["x1", "x2"] and len(res.stacked_subgroups(["g"])) == 3
    assert (
        res.plot("x1").axes[0].get_xlabel() == "x1" or res.plot("x1").axes[-1].get_xlabel() == "x1"
    )
    if test in (HetTest, DistributionTest, UnobservedHetTest, ProjectionTest):
        assert_allclose(res.projection(), fit(AdaptiveTest, DATA).projection())
    for name, owner in (("effect_sd", HetTest), ("r2_bounds", RandomizationTest)):
        if test not in (owner, VarianceTest):
            with pytest.raises(DataError, match=owner.__name__):
                getattr(res, name)
