"""Ratios: against statsmodels' GLM, each cell's own ratio, and Robins' score written out."""

import json

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import hetstats
from hetstats import AdaptiveTest, DataError, HetStatsWarning, HetTest, VarianceTest
from hetstats.simulation import study
from tests import ratios
from tests.helpers import text_of

pytestmark = pytest.mark.filterwarnings("ignore:.* is skewed, and one arm is rare")
DATA = ratios.confounded(1500, np.random.default_rng(0))
DATA = DATA.assign(g=1 * (DATA.x2 > 0), site=DATA.index % 150, wt=1.0 + DATA.index % 3)
both = pytest.mark.parametrize("test", [HetTest, AdaptiveTest])


def fit(test=HetTest, formula="y ~ x1 + x2", data=DATA, scale="ratio", **options):
    return test.from_formula(formula, data, **{"treat": "w", **options}).fit(scale=scale, reps=99)


@both
@pytest.mark.parametrize("options", [{}, {"weights": "wt"}, {"cluster": "site"}], ids=str)
@pytest.mark.parametrize(("scale", "family"), [("ratio", "Poisson"), ("odds", "Binomial")])
def test_without_covariates_a_ratio_is_the_glms(test, options, scale, family):
    weights = DATA.wt if "weights" in options else None
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.site}}
    model = smf.glm("y ~ w", DATA, family=getattr(sm.families, family)(), var_weights=weights)
    glm = model.fit(**errors if "cluster" in options else {"cov_type": "HC0"})
    found = fit(test, "y ~ 1", **options).average_effect(scale=scale)
    assert found.estimate == pytest.approx(np.exp(glm.params["w"]), rel=1e-3)
    assert found.std_err == pytest.approx(glm.bse["w"], rel=0.02)


@both
def test_with_one_factor_each_answer_is_its_cells_own_ratio(test):
    data = ratios.rare(30_000, np.random.default_rng(1), slope=-0.6).eval("g = x1 > 0.5")
    means = data.groupby(["g", "w"]).y.mean().unstack()
    res, own = fit(test, "y ~ g", data), (means[1] / means[0]).to_numpy()
    groups = res.subgroups("g")
    assert_allclose(groups["effect"], own, rtol=0.01)
    assert_allclose(res.predict({"g": [False, True]}), own, rtol=0.08)
    assert_allclose(groups[["mean_reference", "mean_treated"]], means)
    assert_allclose(
        groups[["nobs_reference", "nobs_treated"]], data.groupby(["g", "w"]).size().unstack()
    )
    assert res["constant"].pvalue <= 0.01


def test_constant_is_the_score_test_of_robins():
    res = fit(degree=1)
    fits, rows = res._scores.outcome, res._sample.rows
    (m0, m1), e = (fits.means(rows) + fits.response.centre).T, fits.propensity(rows)[:, 1]
    d, y, x = DATA.w.to_numpy(), DATA.y.to_numpy(), DATA[["x1", "x2"]].to_numpy()

    def score(ratio):
        return (d - e) * (y * ratio ** (1 - d) - (1 - e) * m1 - e * ratio * m0)

    treated, reference = score(0.0), score(0.0) - score(1.0)
    centre = (treated + reference) @ x / (treated + reference).sum()
    parts = (x - centre) * score(treated.sum() / reference.sum())[:, None]
    expected = parts.sum(axis=0) @ np.linalg.solve(parts.T @ parts, parts.sum(axis=0))
    assert res["constant"].statistic == pytest.approx(expected)


@both
def test_neither_arm_is_special(test):
    one, other = fit(test), fit(test, treat="1 - w")
    assert one["constant"].statistic == pytest.approx(other["constant"].statistic, abs=1e-3)
    assert_allclose(one.predict(), 1 / other.predict(), rtol=1e-3)


@pytest.mark.slow
@pytest.mark.long
def test_the_draws_follow_the_skew_of_confounded_counts():
    """Random signs reject 12 to 15% here."""
    design, n = ratios.RATIOS["counts, `confounders`, weights"]
    found = study(HetTest, design, n=n, runs=400, reps=99, scale="ratio", rng=1).rates
    assert found["rejection_rate"]["constant"] < 0.1


