"""policy(): against a search by brute force, a difference in means, and the true rule."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hetstats import AdaptiveTest, DataError, DistributionTest, HetTest
from hetstats.estimation.adaptive.tree import LEAST_LEAF, best_trees
from hetstats.estimation.learners import assign_folds
from tests.helpers import text_of


def trial(effect, n=3000):
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"age": rng.integers(18, 70, n), "inc": rng.lognormal(3, 0.6, n)})
    d = d.assign(
        region=rng.choice(["east", "north", "south", "west"], n), w=rng.integers(2, size=n)
    )
    d = d.assign(tau=effect(d), site=np.arange(n) // 5, wt=rng.uniform(0.5, 2, n))
    return d.assign(y=d.age / 30 + d.w * d.tau + rng.normal(size=n))


def fit(data, test=AdaptiveTest, formula="y ~ age + log(inc) + region", **options):
    return test.from_formula(formula, data, **{"treat": "w", **options}).fit(reps=9)


DATA = trial(lambda d: np.where((d.inc > 20) & (d.region != "east"), 2, -2))


@pytest.fixture(scope="module")
def res():
    return fit(DATA)


@pytest.mark.parametrize("seed", range(4))
def test_no_tree_gains_more(seed):
    rng = np.random.default_rng(seed)
    meets, gain = rng.random((60, 5)) < rng.random(5), rng.normal(size=60)

    def best(node, depth):
        values = [max(gain[node].sum(), 0)]
        for (column,) in product(meets.T if depth else ()):
            sides = node & column, node & ~column
            if min(side.mean() for side in sides) >= LEAST_LEAF:
                values.append(sum(best(side, depth - 1) for side in sides))
        return max(values)

    for depth, tree in enumerate(best_trees(1.0 * meets, gain, np.ones(60), 2)):
        treated = [any(all(row[at] == on for at, on in leaf) for leaf in tree) for row in meets]
        assert gain @ treated == pytest.approx(best(np.ones(60, bool), depth))


def test_the_rule_is_the_true_one_in_the_users_own_variables(res):
    found = res.policy()
    assert found.rule in (
        "Treat if inc > 20 and region is not east.",
        "Treat if region is not east and inc > 20.",
    )
    assert (found.predict() == (DATA.tau > 0)).all()
    assert found.share == pytest.approx(np.mean(DATA.tau > 0))
    assert found.rule in text_of(found) and "beats both" in repr(found)
    assert "Income > 20" in str(found.summary(labels={"inc": "Income"}, notes=False))
    assert " and " not in res.policy(depth=1).rule
    assert pickle.loads(pickle.dumps(found)).predict().equals(found.predict())


def test_the_gains_stand_beside_differences_in_means_on_the_unseen_rows(res):
    found, sample = res.policy(cost=0.5), res._sample
    unseen = DATA[assign_folds(sample.unit, sample.rows.arm, res._findings.seed) >= 3]
    assert f"on {len(unseen):,} rows" in text_of(found)
    treated = found.predict(unseen) == 1
    for record, who, sign in (
        (found.gain_over_none, treated, 1),
        (found.gain_over_all, ~treated, -1),
    ):
        plain = unseen[who].groupby("w").y.mean().diff()[1] - 0.5
        assert record.estimate == pytest.approx(sign * plain * who.mean(), abs=record.std_err)
        truth = sign * np.mean((DATA.tau - 0.5) * ((DATA.tau > 0) == (sign > 0)))
        assert record.lower < truth < record.upper < record.lower + 0.35


def test_the_unseen_rows_outcomes_do_not_move_the_rule():
    data = trial(lambda d: 0.02 * (d.age - 44))
    res = fit(data)
    gains, sample = res._scores.averaged(), res._sample
    before = res.policy()
    unseen = assign_folds(sample.unit, sample.rows.arm, res._findings.seed) >= 3
    res._findings.design.scores.__dict__["averaged"] = lambda code: gains
    gains.columns.values[unseen, 0] *= -1
    after = res.policy()
    assert after.rule == before.rule != "Treat everyone."
    assert after.gain_over_none.upper < 0 < before.gain_over_none.lower
    assert "does not clearly beat treating everyone or treating no one" in text_of(after)


def test_a_cost_and_a_goal(res):
    dear = res.policy(cost=5)
    assert dear.rule == "Treat no one." and "No rule was found" in text_of(dear)
    assert dear.share == dear.gain_over_none.estimate == 0 < dear.gain_over_all.lower
    assert res.policy(cost=-5).rule == "Treat everyone."
    assert (res.policy(goal="lower").predict() == (DATA.tau < 0)).all()


def test_new_rows_and_their_gaps(res):
    new = pd.DataFrame({"age": 30, "inc": [10, 50, np.nan], "region": "west"}, [7, 8, 9])
    assert res.policy().predict(new).equals(pd.Series([0, 1, np.nan], new.index))
    with pytest.raises(DataError, match="mars"):
        res.policy().predict(new.assign(region="mars"))


def test_the_order_of_the_rows_is_irrelevant():
    data = trial(lambda d: 0.02 * (d.age - 44))
    one, other = (fit(own).policy() for own in (data, data.sample(frac=1, random_state=0)))
    assert one.rule == other.rule
    assert_allclose(one, other, rtol=1e-6)


OFFERED = DATA.assign(z=DATA.w, w=DATA.w * (DATA.wt > 1))
OFFERED["y"] -= (OFFERED.z - OFFERED.w) * DATA.tau


@pytest.mark.parametrize(
    ("test", "data", "options"),
    [
        (HetTest, DATA, {"cluster": "site", "weights": "wt"}),
        (DistributionTest, DATA[:1500], {}),
        (AdaptiveTest, OFFERED, {"instrument": "1 - z"}),
        (AdaptiveTest, DATA, {"confounders": "wt"}),
        (AdaptiveTest, DATA.assign(w=DATA.wt, y=DATA.y + (DATA.wt - DATA.w) * DATA.tau), {}),
    ],
    ids=["clusters", "distribution", "instrument", "confounders", "dose"],
)
def test_every_design_has_a_rule(test, data, options):
    found = fit(data, test, **options).policy()
    assert np.mean(found.predict() == (data.tau > 0)) > 0.95
    gain = found.gain_over_none
    assert abs(gain.estimate - np.mean(data.tau * found.predict())) < 3 * gain.std_err < 0.5


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"depth": 3}, "depth"), ({"goal": "rise"}, "raise"), ({"cost": np.nan}, "cost")],
)
def test_bad_options_are_refused(res, options, cause):
    with pytest.raises(DataError, match=cause):
        res.policy(**options)


def test_a_rule_needs_covariates_and_rows():
    for res, cause in ((fit(DATA, formula="y ~ 1"), "no covariates"), (fit(DATA[:35]), "needs 40")):
        with pytest.raises(DataError, match=cause):
            res.policy()


@pytest.mark.parametrize("options", [{"absorb": "site"}, {"running": "wt", "cutoff": 1.2}], ids=str)
def test_a_design_without_scores_has_no_rule(options):
    data = DATA if "absorb" in options else DATA.assign(w=DATA.wt >= 1.2)
    with pytest.raises(DataError):
        fit(data, HetTest, "y ~ age", **options).policy()
