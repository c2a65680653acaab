"""``panel=``: its numbers against published values and a plain loop over the comparisons."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression

import hetstats
from hetstats import AdaptiveTest, DataError, HetStatsWarning, HetTest
from tests import published, staggered
from tests.helpers import assert_same, needs_data, text_of

PANEL = {"treat": "w", "panel": ("unit", "time")}
DATA = staggered.bent_trends(240, np.random.default_rng(0))
DATA = DATA.assign(wt=1.0 + DATA.unit % 3, state=DATA.unit % 48, high=1 * (DATA.x2 > 0))
both = pytest.mark.parametrize("test", [HetTest, AdaptiveTest])


def fit(test=HetTest, data=DATA, formula="y ~ x1 + x2", **options):
    later = {name: options.pop(name) for name in ("adjustment", "cov_type") if name in options}
    return test.from_formula(formula, data, **PANEL | options).fit(reps=99, **later)


usual = cache(fit)


@needs_data
@pytest.mark.filterwarnings("ignore:The p-values may be too small")
@pytest.mark.parametrize(
    ("formula", "options", "estimate", "error"),
    [
        ("lemp ~ 1", {"comparison": "never_treated"}, -0.0399513, 0.0120340),
        ("lemp ~ 1", {}, -0.0397636, 0.0120524),
        ("lemp ~ lpop", {"comparison": "never_treated", "degree": 1}, -0.0417515, 0.0115029),
    ],
)
def test_the_minimum_wage_panel_gives_diff_diffs_averages(formula, options, estimate, error):
    data = published.read("mpdta").rename(columns={"countyreal": "unit", "year": "time"})
    data["w"] = (data["first.treat"] > 0) & (data.time >= data["first.treat"])
    res = fit(data=data, formula=formula, **options)
    assert res.ate == pytest.approx(estimate, abs=5e-7)
    assert res.ate_se == pytest.approx(error, rel=0.02)


def comparisons(data, never=False, before=False):
    """Each comparison's periods since adoption, and a frame of its units."""
    wide, units = data.pivot(index="unit", columns="time", values="y"), data.groupby("unit").first()
    start = data.time.where(data.w == 1).groupby(data.unit).min().fillna(np.inf)
    for g in np.unique(start[start < np.inf]):
        for t in wide.columns[wide.columns < g - 1 if before else wide.columns >= g]:
            controls = np.isinf(start) if never else start > max(g, t)
            own = units.assign(change=wide[t] - wide[g - 1], d=1.0 * (start == g))
            yield t - g, own[(start == g) | controls].dropna(subset="change")


def plain_average(data, never=False, event=None):
    """Differences in mean changes, weighted by the cohorts' sizes."""
    effects, sizes = [], []
    for since, own in comparisons(data, never, before=event is not None and event < 0):
        if event in (None, since):
            mass = own.wt.groupby(own.d).sum()
            means = (own.wt * own.change).groupby(own.d).sum() / mass
            effects.append(means[1] - means[0]), sizes.append(mass[1])
    return np.average(effects, weights=sizes)


@both
@pytest.mark.parametrize("comparison", ["not_yet_treated", "never_treated"])
def test_averages_are_differences_in_mean_changes(test, comparison):
    """With weights, and with rows missing at random outside the year of adoption."""
    adopts = DATA.groupby("unit").w.diff() == 1
    data = DATA[(np.random.default_rng(1).random(len(DATA)) > 0.1) | adopts]
    res = fit(test, data, "y ~ 1", weights="wt", comparison=comparison)
    never = comparison == "never_treated"
    data = data[data.unit.isin(pd.concat(own for _, own in comparisons(data, never)).index)]
    assert res.ate == pytest.approx(plain_average(data, never))
    assert res.average_effect().estimate == pytest.approx(res.ate)
    events = res.event_study()["effect"].drop(-1)
    assert_allclose(events, [plain_average(data, never, since) for since in events.index])
    groups = [data[data.high == value] for value in (0, 1)]
    assert_allclose(res.subgroups("high")["effect"], [plain_average(own, never) for own in groups])
    by_group = res.event_study("high")["effect"].xs(1, level="event_time")
    assert_allclose(by_group, [plain_average(own, never, 1) for own in groups])


def test_the_error_is_near_the_jackknifes_over_clusters():
    res = fit(formula="y ~ 1", weights="wt", cluster="state")
    without = [plain_average(DATA[DATA.state != state]) for state in range(48)]
    assert res.ate_se == pytest.approx(np.sqrt(47 * np.var(without)), rel=0.05)


@pytest.mark.filterwarnings("ignore:The p-values may be too small")
def test_the_statistics_are_those_of_a_loop_over_the_comparisons():

    def statistic(before, centred):
        parts = 0
        for _, own in comparisons(DATA, before=before):
            terms, controls = sm.add_constant(own[["x1", "x2"]]), own.d == 0
            odds = np.exp(sm.Logit(own.d, terms).fit(disp=0).fittedvalues)
            error = own.change - sm.OLS(own.change[controls], terms[controls]).fit().predict(terms)
            error -= np.average(error[controls], weights=odds[controls])
            balanced = odds * own.d.sum() / odds[controls].sum()
            net = own.d - balanced / (1 + balanced)
            score = net * error
            if centred:
                score -= net * own.d * score.sum() / (net @ own.d)
                terms = (terms - (net * own.d) @ terms / (net @ own.d)).drop(columns="const")
            parts = terms.mul(score, axis=0).reindex(range(240), fill_value=0) + parts
        return parts.sum() @ np.linalg.solve(parts.T @ parts, parts.sum())

    found = fit(degree=1).summary_frame()["statistic"]
    expected = [statistic(False, False), statistic(False, True), statistic(True, False)]
    assert_allclose(found[["zero_conditional", "constant", "pretrends"]], expected, rtol=1e-4)


