"""The adjusted statistics against statsmodels and loops, with fits that a test can reproduce."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin

from hetstats import (
    DistributionTest,
    HetTest,
    ProjectionTest,
    UnobservedHetTest,
    VarianceTest,
)
from hetstats.estimation.draws import Draws
from hetstats.estimation.estimates import zero_mean_draws
from hetstats.estimation.misfit import binary_pvalues, omitted_pvalues
from hetstats.nuisance.fit import outcome_of
from hetstats.nuisance.smooth import Nuisance
from tests.helpers import people


class Wavy(RegressorMixin, BaseEstimator):
    """Predicts the sine of the first column, whatever it is shown."""

    def fit(self, X, y, sample_weight=None):
        return self

    def predict(self, X):
        return np.sin(X[:, 0])


def draw(n=240):
    """Uniform covariates, so that no leverage is tamed, and a propensity that is not truncated."""
    rng = np.random.default_rng(5)
    data = pd.DataFrame(rng.uniform(-1, 1, (n, 3)), columns=["x1", "x2", "c"])
    data["p"] = expit(0.7 * data.x1 + 0.5 * data.c)
    data["w"], data["wt"] = 1 * (rng.random(n) < data.p), rng.uniform(0.5, 2, n)
    data["d"], data["site"] = 1 * (rng.random(n) < 0.1 + 0.6 * data.w), rng.integers(40, size=n)
    data["y"] = np.exp(data.x1) + data.w * (0.5 + data.x2) + rng.normal(size=n)
    data["g"] = np.sin((data.x1 - data.x1.mean()) / data.x1.std())
    return data.assign(r=data.y - data.g, balancing=abs(data.w - data.p))


DATA = draw()


def fitted(test, **options):
    options = {"treat": "w", "propensity": "p", **options}
    degree = {} if test is DistributionTest else {"degree": 1}
    return test.from_formula("y ~ x1 + x2", DATA, **degree, **options).fit(
        adjustment=Wavy(), reps=9
    )


def wald(ols, names):
    return ols.params[names] @ np.linalg.solve(
        ols.cov_params().loc[names, names], ols.params[names]
    )


SLOPES = ["w:x1", "w:x2"]


@pytest.mark.parametrize("weights", [None, "wt"])
def test_het_is_the_papers_test_on_balanced_rows(weights):
    mass = DATA.balancing * (DATA.wt if weights else 1)
    ols = smf.wls("r ~ w * (x1 + x2) + c", DATA, weights=mass).fit(cov_type="HC3")
    res = fitted(HetTest, weights=weights, controls="c")
    assert_allclose(res["zero_conditional"].statistic, wald(ols, ["w", *SLOPES]))
    assert_allclose(res["constant"].statistic, wald(ols, SLOPES))
    assert_allclose(res.params, ols.params[["w", *SLOPES]])
    assert_allclose(res.modifiers()["statistic"], ols.tvalues[SLOPES] ** 2)
    spread = np.sqrt(np.cov(res.predict(), aweights=DATA.wt if weights else None, ddof=0))
    assert_allclose(res.effect_sd().uncorrected, spread)


def test_variance_is_the_same_on_held_out_squares():
    data = DATA.assign(squares=DATA.r**2 - DATA.g)
    ols = smf.wls("squares ~ w * (x1 + x2)", data, weights=data.balancing).fit(cov_type="HC3")
    assert_allclose(fitted(VarianceTest)["constant"].statistic, wald(ols, SLOPES))


def test_confounders_give_the_regression_of_the_doubly_robust_score():
    data = DATA.assign(score=DATA.r * (DATA.w / DATA.p - (1 - DATA.w) / (1 - DATA.p)))
    ols = smf.ols("score ~ x1 + x2", data).fit(cov_type="HC3")
    res = fitted(HetTest, confounders="c")
    assert_allclose([res.params, res.bse], [ols.params, ols.bse])
    assert_allclose(res["constant"].statistic, wald(ols, ["x1", "x2"]))


TILTS = {"all": 1, "treated": DATA.p, "controls": 1 - DATA.p, "overlap": DATA.p * (1 - DATA.p)}


def contrast(data, column, tilt):
    mass = (tilt * DATA.wt / (1 - DATA.balancing))[data.index]
    means = [np.average(own[column], weights=mass[own.index]) for _, own in data.groupby("w")]
    return means[1] - means[0]


@pytest.mark.parametrize("target", TILTS)
def test_averages_and_their_errors_are_those_of_the_jackknife(target):
    found = fitted(HetTest, weights="wt", cluster="site").average_effect(target)
    estimate = contrast(DATA, "r", TILTS[target])
    moves = [contrast(DATA[DATA.site != s], "r", TILTS[target]) - estimate for s in set(DATA.site)]
    assert_allclose([found.estimate, found.std_err], [estimate, np.linalg.norm(moves)])


def test_the_smoothers_leverage_widens_an_averages_error():
    model = HetTest.from_formula("y ~ x1 + x2", DATA, treat="w", propensity=0.5)
    rows, fit = model.sample.rows, Nuisance(model.sample).fit(outcome_of(model.sample))
    leverage, by_arm = fit.leverage(rows), fit.means(rows)
    gap, residual = np.diff(by_arm)[:, 0], rows.outcome - by_arm[np.arange(len(rows)), rows.arm]
    centred = residual - pd.Series(residual).groupby(rows.arm).transform("mean")
    moves = (2 * rows.arm - 1) * centred / (np.bincount(rows.arm)[rows.arm] - 1)
    moves += (gap - gap.mean()) / (len(rows) - 1)
    assert_allclose(model.fit(reps=0).ate_se, np.linalg.norm(moves / np.sqrt(1 - leverage)))


def test_the_summarys_average_subgroups_and_compliers_use_the_same_score():
    res = fitted(HetTest, weights="wt")
    assert_allclose(
        [res.ate, res["zero_average"].normalized], [contrast(DATA, "r", 1), res.ate / res.ate_se]
    )
    expected = [contrast(own, "r", 1) for _, own in DATA.groupby(DATA.c > 0)]
    assert_allclose(res.subgroups("c > 0")["effect"], expected)
    first_stage = contrast(DATA.assign(taken=DATA.d - DATA.g), "taken", DATA.p)
    for instrument, propensity in (("w", "p"), ("1 - w", "1 - p")):
        res = fitted(HetTest, treat="d", instrument=instrument, propensity=propensity, weights="wt")
        assert_allclose(
            res.average_effect("treated").estimate, contrast(DATA, "r", DATA.p) / first_stage
        )


def test_the_averages_draws_flip_its_scores():
    scores, draws = DATA.y.to_numpy()[:, None], Draws(5, 1, np.arange(240))
    found = zero_mean_draws(
        scores.mean(0), (scores - scores.mean()) / 240, np.full(240, 1 / 240), draws
    )
    flipped = scores * next(draws.signs(5))
    assert_allclose(found, 240 * flipped.mean(axis=0) ** 2 / flipped.var(axis=0))


def below():
    points = DATA[["x1", "x2"]].to_numpy()
    return (points[None] <= points[:, None]).all(axis=2)


def test_distribution_processes_match_a_loop():
    a, net, arm = (
        (DATA.w - DATA.p).to_numpy(),
        (DATA.r - DATA.r.mean()).to_numpy(),
        DATA.w - DATA.w.mean(),
    )
    predictors, y = np.vander(DATA.g, 4), DATA.y.to_numpy()
    joint = [
        own @ (a * sm.OLS(1.0 * (y <= t), predictors).fit().resid)
        for t, own in zip(y, below(), strict=True)
    ]
    processes = [joint, below() @ (a * net), below() @ (a * (net - arm * (a @ net) / (a @ arm)))]
    res = fitted(DistributionTest)
    assert_allclose(
        res.summary_frame()["statistic"][::2], np.abs(processes).max(axis=1) / np.sqrt(240)
    )

    time, curves = res.effect_curve().index[100], []
    for _, own in DATA.groupby("w"):
        fit = sm.OLS(1.0 * (own.y <= time), predictors[own.index]).fit()
        curves.append(
            fit.predict(predictors).mean() + np.average(fit.resid, weights=1 / (1 - own.balancing))
        )
    assert_allclose(res.effect_curve()["effect"].iloc[100], curves[1] - curves[0])


def test_projection_matches_a_loop():
    points = (DATA[["x1", "x2"]] / DATA[["x1", "x2"]].std()).to_numpy()
    kernel = (1 + ((points[:, None] - points) ** 2).sum(axis=2)) ** -0.5 - np.eye(240)
    expected = []
    for null in ("r ~ w", "r ~ 1"):
        residual = smf.wls(null, DATA, weights=DATA.balancing).fit().resid
        score = (DATA.w - DATA.p) * residual / np.mean(DATA.p * (1 - DATA.p))
        expected.append(score @ kernel @ score / 239)
    assert_allclose(fitted(ProjectionTest).summary_frame()["statistic"], expected)


def test_unobserved_matches_a_loop():
    a, d, series = (
        (DATA.w - DATA.p).to_numpy(),
        DATA.w.to_numpy(),
        sm.add_constant(DATA.g.to_numpy()),
    )
    y, x = (sm.OLS(v, sm.add_constant(DATA[["x1", "x2"]])).fit().resid for v in (DATA.y, d))
    errors = (DATA.r - d * (a @ y) / (a @ x)).to_numpy()
    regressors, instruments = (np.hstack([series * v[:, None], series]) for v in (d, a))

    def effect_on(outcome):
        return series @ np.linalg.solve(instruments.T @ regressors, instruments.T @ outcome)[:2]

    def residual(values):
        return sm.OLS(values, series).fit().resid

    shifted, sums = errors + (1 - d) * effect_on(errors), []
    for level in np.sort(shifted)[12 * np.arange(1, 20) - 1]:
        kappa = -effect_on((shifted <= level) * (1 - d))
        score = a * (residual(np.maximum(level - shifted, 0)) + kappa * residual(shifted))
        sums += [*(below() @ score), score.sum()]
    assert_allclose(
        fitted(UnobservedHetTest)["homogeneous"].statistic, np.abs(sums).max() / np.sqrt(240)
    )


def test_balance_is_the_standardised_difference():
    control, treated = (own for _, own in DATA.groupby("w"))
    spread = np.sqrt((treated.c.var(ddof=0) + control.c.var(ddof=0)) / 2)
    after = np.subtract(*(np.average(own.c, weights=own.balancing) for own in (treated, control)))
    gap = treated.c.mean() - control.c.mean()
    found = fitted(HetTest, confounders="c").balance()
    assert found.index.tolist() == ["x1", "x2", "c"]
    assert_allclose(
        found.loc["c"], [treated.c.mean(), control.c.mean(), gap / spread, after / spread]
    )


@pytest.mark.parametrize("options", [{}, {"weights": "wt"}])
def test_the_balance_check_in_one_pass_is_the_general_one(options, monkeypatch):
    found = []

    def both(source, families, width):
        found.extend(f(source, families, width) for f in (binary_pvalues, omitted_pvalues))
        return found[-1]

    monkeypatch.setattr("hetstats.nuisance.diagnosis.binary_pvalues", both)
    data = people(400).assign(few=lambda d: d.k % 3)
    HetTest.from_formula("y ~ x1 + few + g", data, treat="w", **options).fit(reps=0)
    assert_allclose(*found, rtol=1e-7)
