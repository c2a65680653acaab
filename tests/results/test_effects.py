"""What comes after the test, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.multitest import multipletests

from hetstats import DataError, FormulaError, HetTest, VarianceTest
from tests.helpers import largest_t, people

DATA = people(800)


def het(formula="y ~ x1 + x2", data=DATA, **options):
    return HetTest.from_formula(formula, data, **{"treat": "w", "degree": 1, **options}).fit(reps=0)


def test_modifiers_test_every_term_that_involves_a_covariate():
    ols = smf.ols("y ~ w * (x1 * g + I(x1**2))", DATA).fit(cov_type="HC3")
    names, found = ols.params.index, het("y ~ x1 + g", degree=2).modifiers()
    for covariate, row in found.iterrows():
        involved = names.str.startswith("w:") & names.str.contains(covariate)
        expected = ols.wald_test(np.eye(len(names))[involved], scalar=True)
        assert_allclose(
            row[["statistic", "df", "pvalue"]],
            [expected.statistic, involved.sum(), expected.pvalue],
        )
    assert_allclose(found["pvalue_adjusted"], multipletests(found["pvalue"], method="holm")[1])


def test_the_only_modifier_has_the_constant_rows_bootstrap():
    res = HetTest.from_formula("y ~ x2", DATA, treat="w", degree=2).fit(reps=99)
    constant = res["constant"]
    assert res.modifiers().loc["x2", "pvalue"] == constant.pvalue != constant.pvalue_chi2


def test_complier_modifiers_are_tests_of_the_coefficients():
    res = het(treat="d", instrument="w")
    assert_allclose(res.modifiers()["statistic"], res.tvalues[["x1", "x2"]] ** 2)


def test_subgroups_without_covariates_are_differences_in_means():
    ols = smf.ols("y ~ 0 + g + g:w", DATA).fit(cov_type="HC3")
    found = het("y ~ 1").subgroups("g")
    assert found.index.tolist() == ["a", "b", "c"] and found["nobs"].sum() == 800
    assert_allclose(found[["effect", "std_err"]].T, [ols.params[3:], ols.bse[3:]])
    equal = ols.wald_test(np.diff(np.eye(6)[3:], axis=0), scalar=True)
    assert_allclose(
        [found.equality.statistic, found.equality.pvalue], [equal.statistic, equal.pvalue]
    )
    assert "chi2(2)" in found.summary().as_text()


def test_each_subgroup_has_a_t_test_on_its_smaller_arm_and_holms_adjustment():
    found = het("y ~ 1").subgroups("site % 10", alpha=0.1)
    df = pd.crosstab(DATA.site % 10, DATA.w).min(axis=1).to_numpy() - 1
    assert_allclose(found.pvalue, 2 * stats.t.sf(abs(found.effect / found.std_err), df))
    interval = stats.t.interval(0.9, df, found.effect, found.std_err)
    assert_allclose(found[["ci_lower", "ci_upper"]].T, interval)
    assert_allclose(found.pvalue_adjusted, multipletests(found.pvalue, method="holm")[1])


def test_two_clustered_subgroups_are_compared_by_a_t_test():
    data = DATA.assign(old=1 * (DATA.k > 50))
    settings = {"groups": data.site, "use_correction": False}
    ols = smf.ols("y ~ w * old", data).fit(cov_type="cluster", cov_kwds=settings, use_t=True)
    model = HetTest.from_formula("y ~ 1", data, treat="w", cluster="site")
    found = model.fit(cov_type="HC0", reps=0).subgroups("old")
    assert_allclose(found.equality.pvalue, ols.pvalues["w:old"])


def test_subgroups_see_what_the_covariates_do_not():
    data = DATA.assign(y=DATA.y + 3 * DATA.w * (DATA.k > 50))
    assert het(data=data).subgroups("k > 50")["effect"].diff().iloc[1] == pytest.approx(3, abs=0.4)


def test_complier_subgroups_are_weighted_wald_ratios():
    found = het("y ~ 1", treat="d", instrument="w", weights="wt", cluster="site").subgroups(DATA.g)
    for level, group in DATA.groupby("g"):
        gaps = [smf.wls(f"{v} ~ w", group, weights=group.wt).fit().params["w"] for v in "yd"]
        assert_allclose(found.loc[level, "effect"], gaps[0] / gaps[1])


def test_bins_and_missing_values():
    res = het(data=DATA.assign(k=DATA.k.mask(DATA.index < 40)))
    assert res.subgroups("x1")["nobs"].tolist() == [200] * 4
    assert res.subgroups("k", bins=[49]).index.tolist() == ["10 to 49", "50 to 99", "(missing)"]
    assert res.subgroups("k > 49").loc["(missing)", "nobs"] == 40
    assert res.subgroups("w")["effect"].isna().all()


def test_prediction_and_its_bands():
    res, new = het(), pd.DataFrame({"x1": [-1, 0, 1, np.nan], "x2": 3}, index=list("pqrs"))
    frame = res.get_prediction(new).summary_frame()
    contrast = np.column_stack([np.ones(3), new[:3]])
    assert_allclose(frame["mean"][:3], contrast @ res.params)
    assert_allclose(
        frame["mean_se"][:3] ** 2, np.diag(contrast @ res.cov_params().to_numpy() @ contrast.T)
    )
    assert frame.loc["s"].isna().all() and frame.index.equals(new.index)
    # Between one test's critical value and Scheffé's for a line.
    assert ((frame.uniform_upper - frame["mean"]) / frame.mean_se)[:3].between(2.1, 2.45).all()
    with pytest.raises(FormulaError, match="no column 'x2'"):
        res.predict({"x1": [0]})
    with pytest.raises(DataError, match="level 'z'"):
        het("y ~ g").predict({"g": ["z"]})


@pytest.mark.parametrize(("cluster", "df"), [(None, 10**9), ("site % 8", 7)])
def test_a_band_over_a_whole_line_is_scheffes(cluster, df):
    model = HetTest.from_formula("y ~ x1", DATA, treat="w", degree=1, cluster=cluster)
    line = {"x1": np.tan(np.linspace(-1.57, 1.57, 100))}
    frame = model.fit(cov_type="HC2", reps=0).get_prediction(line).summary_frame(0.1)
    critical = {"mean_ci": stats.t.isf(0.05, df), "uniform": np.sqrt(2 * stats.f.isf(0.1, 2, df))}
    for band, value in critical.items():
        assert_allclose(frame[f"{band}_upper"] - frame["mean"], value * frame.mean_se, rtol=0.025)
        assert_allclose(frame["mean"] - frame[f"{band}_lower"], value * frame.mean_se, rtol=0.025)


def test_a_band_on_hc3_errors_is_simulated_with_hc2():
    data, x1 = DATA[:30], np.linspace(-2, 2, 9)
    contrast = np.column_stack([0 * x1, 1 + 0 * x1, 0 * x1, x1])
    ols = smf.ols("y ~ w * x1", data).fit()
    hc2, hc3 = (contrast @ covariance @ contrast.T for covariance in (ols.cov_HC2, ols.cov_HC3))
    error = np.sqrt(np.diag(hc3))
    lower, upper = het("y ~ x1", data).get_prediction({"x1": x1}).conf_int(uniform=True).T
    assert_allclose((upper - lower) / 2, largest_t(hc2, error, 0.05) * error, rtol=0.025)


@pytest.mark.parametrize("alpha", [0.05, 0.3])
def test_far_from_zero_the_interval_of_effect_sd_is_the_delta_methods(alpha):
    data = people(10_000).assign(y=lambda d: d.y + 3 * d.w * d.x1)
    ols = smf.ols("y ~ w * x1", data).fit(cov_type="HC3")
    # The spread is slope * sd(x1), and the two factors' relative variances add.
    truth = ols.params["w:x1"] * data.x1.std(ddof=0)
    relative = ols.tvalues["w:x1"] ** -2 + (stats.kurtosis(data.x1) + 2) / (4 * len(data))
    margin = stats.norm.isf(alpha / 2) * truth * np.sqrt(relative)
    spread = het("y ~ x1", data).effect_sd(alpha=alpha)
    assert_allclose([truth - spread.lower, spread.upper - truth], margin, rtol=0.03)


def test_near_zero_the_interval_of_effect_sd_inverts_a_noncentral_chi_square():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(10_000, 5)), columns=list("yabce"))
    data = data.assign(w=data.index % 2, y=lambda d: d.y + 0.1 * d.w * d.a)
    spread = het("y ~ a + b + c + e", data).effect_sd()
    # Two arms of 5,000 with unit errors estimate each of the four slopes with variance 4 / n.
    unit = 4 / len(data)
    tails = [
        stats.ncx2.cdf(spread.uncorrected**2 / unit, 4, end**2 / unit)
        for end in (spread.lower, spread.upper)
    ]
    assert_allclose([1 - tails[0], tails[1]], 0.025, atol=0.005)


def test_complier_effect_sd_is_over_the_compliers_covariates():
    data = DATA.assign(d=DATA.w * (DATA.k < 20 * DATA.x2))
    res = het(data=data, treat="d", instrument="w")
    complies = smf.ols("d ~ x1 + x2", data[data.w == 1]).fit().predict(data).clip(lower=0)
    expected = np.cov(res.predict(), aweights=complies, ddof=0)
    assert_allclose(res.effect_sd().uncorrected ** 2, expected)


def test_effect_sd_removes_the_noise():
    res = het()
    spread, covariates = res.effect_sd(), DATA[["x1", "x2"]].cov(ddof=0)
    assert_allclose(spread.uncorrected, res.predict().std(ddof=0))
    noise = np.trace(covariates @ res.cov_params().iloc[1:, 1:])
    assert_allclose(spread.estimate**2, spread.uncorrected**2 - noise)
    assert spread.lower < spread.estimate < spread.upper


def test_variance_subgroups_find_where_the_variance_rises():
    data = DATA.assign(
        y=DATA.y + 3 * DATA.w * (DATA.g == "b") * np.random.default_rng(1).normal(size=800)
    )
    found = VarianceTest.from_formula("y ~ x1", data, treat="w").fit(reps=0).subgroups("g")
    assert_allclose(found["effect"], [0, 9, 0], atol=2.5)


def test_several_arms_need_an_arm():
    res = het(treat="g", reference="a")
    with pytest.raises(DataError, match="arm=: 'b', 'c'"):
        res.effect_sd()
    assert_allclose(res.get_prediction(arm="c").predicted_mean, res.predict()["c"])


def test_summary_col():
    results = [
        het(),
        het(select="bottom-up", degree=2),
        VarianceTest.from_formula("y ~ x1", DATA, treat="w").fit(reps=0),
    ]
    table = str(summary_col(results))
    assert all(f"{res.params['x1']:.4f}" in table for res in results)
