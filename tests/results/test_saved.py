"""``save`` and ``load``. The files in ``version1`` and ``version2`` are never to be rewritten."""

import csv
import io
import json
import math
import pickle
import re
from pathlib import Path

import pandas as pd
import pytest

from hetstats import DataError, DistributionTest, HetTest, compare, load, table
from hetstats.publishing.file_format import MOST_BYTES, VERSION
from tests.helpers import each_test, fit, people, text_of

VERSION_1 = Path(__file__).parent / "version1"
HET = VERSION_1 / "het.json"


def reloaded(res, folder):
    res.save(folder / "fit.json")
    return load(folder / "fit.json")


def leaves(value, place=()):
    """The place and value of everything in a JSON value, containers too."""
    yield place, value
    if isinstance(value, dict | list):
        for key, own in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(own, (*place, key))


def edited(folder, place, value):
    content = parent = json.loads(HET.read_text(encoding="utf-8"))
    for key in place[:-1]:
        parent = parent[key]
    parent[place[-1]] = value
    (folder / "edited.json").write_text(json.dumps(content), encoding="utf-8")
    return folder / "edited.json"


@pytest.mark.parametrize("path", sorted(VERSION_1.iterdir()), ids=lambda path: path.stem)
def test_a_file_of_version_1_opens_whole(path):
    content, res = json.loads(path.read_text(encoding="utf-8")), load(path)
    assert content["version"] == 1 and (res.kind, res.nobs) == (content["kind"], content["nobs"])
    for test in content["tests"]:
        assert res.summary_frame().loc[test["name"]].to_dict() == {
            field: test[field] for field in content["fields"]
        }
    assert [res.ate, res.ate_se] == [content["averages"][0][key] for key in ("estimate", "std_err")]
    shown = [own["text"] for own in content["explanations"]]
    shown += ["Warning: " * own["doubt"] + own["text"] for own in content["notes"]]
    shown += ["{name}: {value}".format(**fact) for fact in content["facts"]]
    shown += [" ".join(row) for row in content["tables"][0]["rows"]]
    assert [text for text in shown if text not in text_of(res)] == []


def test_a_results_file_takes_digits_and_notes(tmp_path):
    load(HET).to_file(tmp_path / "fit.txt", digits=6, notes=False)
    text = (tmp_path / "fit.txt").read_text(encoding="utf-8")
    assert f"{load(HET).ate:.6f}" in text and "Crump" not in text


def test_a_file_of_version_2_opens_as_a_ratio():
    path = VERSION_1.with_name("version2") / "ratio.json"
    content, res = json.loads(path.read_text(encoding="utf-8")), load(path)
    ratio = math.exp(content["averages"][0]["estimate"])
    assert content["version"] == 2 and res["constant"].pvalue == content["tests"][1]["pvalue"]
    assert f"{ratio:.4f}" in text_of(res)


def test_files_of_version_1_fill_a_papers_table():
    made = table([load(HET), load(VERSION_1 / "distribution.json")], params=["exper"])
    rows = [tuple(row) for row in csv.reader(io.StringIO(made.as_csv()))]
    assert {
        ("Average complier effect", "1.159*", ""),
        ("First stage", "0.061**", ""),
        ("Effect on restricted mean", "", "-3.143"),
        ("chi2 (df)", "64.12 (3)", ""),
        ("p-value", "0.010†", ""),
        ("exper", "0.092", ""),
        ("Observations", "3,010", "1,445"),
        ("Clusters", "9", ""),
        ("Series degree", "1", ""),
        ("Series terms", "3", ""),
        ("Adjustment", "series", "smooth"),
        ("Fixed effects", "smsa66", "none"),
        ("Horizon", "", "79"),
    } <= set(rows)
    for words in ("instrument is nearc4", "clustered by region", "99 bootstrap", "nearc4 is weak"):
        assert words in made.as_csv()