@both
def test_a_constant_ratio_is_a_varying_difference(test):
    data = ratios.visits(4000, np.random.default_rng(2))
    difference, ratio = (fit(test, data=data, scale=own) for own in ("difference", "ratio"))
    assert difference["constant"].pvalue <= 0.01 and "depends on the scale" in text_of(difference)
    assert ratio["constant"].pvalue > 0.01 and "Ratio is the same for all X" in text_of(ratio)
    assert abs(np.log(ratio.ate / ratios.RATIO)) < 3 * ratio.ate_se
    assert difference.average_effect(scale="ratio").estimate == pytest.approx(ratio.ate)
    assert ratio.average_effect(scale="difference").estimate == pytest.approx(difference.ate)


def test_a_censored_ratio_is_of_restricted_means():
    res = fit(AdaptiveTest, data=ratios.spells(4000, np.random.default_rng(3)), event="ended")
    assert abs(np.log(res.ate / ratios.RATIO)) < 3 * res.ate_se < 0.2


@both
def test_the_outcomes_units_change_nothing(test):
    first, second = fit(test), fit(test, data=DATA.assign(y=1e6 * DATA.y))
    assert_allclose(
        second.summary_frame()["statistic"], first.summary_frame()["statistic"], rtol=1e-3
    )
    assert_allclose(second.predict(), first.predict(), rtol=1e-3)


@both
def test_bands_and_plots_are_of_the_ratio_on_a_log_axis(test):
    res = fit(test)
    curve = res.effect_curve("x1")
    assert_allclose(np.sqrt(curve.ci_lower * curve.ci_upper), curve.effect)
    assert res.plot("x1").axes[0].get_yscale() == "log"
    assert res.subgroups("g").plot().axes[0].get_xscale() == "log"


def test_a_subgroup_with_no_events_says_so():
    data = DATA.assign(y=DATA.y * ((DATA.w == 0) | (DATA.site > 9)))
    with pytest.warns(HetStatsWarning, match="no events in the subgroup True of site < 10"):
        groups = fit(data=data).subgroups("site < 10")
    assert groups["effect"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fit(data=DATA.assign(y=DATA.x1), formula="y ~ x2"), "negative"),
        (lambda: fit(data=DATA.assign(y=DATA.y * DATA.w)), "too few events"),
        (lambda: fit(scale="odds"), "subgroups"),
        (lambda: fit(scale="ratios"), "Did you mean 'ratio'"),
        (lambda: fit(instrument="w > site % 2"), "an instrument"),
        (lambda: fit(absorb="site"), "fixed effects"),
        (lambda: fit(select="top-down"), "select="),
        (lambda: fit(AdaptiveTest, "y ~ x1", treat="x2"), "a dose"),
        (lambda: fit(data=DATA.assign(y=2 * DATA.y)).average_effect(scale="odds"), "0 and 1"),
        (
            lambda: (
                VarianceTest.from_formula("I(x1**2) ~ 1", DATA, treat="w")
                .fit(reps=0)
                .subgroups("g", scale="ratio")
            ),
            "not one on the mean",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::hetstats.HetStatsWarning")
def test_what_has_no_ratio_is_refused(call, cause):
    with pytest.raises(DataError, match=cause):
        call()


def test_a_saved_ratio_keeps_its_scale_in_a_version_that_older_releases_refuse(tmp_path):
    for scale, version in (("ratio", 2), ("difference", 1)):
        res = fit(scale=scale)
        res.save(path := tmp_path / "fit.json")
        saved = hetstats.load(path)
        assert json.loads(path.read_text())["version"] == version
        assert (saved.ate, saved.ate_se, text_of(saved)) == (res.ate, res.ate_se, text_of(res))
        first, second = (str(hetstats.table([own], reference_mean=True)) for own in (res, saved))
        assert first == second and f"{DATA.y[DATA.w == 0].mean():.3f}" in first
