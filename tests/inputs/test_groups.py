"""Every place that names groups reads a spelling as pandas would group it, or refuses it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from hetstats import DataError, FormulaError, HetStatsWarning, HetTest, RandomizationTest
from tests.helpers import assert_same, people

DATA = people(600).assign(
    a=lambda d: d.site % 3 + 1,
    b=lambda d: d.k % 4 + 1,
    c=lambda d: d.index % 2 + 1,
    old=lambda d: (d.k > 50) * 1,
    tall=lambda d: d.x2 > 3,
)
FIT = HetTest.from_formula("y ~ x1", DATA, treat="w", degree=1).fit(reps=0)
PLACES = ["absorb", "bar", "cluster", "strata", "subgroups", "stacked"]
each_place = pytest.mark.parametrize("place", PLACES)


def sizes(place, written, data=DATA):
    """For each set of groups that was read, the groups' sizes."""
    if place == "subgroups":
        return [sorted(FIT.subgroups(written)["nobs"])]
    if place == "stacked":
        return [sorted(FIT.stacked_subgroups([written])["nobs"])]
    test = RandomizationTest if place == "strata" else HetTest
    formula, given = (f"y ~ x1 | {written}", {}) if place == "bar" else ("y ~ x1", {place: written})
    rows = test.from_formula(formula, data, treat="w", **given).sample.rows
    found = rows.groups.values() if rows.levels is None else rows.levels.T
    return sorted(sorted(np.unique(codes, return_counts=True)[1]) for codes in found)


def expected(*sets):
    return sorted(sorted(DATA.groupby(by).size()) for by in sets)


@each_place
@pytest.mark.parametrize(
    "written",
    ["a:b", "a^b", "a#b", "a ## b", "i.a#i.b", "ib2.a##i.b", "C(a):C(b)", "factor(a)^factor(b)"]
    + ["(a:b)", "`a`#`b`", "C(a, Sum):b", "a^I(k % 4)", "a^k % 4", "C(a + 0)#b"],
)
def test_a_crossing_is_its_combinations(place, written):
    assert sizes(place, written) == expected(["a", "b"])


@pytest.mark.parametrize("place", ["absorb", "bar", "cluster"])
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("(a + b):c", [["a", "c"], ["b", "c"]]),
        ("(a + b)^c", [["a", "c"], ["b", "c"]]),
        ("c#(i.a + i.b)", [["a", "c"], ["b", "c"]]),
        ("a + b#c", ["a", ["b", "c"]]),
        ("(a + b)", ["a", "b"]),
        ("C(a) + factor(b)", ["a", "b"]),
        ("a + k // 20", ["a", DATA.k // 20]),
    ],
)
def test_a_sum_is_several_sets(place, written, meant):
    assert sizes(place, written) == expected(*meant)


@pytest.mark.parametrize("place", ["strata", "subgroups", "stacked"])
@pytest.mark.parametrize("written", ["(a + b):c", "(a + b)^c", "a + b#c", "a, b"])
def test_several_sets_are_refused_where_one_is_needed(place, written):
    with pytest.raises(DataError, match="names several.*'a:.*' for their combinations") as refusal:
        sizes(place, written)
    assert "coarser" not in str(refusal.value)


@pytest.mark.parametrize("written", [["a", "b"], ("i.a", "k % 4"), DATA[["a", "b"]]], ids=type)
def test_a_list_is_several_sets_or_their_cells(written):
    for place in ("absorb", "cluster"):
        assert sizes(place, written) == expected("a", "b")
    for place in ("strata", "subgroups"):
        assert sizes(place, written) == expected(["a", "b"])


def test_strata_in_a_list_give_the_test_of_their_cells():
    listed, cells = (
        RandomizationTest.from_formula("y ~ 1", DATA, treat="w", strata=own).fit(reps=19)
        for own in (["a", "b"], 10 * DATA.a + DATA.b)
    )
    assert_same(listed, cells)


@each_place
@pytest.mark.parametrize("written", ["a&b", "old && b", "(k > 50) & b", "(a & b):c", "C(a)&C(b)"])
def test_an_ampersand_between_groups_is_refused(place, written):
    with pytest.raises(DataError, match="other values than 0 and 1.*:b|:C.b"):
        sizes(place, written)


@pytest.mark.parametrize("place", ["absorb", "bar", "cluster", "strata"])
@pytest.mark.parametrize(
    "written", ["a*b", "a/b", "old & tall", "(a * b):c", "(a + b)^2", "a*b + c", "i.a#c.x1", "a#"]
)
def test_what_other_packages_cross_is_never_arithmetic(place, written):
    with pytest.raises((DataError, FormulaError), match="a:b|old:tall|site:year|slope|lacks"):
        sizes(place, written)


@each_place
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("(k > 30) & old", (DATA.k > 30) & DATA.old),
        ("I(a * b)", DATA.a * DATA.b),
        ("(a * 2 + b)", 2 * DATA.a + DATA.b),
        ("(a - b)", DATA.a - DATA.b),
        ("b^2", DATA.b),
        ("(k > 30):tall", [DATA.k > 30, "tall"]),
    ],
)
def test_an_expression_is_a_group_for_each_result(place, written, meant):
    assert sizes(place, written) == expected(meant)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("old & tall", DATA.old & DATA.tall),
        ("~tall", "tall"),
        ("~ a:b", ["a", "b"]),
        ("(k > 30) + (x1 > 0)", (DATA.k > 30) * 1 + (DATA.x1 > 0)),
        ("a + b > 4", DATA.a + DATA.b > 4),
        ("x1^2 + x2^2 > 9", DATA.x1**2 + DATA.x2**2 > 9),
        ("a / c", DATA.a / DATA.c),
    ],
)
@pytest.mark.filterwarnings("error::hetstats.HetStatsWarning")
def test_subgroups_may_be_computed(written, meant):
    assert sizes("subgroups", written) == expected(meant)


@pytest.mark.parametrize("written", ["a + b", "(a + b)"])
def test_a_sum_of_columns_in_subgroups_is_doubted(written):
    with pytest.warns(HetStatsWarning, match="'a:b'"):
        assert sizes("subgroups", written) == expected(DATA.a + DATA.b)


def test_a_column_may_have_an_operator_in_its_name():
    data = DATA.rename(columns={"a": "store#", "b": "i.b-c"})
    assert sizes("cluster", "store#:i.b-c", data) == expected(["a", "b"])
    assert sizes("absorb", "store# + i.b-c", data) == expected("a", "b")


def test_a_crossing_is_named_by_its_columns_in_memory_and_on_dask():
    parts = pytest.importorskip("dask.dataframe").from_pandas(DATA, 3)
    for data in (DATA, parts):
        sample = HetTest.from_formula("y ~ x1", data, treat="w", cluster="C(a)#i.b").sample
        assert (sample.labels["cluster"], sample.n_clusters) == ("a:b", 12)
    assert_array_equal(FIT.subgroups("i.a#i.b").index, pd.Index(DATA.groupby(["a", "b"]).groups))