@each_test
def test_a_loaded_result_shows_what_the_fit_showed(test, tmp_path):
    res = fit(test, people(), cluster="2 * site + w")
    saved = pickle.loads(pickle.dumps(reloaded(reloaded(res, tmp_path), tmp_path)))
    pd.testing.assert_frame_equal(saved.summary_frame(), res.summary_frame(), check_exact=True)
    for show in (table, compare):
        assert show({"a": saved}).as_latex() == show({"a": res}).as_latex()
    assert text_of(saved).partition("Notes:")[0] == text_of(res).partition("Notes:")[0]
    ours, theirs = (own.summary().report for own in (saved, res))
    # The supremum is at one person's values.
    assert ours.notes == [re.sub(r" The distributions differ most.*", "", n) for n in theirs.notes]


def test_several_arms_missing_numbers_and_any_alpha_survive(tmp_path):
    data = people().rename(columns={"y": "Größe <\n"})
    for formula in ("`Größe <\n` ~ x1", "x2 ~ 1"):
        res = fit(HetTest, data, formula, treat="g", reference="a", cluster="site")
        saved, options = reloaded(res, tmp_path), {"alpha": 0.2, "params": True}
        assert saved.summary(**options).as_text() == res.summary(**options).as_text()
        assert saved.ate.tolist() == res.ate.tolist() and saved.params.equals(res.params)
        json.loads((tmp_path / "fit.json").read_bytes(), parse_constant=pytest.fail)


@each_test
def test_the_file_holds_no_row_of_data(test, tmp_path):
    data = people()
    fit(test, data).save(tmp_path / "fit.json")
    text = (tmp_path / "fit.json").read_text(encoding="utf-8")
    values = data[["y", "x1", "x2"]].abs().to_numpy().ravel()
    assert [v for v in values if len(f"{v:.6g}") > 6 and f"{v:.6g}" in text] == []
    assert len(list(leaves(json.loads(text)))) < 2 * len(data)


def test_what_needs_the_data_says_so(tmp_path):
    saved = reloaded(fit(DistributionTest, people()), tmp_path)
    for call in (saved.plot, saved.balance, saved.sensitivity, lambda: saved.predict()):
        with pytest.raises(DataError, match="A saved result .* Fit the model again"):
            call()


@pytest.mark.parametrize(
    "content, message",
    [
        (b"", "damaged: it is not valid JSON"),
        (HET.read_bytes()[:900], "damaged: it is not valid JSON"),
        (pickle.dumps({"format": "hetstats results"}), "damaged: it is not valid JSON"),
        (b"[" * 100_000, "damaged: it is not valid JSON"),
        (b'{"a": 1}', "is not a saved result"),
        (b'{"format": "hetstats results", "version": 1}', "damaged: tests is missing"),
    ],
    ids=["empty", "cut short", "pickle", "deep", "other", "hollow"],
)
def test_a_broken_file_is_refused(content, message, tmp_path):
    (tmp_path / "fit.json").write_bytes(content)
    with pytest.raises(DataError, match=f"'fit.json' .*{message}"):
        load(tmp_path / "fit.json")


def test_a_newer_an_oversized_and_an_impossible_file_are_refused(tmp_path):
    with pytest.raises(DataError, match=f"version {VERSION + 1} .* Upgrade hetstats"):
        load(edited(tmp_path, ["version"], VERSION + 1))
    with pytest.raises(DataError, match=r"tests\[1\].pvalue is not between 0 and 1"):
        load(edited(tmp_path, ["tests", 1, "pvalue"], 1.5))
    with pytest.raises(DataError, match="over 16,000,000 bytes"):
        load(edited(tmp_path, ["title"], " " * MOST_BYTES))


@pytest.mark.slow
def test_any_wrong_value_is_refused_or_harmless(tmp_path):
    content = json.loads(HET.read_text(encoding="utf-8"))
    places = [place for place, _ in leaves(content) if place and not {2, 3, 4, 5} & set(place)]
    places = [place for place in places if place[0] != "facts" or place[1:2] <= (1,)]
    refused = 0
    for place in places:
        for value in (None, -1, 0, "inf", "", [], {}):
            try:
                res = load(edited(tmp_path, place, value))
            except DataError:
                refused += 1
            else:
                assert table(res).as_text() and res.summary().as_text(), (place, value)
    assert refused > 4 * len(places)
