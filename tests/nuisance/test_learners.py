"""What scikit-learn learners are given, and what is said of the propensity that they learn."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import spearmanr
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import RandomForestClassifier, StackingRegressor, VotingRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier, ExtraTreeRegressor

from hetstats import (
    AdaptiveTest,
    DataError,
    DistributionTest,
    HetTest,
    ProjectionTest,
    UnobservedHetTest,
    VarianceTest,
)
from hetstats.nuisance.fit import outcome_of
from hetstats.nuisance.learnt import LearntNuisance
from tests.helpers import assert_same, text_of

OLS, LOGIT = LinearRegression(), LogisticRegression()
POISSON = PoissonRegressor(alpha=0, solver="newton-cholesky")
LOGGED = TransformedTargetRegressor(OLS, func=np.log, inverse_func=np.exp, check_inverse=False)


def confounded(n=500, shift=0.0):
    """The effect on y is 1 for everyone, and x1 drives both the arm and the outcomes."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x1", "x2"])
    w = rng.binomial(1, expit(shift + 0.8 * data.x1))
    y = w + 2 * data.x1 + data.x2 + rng.normal(size=n)
    return data.assign(
        w=w,
        y=y,
        d=w * rng.binomial(1, 0.8, n),
        dose=data.x1 / 2 + w + rng.normal(size=n),
        wt=rng.uniform(0.5, 2, n),
        visits=rng.poisson(np.exp(1 + 0.3 * data.x1 + 0.3 * w)),
        spend=np.exp(y / 5),
        bought=rng.binomial(1, expit(1.5 * data.x1 + 0.5 * w - 1)),
        fanned=w + data.x1 + np.exp(data.x2 / 2) * rng.normal(size=n),
        seen=rng.random(n) < 0.85,
        g=rng.choice(["a", "b", "c"], n),
        kids=rng.integers(3, size=n),
    )


DATA = confounded()


def model(formula="y ~ x1 + x2", test=HetTest, data=DATA, **options):
    return test.from_formula(formula, data, **{"treat": "w", **options})


def means(regressor, formula="y ~ x1 + x2", **options):
    """Each arm's held-out mean, in the outcome's units."""
    sample = model(formula, propensity=0.5, **options).sample
    fit = LearntNuisance(sample, regressor, LOGIT, 0).fit(outcome_of(sample))
    return fit.means(sample.rows) + sample.outcome_mean


def test_a_learner_gets_the_outcome_as_it_is_and_in_no_order():
    seen = []

    class Watched(LinearRegression):
        def fit(self, X, y, sample_weight=None):
            seen.append(y)
            return super().fit(X, y, sample_weight)

    model().fit(adjustment=(Watched(), LOGIT), reps=0)
    assert set(np.concatenate(seen)) == set(DATA.y)
    assert max(abs(spearmanr(np.arange(len(y)), y)[0]) for y in seen) < 0.3


def test_a_learner_without_an_intercept_gets_it_centred():
    far = means(KernelRidge(), data=DATA.assign(y=DATA.y + 100))
    assert_allclose(far - 100, means(KernelRidge()), atol=1e-8)


@pytest.mark.parametrize(
    "learner",
    [
        GridSearchCV(Ridge(), {"alpha": [3, 6]}, cv=KFold(2, shuffle=True)),
        GridSearchCV(Pipeline([("last", Ridge())]), {"last": [ExtraTreeRegressor()]}, cv=2),
    ],
    ids=["splitter", "candidate"],
)
def test_the_seed_reaches_every_part_whatever_the_order_of_the_rows(learner):
    before = repr(learner)
    assert_allclose(means(learner), means(learner, data=DATA[::-1])[::-1])
    assert repr(learner) == before


DESIGNS = {
    "plain": {},
    "instrument": {"treat": "d", "instrument": "w"},
    "dose": {"treat": "dose"},
    "censored": {"event": "seen"},
}
USES = [
    (HetTest, "instrument"),
    (VarianceTest, "plain"),
    (ProjectionTest, "plain"),
    (UnobservedHetTest, "instrument"),
    (DistributionTest, "censored"),
    *((AdaptiveTest, design) for design in DESIGNS),
]
LEARNERS = {"visits": POISSON, "spend": LOGGED, "bought": LOGIT}


def followed_up(outcome):
    """Censored independently of the outcome, so that the effect is identified."""
    end = np.random.default_rng(0).exponential(5 * DATA[outcome].mean(), len(DATA))
    return DATA.assign(seen=DATA[outcome] <= end, **{outcome: np.minimum(DATA[outcome], end)})


@pytest.mark.parametrize(
    ("outcome", "test", "design"),
    [
        (outcome, test, design)
        for outcome in LEARNERS
        for test, design in USES
        if outcome != "bought" or (design != "censored" and test is not UnobservedHetTest)
    ],
)
def test_counts_amounts_and_binary_outcomes_have_their_own_learners(outcome, test, design):
    data = followed_up(outcome) if design == "censored" else DATA
    own = model(f"{outcome} ~ x1 + x2", test, data, **DESIGNS[design])
    learnt, smooth = (
        own.fit(adjustment=adjustment, reps=9).average_effect()
        for adjustment in ((LEARNERS[outcome], LOGIT), "smooth")
    )
    assert abs(learnt.estimate - smooth.estimate) < smooth.std_err
    assert 0.5 < learnt.std_err / smooth.std_err < 1.5


