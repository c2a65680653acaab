"""Subgroups as a journal prints them: across outcomes, as a forest plot, and with few decimals."""

import re

import numpy as np
import pytest
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextToPath
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

from hetstats import DataError, DistributionTest, HetTest, compare, table
from tests.helpers import people

DATA = people(600).assign(died=lambda d: 1 * (d.y > 1.5))
FITS = {
    y: HetTest.from_formula(f"{y} ~ x1 + g", DATA, treat="w").fit(reps=0) for y in ("y", "died")
}
GROUPS = {
    "Score": FITS["y"].stacked_subgroups(["g", "x1"]),
    "Death": FITS["died"].stacked_subgroups(["g", "x1"], scale="ratio"),
}


def test_subgroups_run_down_and_outcomes_across():
    found = table(GROUPS, adjust="holm", reference_mean=True)
    frame, lines = found.summary_frame(), " ".join(found.as_text().split())
    for name, groups in GROUPS.items():
        assert_allclose(frame[name, "effect"][:-1], groups["effect"])
    raw = [test.pvalue for groups in GROUPS.values() for test in groups.equality.values()]
    adjusted = [
        frame[name, "pvalue_interaction_adjusted"][by].iloc[0]
        for name in GROUPS
        for by in ("g", "x1")
    ]
    assert_allclose(adjusted, multipletests(raw, method="holm")[1])
    death = GROUPS["Death"].iloc[0]
    assert f"[{death.ci_lower:.2f}, {death.ci_upper:.2f}]" in lines
    assert f"p for interaction {raw[0]:.3f} {raw[2]:.3f}" in lines
    assert format(DATA.query("w == 0 and g == 'a'").died.mean(), ".3f") in lines


def test_outcomes_with_other_subgroups_share_the_lines_that_they_can():
    found = table([FITS["y"].subgroups("g"), GROUPS["Death"]]).summary_frame()
    assert found["(1)", "effect"].notna().tolist() == [True] * 3 + [False] * 4 + [True]
    with pytest.raises(DataError, match="no whole results"):
        table([GROUPS["Score"], FITS["y"]])


def test_with_an_instrument_the_forest_plot_names_its_arms_and_not_the_treated():
    res = HetTest.from_formula("y ~ x1", DATA, treat="d", instrument="w").fit(reps=0)
    (ax,) = res.subgroups("g").plot(labels={"w": "Offer"}).axes
    texts = {text.get_text() for text in ax.texts}
    assert {"Offer = 1\nmean (n)", "Offer = 0\nmean (n)"} <= texts
    assert any(text.endswith(f"({DATA.w.sum()})") for text in texts)


def test_the_forest_plot_has_each_arms_events_the_estimate_and_the_p_for_interaction():
    groups, own = GROUPS["Death"], DATA.query("w == 1 and g == 'a'")
    (ax,) = groups.plot(labels={"Treated": "Drug"}).axes
    texts, first = [text.get_text() for text in ax.texts], groups.iloc[0]
    assert {"Drug\nevents/n", f"{own.died.sum()}/{len(own)}", "p for\ninteraction"} <= set(texts)
    assert f"{first.effect:.2f} ({first.ci_lower:.2f} to {first.ci_upper:.2f})" in texts
    assert f"{groups.equality['g'].pvalue:.3f}" in texts
    assert ax.get_yticklabels()[-1].get_text() == "Overall"
    ax.figure.canvas.draw()
    for text in (*ax.texts, *ax.get_yticklabels()):
        assert ax.figure.bbox.contains(*text.get_window_extent().min)
        assert ax.figure.bbox.contains(*text.get_window_extent().max)


def test_bins_print_round_limits_and_keep_their_index():
    groups = FITS["y"].subgroups(np.exp(3 * DATA.x1))
    names = [row[0] for row in groups.summary().report.tables[0].rows]
    assert names[0].startswith("up to ") and names[-1].startswith("over ")
    assert all(len(own.strip("0.")) <= 4 for own in re.findall(r"[\d.]+", " ".join(names)))
    assert groups.index[0].startswith(f"{np.exp(3 * DATA.x1.min()):.5f}"[:6])
    assert "-0.5 to 0.25" in FITS["y"].subgroups("x1", bins=[-0.5, 0.25]).summary().as_text()


def test_each_group_of_a_covariate_gets_its_curve():
    res = FITS["y"]
    curves = res.effect_curve("x1", by="g")
    grid = curves.loc["b"].index
    assert_allclose(curves.loc["b", "effect"], res.predict({"x1": grid, "g": ["b"] * len(grid)}))
    legend = res.plot("x1", by="g").axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["g: a", "g: b", "g: c"]
    with pytest.raises(DataError, match="by="):
        res.plot("x1", by="site")


@pytest.mark.parametrize(
    "make",
    [
        lambda: FITS["y"].summary,
        lambda: FITS["y"].subgroups("g").summary,
        lambda: GROUPS["Death"].summary,
        lambda: FITS["y"].projection().summary,
        lambda: FITS["y"].modifiers().summary,
        lambda: FITS["y"].balance().summary,
        lambda: lambda **look: table(FITS, **look),
        lambda: lambda **look: table(GROUPS, **look),
        lambda: (
            lambda **look: compare(
                {"a": DistributionTest.from_formula("y ~ g", DATA, treat="w").fit(reps=9)}, **look
            )
        ),
    ],
)
def test_every_table_takes_digits_and_can_drop_its_notes(make):
    summary = make()
    assert "Notes" in summary().as_text() and "Notes" not in summary(notes=False).as_text()
    assert re.search(r"\d\.\d{7}(?!\d)", summary(digits=7).as_text())


@pytest.mark.filterwarnings("ignore::hetstats.HetStatsWarning")
def test_no_table_drops_a_warning():
    res = HetTest.from_formula("y ~ x1", DATA, treat="w", cluster="site % 12").fit(reps=0)
    for summary in (res.summary(notes=False), table([res], notes=False)):
        assert "Warning" in summary.as_text()


def test_word_columns_hold_their_numbers_in_a_wider_font(tmp_path):
    docx = pytest.importorskip("docx")
    GROUPS["Score"].to_file(tmp_path / "groups.docx", labels={"x1": "Median income ($10,000s)"})
    font, measure = FontProperties(family="DejaVu Serif", size=10), TextToPath()
    for row in docx.Document(tmp_path / "groups.docx").tables[0].rows[1:]:
        for cell in (cell for cell in row.cells[1:] if cell.text):
            width = measure.get_text_width_height_descent(cell.text, font, False)[0]
            assert width + 10.8 <= cell.width.pt
