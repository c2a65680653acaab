"""Inference where a cell, a cluster or an arm is nearly empty, or an argument is wrong."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from hetstats import (
    DistributionTest,
    HetStatsWarning,
    HetTest,
    HypothesisTest,
    ProjectionTest,
    UnobservedHetTest,
    VarianceTest,
    compare,
)
from tests.helpers import each_paper, fit, people, text_of

DATA = people(1200).assign(w=lambda d: d.index % 2, y=np.random.default_rng(1).normal(size=1200))


@pytest.mark.parametrize("weight", [0.1, 1, 30])
def test_a_lone_row_has_the_outcomes_variance_whatever_its_weight(weight):
    data = DATA.assign(
        rare=DATA.index.isin([1, *range(0, 200, 2)]), wt=np.where(DATA.index == 1, weight, 1)
    )
    assert HetTest.from_formula("y ~ rare", data, treat="w", weights="wt").fit(reps=0).bse.iloc[
        1
    ] == pytest.approx(1, abs=0.07)


def test_a_lone_cluster_has_the_variance_of_a_clusters_mean():
    site = np.arange(6000) // 20
    data = people(6000).assign(
        site=site, region=site < 40, w=np.where(site < 40, site == 0, site % 2)
    )
    data["y"] = np.random.default_rng(2).normal(size=300)[site] + data.x1
    variance = data.groupby("site").y.mean().var() * (1 + 1 / 39 + 2 / 130)
    res = HetTest.from_formula("y ~ region", data, treat="w", cluster="site").fit(reps=0)
    assert res.bse.iloc[1] == pytest.approx(np.sqrt(variance), rel=0.05)


def test_the_cluster_among_the_covariates():
    with pytest.warns(HetStatsWarning) as caught:
        res = fit(HetTest, DATA.assign(y=DATA.y + DATA.w), "y ~ C(site)", cluster="site")
    assert any("move it to absorb=" in str(warning.message) for warning in caught)
    assert res["zero_average"].pvalue < 1e-6 and "too little of zero_average" in text_of(res)


@each_paper
def test_a_known_propensity_is_checked_against_the_share(test):
    with pytest.warns(HetStatsWarning, match="averages 0.333, but a share of 0.500 has w = 1"):
        test.from_formula("y ~ x1", DATA, treat="w", propensity=1 / 3)
    assert not test.from_formula("y ~ x1", DATA, treat="w", propensity=0.5).notes


@pytest.mark.parametrize("adjustment", ["series", "smooth"])
def test_a_groups_mean_effect_is_no_variance_effect(adjustment):
    data = DATA.assign(y=DATA.y + 3 * DATA.w * (DATA.g == "b"))
    res = VarianceTest.from_formula("y ~ x1", data, treat="w").fit(adjustment=adjustment, reps=0)
    variances = data.groupby(["g", "w"]).y.var().unstack()
    assert_allclose(res.subgroups("g")["effect"], variances[1] - variances[0], atol=0.08)


def test_a_few_crossovers_leave_the_horizon():
    data = DATA.assign(t=np.exp(DATA.y), e=DATA.k > 20, d=DATA.w * (DATA.x1 > -1))
    crossed = data.assign(
        d=data.d.mask(data.index.isin(data[data.w == 0].nsmallest(3, "t").index), 1)
    )
    horizons = [
        DistributionTest.from_formula("t ~ x2", own, treat="d", instrument="w", event="e").horizon
        for own in (data, crossed)
    ]
    assert horizons[1] == pytest.approx(horizons[0], rel=0.02)


def test_negative_durations_are_doubted_unless_transformed():
    with pytest.warns(HetStatsWarning, match="y is negative in"):
        DistributionTest.from_formula("y ~ x1", DATA, treat="w", event="k > 20")
    assert not DistributionTest.from_formula(
        "log(exp(y)) ~ x1", DATA, treat="w", event="k > 20"
    ).notes


@pytest.mark.filterwarnings("error::hetstats.HetStatsWarning")
def test_groups_made_from_the_fit_are_warned_of():
    res = fit(HetTest, DATA)
    for by in (res.predict(), res.predict() > res.ate, -res.predict().to_numpy()):
        with pytest.warns(HetStatsWarning, match="own predictions"):
            res.subgroups(by)
    assert len(fit(HetTest, DATA, "y ~ x1", degree=1).subgroups("x1")) == 4


@pytest.mark.parametrize("level", ["a", "c"])
def test_a_cell_without_compliers_leaves_the_others(level):
    data = DATA.assign(d=DATA.w * (DATA.k > 30) * (DATA.g != level))
    with pytest.warns(HetStatsWarning, match="first stage is zero"):
        res = fit(HetTest, data, "y ~ g", treat="d", instrument="w")
    for name, own in data.groupby("g"):
        gaps = [smf.ols(f"{v} ~ w", own).fit().params["w"] for v in "yd"]
        assert_allclose(res.predict({"g": [name]}), np.nan if name == level else gaps[0] / gaps[1])
    assert res.params.isna().sum() == (3 if level == "a" else 1) and res.modifiers().df.item() == 1


@pytest.mark.parametrize("adjustment", ["series", "smooth"])
def test_no_shift_is_predicted_for_a_level_in_one_arm(adjustment):
    model = UnobservedHetTest.from_formula(
        "y ~ g", DATA.assign(w=DATA.w * (DATA.g != "a")), treat="w"
    )
    predicted = model.fit(adjustment=adjustment, reps=9).predict({"g": list("abc")})
    assert predicted.isna().tolist() == [True, False, False]


def test_no_number_gets_no_pvalue():
    drawn = np.array([0.0, np.nan, 0.5])
    for row in (
        HypothesisTest.simulated("a", "", np.nan, drawn),
        HypothesisTest.chi_square("a", "", np.inf, 1, n_clusters=None),
    ):
        assert np.isnan(row.pvalue) and "not a number" in row.reason
    assert HypothesisTest.simulated("a", "", 1.0, drawn).pvalue == 2 / 4


def test_compare_tells_tests_of_one_null_apart():
    fits = [fit(test, people()) for test in (HetTest, ProjectionTest)]
    frame = compare({"all": fits}, rows="zero_conditional").summary_frame()
    assert frame.xs("statistic", axis=1, level=1).iloc[0].tolist() == [
        f["zero_conditional"].statistic for f in fits
    ]
    assert "ProjectionTest" in frame.columns[-1][0]
