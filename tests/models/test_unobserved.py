"""UnobservedHetTest against loops over its formulas."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from hetstats import DataError, HetStatsWarning, UnobservedHetTest
from hetstats.simulation import HsuHuangXu
from tests import designs, published
from tests.helpers import multipliers, needs_data, people, text_of, weighted_logit

LEVELS = np.arange(1, 20) / 20


def model(data, formula="y ~ x", **options):
    return UnobservedHetTest.from_formula(
        formula, data, **{"treat": "w", "instrument": "z", **options}
    )


def columns(data):
    return (data[name].to_numpy(float) for name in "ywzx")


def wald_ratio(y, d, z, weights):
    def covariance(values):
        return weights @ (values * z) * weights.sum() - (weights @ values) * (weights @ z)

    return covariance(y) / covariance(d)


def quantiles(values, weights=None):
    weights = np.ones(len(values)) if weights is None else weights
    cdf = (values <= values[:, None]) @ weights / weights.sum()
    return [values[cdf >= level - 1e-9].min() for level in LEVELS]


def supremum(scores, x, signs=1):
    """The largest sum of any column of scores below a sample point, over the root of n."""
    sums = (x <= x[:, None]) @ (np.array(scores) * signs).T
    return np.abs(sums).max() / np.sqrt(len(x))


def test_cells_matches_a_loop():
    data = HsuHuangXu(gamma=0.5).sample(200, rng=1)
    (y, d, z, x), others = columns(data), 1 - np.eye(200)
    w = y + (1 - d) * [wald_ratio(y, d, z, (x == x[i]) * others[i]) for i in range(200)]
    gaps = [
        stats.ks_2samp(w[(x == c) & (z == 0)], w[(x == c) & (z == 1)]).statistic for c in set(x)
    ]
    res = model(data, "y ~ C(x)").fit(method="cells", reps=9)
    assert_allclose(res["homogeneous"].statistic, np.sqrt(200) * max(gaps))
    assert_allclose(res.predict(), [wald_ratio(y, d, z, 1.0 * (x == own)) for own in x])

    # The paper's (6) and (7): kappa is minus the Wald ratio of the untreated's density at w.
    h, influence = w.std(ddof=1) * 200 ** (-1 / 5), []
    for own, level in zip(x, w, strict=True):
        cell = x == own
        kappa = -wald_ratio(stats.norm.pdf(w, level, h) * (1 - d), d, z, 1.0 * cell)
        error = (w <= level) - np.mean(w[cell] <= level) + kappa * (w - w[cell].mean())
        influence.append(error * cell * (z / z[cell].sum() - (1 - z) / (1 - z[cell]).sum()))
    drawn = np.sqrt(200) * np.abs(influence @ multipliers(res).T).max(axis=0)
    assert_allclose(res["homogeneous"].null_distribution, drawn, rtol=1e-4)


def test_kernel_matches_a_loop():
    n = 120
    data = HsuHuangXu("continuous", 0.5).sample(n, rng=1)
    y, d, z, x = columns(data)
    x, h = x / x.std(ddof=1), 1.5 * n ** (-1 / 5)
    kernel = stats.norm.pdf((x[:, None] - x) / h) / h * (1 - np.eye(n))
    effect = np.array([wald_ratio(y, d, z, row) for row in kernel])
    w = y + (1 - d) * effect
    signed = np.where(z == 1, kernel @ (1 - z), -kernel @ z) / n

    def centred(values):
        return values - kernel @ values / kernel.sum(axis=1)

    scores, influence = [], []
    for level in quantiles(w):
        kappa = -np.array([wald_ratio((w <= level) * (1 - d), d, z, row) for row in kernel])
        scores.append(signed * centred(np.maximum(level - w, 0)))
        influence.append(scores[-1] + signed * kappa * centred(w))
    res = model(data).fit(method="kernel", bandwidth=1.5, reps=9)
    assert_allclose(res["homogeneous"].statistic, supremum(scores, x), rtol=1e-8)
    assert_allclose(res.predict(), effect, rtol=1e-8)
    drawn = [supremum(influence, x, signs) for signs in multipliers(res)]
    assert_allclose(res["homogeneous"].null_distribution, drawn, rtol=1e-4)


@pytest.mark.parametrize(("weighted", "clustered"), [(False, False), (True, False), (True, True)])
def test_series_matches_a_loop(weighted, clustered):
    n = 150
    data = HsuHuangXu("continuous", 0.5).sample(n, rng=1)
    y, d, z, x = columns(data)
    weights = np.random.default_rng(1).uniform(0.2, 3, n) * (1 + y.clip(0)) if weighted else None
    mass = weights / weights.mean() if weighted else np.ones(n)
    site = np.arange(n) % 30 if clustered else None
    series = sm.add_constant(x)
    a = z - weighted_logit(z, x, mass).predict()
    regressors, instruments = (np.hstack([series * v[:, None], series]) for v in (d, a))
    moments = instruments.T * mass

    def effect_on(outcome):
        return series @ np.linalg.solve(moments @ regressors, moments @ outcome)[:2]

    def residual(values):
        return sm.WLS(values, series, mass).fit().resid

    w, scores = y + (1 - d) * effect_on(y), []
    for level in quantiles(w, mass):
        kappa = -effect_on((w <= level) * (1 - d))
        scores.append(mass * a * (residual(np.maximum(level - w, 0)) + kappa * residual(w)))
    res = model(data, degree=1, weights=weights, cluster=site).fit(reps=9)
    assert_allclose(res["homogeneous"].statistic, supremum(scores, x), rtol=1e-7)
    assert_allclose(res.predict(data), effect_on(y), rtol=1e-7)
    signs = multipliers(res)
    assert np.array_equal(signs[:, :30], signs[:, 30:60]) == clustered
    drawn = [supremum(scores, x, own) for own in signs]
    assert_allclose(res["homogeneous"].null_distribution, drawn, rtol=1e-4)


def test_shrinkage_fits_a_straight_effect_better_than_plain_instrumental_variables():
    ours, plain = [], []
    for seed in range(10):
        data = HsuHuangXu("continuous").sample(500, rng=seed)
        y, d, z, x = columns(data)
        series = np.vander(x, 4)
        a = z - weighted_logit(z, series[:, :3]).predict()
        regressors, instruments = (np.hstack([series * v[:, None], series]) for v in (d, a))
        plain.append(series @ np.linalg.solve(instruments.T @ regressors, instruments.T @ y)[:4])
        ours.append(model(data, degree=3).fit(reps=1).predict())
    # The effect is 1. Two terms in place of four would halve the squared error.
    assert np.mean((np.array(ours) - 1) ** 2) < 0.8 * np.mean((np.array(plain) - 1) ** 2)


def test_the_first_stages_strength_allows_for_clusters():
    data = people(600).assign(z=lambda d: d.site % 2, w=lambda d: 1 * (d.site % 8 > 2))
    series = sm.add_constant(data.x1)
    a = data.z - weighted_logit(data.z, data.x1).predict()
    first = sm.OLS(sm.OLS(data.w, series).fit().resid, a).fit(
        cov_type="cluster", cov_kwds={"groups": data.site, "use_correction": False}
    )
    res = model(data, "y ~ x1", degree=1, cluster="site").fit(reps=1)
    assert f"F = {first.tvalues.iloc[0] ** 2:.1f}," in text_of(res)


def test_shrinkage_keeps_a_curved_effect():
    data = HsuHuangXu("continuous").sample(20_000, rng=1)
    data["y"] += data.w * 8 * (data.x - 0.5) ** 2
    predicted = model(data).fit(reps=9).predict({"x": [0.1, 0.5, 0.9]})
    assert_allclose(predicted, [2.28, 1, 2.28], atol=0.2)


def test_the_kernel_finds_the_effect_in_several_dimensions():
    data = designs.THREE_COVARIATES.sample(1500, rng=1)
    data["y"] += 10 * data.w * data.x1
    res = model(data, "y ~ x1 + x2 + x3", degree=1).fit(method="kernel", reps=1)
    # The effect has a standard deviation of 3.
    assert np.abs(res.predict() - (1 + 11 * data.x1)).mean() < 1


def test_many_valued_treatments_have_an_effect_each():
    data = designs.MANY_VALUES.with_parameters(offers=4, doses=3).sample(20_000, rng=1)
    assert_allclose(
        model(data, reference=0).fit(reps=9).predict({"x": [0.5]}), [[1.5, 3]], atol=0.15
    )


def test_the_rank_condition():
    data = designs.MANY_VALUES.with_parameters(doses=3).sample(600, rng=1)
    with pytest.raises(DataError, match="rank condition.*needs as many"):
        model(data, instrument="z > 0", reference=0)
    # Three offers, but the last two act alike.
    twin = data.assign(z=np.where(data.z > 0, 1 + data.index % 2, 0))
    with pytest.raises(DataError, match="rank condition.*cannot be told"):
        model(twin, reference=0)


def test_doubts_are_warned_of():
    data = people(400).rename(columns={"x1": "x"}).assign(z=lambda d: d.w)
    with pytest.raises(DataError, match="binary"):
        model(data, "I(y > 0) ~ x")
    with pytest.warns(HetStatsWarning, match="mass point"):
        model(data, "pmax(y, 0) ~ x")
    with pytest.warns(HetStatsWarning, match="weak"):
        model(data, instrument="k > 50")
    with pytest.warns(HetStatsWarning, match="tiny"):
        model(data, "y ~ C(site)").fit(method="cells", reps=9)


@pytest.mark.parametrize(
    ("built", "fitted", "message"),
    [
        ({"cluster": "site"}, {"method": "kernel"}, "cannot honour cluster"),
        ({"weights": "wt"}, {"method": "cells"}, "cannot honour weights"),
        ({"propensity": 0.5}, {"method": "kernel"}, "cannot honour propensity"),
        ({}, {"bandwidth": 2}, "no bandwidth"),
        ({}, {"method": "cells"}, "discrete covariates"),
    ],
)
def test_what_a_method_cannot_honour_is_refused(built, fitted, message):
    with pytest.raises(DataError, match=message):
        model(people(), "y ~ x1", instrument=None, **built).fit(**fitted)


@needs_data
def test_jtpa_runs_with_two_sided_noncompliance():
    assert published.jtpa_model().fit(method="cells", reps=99)["homogeneous"].pvalue > 0.5
    assert published.jtpa_model("earnings ~ male").fit(method="cells")["homogeneous"].pvalue < 0.05
    jtpa = published.jtpa_model()
    rows = jtpa.sample.rows
    overall = wald_ratio(rows.outcome, rows.treatment, 1.0 * rows.arm, np.ones(len(rows)))
    # The offer was random, so the conditional effects average to about the overall Wald ratio.
    assert jtpa.fit(reps=9).predict().mean() == pytest.approx(overall, rel=0.25)
