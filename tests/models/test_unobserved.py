"""UnobservedHetTest against loops over its formulas."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from hetstats import DataError, HetStatsWarning, UnobservedHetTest
from hetstats.simulation import HsuHuangXu
from tests import designs, published
from tests.helpers import needs_data, people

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


def quantiles(values):
    return np.sort(values)[np.ceil(LEVELS * len(values) - 1e-9).astype(int) - 1]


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


def test_kernel_matches_a_loop():
    n = 120
    data = HsuHuangXu("continuous", 0.5).sample(n, rng=1)
    y, d, z, x = columns(data)
    x, h = x / x.std(ddof=1), 1.5 * n ** (-1 / 5)
    kernel = stats.norm.pdf((x[:, None] - x) / h) / h * (1 - np.eye(n))
    effect = np.array([wald_ratio(y, d, z, row) for row in kernel])
    w = y + (1 - d) * effect
    signed = np.where(z == 1, kernel @ (1 - z), -kernel @ z) / n
    sums = []
    for level in quantiles(w):
        shortfall = np.maximum(level - w, 0)
        centred = shortfall - kernel @ shortfall / kernel.sum(axis=1)
        sums += [np.sum(signed * centred * (x <= point)) for point in x]
    res = model(data).fit(method="kernel", bandwidth=1.5, reps=9)
    assert_allclose(res["homogeneous"].statistic, np.abs(sums).max() / np.sqrt(n), rtol=1e-8)
    assert_allclose(res.predict(), effect, rtol=1e-8)


def test_series_matches_a_loop():
    n = 150
    data = HsuHuangXu("continuous", 0.5).sample(n, rng=1)
    y, d, z, x = columns(data)
    series = sm.add_constant(x)
    a = z - sm.Logit(z, series).fit(disp=0).predict()
    regressors, instruments = (np.hstack([series * v[:, None], series]) for v in (d, a))

    def effect_on(outcome):
        return series @ np.linalg.solve(instruments.T @ regressors, instruments.T @ outcome)[:2]

    def residual(values):
        return sm.OLS(values, series).fit().resid

    w, sums = y + (1 - d) * effect_on(y), []
    for level in quantiles(w):
        kappa = -effect_on((w <= level) * (1 - d))
        score = a * (residual(np.maximum(level - w, 0)) + kappa * residual(w))
        sums += [score[x <= point].sum() for point in x]
    res = model(data, degree=1).fit(reps=9)
    assert_allclose(res["homogeneous"].statistic, np.abs(sums).max() / np.sqrt(n), rtol=1e-7)
    assert_allclose(res.predict(data), effect_on(y), rtol=1e-7)


def test_shrinkage_keeps_a_curved_effect():
    data = HsuHuangXu("continuous").sample(20_000, rng=1)
    data["y"] += data.w * 8 * (data.x - 0.5) ** 2
    predicted = model(data).fit(reps=9).predict({"x": [0.1, 0.5, 0.9]})
    assert_allclose(predicted, [2.28, 1, 2.28], atol=0.2)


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
    assert 0 < published.jtpa_model().fit(reps=99)["homogeneous"].pvalue <= 1
