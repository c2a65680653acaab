import io

import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from hetstats import DataError, DistributionTest, HetTest
from tests.helpers import each_test, fit, people


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@each_test
def test_every_result_has_a_view_that_draws_awkward_names(test):
    res = fit(test, people().rename(columns={"y": "$\\pay$"}), "`$\\pay$` ~ x1 + x2")
    figure, ax = pyplot.subplots()
    assert res.plot(ax=ax) is figure and ax.has_data()
    figure.savefig(io.BytesIO())
    for row in res.values():
        assert res.plot_null(row.name).axes[0].lines[0].get_xdata()[0] == row.statistic


def test_the_effect_along_a_covariate_averages_over_the_others():
    data = people()
    res = fit(HetTest, data, "y ~ x1 + log(x2) + g", degree=2)
    ax = res.plot("x2").axes[0]
    x, y = ax.lines[0].get_data()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x2", "Effect of w on y")
    assert_allclose(y[3], res.predict(data.assign(x2=x[3])).mean())
    assert [label.get_text() for label in res.plot("g").axes[0].get_xticklabels()] == [
        "a",
        "b",
        "c",
    ]
    with pytest.raises(DataError, match="'x1', 'x2', 'g'"):
        res.plot("k")


def test_forest_and_overlap():
    groups = fit(HetTest, people()).subgroups("g")
    assert_allclose(groups.plot().axes[0].lines[0].get_xdata(), groups["effect"])
    legend = fit(DistributionTest, people()).plot_overlap().axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["w = 0", "w = 1"]
    assert fit(HetTest, people(), treat="g", reference="a").plot().axes[0].get_ylabel() == "g"
