"""DistributionTest against a loop over its formulas, and against the paper."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

from hetstats import DataError, DistributionTest, HetStatsWarning
from hetstats.simulation import Teaching
from tests import published
from tests.helpers import assert_same, fit, needs_data, people, text_of


def spells(n=150, compliance=1.0):
    data = Teaching(censoring=0.3, compliance=compliance, effect=-0.5).sample(n, rng=3)
    return data.assign(y=np.ceil(4 * data.y), z=data.get("z", data.w))


def model(data, formula="y ~ x1 + x2", **options):
    return DistributionTest.from_formula(
        formula, data, **{"treat": "w", "event": "event", **options}
    )


def by_the_formulas(data, horizon, trimmed):
    time, event, z, d = (data[name].to_numpy() for name in ("y", "event", "z", "w"))
    x, n = data[["x1", "x2"]].to_numpy(), len(data)
    seen, capped = (event == 1) | (time >= horizon), np.minimum(time, horizon)
    weight = seen.astype(float)
    for i in range(n):
        cell = (z == z[i]) & (d == d[i])
        for moment in set(capped[cell & ~seen & (capped < capped[i])]):
            lost = np.sum(cell & ~seen & (capped == moment))
            weight[i] /= 1 - lost / (lost + np.sum(cell & (capped > moment)))
    a = (z - sm.Logit(z, sm.add_constant(x)).fit(disp=0).predict()) * weight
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


def test_one_sided_statistics_follow_the_treatment_whichever_way_the_offer_is_coded():
    data = spells(300, 0.7)
    processes = by_the_formulas(data, 5, False) * np.sqrt(300)
    for offer in ("z", "1 - z"):
        res = model(data, instrument=offer, degree=1, horizon=5).fit(alternative="shorter", reps=9)
        assert_allclose(res["distribution_ks"].statistic, processes[0].max(), rtol=1e-7)
        assert_allclose(res["mean_ks"].statistic, -processes[1].min(), rtol=1e-7)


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
    assert (curve["uniform_upper"] >= curve["ci_upper"]).all()
    assert np.isnan(res["constant_ks"].pvalue)


def test_complier_average_is_the_wald_ratio():
    data = people(600)
    res = fit(DistributionTest, data, "y ~ 1", treat="d", instrument="w")
    gaps = data.groupby("w")[["y", "d"]].mean().diff().iloc[1]
    assert_allclose([res.ate, res.first_stage], [gaps.y / gaps.d, gaps.d])
    assert res.horizon is None


@needs_data
@pytest.mark.parametrize(
    ("arm", "ks", "cvm"), [("jsie", 1.339389, 0.082235), ("hie", 0.845521, 0.035588)]
)
def test_illinois_statistics(arm, ks, cvm):
    found = published.illinois_model(arm, False).fit(reps=1).summary_frame()["statistic"]
    assert_allclose(found.iloc[:2], [ks, cvm], atol=5e-7)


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
