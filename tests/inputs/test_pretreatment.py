"""Groups and terms that are made from the outcome, the treatment or the instrument."""

import numpy as np
import pandas as pd
import pytest

from hetstats import AdaptiveTest, FormulaError, HetStatsWarning, HetTest
from tests.helpers import people

DATA = people(1200).assign(high=lambda d: d.y > 1, log_y=lambda d: np.log(d.y + 20))
ASKS = {
    "subgroups": lambda res, by: res.subgroups(by),
    "stacked": lambda res, by: res.stacked_subgroups(["g", by]),
    "targeting": lambda res, by: res.targeting(by=by),
}
each_ask = pytest.mark.parametrize("ask", ASKS.values(), ids=ASKS)


@pytest.fixture(scope="module")
def res():
    return AdaptiveTest.from_formula("y ~ x1", DATA, treat="d", instrument="w").fit(reps=19)


@each_ask
@pytest.mark.parametrize(
    ("by", "role"),
    [("y", "outcome"), ("y > 0", "outcome"), ("high", "outcome"), ("log_y", "outcome")]
    + [(DATA.y, "outcome"), (-DATA.y.to_numpy(), "outcome"), (pd.qcut(DATA.y, 3), "outcome")]
    + [("d + x1", "treatment"), (1 - DATA.d, "treatment"), ("w - x1", "instrument")],
    ids=lambda value: value if isinstance(value, str) else "array",
)
def test_groups_made_after_treatment_are_doubted(res, ask, by, role):
    with pytest.warns(HetStatsWarning, match=f"the {role}.* biased"):
        ask(res, by)


def test_the_outcome_is_known_as_an_array_in_words_and_among_dropped_rows():
    y = DATA.y.mask(DATA.index < 5)
    res = HetTest(y.to_numpy(), DATA[["x1"]], DATA.w).fit(reps=0)
    words = pd.cut(y, [-20, 0, 1, 20], labels=["low", "middle", "high"]).astype(object)
    for by in (y, words, words.dropna().tolist()):
        with pytest.warns(HetStatsWarning, match="follow the outcome"):
            res.subgroups(by)


def test_a_projection_refuses_the_name_and_doubts_the_values(res):
    with pytest.raises(FormulaError, match="y is the outcome"):
        res.projection("x1 + I(y > 0)")
    with pytest.warns(HetStatsWarning, match="log_y follow the outcome"):
        res.projection("x1 + log_y")


@each_ask
@pytest.mark.filterwarnings("error:.*biased")
def test_what_was_fixed_before_is_not_doubted(ask):
    data = DATA.assign(late=DATA.index >= 1000, order=DATA.index)
    res = AdaptiveTest.from_formula("I(y - x1) ~ x1", data, treat="w").fit(reps=19)
    for by in ("x1", "k", "late", "order", data.x2):
        assert ask(res, by)["effect"].notna().all()
