"""DistributionTest against a loop over its formulas, and against the paper."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

from hetstats import DataError, DistributionTest, HetStatsWarning
from hetstats.simulation import Teaching
from tests import published
from tests.helpers import (
    assert_same,
    fit,
    largest_t,
    multipliers,
    needs_data,
    people,
    text_of,
    weighted_logit,
)


def spells(n=150, compliance=1.0):
    data = Teaching(censoring=0.3, compliance=compliance, effect=-0.5).sample(n, rng=3)
    return data.assign(y=np.ceil(4 * data.y), z=data.get("z", data.w))


def model(data, formula="y ~ x1 + x2", **options):
    return DistributionTest.from_formula(
        formula, data, **{"treat": "w", "event": "event", **options}
    )


def by_the_formulas(data, horizon, trimmed, mass=None):
    time, event, z, d = (data[name].to_numpy() for name in ("y", "event", "z", "w"))
    x, n = data[["x1", "x2"]].to_numpy(), len(data)
    seen, capped = (event == 1) | (time >= horizon), np.minimum(time, horizon)
    mass = np.ones(n) if mass is None else mass
    weight = seen * mass
    for i in range(n):
        cell = (z == z[i]) & (d == d[i])
        for moment in set(capped[cell & ~seen & (capped < capped[i])]):
            lost = mass @ (cell & ~seen & (capped == moment))
            weight[i] /= 1 - lost / (lost + mass @ (cell & (capped > moment)))
    a = (z - weighted_logit(z, x, mass).predict()) * weight
    outcome = capped - np.average(capped, weights=weight)
    outcome = time * event * (time <= horizon) if trimmed else outcome
    dose = d - np.average(d, weights=weight)
    below = [(x <= point).all(axis=1) for point in x]
    counted = (event == 1) & (time < horizon)
    processes = [
        [np.mean(a * counted * (time <= t) * own) for t, own in zip(time, below, strict=True)],
        [np.mean(a * outcome * own) for own in below],
        [np.mean(a * (outcome - (a @ outcome) / (a @ dose) * dose) * own) for own in below],
    ]
    return np.array(processes)


@pytest.mark.parametrize("mean", ["restricted", "trimmed"])
@pytest.mark.parametrize("compliance", [1.0, 0.7])
def test_statistics_match_a_loop(compliance, mean):
    data = spells(300, compliance)
    res = model(data, instrument="z", degree=1, horizon=5).fit(mean=mean, reps=9)
    processes = by_the_formulas(data, 5, mean == "trimmed")
    expected = np.column_stack(
        [np.abs(processes).max(axis=1) * np.sqrt(300), (processes**2).sum(axis=1)]
    )
    assert_allclose(res.summary_frame()["statistic"], expected.ravel(), rtol=1e-7)
    peak = data.iloc[np.abs(processes[0]).argmax()]
    assert res.supremum == {"y": min(peak.y, 4), "x1": peak.x1, "x2": peak.x2}


def test_each_draw_is_the_derivative_along_its_case_weights():
    data, step = spells(120), 1e-4
    res = model(data, degree=1, horizon=5).fit(reps=2)
    leverage = weighted_logit(data.z, data[["x1", "x2"]]).get_hat_matrix_diag()
    drawn = np.array([row.null_distribution for row in res.values()])
    for signs, found in zip(multipliers(res), drawn.T, strict=True):
        v = signs / np.sqrt(1 - leverage)
        above, below = (
            by_the_formulas(data, 5, False, 1 + e * (v - v.mean())) for e in (step, -step)
        )
        slope = (above - below) / (2 * step)
        expected = np.column_stack(
            [np.abs(slope).max(axis=1) * np.sqrt(120), (slope**2).sum(axis=1)]
        )
        assert_allclose(found, expected.ravel(), rtol=1e-4)


def test_one_sided_statistics_follow_the_treatment_whichever_way_the_offer_is_coded():
    data = spells(300, 0.7)
    processes = by_the_formulas(data, 5, False) * np.sqrt(300)
    for offer in ("z", "1 - z"):
        res = model(data, instrument=offer, degree=1, horizon=5).fit(alternative="shorter", reps=9)
        assert_allclose(res["distribution_ks"].statistic, processes[0].max(), rtol=1e-7)
        assert_allclose(res["mean_ks"].statistic, -processes[1].min(), rtol=1e-7)
        assert_allclose(res["constant_cvm"].statistic, np.mean(processes[2] ** 2), rtol=1e-7)


def test_estimates_are_differences_of_kaplan_meier_curves():
    data = spells(600)
    res = model(data, "y ~ 1", horizon=6).fit(reps=9999)
    control, treated = (SurvfuncRight(arm.y, arm.event) for _, arm in data.groupby("w"))
    curve = res.effect_curve()
    assert curve.index.tolist() == [1, 2, 3, 4, 5]
    gap = control.surv_prob[:5] - treated.surv_prob[:5]
    assert_allclose(curve["effect"], gap, rtol=1e-9)
    assert_allclose(
        curve["std_err"], np.hypot(control.surv_prob_se[:5], treated.surv_prob_se[:5]), rtol=0.03
    )
    assert_allclose(res.ate, -gap.sum(), rtol=1e-9)
    assert np.isnan(res["constant_ks"].pvalue)


@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_the_curves_bands_are_those_of_two_empirical_distributions(alpha):
    data = people(600).assign(y=lambda d: 1 + d.k % 6)
    curve = model(data, "y ~ 1", event=None, horizon=6).fit(reps=4999).effect_curve(alpha)
    ended = [arm.y.to_numpy()[:, None] <= np.arange(1, 6) for _, arm in data.groupby("w")]
    covariance = sum(np.cov(own.T) / len(own) for own in ended)
    error = np.sqrt(np.diag(covariance))
    critical = {"ci": stats.norm.isf(alpha / 2), "uniform": largest_t(covariance, error, alpha)}
    for band, value in critical.items():
        assert_allclose(curve[f"{band}_upper"] - curve.effect, value * error, rtol=0.04)
        assert_allclose(curve.effect - curve[f"{band}_lower"], value * error, rtol=0.04)


@pytest.mark.parametrize("options", [{"degree": 1}, {"propensity": "~ x1 + x2"}])
def test_the_average_weights_each_arm_by_its_inverse_propensity(options):
    data = people().assign(w=lambda d: 1 * (d.k + 15 * d.x1 > 55))
    res = fit(DistributionTest, data, weights="wt", **options)
    p = weighted_logit(data.w, data[["x1", "x2"]], data.wt).predict()
    treated, control = (
        np.average(data.y, weights=data.wt * own) for own in (data.w / p, (1 - data.w) / (1 - p))
    )
    assert_allclose(res.ate, treated - control, rtol=1e-7)


def test_complier_average_is_the_wald_ratio():
    data = people(600)
    res = fit(DistributionTest, data, "y ~ 1", treat="d", instrument="w")
    gaps = data.groupby("w")[["y", "d"]].mean().diff().iloc[1]
    assert_allclose([res.ate, res.first_stage], [gaps.y / gaps.d, gaps.d])
    assert res.horizon is None
    curve = res.effect_curve()["effect"]
    ended = pd.DataFrame(data.y.to_numpy()[:, None] <= curve.index.to_numpy())
    assert_allclose(curve, ended.groupby(data.w).mean().diff().iloc[1] / gaps.d, atol=1e-12)


@pytest.mark.parametrize("within", [True, False])
def test_only_clusters_that_share_an_arm_have_their_errors_inflated(within):
    data = people().assign(site=lambda d: d.index // 30)
    data["w"] = (data.index if within else data.site) % 2
    settings = {"groups": data.site, "use_correction": False}
    ols = sm.OLS(data.y, sm.add_constant(data.w)).fit(cov_type="cluster", cov_kwds=settings)
    res = model(data, "y ~ 1", event=None, cluster="site").fit(reps=4999)
    leverage = 0 if within else 1 / 8
    assert_allclose(res.ate_se, ols.bse["w"] / np.sqrt(1 - leverage), rtol=0.03)


@needs_data
@pytest.mark.parametrize(
    ("arm", "ks", "cvm"), [("jsie", 1.339389, 0.082235), ("hie", 0.845521, 0.035588)]
)
def test_illinois_statistics(arm, ks, cvm):
    found = published.illinois_model(arm, False).fit(reps=1).summary_frame()["statistic"]
    assert_allclose(found.iloc[:2], [ks, cvm], atol=5e-7)


@pytest.mark.slow
@needs_data
@pytest.mark.parametrize(("arm", "compliers"), published.ILLINOIS_PVALUES)
def test_illinois_conclusions(arm, compliers):
    illinois = published.illinois_model(arm, compliers)
    ours = [
        illinois.fit(alternative=a)["distribution_ks"].pvalue
        for a in ("two-sided", "shorter", "longer")
    ]
    assert [p < 0.05 for p in ours] == [
        p < 0.05 for p in published.ILLINOIS_PVALUES[arm, compliers]
    ]


def test_the_outcomes_origin_is_irrelevant():
    data = spells()
    assert_same(model(data).fit(reps=49), model(data.assign(y=data.y + 1000)).fit(reps=49))


def test_default_horizon_is_the_smallest_ninety_percent_quantile():
    data = Teaching(censoring=0.3).sample(200, rng=1)
    assert model(data).horizon == pytest.approx(data.groupby("w").y.quantile(0.9).min())


def test_a_horizon_past_follow_up_is_refused_or_warned_of():
    data = spells().assign(event=lambda d: d.event * (d.y < 6), y=lambda d: d.y.clip(upper=6))
    with pytest.raises(DataError, match="past the end of follow-up"):
        model(data, horizon=10)
    with pytest.warns(HetStatsWarning, match="not identified"):
        assert model(data, horizon=np.inf).fit(reps=9).horizon is None


def test_dynamic_assignment_compares_starters_with_those_still_waiting():
    data = spells(500).assign(start=np.random.default_rng(0).choice([1, 2, 3, np.nan], 500))
    dynamic = model(data, treat=None, treat_time="start", at=2).fit(reps=49)
    waiting = data[(data.y > 2) & (data.start != 1)]
    assert_same(dynamic, model(waiting.assign(w=waiting.start == 2)).fit(reps=49))
    with pytest.raises(DataError, match="Nobody still at risk"):
        model(data, treat=None, treat_time="start", at=2.5)


def test_the_three_kinds_of_propensity():
    data = spells()
    logit = sm.Logit(data.w, sm.add_constant(data[["x2"]])).fit(disp=0).predict()
    written = model(data, propensity="~ x2").fit(reps=9)
    known = model(data.assign(p=logit), propensity="p").fit(reps=9)
    assert_allclose(written.propensity, logit, rtol=1e-7)
    pd.testing.assert_series_equal(
        written.summary_frame().statistic, known.summary_frame().statistic
    )
    assert (model(data, propensity=0.5).fit(reps=9).propensity == 0.5).all()


def test_integer_weights_are_repeated_rows_for_the_estimates():
    data = spells().assign(count=lambda d: 1 + d.index % 3)
    weighted = model(data, weights="count", horizon=5, degree=1).fit(reps=9)
    repeated = model(data.loc[data.index.repeat(data["count"])], horizon=5, degree=1).fit(reps=9)
    assert_allclose(weighted.effect_curve()["effect"], repeated.effect_curve()["effect"])
    ratio = repeated.summary_frame().statistic / weighted.summary_frame().statistic
    assert_allclose(ratio, [np.sqrt(2), 2] * 3)


def test_too_many_covariates_are_warned_of():
    design = Teaching(covariates=10)
    with pytest.warns(HetStatsWarning, match="little power"):
        fit(DistributionTest, design.sample(300, rng=1), design.formula)


def test_a_large_sample_is_evaluated_on_a_subset_and_says_so():
    assert "subset of 2,000 sample points" in text_of(fit(DistributionTest, people(10_500)))
