"""What comes after the test, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.multitest import multipletests

from hetstats import DataError, FormulaError, HetTest, VarianceTest
from tests.helpers import people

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
