"""Censoring that depends on X: the check, the weights, and what each test makes of them."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

from hetstats import AdaptiveTest, DistributionTest, HetStatsWarning
from hetstats.designs.censored import FollowUp
from hetstats.estimation.dual import Dual
from hetstats.estimation.durations.hazards import ConditionalWeights, by_interval, censoring_counts
from hetstats.estimation.durations.kaplan_meier import CensoringWeights
from tests.follow_up import DEVELOPMENT, HORIZON, INDEPENDENT
from tests.helpers import text_of


def cohorts(n=3000, seed=4, last=30):
    """A late cohort is followed for less long. The effect is the same in both."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"late": rng.binomial(1, 0.5, n), "w": rng.binomial(1, 0.5, n)})
    data["spell"] = 8 * rng.exponential(np.exp(0.7 * data.w))
    limit = np.where(data.late == 1, rng.uniform(0, last, n), 200)
    return data.assign(time=np.minimum(data.spell, limit), ended=data.spell <= limit)


DATA = cohorts()
SCALES = 8 * np.exp([0, 0.7])
EFFECT = np.diff(SCALES * (1 - np.exp(-20 / SCALES)))[0]


def model(test, data=DATA, formula="time ~ late", **options):
    options = {"treat": "w", "event": "ended", "horizon": 20, **options}
    return test.from_formula(formula, data, **options)


def follow_up(own, horizon=20):
    return FollowUp(own.sample, horizon)


def weights_of(own):
    return own.restricted_outcome().observed(own.sample.rows)


def kaplan_meier_weights(data, by):
    """One over statsmodels' chance of escaping censoring, within these cells."""
    time, seen = data.time.clip(upper=20), data.ended | (data.time >= 20)
    weights = 1.0 * seen
    for rows in data.groupby(by).groups.values():
        curve = SurvfuncRight(time[rows], ~seen[rows])
        weights[rows] /= np.append(1, curve.surv_prob)[
            np.searchsorted(curve.surv_times, time[rows])
        ]
    return weights.to_numpy()


def test_the_weights_are_near_kaplan_meiers_within_a_discrete_covariate():
    found, expected = (
        weights_of(follow_up(model(AdaptiveTest))),
        kaplan_meier_weights(DATA, ["late", "w"]),
    )
    assert_allclose(found, expected, rtol=0.03)
    assert not np.allclose(kaplan_meier_weights(DATA, "w"), expected, rtol=0.3)


def test_the_weights_are_near_coxs_where_hazards_are_proportional():
    rng = np.random.default_rng(1)
    data = DATA.assign(x=rng.uniform(-1.5, 1.5, len(DATA)))
    limit = rng.exponential(40 * np.exp(-0.7 * data.x))
    time, seen = np.minimum(data.spell.clip(upper=20), limit), data.spell.clip(upper=20) <= limit
    data = data.assign(time=np.minimum(data.spell, limit), ended=data.spell <= limit)
    cox, expected = PHReg(time, data[["x"]], 1 * ~seen, strata=data.w).fit(), np.zeros(len(data))
    for arm, (times, hazard, _) in enumerate(cox.baseline_cumulative_hazard):
        own = (data.w == arm).to_numpy()
        expected[own] = np.interp(time[own], times, hazard) * np.exp(cox.params[0] * data.x[own])
    found = weights_of(follow_up(model(AdaptiveTest, data, "time ~ x")))
    error = np.log(found[seen]) - expected[seen]
    assert np.sqrt(np.mean(error**2)) < expected[seen].std() / 8


