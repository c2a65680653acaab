import io
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose

from hetstats import DataError, DistributionTest, HetTest
from tests.helpers import each_test, fit, people, text_of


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


@pytest.fixture(scope="module")
def views():
    """Each kind of plot, as a function of its options."""
    res, other = fit(HetTest, people(), "y ~ x1 + g"), fit(DistributionTest, people())
    along = [partial(res.plot, name) for name in ("x1", "g")]
    forests = [res.subgroups("g").plot, res.stacked_subgroups(["g", "x1"]).plot]
    return [*along, *forests, other.plot, other.plot_overlap, res.plot_null]


@pytest.mark.parametrize("index", range(7))
def test_a_plot_takes_labels_and_keywords_and_its_legend_hides_nothing(index, views):
    labels = {"w": "Mine", "zero_conditional": "Mine"}
    assert views[index](labels=labels).findobj(lambda own: "Mine" in repr(own))
    figure = views[index](title="Top", xlabel="Across", color="red", figsize=(5, 4))
    figure.draw_without_rendering()
    ax = figure.axes[0]
    assert (ax.get_title(), ax.get_xlabel(), *figure.get_size_inches()) == ("Top", "Across", 5, 4)
    colours = [line.get_color() for line in ax.lines] + [bar.get_facecolor() for bar in ax.patches]
    assert (1, 0, 0) in map(to_rgb, colours)
    # A forest plot has its columns' headings in the legend's place.
    legend = (ax.get_legend() or ax.texts[0]).get_window_extent()
    assert ax.bbox.y1 - 1 <= legend.y0 and legend.y1 <= ax.title.get_window_extent().y0
    assert legend.x1 <= figure.bbox.x1
    with pytest.raises(DataError, match="Did you mean 'color'"):
        views[index](colr="red")


def test_the_frame_has_the_curve_and_where_each_arm_lies():
    data = people()
    res = fit(HetTest, data, "y ~ x1 + g", weights="wt")
    levels, curve = res.effect_curve("g"), res.effect_curve("x1")
    assert_allclose(levels[["w = 0", "w = 1"]], pd.crosstab(data.g, data.w))
    at = res.predict(data.assign(x1=curve.index[5]))
    assert_allclose(curve["effect"].iloc[5], np.average(at, weights=data.wt))
    step = curve.index[1] - curve.index[0]
    edges = np.append(curve.index, curve.index[-1] + step) - step / 2
    assert_allclose(curve["w = 1"], np.histogram(data.x1[data.w == 1], edges)[0])
    ax = res.plot("g").axes[0]
    assert_allclose(ax.lines[0].get_ydata(), levels["effect"])
    heights = [bar.get_height() for bar in ax.child_axes[0].patches]
    assert_allclose(heights, pd.crosstab(data.w, data.g, normalize="index").to_numpy().ravel())


def test_the_histograms_frames_count_every_draw_and_row():
    data = people()
    res = fit(DistributionTest, data)
    assert res.null_histogram()["draws"].sum() == 49
    shares = res.overlap_histogram()
    expected = pd.cut(res.propensity[data.w == 1], shares.index).value_counts(True, sort=False)
    assert_allclose(shares["w = 1"], expected)


def test_there_is_never_an_empty_chart():
    data = people()
    assert len(fit(HetTest, data, "y ~ 1").plot().axes[0].lines[0].get_xdata()) == 1
    pyplot.close("all")
    with pytest.raises(DataError, match="nothing to plot"):
        fit(HetTest, data).subgroups("w").plot()
    with pytest.raises(DataError, match="fit with reps=999"):
        HetTest.from_formula("y ~ x1", data, treat="w").fit(reps=0).plot_null()
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("levels, words", [("a", "g = a."), ("ab", "g other than c.")])
def test_the_note_on_the_supremum_names_a_factors_levels(levels, words):
    data = people(900)
    data["y"] = data.x1 + data.w * np.where(data.g.isin(list(levels)), 3, -1)
    assert f"among rows with {words}" in text_of(fit(DistributionTest, data, "y ~ g"))


@pytest.mark.parametrize("name", ["w", "_treated"])
@pytest.mark.parametrize("plot", ["plot_overlap", "plot"])
def test_the_legend_names_each_arm_once(plot, name):
    res = fit(HetTest, people().rename(columns={"w": name}), treat=name)
    texts = [text.get_text() for text in getattr(res, plot)().axes[0].get_legend().get_texts()]
    assert [text for text in texts if name + " =" in text] == [f"{name} = 0", f"{name} = 1"]
