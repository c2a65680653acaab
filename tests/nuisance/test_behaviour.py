"""When the smooth adjustment runs, what it leaves unchanged, and what it says."""

import pickle
import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from hetstats import (
    DataError,
    DistributionTest,
    HetStatsWarning,
    HetTest,
    ProjectionTest,
    UnobservedHetTest,
    VarianceTest,
)
from hetstats.models.placebo import redrawn
from tests import observational
from tests.helpers import assert_same, each_paper, fit, people, text_of


def confounded(n=500, strength=1.0):
    data, rng = people(n), np.random.default_rng(1)
    chance = expit(strength * data.x1)
    w = 1 * (rng.random(n) < chance)
    y = np.abs(2 * data.x1) + data.x2 + 0.5 * w + rng.normal(size=n)
    return data.assign(p=chance, w=w, d=w * (data.k > 30), y=y)


DATA = confounded()


def doubts(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return " ".join(str(w.message) for w in caught if w.category is HetStatsWarning)


@each_paper
def test_auto_turns_when_the_arms_differ_and_says_why(test):
    res, experiment = fit(test, DATA), fit(test, people())
    assert (res.adjustment, experiment.adjustment) == ("smooth", "series")
    assert "smooth adjustment ran, because the arms differ in x1" in text_of(res)
    assert "Adjustment: series" in text_of(experiment) and "smooth" not in text_of(experiment)
    assert_same(res, res.model.fit(adjustment="smooth", reps=49))
    assert_same(pickle.loads(pickle.dumps(res)).model.fit(reps=49), res)


@pytest.mark.parametrize(
    ("test", "formula", "built", "options"),
    [
        (HetTest, "y ~ x1", {"degree": 2}, {}),
        (HetTest, "y ~ x1", {"select": "top-down"}, {}),
        (HetTest, "y ~ x1 * x2", {}, {}),
        (HetTest, "y ~ x1", {}, {"cov_type": "nonrobust"}),
        (VarianceTest, "y ~ x1", {}, {"cov_type": "HC0"}),
        (VarianceTest, "y ~ x1", {"variance_degree": 1}, {}),
        (DistributionTest, "y ~ x1", {"propensity": "~ 1"}, {}),
        (UnobservedHetTest, "y ~ x1", {}, {"method": "kernel"}),
        (ProjectionTest, "y ~ x1", {}, {"score": "ipw"}),
    ],
)
def test_a_call_that_fixes_the_regression_keeps_it_and_warns(test, formula, built, options):
    model = test.from_formula(formula, DATA, treat="w", **built)
    assert "adjustment='smooth'" in doubts(lambda: model.fit(reps=9, **options))
    assert_same(model.fit(reps=9, **options), model.fit(reps=9, adjustment="series", **options))


def test_what_else_turns_it():
    steps = observational.STEP_EFFECT.sample(2000, rng=1)
    assert [fit(t, steps).adjustment for t in (VarianceTest, UnobservedHetTest)] == ["smooth"] * 2
    tails = observational.DEVELOPMENT["long tails"][0].sample(2000, rng=1)
    assert "series misses how y depends on x1" in text_of(fit(HetTest, tails))
    for rule in ("abs(x1) > 0.7", "x1 * (x2 - 3) > 0"):
        assert fit(HetTest, DATA, treat=f"({rule}) != (k > 75)").adjustment == "smooth"
    strata = DATA.assign(s=DATA.x1 > 0, w=lambda d: d.k < 35 + 40 * d.s, y=DATA.x2 + DATA.wt)
    assert [fit(HetTest, strata, controls=c).adjustment for c in ("s", None)] == [
        "series",
        "smooth",
    ]


@each_paper
def test_order_units_and_labels_are_irrelevant(test):
    other = DATA.assign(x1=1e4 * DATA.x1 + 7, wt=DATA.wt / 9, site=99 - DATA.site)
    options = {"formula": "y ~ x1 + k + g", "weights": "wt", "cluster": "site", "degree": 1}
    results = [
        test.from_formula(data=data, treat="w", **options).fit(adjustment="smooth", reps=49)
        for data in (DATA, other.sample(frac=1, random_state=0))
    ]
    assert_same(*results)


@pytest.mark.parametrize(
    ("test", "row"),
    [
        (HetTest, "constant"),
        (VarianceTest, "zero_conditional"),
        (DistributionTest, "constant_ks"),
        (UnobservedHetTest, "homogeneous"),
        (ProjectionTest, "sufficient"),
    ],
)
def test_a_constant_effect_changes_nothing_that_should_not_see_it(test, row):
    data = DATA[:250]  # so that every process is evaluated at all its points
    first, second = (fit(test, own)[row] for own in (data, data.assign(y=data.y + 9 * data.w)))
    assert_allclose(first.statistic, second.statistic, rtol=1e-5)


@pytest.mark.parametrize(
    ("test", "options"),
    [
        (HetTest, {"weights": "wt", "controls": "k", "trim": "auto"}),
        (HetTest, {"treat": "d", "instrument": "w", "confounders": "k", "propensity": "~ x1"}),
        (VarianceTest, {"cluster": "site"}),
    ],
)
def test_dask_equals_pandas(test, options):
    with dask.config.set(scheduler="synchronous"):
        near, far = (
            test.from_formula("y ~ x1 + g", data, **{"treat": "w", **options}).fit(reps=0)
            for data in (DATA, dd.from_pandas(DATA.sort_values("w"), 2, sort=False))
        )
        assert far.adjustment == "smooth" and far.nobs == near.nobs
        assert_same(near, far)
        pd.testing.assert_frame_equal(near.balance(), far.balance())


def test_learners_are_cloned_seeded_and_weighted():
    forests = RandomForestRegressor(5, min_samples_leaf=9), RandomForestClassifier(5, max_depth=2)
    results = [
        HetTest.from_formula("y ~ x1 + g", data, treat="w").fit(adjustment=forests, reps=9)
        for data in (DATA, DATA[::-1])
    ]
    assert_same(*results)
    assert not hasattr(forests[0], "estimators_") and forests[0].random_state is None
    model = HetTest.from_formula("y ~ x1", DATA, treat="w", weights="wt")
    piped = make_pipeline(StandardScaler(), Ridge(1e-9)), LogisticRegression()
    assert_same(*(model.fit(adjustment=a, reps=9) for a in (piped, (Ridge(1e-9), piped[1]))))
    refused = {"sample_weight": KNeighborsRegressor(), "classifier": piped[1], "classes": Ridge}
    for words, adjustment in {**refused, "Did you mean 'smooth'": "smoth", "pair": 3}.items():
        with pytest.raises(DataError, match=words):
            model.fit(adjustment=adjustment)


def test_a_learner_never_predicts_a_row_that_it_saw():
    model = VarianceTest.from_formula("y ~ x1", DATA, treat="w", propensity="p")
    # The nearest neighbour of a row that it had seen would be that row, and leave no residual.
    assert model.fit(adjustment=KNeighborsRegressor(1), reps=0).ate_se > 0.1


def test_nsw_against_cps_controls():
    from causaldata import cps_mixtape, nsw_mixtape

    nsw, cps = (source.load_pandas().data for source in (nsw_mixtape, cps_mixtape))
    formula = "re78 ~ age + educ + black + hisp + marr + nodegree + re74 + re75"
    model = HetTest.from_formula(formula, pd.concat([nsw[nsw.treat == 1], cps]), treat="treat")
    with pytest.warns(HetStatsWarning) as caught:
        res = model.fit(reps=0)
    assert "overlap of the arms is poor" in str(caught[0].message)
    assert "too poor for an average over everyone" in text_of(res)
    treated = res.average_effect("treated")
    assert 0 < treated.upper - 1794 < 2000 and 0 < 1794 - treated.lower < 2000
    assert "extrapolation" in doubts(res.average_effect)
    assert res.balance()["after"].abs().max() < 0.25 < 2 < res.balance()["before"].abs().max()


@each_paper
def test_poor_overlap_is_always_told(test):
    poor = confounded(strength=4)
    for degree in ("auto", 1):
        assert "verlap" in doubts(lambda d=degree: fit(test, poor, degree=d))
    assert "verlap" not in doubts(lambda: fit(test, poor, trim=0.1))
    with pytest.raises(DataError, match="do not overlap"):
        fit(test, DATA.assign(w=DATA.x1 > 0))


@each_paper
def test_every_result_has_its_average_balance_and_overlap(test):
    res = fit(test, DATA)
    found, truth = res.average_effect(), 0 if test is VarianceTest else 0.5
    assert abs(found.estimate - truth) < 3 * found.std_err < 0.6
    assert abs(res.balance().loc["x1", "after"]) < 0.1 < res.balance().loc["x1", "before"]
    heights = np.array([bar.get_height() for bar in res.plot_overlap().axes[0].patches])
    control, treated = heights.reshape(2, -1) @ np.linspace(0.01, 0.99, 50)
    assert_allclose([control, treated], DATA.groupby("w").p.mean(), atol=0.04)


def test_automatic_trimming_minimises_the_variance():
    data = confounded(2000, 2.5)
    inverse = np.sort(1 / (data.p * (1 - data.p)))
    best = 1 + np.argmin(np.cumsum(inverse) / np.arange(1, 2001) ** 2)
    model = HetTest.from_formula("y ~ x1", data, treat="w", propensity="p", trim="auto")
    assert (
        abs(model.nobs - best) <= 3 and f"left out {2000 - model.nobs} rows" in model.notes[-1].text
    )
    assert model.fit(reps=0).predict().index.isin(data.index[data.p.between(0.03, 0.97)]).all()


def test_the_shift_is_recovered_with_an_instrument():
    data = confounded(6000)
    data["y"] += data.d * 2 * (data.x2 > 3) - 0.5 * data.w
    res = fit(UnobservedHetTest, data, treat="d", instrument="w")
    assert_allclose(res.predict({"x1": 0, "x2": [2, 4]}), [0, 2], atol=0.25)


def test_a_placebo_by_propensity_keeps_the_confounding():
    model = HetTest.from_formula(
        "y ~ x1", DATA.assign(y=np.exp(DATA.x1) + DATA.wt), treat="w", degree=1
    )
    shuffled, kept = (model.placebo(20, assignment=a, reps=0) for a in ("shuffle", "propensity"))
    assert (
        shuffled.loc["constant", "rejection_rate"]
        < 0.3
        < 0.8
        < kept.loc["constant", "rejection_rate"]
    )
    data, chances = (
        DATA.assign(w=DATA.site % 2, d=DATA.site % 2 * (DATA.k > 30)),
        np.full((500, 2), 0.5),
    )
    sample = HetTest.from_formula("y ~ x1", data, treat="d", instrument="w", cluster="site").sample
    rows = redrawn(sample, chances, np.random.default_rng(0))
    assert (pd.Series(rows.arm).groupby(data.site).nunique() == 1).all() and (
        rows.arm != data.w
    ).any()
    assert (
        not rows.treatment[rows.arm == 0].any() and 0.6 < rows.treatment[rows.arm == 1].mean() < 0.9
    )