@both
def test_an_effect_that_grows_with_exposure_is_not_one_that_varies_with_x(test):
    since = DATA.groupby("unit").w.cumsum()
    grown = fit(test, DATA.assign(y=DATA.y + 5 * since**2))
    assert grown["constant"].statistic == pytest.approx(usual(test)["constant"].statistic)
    assert grown["pretrends"].statistic == pytest.approx(usual(test)["pretrends"].statistic)


@both
def test_units_and_periods_own_levels_change_nothing(test):
    moved = fit(test, DATA.assign(y=DATA.y + 100 * np.sin(DATA.unit) + 7 * (DATA.time - 2002) ** 2))
    assert_allclose(*(res.summary_frame()["statistic"] for res in (moved, usual(test))), rtol=1e-4)
    assert_same(fit(test, DATA.sample(frac=1, random_state=0)), usual(test))


@both
def test_variation_and_parting_trends_are_found(test):
    data = staggered.bent_trends(600, np.random.default_rng(2), slope=0.6, drift=0.3)
    res = fit(test, data)
    assert max(res["constant"].pvalue, res["pretrends"].pvalue) <= 0.02
    assert res.modifiers()["pvalue"].idxmin() == "x1"
    low, high = res.predict({"x1": [-1, 1], "x2": [0, 0]})
    assert high - low == pytest.approx(1.2 * 1.4, rel=0.4)


@both
def test_learners_agree_with_the_smoother(test):
    res = fit(test, adjustment=(LinearRegression(), LogisticRegression()))
    assert res.ate != usual(test).ate and abs(res.ate - usual(test).ate) < usual(test).ate_se


@both
def test_a_confounder_is_adjusted_for_and_not_tested(test):
    data = staggered.with_gaps(2000, np.random.default_rng(3))
    truth = staggered.true_effects(data)[0]
    adjusted, plain = fit(test, data, "y ~ x1", confounders="x2"), fit(test, data, "y ~ x1")
    assert abs(adjusted.ate - truth) < 3 * adjusted.ate_se < abs(plain.ate - truth)
    assert list(adjusted.modifiers().index) == ["x1"]


@both
def test_the_summary_gives_the_cohorts_and_whom_the_average_describes(test):
    res, start = usual(test), DATA.time.where(DATA.w == 1).groupby(DATA.unit).min()
    assert f"2002 ({(start == 2002).sum()}), " in text_of(res)
    assert f"never ({start.isna().sum()})" in text_of(res)
    assert "describes the treated units, in every period from their adoption on" in text_of(res)
    assert res.nobs == len(DATA) and list(res)[-1] == "pretrends"


@both
def test_a_panels_fit_is_saved_tabulated_and_given_a_placebo(test, tmp_path):
    res = usual(test)
    res.save(tmp_path / "fit.json")
    assert str(hetstats.table([hetstats.load(tmp_path / "fit.json")])) == str(hetstats.table([res]))
    assert "Trends were parallel" in str(hetstats.table([res]))
    for assignment in ("shuffle", "propensity"):
        rates = res.model.placebo(runs=2, reps=19, assignment=assignment)
        assert list(rates.index) == list(res) and (rates["runs"] == 2).all()


def test_the_uniform_band_holds_the_pointwise_one_and_is_drawn():
    study = usual().event_study()
    assert (study.loc[-1, ["effect", "std_err"]] == 0).all()
    margins = study.drop(-1).eval("(uniform_upper - effect) / (ci_upper - effect)")
    assert margins.between(1.1, 1.5).all()
    assert study.plot().axes[0].get_xlabel() == "Periods since adoption"
    assert "uniform" in usual().event_study("high").summary().as_latex()


def test_cohorts_of_one_or_two_are_warned_of():
    with pytest.warns(HetStatsWarning, match="8 of 8 cohorts have under 5 units"):
        fit(data=staggered.fifty_states(50, np.random.default_rng(0)), formula="y ~ 1")


def test_two_periods_have_no_pretrends():
    res = fit(data=DATA[DATA.time.isin([2001, 2002])])
    assert np.isnan(res["pretrends"].pvalue) and "two periods before" in text_of(res)


@pytest.mark.parametrize(
    ("question", "remedy"),
    [
        (lambda: usual().average_effect("all"), "treated alone"),
        (lambda: usual().effect_sd(), "subgroups"),
        (lambda: fit(cov_type="HC1"), "cov_type"),
        (lambda: HetTest.from_formula("y ~ 1", DATA, treat="w").fit().event_study(), "panel="),
    ],
)
def test_what_a_design_cannot_answer_is_refused(question, remedy):
    with pytest.raises(DataError, match=remedy):
        question()


def test_a_frame_is_not_changed():
    before = DATA.copy()
    fit().event_study("high")
    pd.testing.assert_frame_equal(DATA, before)