def test_the_expected_counts_are_the_log_rank_tests():
    data = DATA[:300].assign(time=lambda d: d.time.clip(upper=20))
    seen, ones = (data.ended | (data.time >= 20)).to_numpy(), np.ones(300)
    intervals = by_interval(data.time.to_numpy(), seen, data.w.to_numpy())
    censored, expected = np.sum([censoring_counts(own, ones) for own in intervals], axis=0)
    cox = PHReg(data.time, data[["late"]], 1 * ~seen, strata=data.w)
    score, information = cox.score(np.zeros(1))[0], -cox.hessian(np.zeros(1))[0, 0]
    assert (censored - expected) @ data.late == pytest.approx(score)
    statistic = survdiff(data.time, 1 * ~seen, data.late, strata=data.w)[0]
    assert score**2 / information == pytest.approx(statistic)


def conditional(risks, floor=1e-9):
    """Of 300 rows with tied times."""
    time, seen, cell = (v[:300].to_numpy() for v in (np.ceil(DATA.time), DATA.ended, DATA.w))
    intervals = by_interval(time, seen, cell)
    found = ConditionalWeights(seen, cell, intervals, risks[:, : len(intervals)], floor)
    return found, CensoringWeights(time, seen, cell)


def test_equal_risks_give_kaplan_meiers_weights_and_their_derivative():
    rng = np.random.default_rng(0)
    mass = Dual(rng.uniform(1, 2, (300, 1)), rng.normal(size=(300, 2)))
    found, expected = (own.applied_to(mass) for own in conditional(np.full((300, 10), 3.0)))
    assert_allclose(found.value, expected.value)
    assert_allclose(found.tangent, expected.tangent)


def test_the_weights_are_bounded_and_their_derivative_is_a_finite_difference():
    rng = np.random.default_rng(0)
    weights = conditional(rng.lognormal(size=(300, 10)), floor=0.7)[0]
    mass, way = np.ones((300, 1)), rng.normal(size=(300, 1))
    found, up, down = (weights.applied_to(Dual(mass + e * way, way)) for e in (0, 1e-6, -1e-6))
    assert found.value.max() == pytest.approx(1 / 0.7)
    assert_allclose(found.tangent, (up.value - down.value) / 2e-6, atol=1e-6)


LEARNERS = LinearRegression(), LogisticRegression()


