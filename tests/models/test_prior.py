"""The prognostic prior and the predictions: against their formulas, and on what they are for."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri
from scipy.stats import multivariate_normal

from hetstats import AdaptiveTest, DataError
from hetstats.estimation.adaptive.posterior import Posterior
from hetstats.simulation import study
from tests import outside, published, shapes
from tests.helpers import text_of


def trial(effect, n=1500, count=6, seed=0):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(rng.normal(size=(n, count))).add_prefix("x").assign(w=rng.integers(2, size=n))
    tau = effect(d) + 0 * d.x0
    return d.assign(y=d.x0 + 0.5 * d.x1 + d.w * tau + rng.normal(size=n)), tau


def fit(data, prior="prognostic", formula="y ~ .", **options):
    return AdaptiveTest.from_formula(formula, data, treat="w", **options).fit(reps=99, prior=prior)


def test_the_statistic_and_the_posterior_are_those_of_gaussian_shapes():
    res = fit(trial(lambda d: 0.2 * d.x0, 400, 3)[0])
    effect, rows = res._scores_effect(1), res._sample.rows
    signal, exposure = (own[:, 0] for own in effect.scores.unit_free(rows))
    score, features = signal - exposure * signal.sum() / exposure.sum(), effect.space.features(rows)
    priors, ratios, fits = [], [], []
    for group in effect.shapes:
        for functions, log_prior in zip(group(features), group.log_prior, strict=True):
            parts = (functions - (functions @ exposure)[:, None] / exposure.sum()) * score
            total, variance = parts.sum(axis=1), parts @ parts.T
            for c in np.array([8, 24]) / np.trace(variance):
                wide = variance + c * variance @ variance
                null, other = (multivariate_normal(cov=own).pdf(total) for own in (variance, wide))
                priors.append(np.exp(log_prior) / 2)
                ratios.append(other / null)
                fits.append(c * variance @ np.linalg.solve(wide, total) @ functions)
    assert sum(priors) == pytest.approx(5 + 4 / 2)
    assert res["constant"].statistic == pytest.approx(np.log(np.average(ratios, weights=priors)))
    weights = np.multiply(priors, ratios) / (np.dot(priors, ratios) + sum(priors) / 2)
    found = Posterior.of(effect.space.source(effect.scores.unit_free), effect.shapes)(features)
    assert_allclose(found, weights @ fits, atol=1e-3 * found.std())


def test_a_covariates_weight_follows_its_part_in_the_outcome():
    weights = fit(trial(lambda d: 0, 20_000, 4)[0])._scores_effect(1).prognosis.weights
    assert_allclose(weights, 0.35 / 4 + 0.65 * np.array([2, 1, 0, 0]) / 3, atol=0.015)


def test_the_prior_favours_a_predictor_and_costs_an_idle_covariate_little():
    gains = []
    for name in ("x0", "x9"):
        data = trial(lambda d, name=name: 0.4 * d[name], 1000, 20)[0]
        one, other = fit(data), fit(data, "uniform")
        gains.append(one["constant"].statistic - other["constant"].statistic)
        assert one.modifiers().statistic.idxmax() == name
    assert gains[0] > max(gains[1], 0) + 1 and gains[1] > -2
    assert "Prior: prognostic" in text_of(one) and "Prior" not in text_of(other)


@pytest.mark.parametrize(
    ("effect", "words"),
    [
        (lambda d: 1.5 * d.x3.abs(), "a bend in x3"),
        (lambda d: 0.6 * d.x3 * d.x4, "an interaction of x3 and x4"),
        (lambda d: 1.5 * (d.x3 > ndtri(0.6)) * (d.x4 < ndtri(0.4)), "effect where x3 >= 0.2"),
        (lambda d: 0.6 * d.x0 + 0.3 * d.x1, "along the predicted outcome, most of all x0"),
    ],
)
def test_the_notes_name_the_new_shapes(effect, words):
    assert words in text_of(fit(trial(effect)[0]))


def test_people_who_take_what_they_gain_from_are_found():
    data = trial(lambda d: 0, 3000)[0]
    index = data.x2 - data.x3 + data.x4 - data.x5
    data["w"] = 1 * (index + np.random.default_rng(1).logistic(0, 3, len(data)) > 0)
    data["y"] += (data.w - 0.5) * 0.15 * index
    assert "along the predicted treatment" in text_of(fit(data))


def test_empty_corners_and_no_covariates_are_harmless():
    data = trial(lambda d: d.x0)[0].assign(a=lambda d: d.x2 > 1, b=lambda d: d.x2 < 0)
    res = fit(data, formula="y ~ x0 + a + b")
    assert res["constant"].pvalue == 0.01 and res.predict().notna().all()
    alone = fit(data, formula="y ~ 1")
    assert alone["constant"].reason and alone.predict().std() < 1e-12
    with pytest.raises(DataError, match="prognostic"):
        fit(data, "prognostik")


def test_predictions_do_not_invent_variation():
    fits = (fit(trial(lambda d: 0.3, 500, 30, seed)[0], "uniform") for seed in range(4))
    assert np.mean([res.predict().std() for res in fits]) < 0.1


def test_predictions_follow_a_strong_effect_in_any_units_whatever_the_prior():
    data, tau = trial(lambda d: np.sin(2 * d.x2) + d.x3.abs() + d.x0 * d.x4, 4000)
    found = fit(data).predict()
    assert (found - tau).std() < 0.2 * tau.std()
    assert_allclose(fit(data.assign(y=1e9 * data.y), "uniform").predict(), 1e9 * found, atol=1e4)


@pytest.mark.skipif(not published.has_data(), reason="needs HETSTATS_DATA")
def test_a_weak_effect_is_predicted_better_than_by_a_constant():
    errors = []
    for seed, (design, n) in enumerate(outside.THIRTEEN.values()):
        data = design.sample(n, seed)
        res = fit(data, "uniform", design.formula)
        errors.append([np.sqrt(np.mean((own - data.tau) ** 2)) for own in (res.predict(), res.ate)])
    assert np.mean(np.divide(*np.transpose(errors))) < 0.9


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.xfail(strict=True, reason="Both priors miss their level here: see the validation.")
def test_unequal_variances_do_not_pass_for_an_effect_along_the_fitted_outcome():
    design = shapes.UNEQUAL_NOISE
    rates = study(AdaptiveTest, design, n=300, runs=60, reps=39, prior="prognostic", rng=0).rates
    assert rates["rejection_rate"]["constant"] <= 0.12


def _designs():
    data, tau = trial(lambda d: 1.0 * d.x0, 900, 3)
    rng = np.random.default_rng(2)
    took = data.w * (rng.random(900) < 0.8)
    time, end = np.exp(data.y / 3), rng.exponential(8, 900)
    panel = data.loc[data.index.repeat(3)].assign(unit=lambda d: d.index, t=[0, 1, 2] * 900)
    panel["w"] *= panel.t > 1
    panel["y"] = panel.x1 + panel.w * panel.x0 + 0.7 * rng.normal(size=len(panel))
    return {
        "instrument": (data.assign(z=data.w, w=took, y=data.y - (data.w - took) * tau), "z"),
        "event": (data.assign(y=np.minimum(time, end), e=time <= end), "e"),
        "panel": (panel.reset_index(drop=True), ("unit", "t")),
        "confounders": (data.assign(c=rng.normal(size=900)), "c"),
        "missing": (data.assign(x2=data.x2.mask(data.index < 99)), "indicator"),
    }


@pytest.mark.parametrize("option", _designs())
def test_every_design_takes_the_prior_and_gives_a_rule(option):
    data, value = _designs()[option]
    res = fit(data, formula="y ~ x0 + x1 + x2", **{option: value})
    assert res["constant"].pvalue == 0.01 and res.modifiers().statistic.idxmax() == "x0"
    assert np.mean(res.policy(depth=1).predict(data) == (data.x0 > 0)) > 0.75


def test_a_ratio_takes_the_prior():
    data = trial(lambda d: 0.5 * d.x0, 900, 3)[0].assign(y=lambda d: np.exp(d.y / 3))
    model = AdaptiveTest.from_formula("y ~ x0 + x1 + x2", data, treat="w")
    res = model.fit(scale="ratio", prior="prognostic", reps=99)
    assert res["constant"].pvalue == 0.01 and np.corrcoef(res.predict(), data.x0)[0, 1] > 0.9
