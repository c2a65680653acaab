"""Subgroups of several variables, crossed or stacked."""

import pickle

import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

from hetstats import DataError, HetTest
from tests.helpers import fit, people

DATA = people(600).assign(old=lambda d: (d.k > 50).astype(int))
LABELS = {"g": "Region", "old = 0": "Young", "old = 1": "Old"}


@pytest.fixture(scope="module")
def res():
    return fit(HetTest, DATA, "y ~ 1")


def test_with_no_covariates_each_effect_is_a_difference_of_means(res):
    stacked = res.stacked_subgroups(["g", "g:old"])
    for name, by in (("g", ["g"]), ("g:old", ["g", "old"])):
        means = DATA.pivot_table("y", by, "w")
        assert_allclose(stacked.loc[name, "effect"], means[1] - means[0])
        assert stacked.loc[name, "nobs"].tolist() == DATA.groupby(by).size().tolist()
        assert stacked.equality[name].pvalue == res.subgroups(name).equality.pvalue
    assert_allclose(res.subgroups(["g", "old"])["effect"], stacked.loc["g:old", "effect"])
    assert_allclose(stacked["pvalue_adjusted"], multipletests(stacked["pvalue"], method="holm")[1])


def test_bins_and_alpha_reach_each_variable(res):
    stacked = res.stacked_subgroups({"Age": "k", "x": DATA.x1}, bins={"Age": [30]}, alpha=0.2)
    assert_allclose(
        stacked.loc["Age", "ci_lower"], res.subgroups("k", bins=[30], alpha=0.2).ci_lower
    )
    assert len(stacked.loc["x"]) == 4


def test_the_table_and_the_forest_label_every_line_and_show_each_test(res):
    stacked = pickle.loads(pickle.dumps(res.stacked_subgroups(["g", "g:old"])))
    pvalues = [f"{test.pvalue:.3f}" for test in stacked.equality.values()]
    rows = stacked.summary(labels=LABELS).tables[0].data[1:]
    assert [row[-1] for row in rows if row[-1]] == pvalues
    ax = stacked.plot(labels=LABELS).axes[0]
    ticks = [tick.get_text().strip() for tick in ax.get_yticklabels()]
    assert ticks == [*(row[0].strip() for row in rows), "Overall"]
    assert ticks[:7] == ["Region", "a", "b", "c", "Region:old", "a, Young", "a, Old"]
    assert [text.get_text() for text in ax.texts][-3:] == ["p for\ninteraction", *pvalues]
    effects, places = ax.lines[0].get_data()
    assert_allclose(effects, stacked["effect"])
    assert list(places) == [1, 2, 3, *range(5, 11)]


def test_bad_variables_are_refused(res):
    for by, options, message in (
        ("g", {}, "a list of variables"),
        (["g", "g"], {}, "Two variables are called 'g'"),
        (["k"], {"bins": 3}, "a dict by variable"),
        (["k"], {"bins": {"kk": 3}}, "Did you mean 'k'"),
    ):
        with pytest.raises(DataError, match=message):
            res.stacked_subgroups(by, **options)