def test_one_learner_may_serve_for_both():
    res = model("spend ~ x1 + x2").fit(adjustment=LOGGED, reps=0)
    assert "Propensity: smooth" in text_of(res)
    binary = model("I(3 + 2 * bought) ~ x1 + x2").fit(adjustment=LOGIT, reps=0)
    assert_allclose(binary.ate, 2 * model("bought ~ x1 + x2").fit(adjustment=LOGIT, reps=0).ate)


def test_a_classifier_gives_each_of_three_arms_its_own_chance():
    data = DATA.assign(arm=DATA.w * (1 + (DATA.kids > 0)))
    sample = model(data=data, treat="arm", reference=0).sample
    chances = LearntNuisance(sample, OLS, LOGIT, 0).propensity(sample.rows)
    assert_allclose(chances.mean(axis=0), np.bincount(data.arm) / len(data), atol=0.02)


@pytest.mark.parametrize(
    ("test", "options"), [(HetTest, {}), (UnobservedHetTest, DESIGNS["instrument"])]
)
def test_a_learner_that_refuses_the_outcome_is_not_replaced_by_the_smoother(test, options):
    with pytest.raises(DataError, match="PoissonRegressor cannot be fitted to y"):
        model(test=test, **options).fit(adjustment=(POISSON, LOGIT), reps=9)


def test_uneven_noise_asks_no_weights_of_a_learner():
    res = model("fanned ~ x1 + x2", AdaptiveTest)
    res = res.fit(adjustment=(KNeighborsRegressor(20), LOGIT), reps=9)
    assert abs(res.ate - 1) < 2 * res.ate_se


PIPED = make_pipeline(StandardScaler(), OLS)
ROUTES = pytest.mark.skipif(
    tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 6), reason="routing came later"
)


@pytest.mark.parametrize("routing", [False, pytest.param(True, marks=ROUTES)])
@pytest.mark.parametrize(
    "learner",
    [
        PIPED,
        VotingRegressor([("ols", OLS)]),
        TransformedTargetRegressor(PIPED, transformer=StandardScaler()),
        GridSearchCV(OLS, {"copy_X": [True]}, cv=2, scoring="neg_mean_squared_error"),
        pytest.param(VotingRegressor([("piped", PIPED), ("ols", OLS)]), marks=ROUTES),
    ],
    ids=["pipeline", "voting", "transformed", "search", "voting pipelines"],
)
def test_weights_reach_the_regression_inside(learner, routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        assert_allclose(means(learner, weights="wt"), means(OLS, weights="wt"), atol=1e-8)


def test_stacking_takes_weights_if_all_its_members_do():
    data = DATA.assign(y=DATA.y + 5 * (DATA.kids == 0), wt=np.where(DATA.kids == 0, 1e-3, 1))
    stacked = means(StackingRegressor([("ols", OLS)], OLS, cv=2), data=data, weights="wt")
    assert np.abs(stacked - means(OLS, data=data, weights="wt")).mean() < 0.1
    with pytest.raises(DataError, match="takes no sample_weight"):
        means(StackingRegressor([("near", KNeighborsRegressor())]), weights="wt")


def test_columns_picked_by_name_are_the_datas_own():
    coded = make_column_transformer(
        (OneHotEncoder(categories=[["a", "b", "c"], [0, 1, 2]], drop="first"), ["g", "kids"]),
        ("passthrough", ["x1"]),
    )
    named = make_pipeline(coded, OLS)
    expected = means(OLS, "y ~ g + C(kids) + x1")
    assert_allclose(means(named, "y ~ x1 + x2 + g + kids"), expected, atol=1e-8)
    first, second = (
        model("y ~ x1 + g + C(kids)", UnobservedHetTest).fit(adjustment=(own, LOGIT), reps=9)
        for own in (named, OLS)
    )
    assert_same(first, second)
    assert_allclose(pickle.loads(pickle.dumps(first)).predict(DATA[:5]), second.predict(DATA[:5]))
    with pytest.raises(DataError, match="with the columns x1, x2"):
        means(named)


RARE = confounded(1500, shift=-2)


@pytest.mark.parametrize(
    ("classifier", "said"),
    [
        (LogisticRegression(class_weight="balanced"), "is not calibrated: it averages 0.4"),
        (DecisionTreeClassifier(), "too near 0 and 1"),
        (LogisticRegression(C=1e-4), "still differ in x1."),
        (LOGIT, None),
        (CalibratedClassifierCV(LogisticRegression(class_weight="balanced")), None),
        (RandomForestClassifier(10, min_samples_leaf=20), None),
    ],
    ids=["class weights", "overfitted", "flat", "logit", "calibrated", "forest"],
)
def test_a_learnt_propensity_is_doubted_only_if_it_is_wrong(classifier, said):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = model(data=RARE).fit(adjustment=(OLS, classifier), reps=0)
    doubts = [text for own in caught if "The propensity from" in (text := str(own.message))]
    if said:
        assert said in doubts[0] and said in text_of(res)
    else:
        assert not doubts and abs(res.balance("overlap").loc["x1", "after"]) < 0.15
