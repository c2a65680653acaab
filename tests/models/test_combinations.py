"""Options in combination: their numbers, and what the summary says of them."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from hetstats import AdaptiveTest, DistributionTest, HetStatsWarning, HetTest
from tests.helpers import text_of

LEARNERS = LinearRegression(), LogisticRegression()


def test_a_right_outcome_learner_is_enough_for_a_constant_effect():
    rng, n = np.random.default_rng(0), 1500
    x = rng.uniform(-2, 2, n)
    w = 1 * (rng.random(n) < expit(0.6 * x**2 - 0.8))
    data = pd.DataFrame({"x": x, "w": w, "y": x + 2 * w + rng.normal(size=n)})
    res = AdaptiveTest.from_formula("y ~ x", data, treat="w").fit(adjustment=LEARNERS, reps=199)
    assert res["constant"].pvalue > 0.05


@pytest.mark.parametrize(
    ("test", "options"), [(AdaptiveTest, {}), (DistributionTest, {"directions": "adaptive"})]
)
def test_a_constant_effect_does_not_hide_variation_from_learners(test, options):
    rng, n = np.random.default_rng(0), 1000
    x, w = rng.normal(size=n), rng.integers(2, size=n)
    data = pd.DataFrame({"x": x, "w": w, "y": x + 0.4 * x * w + rng.normal(size=n)})
    plain, shifted = (
        test.from_formula("y ~ x", own, treat="w").fit(adjustment=LEARNERS, reps=9, **options)
        for own in (data, data.assign(y=data.y + 10 * w))
    )
    assert_allclose(shifted["constant"].statistic, plain["constant"].statistic, rtol=0.2)


@pytest.fixture(scope="module")
def dose():
    """The slope is 0 where the dose varies little, and 1 where it varies much."""
    rng, n = np.random.default_rng(0), 8000
    g = rng.integers(2, size=n)
    d = np.where(g, 2, 0.5) * rng.normal(size=n)
    data = pd.DataFrame({"g": g, "d": d, "y": g * d + rng.normal(size=n)})
    slopes = np.array([np.polyfit(own.d, own.y, 1)[0] for _, own in data.groupby("g")])
    res = AdaptiveTest.from_formula("y ~ g", data, treat="d").fit(reps=1)
    return res, slopes, np.bincount(g) / n


def test_the_average_slope_counts_everyone_alike(dose):
    res, slopes, shares = dose
    assert_allclose(res.ate, shares @ slopes, atol=3 * res.ate_se)


def test_the_predicted_slope_is_each_large_groups_own(dose):
    res, slopes, _ = dose
    assert_allclose(res.predict({"g": [0, 1]}), slopes, atol=0.1)


def test_the_predicted_complier_effect_is_each_large_groups_wald_ratio():
    rng, n = np.random.default_rng(0), 40_000
    g, z = rng.integers(2, size=(2, n))
    w = z * (rng.random(n) < np.where(g, 0.9, 0.1))
    y = w * np.where(g, 1.0, -3.0) + 0.3 * rng.normal(size=n)
    data = pd.DataFrame({"g": g, "z": z, "w": w, "y": y})
    gaps = data.groupby(["z", "g"]).mean().pipe(lambda means: means.loc[1] - means.loc[0])
    res = AdaptiveTest.from_formula("y ~ g", data, treat="w", instrument="z").fit(reps=1)
    assert_allclose(res.predict({"g": [0, 1]}), gaps.y / gaps.w, atol=0.3)


def test_subgroups_say_when_they_are_weighted_by_overlap():
    rng, n = np.random.default_rng(1), 3000
    x = rng.normal(size=n)
    w = 1 * (rng.random(n) < expit(3.5 * x))
    data = pd.DataFrame({"x": x, "w": w, "y": x + w * (1 + 2 * x) + rng.normal(size=n)})
    res = HetTest.from_formula("y ~ x", data, treat="w").fit(reps=0)
    assert "too poor for an average over everyone" in text_of(res)
    text = text_of(res.subgroups("x > 0"))
    assert "overlap" in text or "either arm" in text


def test_a_clustered_distribution_summary_uses_t():
    rng, n = np.random.default_rng(0), 400
    site = np.arange(n) % 8
    y = rng.normal(size=8)[site] + rng.normal(size=n) + site % 2
    data = pd.DataFrame({"site": site, "w": site % 2, "y": y})
    res = DistributionTest.from_formula("y ~ 1", data, treat="w", cluster="site").fit(reps=199)
    row = next(line for line in res.summary().as_text().splitlines() if "Effect, mean" in line)
    upper = float(row.split()[-1])
    assert_allclose(upper, res.ate + stats.t.ppf(0.975, 7) * res.ate_se, atol=1e-3)


@pytest.fixture(scope="module")
def sites():
    """A third of the sites treat a tenth of their rows, and have an effect of 3 and not 1."""
    rng, n = np.random.default_rng(1), 6000
    site, x = np.arange(n) % 60, rng.normal(size=n)
    w = 1 * (rng.random(n) < np.where(site < 20, 0.1, 0.5))
    y = x + rng.normal(size=n) + w * np.where(site < 20, 3, 1)
    return pd.DataFrame({"x": x, "site": site, "w": w, "y": y})


@pytest.mark.parametrize("option", [{"absorb": "site"}, {"controls": "C(site)"}], ids=str)
def test_the_notes_say_whom_an_average_with_fixed_effects_describes(sites, option):
    res = HetTest.from_formula("y ~ x", sites, treat="w", **option).fit(adjustment="smooth", reps=0)
    is_of_everyone, text = abs(res.ate - 5 / 3) < 3 * res.ate_se, text_of(res)
    assert ("describes everyone" in text) == is_of_everyone
    assert ("count most, in the average as well" in text) != is_of_everyone


def test_a_logit_for_three_arms_is_the_multinomial_one():
    rng, n = np.random.default_rng(1), 6000
    x = rng.uniform(-1.5, 1.5, n)
    odds = np.exp(np.outer(x, [0, 1.2, 2.4]))
    w = (rng.random((n, 1)) > (odds / odds.sum(axis=1, keepdims=True)).cumsum(axis=1)).sum(axis=1)
    data = pd.DataFrame({"x": x, "w": w, "y": x + rng.normal(size=n)})
    res = HetTest.from_formula("y ~ x", data, treat="w", reference=0, propensity="~ x").fit(reps=0)
    chances = sm.MNLogit(w, sm.add_constant(x)).fit(disp=0).predict()
    weights = 1 / (1 / chances).sum(axis=1) / chances[np.arange(n), w]
    gap = np.subtract(*(np.average(x[w == arm], weights=weights[w == arm]) for arm in (2, 0)))
    spread = np.sqrt((x[w == 2].var() + x[w == 0].var()) / 2)
    assert_allclose(res.balance(arm=2)["after"], gap / spread, atol=0.02)


def test_weights_that_differ_by_arm_leave_an_experiment_its_overlap():
    rng, n = np.random.default_rng(1), 2000
    x, w = rng.normal(size=n), rng.integers(2, size=n)
    data = pd.DataFrame({"x": x, "w": w, "y": x + w + rng.normal(size=n), "wt": 100 - 99 * w})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HetStatsWarning)
        HetTest.from_formula("y ~ x", data, treat="w", weights="wt").fit(
            adjustment="smooth", reps=0
        )
    assert not [own for own in caught if "overlap" in str(own.message)]
