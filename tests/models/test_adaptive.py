"""AdaptiveTest as a user meets it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor

from hetstats import AdaptiveTest, DataError, DistributionTest, HetStatsWarning, HetTest
from hetstats.estimation.draws import FitSeed
from hetstats.questions import targeting as priority
from tests.helpers import people, score_pairs, text_of
from tests.shapes import UNEQUAL_NOISE

FORMULA = "y ~ age + x1 + x2 + g"


def trial(effect, n=2000, seed=0):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x1", "x2"])
    d = d.assign(age=rng.integers(20, 70, n), g=rng.choice([*"abc"], n), w=rng.integers(2, size=n))
    return d.assign(tau=effect(d), y=lambda d: d.x1 + d.w * d.tau + rng.normal(size=n))


def fit(data, formula=FORMULA, **options):
    return AdaptiveTest.from_formula(formula, data, **{"treat": "w", **options}).fit(reps=99)


CURVED = trial(lambda d: ((d.age - 45) / 15) ** 2)


@pytest.fixture(scope="module")
def res():
    return fit(CURVED)


@pytest.mark.parametrize(
    ("effect", "words"),
    [
        (lambda d: ((d.age - 45) / 15) ** 2, "mostly a curve in age"),
        (lambda d: 0.6 * d.x2, "mostly a slope in x2"),
        (lambda d: 0.6 * d.x1 * d.x2, "mostly an interaction of x1 and x2"),
        (lambda d: 1.0 * (d.g == "c"), "mostly a difference between the levels of g"),
        (lambda d: 1 - 2.0 * (d.g == "b"), "clearly negative where g is b"),
        (lambda d: 1 - 2.0 * (d.age < 30), "clearly negative where age <= 29 (2"),
        (lambda d: 0 * d.age + 1, "No shape of variation in the effect stands out"),
    ],
)
def test_the_summary_says_where_the_evidence_lies(effect, words):
    assert words in text_of(fit(trial(effect)))


def test_the_scores_are_robinsons_residuals():
    """With a known propensity and a learner that knows nothing, they can be written out."""
    d = people(400)
    model = AdaptiveTest.from_formula("y ~ x1", d, treat="w", propensity=0.5)
    scores = score_pairs(model.fit(adjustment=DummyRegressor()))
    effect = scores.signal.sum() / scores.exposure.sum()
    assert_allclose(effect, np.diff(d.groupby("w").y.mean()), atol=0.02)
    assert np.corrcoef(scores.signal, (d.w - 0.5) * (d.y - d.y.mean()))[0, 1] > 0.99


def test_noisy_rows_count_for_less():
    d = trial(lambda d: 0 * d.x1).assign(y=lambda d: (d.y - d.x1) * np.exp(0.5 * d.x2))
    weights = score_pairs(fit(d)).expected
    assert 3 < weights[d.x2 < -0.7].mean() / weights[d.x2 > 0.7].mean() < 20


def test_averages_are_those_of_the_other_tests(res):
    het = HetTest.from_formula(FORMULA, CURVED, treat="w").fit(adjustment="smooth", reps=99)
    assert res.average_effect("treated") == het.average_effect("treated")
    assert_allclose(
        [res.ate, res["zero_average"].statistic], [het.ate, het["zero_average"].statistic]
    )
    assert_allclose(res.subgroups("g"), het.subgroups("g"))


def test_predictions_follow_the_effect_and_bands_cover_it(res):
    assert np.sqrt(np.mean((res.predict() - CURVED.tau) ** 2)) < 0.2 < CURVED.tau.std() / 4
    assert_allclose(res.predict(CURVED[:9]), res.predict()[:9])
    assert res.predict(CURVED[:2].assign(x1=[np.nan, 0])).isna().tolist() == [True, False]
    assert_allclose(res.get_prediction(CURVED[:9]).predicted_mean, res.predict()[:9])
    curve = res.effect_curve()
    truth = ((curve.index.to_numpy(float) - 45) / 15) ** 2
    assert curve.index.name == "age" and 0.05 < curve["std_err"].median() < 0.2
    assert ((curve["uniform_lower"] < truth) & (truth < curve["uniform_upper"])).all()
    assert res.plot().axes[0].get_xlabel() == "age"


def test_a_band_widens_where_the_rows_are_few(res):
    curve = res.effect_curve("x1")
    assert (np.abs(curve["effect"] - CURVED.tau.mean()) < 2 * curve["std_err"]).all()
    assert curve["std_err"].iloc[0] > 1.5 * curve["std_err"].min() > res.ate_se


def test_a_modifier_is_told_from_its_proxy():
    d = trial(lambda d: 0.6 * d.x1).assign(x2=lambda d: d.x1 + 0.7 * d.x2)
    assert fit(d, "y ~ x2").modifiers()["pvalue"]["x2"] == 0.01
    found = fit(d).modifiers()["pvalue"]
    assert found["x1"] == 0.01 and (found.drop("x1") > 0.05).all()


@pytest.mark.parametrize("options", [{}, {"weights": "wt"}])
def test_the_projection_is_least_squares_on_the_doubly_robust_scores(options):
    d = people(400)
    res = fit(d, "y ~ x1 + x2", **options)
    scores = (pairs := score_pairs(res, averaged=True)).signal / pairs.exposure
    design = sm.add_constant(np.column_stack([d.g == "b", d.g == "c", d.x1, np.log(d.k)]))
    theirs = sm.WLS(scores, design, d.wt if options else 1).fit(cov_type="HC3")
    ours = res.projection("g + x1 + log(k)")
    assert list(ours.index) == ["Intercept", "g[T.b]", "g[T.c]", "x1", "log(k)"]
    assert_allclose(
        ours[["coef", "std_err", "pvalue"]].T, [theirs.params, theirs.bse, theirs.pvalues]
    )
    joint = theirs.wald_test(np.eye(5)[1:], scalar=True)
    assert_allclose([ours.joint.statistic, ours.joint.pvalue], [joint.statistic, joint.pvalue])
    assert "chi2(4)" in str(ours.summary()) and list(res.projection().index)[1:] == ["x1", "x2"]
    twice = res.projection("x1 + I(2 * x1)")
    assert twice["coef"].isna().tolist() == [False, False, True] and twice.joint.df == 1


def test_targeting_finds_who_gains(res):
    found = res.targeting()
    assert found["effect"].is_monotonic_increasing and found.equality.pvalue < 1e-6
    assert found["nobs"].tolist() == [400] * 4 and found.autoc.lower > 0 < found.qini.lower
    assert found.characteristics().loc["age", "top"] == pytest.approx(45, abs=5)
    assert "AUTOC" in str(found.summary()) and pickle.loads(pickle.dumps(found)).qini == found.qini
    assert len(found.plot().axes[0].lines[0].get_xdata()) == len(found.curve)
    assert len(found.plot(kind="groups").axes[0].lines[0].get_xdata()) == 4


def test_targeting_ignores_row_order_and_follows_the_seed(res):
    found, again = res.targeting(), fit(CURVED.sample(frac=1, random_state=0)).targeting()
    assert_allclose(found, again)
    assert_allclose(found.autoc.estimate, again.autoc.estimate)
    assert 0 < abs(res.targeting(rng=1).autoc.estimate - found.autoc.estimate) < 0.3


def test_repeats_average_the_splits_and_their_variances(res):
    first = res._findings.seed
    each, found = (
        [res.targeting(rng=FitSeed(first + r)) for r in range(3)],
        res.targeting(repeats=3),
    )
    for values in (lambda own: own[["effect", "mean_treated"]], lambda own: own.curve.gain):
        assert_allclose(values(found), np.mean(list(map(values, each)), axis=0), atol=1e-12)
    assert_allclose(found.qini.estimate, np.mean([own.qini.estimate for own in each]))
    assert_allclose(found.qini.std_err**2, np.mean([own.qini.std_err**2 for own in each]))
    assert_allclose(found.std_err**2, np.mean([own.std_err**2 for own in each], axis=0))
    top = np.mean([own.characteristics().top for own in each], axis=0)
    assert_allclose(found.characteristics().top, top)
    assert found.nobs.tolist() == [400] * 4 and "averaged over 3 splits" in text_of(found)
    with pytest.raises(DataError, match="cannot honour repeats="):
        res.targeting(by="age", repeats=2)


def test_a_ranking_that_runs_backwards_says_so(res):
    assert "runs backwards" in str(res.targeting(by=-CURVED.tau).summary(notes=False))
    assert "backwards" not in text_of(res.targeting(by=CURVED.tau))


def test_no_row_is_ranked_by_a_fit_that_saw_it(res, monkeypatch):
    seen, at = [], priority.ShrunkenEffect.at

    def recorded(effect, covariates):
        rows = effect.scores.sample.rows
        seen.append(set(rows.outcome))
        pairs = effect.scores(rows)
        assert_allclose(effect.scores.effect, pairs.signal.sum() / pairs.exposure.sum())
        assert not set(rows.covariates.sum(axis=1)) & set(covariates.sum(axis=1))
        return at(effect, covariates)

    monkeypatch.setattr(priority.ShrunkenEffect, "at", recorded)
    unranked = np.isnan(priority.sequential_priority(res._scores_effect(1), 0))
    assert [len(own) for own in seen] == [400, 800, 1200, 1600] and seen == sorted(seen)
    assert seen[0] == set(CURVED.y[unranked])


def test_targeting_by_ones_own_score(res):
    found = res.targeting(2, "age")
    assert_allclose(found["effect"], res.subgroups(CURVED.age.rank(pct=True) > 0.5)["effect"])
    young, old = (CURVED.age[CURVED.age.rank(pct=True).gt(0.5) == own].mean() for own in (0, 1))
    assert_allclose(found.characteristics().loc["age"][:3], [young, old, old - young])
    # The oracle's Qini is the covariance of the effect with its rank.
    oracle = res.targeting(by="tau").qini
    assert oracle.lower < np.cov(CURVED.tau, CURVED.tau.rank(pct=True))[0, 1] < oracle.upper
    assert len(res.targeting(4, "g == 'a'")) == 2
    with pytest.warns(HetStatsWarning, match="own predictions"):
        sloped = fit(trial(lambda d: d.x1 + d.x2))
        sloped.targeting(by=sloped.predict())


def test_a_dose_has_a_slope():
    rng = np.random.default_rng(0)
    d = trial(lambda d: 1 + 0.5 * d.x2).assign(w=lambda d: d.x1**2 + rng.normal(size=len(d)))
    res = fit(d.assign(y=np.abs(d.x1) + d.w * d.tau + rng.normal(size=len(d))))
    assert abs(res.ate - 1) < 3 * res.ate_se < 0.15 and res.average_effect().estimate == res.ate
    assert_allclose(res.projection("x2")["coef"], [1, 0.5], atol=0.1)
    assert_allclose(res.subgroups("x2 > 0")["effect"], [0.6, 1.4], atol=0.15)
    assert "one more unit of w" in text_of(res) and res.targeting().autoc.pvalue < 0.001
    for call in (res.balance, res.plot_overlap, lambda: res.average_effect("treated")):
        with pytest.raises(DataError, match="no arms"):
            call()
    with pytest.warns(HetStatsWarning, match="continuous dose"):
        fit(d.assign(w=d.index % 3))


@pytest.mark.parametrize("direction", [1, -1])
def test_an_instrument_gives_the_compliers_effect(direction):
    rng = np.random.default_rng(1)
    d = trial(lambda d: 1 + 0.8 * d.x2, 4000).assign(u=rng.normal(size=4000))
    d = d.assign(d=1 * (d.u + 2 * d.w > 1), z=d.w if direction > 0 else 1 - d.w)
    res = fit(d.assign(y=d.x1 + d.u + d.d * d.tau), treat="d", instrument="z")
    assert_allclose(res.projection("x2")["coef"], [1, 0.8], atol=0.15)
    assert res.first_stage == pytest.approx(0.68 * direction, abs=0.04)
    assert "negative where x2 <=" in text_of(res) and res.targeting().qini.lower > 0


def test_a_censored_outcome_has_its_restricted_mean():
    rng = np.random.default_rng(0)
    d = trial(lambda d: d.x1, 4000)
    time, end = rng.exponential(1 + d.w * (d.g == "a")), rng.exponential(3 - d.w)
    d = d.assign(y=np.minimum(time, end), ended=time <= end)
    res = fit(d, event="ended", horizon=2)
    gain = 2 * (1 - np.exp(-1)) - (1 - np.exp(-2))
    assert_allclose(res.subgroups("g")["effect"], [gain, 0, 0], atol=0.1)
    other = DistributionTest.from_formula(FORMULA, d[:500], treat="w", event="ended", horizon=2)
    ours = fit(d[:500], event="ended", horizon=2)
    assert other.fit(reps=1).average_effect() == ours.average_effect() and res.horizon == 2


def test_hundreds_of_covariates_are_screened():
    rng = np.random.default_rng(0)
    x, w = rng.normal(size=(1500, 250)), rng.integers(2, size=1500)
    y = x[:, 240] + x[:, 230] + w * x[:, 240] * x[:, 230] + rng.normal(size=1500)
    res = AdaptiveTest(y, x, w).fit(reps=99)
    assert res["constant"].pvalue == 0.01 and "interaction of x231 and x241" in text_of(res)


def test_a_skewed_outcome_with_a_rare_arm_is_warned_of(recwarn):
    d = trial(lambda d: 0 * d.x1, 1000).assign(skewed=lambda d: np.exp(d.y - d.x1))
    fit(d, "skewed ~ x1", propensity=0.5)
    fit(d, "y ~ x1", treat="age < 27")
    assert not recwarn
    with pytest.warns(HetStatsWarning, match="skewed is skewed, and one arm is rare"):
        fit(d, "skewed ~ x1", treat="age < 27")


def test_a_small_confounded_sample_and_thin_overlap_are_warned_of(recwarn):
    d = trial(lambda d: 0 * d.x1).assign(chosen=lambda d: d.x1 + d.x2 > 0)
    fit(d[:300], "y ~ x1").targeting()
    assert not recwarn
    with pytest.warns(HetStatsWarning, match="With only 300 rows"):
        res = fit(d[:300], "y ~ x1", treat="chosen")
    with pytest.warns(HetStatsWarning, match="AUTOC leans"):
        assert "Qini's is the safer" in repr(res.targeting())


def test_unequal_noise_is_warned_of_where_the_covariates_are_many(recwarn):
    d = UNEQUAL_NOISE.sample(300, rng=0)
    fit(d, "y ~ x1 + x2")
    fit(d.assign(y=d.y / (1 + 2 * d.w)), "y ~ .")
    assert not recwarn
    with pytest.warns(HetStatsWarning, match="one arm much noisier"):
        fit(d, "y ~ .")


def test_a_row_with_twice_the_noise_counts_a_quarter():
    d = trial(lambda d: 0 * d.x1)
    noisy = (d.g == "c").to_numpy()
    exposure = score_pairs(fit(d.assign(y=d.x1 + (d.y - d.x1) * (1 + noisy)))).exposure
    assert exposure[noisy].mean() / exposure[~noisy].mean() == pytest.approx(1 / 4, abs=0.05)


def test_without_covariates_only_the_averages_remain():
    res = fit(CURVED, "y ~ 1")
    assert "no covariates" in res["constant"].reason and res["nonpositive"].pvalue == 0.01
    assert_allclose(res.predict(), res.ate, atol=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.targeting(1), "groups"),
        (lambda res: res.targeting(by="g"), "g"),
        (lambda res: res.targeting(by="0 * age"), "ranks no one"),
        (lambda res: res.targeting(by=CURVED.age.where(CURVED.w == 1)), "missing in"),
        (lambda res: res.targeting(by="age", rng=1), "cannot honour rng="),
        (lambda res: res.projection("agee"), "Did you mean 'age'"),
        (lambda res: res.projection("age + w"), "treatment"),
        (lambda res: res.projection("y"), "outcome"),
        (lambda res: fit(CURVED[:39]).targeting(), "40 independent"),
        (lambda res: fit(CURVED, "y ~ x1", treat="g"), "treated="),
        (lambda res: fit(CURVED.assign(w=2 * CURVED.x1)), "determine w"),
        (lambda res: fit(CURVED.assign(y=CURVED.x1 + CURVED.w)), "exactly"),
        (lambda res: fit(CURVED, "y ~ x1 | g"), "fixed effects"),
    ],
)
def test_refusals_name_their_cause(res, call, message):
    with pytest.raises(ValueError, match=message):
        call(res)