@pytest.mark.parametrize(
    ("test", "options", "fitting"),
    [
        (AdaptiveTest, {}, {}),
        (AdaptiveTest, {}, {"adjustment": LEARNERS}),
        (AdaptiveTest, {"formula": "time ~ 1", "confounders": "late"}, {}),
        (AdaptiveTest, {"instrument": "w", "cluster": np.arange(3000) // 3}, {}),
        (DistributionTest, {"weights": 1 + np.arange(3000) % 2}, {}),
        (DistributionTest, {}, {"directions": "adaptive"}),
        (
            DistributionTest,
            {"formula": "time ~ 1", "propensity": "~ late"},
            {"adjustment": "smooth"},
        ),
    ],
)
def test_a_late_cohort_does_not_seem_to_gain_less(test, options, fitting):
    res = model(test, **options).fit(reps=19, **fitting)
    groups, weights = res.subgroups("late"), kaplan_meier_weights(DATA, ["late", "w"])
    means = (DATA.time.clip(upper=20) * weights).groupby([DATA.late, DATA.w]).mean()
    assert np.all(np.abs(groups["effect"] - EFFECT) < 2.5 * groups["std_err"])
    assert_allclose(groups["effect"], means.unstack().diff(axis=1)[1], atol=0.2)
    assert "Censoring depends on late" in text_of(res)


def test_a_doses_slope_is_that_of_the_uncensored_times():
    rng = np.random.default_rng(2)
    data = DATA.assign(w=rng.uniform(0, 2, len(DATA)) + DATA.late / 2)
    spell = 3 + 4 * data.w + rng.uniform(0, 6, len(data))
    limit = rng.exponential(60 * np.exp(-0.8 * data.late - 0.5 * data.w))
    data = data.assign(time=np.minimum(spell, limit), ended=spell <= limit)
    res = model(AdaptiveTest, data, horizon=15).fit(reps=19)
    whole = model(AdaptiveTest, data.assign(time=spell), event=None, horizon=15).fit(reps=19)
    groups = res.subgroups("late")
    assert "Censoring depends on late" in text_of(res)
    assert np.all(
        np.abs(groups["effect"] - whole.subgroups("late")["effect"]) < 2 * groups["std_err"]
    )


def test_the_effect_curve_mixes_the_cohorts_own_kaplan_meier_curves():
    """Here the cohorts differ in their effect, so the arms' pooled curves would be biased."""
    data = DATA.assign(w=DATA.w ^ DATA.late)
    curve = model(DistributionTest, data).fit(reps=19).effect_curve()["effect"]
    reached = (data.time.to_numpy()[:, None] <= curve.index.to_numpy()) & data.ended.to_numpy()[
        :, None
    ]

    def effect(by):
        weighted = pd.DataFrame(reached * kaplan_meier_weights(data, by)[:, None])
        cells = weighted.groupby([data.w, data.late]).mean()
        return data.late.value_counts(normalize=True) @ (cells.loc[1] - cells.loc[0])

    assert_allclose(curve, effect(["late", "w"]), atol=0.005)
    assert np.abs(curve.to_numpy() - effect("w")).max() > 0.02


def test_auto_turns_to_the_smoother_and_says_why():
    res = model(DistributionTest, DATA[:800]).fit(reps=19)
    assert res.adjustment == "smooth" and "because censoring depends on late" in text_of(res)


@pytest.mark.parametrize(
    ("options", "fitting"),
    [({"degree": 1}, {}), ({"propensity": 0.5}, {}), ({}, {"mean": "trimmed"})],
)
@pytest.mark.filterwarnings("error::hetstats.HetStatsWarning")
def test_a_papers_version_warns_and_its_remedy_works(options, fitting):
    own = model(DistributionTest, DATA[:800], **options)
    with pytest.warns(HetStatsWarning, match="censoring depends on late.*adjustment='smooth'"):
        assert own.fit(reps=19, **fitting).adjustment == "series"
    assert "given X" in text_of(own.fit(reps=19, adjustment="smooth", **fitting))


@pytest.mark.parametrize("test", [AdaptiveTest, DistributionTest])
@pytest.mark.filterwarnings("error::hetstats.HetStatsWarning")
def test_a_cohort_that_never_reaches_the_horizon_is_doubted_and_the_remedies_work(test):
    data = cohorts(1000, last=12).assign(x=np.arange(1000) % 2)
    with pytest.warns(HetStatsWarning, match="too short for some values of late") as said:
        model(test, data, "time ~ late + x", horizon=None).fit(reps=19)
    offered = float(re.search(r"horizon=([\d.]+),", str(said[0].message))[1])
    assert 6 < offered < 12
    for remedy in ({"horizon": offered}, {"subset": "late == 0", "formula": "time ~ x"}):
        model(test, data, **remedy).fit(reps=19)


def test_the_check_sees_dropout_that_is_opposite_in_the_arms_or_reverses_in_time():
    design, rng = DEVELOPMENT["dropout, opposite by arm"], np.random.default_rng(0)
    found = follow_up(design.model(AdaptiveTest, design.sample(800, 0)), HORIZON)
    assert "x1" in found.depends_on and "x3" not in found.depends_on
    early, leaves = rng.uniform(0, 2, len(DATA)), rng.random(len(DATA)) < 0.2
    limit = np.where(leaves, early + 2 * DATA.late, 200)
    data = DATA.assign(time=np.minimum(DATA.spell + 5, limit), ended=~leaves)
    assert follow_up(model(AdaptiveTest, data)).depends_on == ["late"]


def test_independent_censoring_seldom_raises_an_alarm():
    """X predicts the outcome, the arms' censoring differs, and one level is rare."""
    models = [INDEPENDENT.model(AdaptiveTest, INDEPENDENT.sample(200, seed)) for seed in range(30)]
    assert sum(bool(follow_up(own, HORIZON).depends_on) for own in models) <= 1
