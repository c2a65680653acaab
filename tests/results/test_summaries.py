"""Summaries, comparisons and their exports."""

import csv
import io
import pickle
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary import Summary

from hetstats import (
    DataError,
    DistributionTest,
    HetTest,
    RandomizationTest,
    VarianceTest,
    compare,
    table,
)
from tests.helpers import assert_same, each_test, fit, people, text_of

NAMES = {"y": '=SUM(A1,"b")', "w": "<b>R&D_%</b>", "x1": "a^2 ~ {x}|y $5 #1 \\z [q]*"}


def awkward(test):
    data = people().rename(columns=NAMES)
    return fit(test, data, f"`{NAMES['y']}` ~ `{NAMES['x1']}` + x2", treat=NAMES["w"])


@each_test
def test_a_summary_states_each_null_in_78_columns(test):
    long = {"y": "outcome_" * 12, "w": "treated_" * 7}
    for res in (
        fit(test, people()),
        fit(test, people().rename(columns=long), f"{long['y']} ~ x1", treat=long["w"]),
    ):
        summary = res.summary()
        assert isinstance(summary, Summary) and max(map(len, str(summary).splitlines())) == 78
        for row in res.values():
            assert re.sub(r" \(\w+\)", "", row.null) in str(summary) and f"{row.pvalue:.3f}" in str(
                summary
            )
        assert repr(res) == summary.as_text() and res._repr_html_() == summary.as_html()


@each_test
def test_results_pickle_with_the_callers_functions(test):
    def cube(x):
        return x**3

    res = test.from_formula("y ~ cube(x2) + bs(x1, df=3) + g", people(), treat="w").fit(reps=49)
    restored = pickle.loads(pickle.dumps(res))
    assert text_of(restored) == text_of(res)
    assert_same(restored.model.fit(reps=49), res)
    if hasattr(res, "predict"):
        assert_allclose(restored.predict(people().head()), res.predict().head())


def test_records_are_frozen_and_found_by_name():
    res = fit(HetTest, people())
    with pytest.raises(AttributeError):
        res["constant"].pvalue = 0
    with pytest.raises(KeyError, match="Did you mean 'constant'"):
        res["constnat"]


@each_test
def test_names_stay_text_in_html_csv_and_markdown(test):
    summary = awkward(test).summary()
    page = "".join(ElementTree.fromstring(summary.as_html()).itertext())
    assert all(name in page for name in NAMES.values())
    cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
    assert "'" + NAMES["y"] in cells and NAMES["w"] in cells
    assert not any(cell.startswith("=") for cell in cells)
    assert "<b>" not in summary.as_markdown() and r"{x}\|y" in summary.as_markdown()


def test_negative_numbers_stay_numbers_in_csv():
    res = fit(HetTest, people(), treated=0)
    assert f",{res.ate:.4f}," in res.summary().as_csv() and res.ate < 0


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(tmp_path):
    results = {
        name: awkward(test)
        for name, test in zip(
            NAMES.values(), (HetTest, VarianceTest, DistributionTest), strict=True
        )
    }
    tables = [res.summary().as_latex() for res in results.values()] + [
        compare(results, stars=True).as_latex()
    ]
    body = r"\documentclass{article}\usepackage{booktabs}\begin{document}" + "\n".join(tables)
    (tmp_path / "tables.tex").write_text(body + r"\end{document}", encoding="utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "tables.tex"],
        cwd=tmp_path,
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout[-1500:]


def test_latex_escapes_every_special_character():
    assert r"\textless{}b\textgreater{}R\&D\_\%" in awkward(HetTest).summary().as_latex()


def test_compare_sets_tests_side_by_side_with_holm_and_stars():
    fits = {
        g: [fit(test, own) for test in (HetTest, VarianceTest)]
        for g, own in people(900).groupby("g")
    }
    table = compare(fits, rows=["zero_conditional"], stars=True, adjust="holm")
    frame = table.summary_frame()["zero_conditional: Effect is zero for all X"]
    raw = np.array([pair[0]["zero_conditional"].pvalue for pair in fits.values()])
    assert_allclose(frame["pvalue"], raw)
    assert_allclose(frame["pvalue_adjusted"].min(), 3 * raw.min())
    assert "Variances are equal for all X" in table.as_text() and "0.060*" in table.as_text()
    with pytest.raises(DataError, match="call .fit"):
        compare({"a": fits["a"][0].model})
    with pytest.raises(DataError, match="Did you mean 'constant'"):
        compare(fits, rows="constnt")


@each_test
def test_warnings_come_first_and_at_most_three_notes_follow(test):
    data = people().assign(x2=lambda d: d.x2.mask(d.index < 3), few=lambda d: d.site % 6)
    res = fit(test, data, cluster="2 * few + w")
    notes = res.summary().report.notes
    doubts = [note for note in notes if re.search("^Warning|not computed", note)]
    assert doubts == notes[: len(doubts)] and len(notes) - len(doubts) <= 3
    assert bool(doubts) != (test is RandomizationTest)
    assert all(note.text in " ".join(notes) for note in res.notes) and "missing" in " ".join(notes)
    assert re.search(r"\((19|20)\d\d\)", notes[-1])


def test_a_clean_tables_notes_take_three_lines():
    res = HetTest.from_formula("y ~ x1 + x2", people(), treat="0 < site % 2").fit()
    assert str(table(res, rows="constant")).partition("Notes:")[2].strip().count("\n") < 3
