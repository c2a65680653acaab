"""A message never steers the user to something that they did not mean."""

import pytest

from hetstats import AdaptiveTest, DataError, HetTest
from tests.helpers import people, text_of

DATA = people()
MODEL = HetTest.from_formula("y ~ x1", DATA, treat="w")


@pytest.mark.parametrize(
    ("written", "meant"),
    [("ATE", "all"), ("att", "treated"), ("untreated", "controls"), ("traeted", "treated")],
)
def test_a_misnamed_target_is_offered_the_same_estimand(written, meant):
    with pytest.raises(DataError, match=f"Did you mean '{meant}'"):
        MODEL.fit(reps=0).average_effect(written)


def test_the_opposite_is_never_offered():
    with pytest.raises(DataError, match="is not one of") as refusal:
        MODEL.fit(cov_type="robust")
    assert "Did you mean" not in str(refusal.value)


@pytest.mark.parametrize("dose", ["x2", "k % 8"])
def test_a_continuous_treatment_is_pointed_to_the_test_that_takes_one(dose):
    with pytest.raises(DataError, match="AdaptiveTest"):
        HetTest.from_formula("y ~ x1", DATA, treat=dose)
    res = AdaptiveTest.from_formula("y ~ x1", DATA, treat=dose).fit(reps=19)
    assert "one more unit" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize(("outcome", "is_told"), [("rare", False), ("I(rare * x2)", True)])
def test_a_binary_outcome_is_not_told_to_take_logs(outcome, is_told):
    data = DATA.assign(rare=1 * (DATA.y > 2.8))
    res = AdaptiveTest.from_formula(f"{outcome} ~ x1", data, treat="k > 85").fit(reps=9)
    assert "is skewed" in text_of(res) and ("such as a log" in text_of(res)) == is_told


def test_fixed_effects_are_not_pointed_to_an_average_that_refuses_them():
    data = people(600).assign(w=lambda d: 1 * (4 * d.x1 + d.k / 20 > 3))
    res = HetTest.from_formula("y ~ x1 | site", data, treat="w").fit(reps=0)
    assert "overlap of the arms is poor" in text_of(res)
    assert "average_effect()" not in text_of(res)
