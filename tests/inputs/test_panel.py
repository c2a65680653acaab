"""Long panels in the forms that people have them, and bad ones."""

import numpy as np
import pandas as pd
import pytest

from hetstats import AdaptiveTest, DataError, HetStatsWarning, HetTest
from tests import staggered
from tests.helpers import TESTS, assert_same, text_of

DATA = staggered.bent_trends(90, np.random.default_rng(0))
STEP, EVER = DATA.time - 2000, DATA.groupby("unit").w.transform("max") == 1
MONTHS = ["May", "June", "July", "August", "September", "October"]


def fit(data=DATA, formula="y ~ 1", test=HetTest, **options):
    options = {"treat": "w", "panel": ("unit", "time")} | options
    return test.from_formula(formula, data, **options).fit(reps=19)


@pytest.mark.parametrize(
    "time",
    [
        STEP**2 + 0.5,
        pd.to_datetime(DATA.time.astype(str)),
        pd.to_datetime(DATA.time.astype(str)).dt.date,
        pd.to_datetime(DATA.time.astype(str)).dt.tz_localize("Asia/Tokyo"),
        pd.period_range("2001Q3", periods=6, freq="Q")[STEP],
        pd.period_range("2001Q3", periods=6, freq="Q")[STEP].astype(str),
        (STEP + 7).astype(str),
        DATA.time.astype("Int64"),
        pd.Categorical.from_codes(STEP, MONTHS, ordered=True),
    ],
)
def test_time_is_any_ordered_thing(time):
    assert_same(fit(DATA.assign(time=time).sample(frac=1, random_state=0)), fit())


def test_unit_and_time_may_be_levels_of_the_index():
    data = DATA.assign(unit="firm " + DATA.unit.astype(str)).set_index(["unit", "time"])
    assert_same(fit(data), fit())


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (pd.concat([DATA, DATA[7:8]]), {}, "appears twice in a period, 1 time: unit = 1 in 2001"),
        (DATA.assign(w=DATA.w * (STEP < 5)), {}, "switches off"),
        (DATA.assign(w=1 * EVER), {}, "never turns on"),
        (DATA.assign(w=1 * (STEP > 2)), {}, "no comparison units"),
        (DATA[EVER], {"comparison": "never_treated"}, "Pass comparison='not_yet_treated'"),
        (DATA.assign(time=np.array(MONTHS)[STEP]), {}, "order is not known"),
        (DATA.assign(y=DATA.unit + STEP + DATA.w), {}, "exactly"),
        (DATA, {"cluster": "time"}, "lies in several clusters"),
        (DATA, {"panel": "unit"}, "takes the unit and the time"),
        (DATA, {"panel": ("unit", "tmie")}, "time"),
        (DATA, {"panel": None, "comparison": "never_treated"}, "pass panel="),
        (DATA, {"comparison": "never"}, "never_treated"),
        (DATA, {"instrument": "x1 > 0"}, "instrument="),
        (DATA, {"absorb": "unit"}, "absorb="),
        (DATA, {"formula": "y ~ x1 | unit + time"}, "absorb"),
        (DATA, {"controls": "x1"}, "confounders="),
        (DATA, {"propensity": 0.5}, "propensity="),
        (DATA, {"treat": "w * x1", "test": AdaptiveTest}, "not 0 or 1"),
        (DATA, {"event": "x1 > 0", "test": AdaptiveTest}, "event="),
    ],
)
def test_a_bad_panel_is_refused_with_its_cause(data, options, message):
    with pytest.raises((DataError, ValueError), match=message):
        fit(data, **options)


@pytest.mark.parametrize("test", [own for own in TESTS if own not in (HetTest, AdaptiveTest)])
def test_other_tests_say_which_take_a_panel(test):
    with pytest.raises((DataError, TypeError), match="only HetTest and AdaptiveTest"):
        fit(test=test)


def test_units_treated_from_the_start_are_counted_and_left_out():
    res = fit(DATA.assign(w=DATA.w | (DATA.unit < 4)))
    assert "Left out 4 units treated from their first period" in text_of(res)
    assert_same(res, fit(DATA[DATA.unit >= 4]))


def test_a_covariate_that_changes_after_adoption_is_warned_of_and_its_first_value_used():
    with pytest.warns(
        HetStatsWarning, match=f"x1 changes after adoption in {EVER.sum() // 6} units"
    ):
        res = fit(DATA.assign(x1=DATA.x1 + DATA.w), "y ~ x1")
    assert_same(res, fit(formula="y ~ x1"))


def test_a_missing_outcome_loses_its_row_alone():
    gaps = DATA.assign(y=DATA.y.mask((STEP == 5) & (DATA.unit % 7 == 0)))
    assert_same(fit(gaps), fit(gaps.dropna()))
    assert fit(gaps).nobs == gaps.y.count()
