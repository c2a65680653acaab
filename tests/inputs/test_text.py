"""Labels, and numbers that arrive as text or with Stata's labels and codes."""

import io
import unicodedata

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

from hetstats import AdaptiveTest, DataError, HetTest
from tests.inputs.helpers import DATA, columns_of, doubts, read, values_of

ODD = DATA.index % 2 == 1
SCHOOL = "École " + DATA.g
LOOK_ALIKES = {
    "decomposed": lambda text: unicodedata.normalize("NFD", text),
    "no-break space": lambda text: text.replace(" ", "\xa0"),
    "two spaces": lambda text: text.replace(" ", "  "),
    "padded with NUL": lambda text: text.replace(" ", "\0 "),
    "zero width": lambda text: "\ufeff" + text + "\u200b",
}


def through_stata(data, labels=None, **reading):
    file = io.BytesIO()
    data.to_stata(file, write_index=False, value_labels=labels)
    return pd.read_stata(io.BytesIO(file.getvalue()), **reading)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("change", LOOK_ALIKES.values(), ids=LOOK_ALIKES)
def test_labels_that_look_alike_are_one(change, dtype):
    school = SCHOOL.where(ODD, SCHOOL.map(change))
    # Left to find the categories itself, an older pandas would merge those with a NUL.
    dtype = pd.CategoricalDtype(sorted(set(school))) if dtype == "category" else dtype
    data = DATA.assign(school=school.astype(dtype))
    assert list(columns_of("school", data)) == ["school[T.École b]", "school[T.École c]"]
    sample = read("y ~ x1", data, cluster="school")
    assert sample.n_clusters == 3 and "look alike" in sample.notes[0].text
    assert read("y ~ x1", data, subset=f"school != {change('École a')!r}").nobs == sum(
        DATA.g != "a"
    )


def test_a_lone_spelling_is_kept_and_found_by_any_other():
    data = DATA.assign(school=SCHOOL.str.replace(" ", "\xa0"))
    assert_array_equal(values_of("school.str.endswith('\\xa0a')", data), DATA.g == "a")
    res = HetTest.from_formula("y ~ school", data, treat="w").fit(reps=0)
    assert_array_equal(res.predict({"school": SCHOOL}), res.predict())
    sample = read("y ~ x1", data, treat="school", treated="École a", subset="g != 'c'")
    assert sample.sizes[1] == sum(DATA.g == "a")


def test_labels_that_differ_in_case_are_kept_apart_with_a_warning():
    data = DATA.assign(g=DATA.g.where(ODD, DATA.g.str.upper()))
    assert columns_of("g", data).shape[1] == 5
    for formula, role in [
        ("y ~ g", {}),
        ("y ~ 1", {"cluster": "g"}),
        ("y ~ 1", {"subset": "g == 'a'"}),
    ]:
        assert "only in case or width, such as 'A' and 'a'" in doubts(read(formula, data, **role))
    assert not doubts(read("y ~ g.str.lower()", data))


@pytest.mark.parametrize("code", ["NA", "NULL", ".a"])
def test_a_code_for_a_gap(code):
    assert f"label {code!r}" in doubts(read("y ~ g", DATA.assign(g=DATA.g.where(ODD, code))))
    assert_array_equal(values_of("k", DATA.assign(k=DATA.k.map(str).where(ODD, code))), DATA.k[ODD])


def test_statas_missing_value_objects():
    data = through_stata(DATA.assign(x1=DATA.x1.where(ODD)), convert_missing=True)
    assert_array_equal(values_of("x1", data), DATA.x1[ODD])


def test_partly_labelled_numbers():
    data = through_stata(DATA.assign(n=DATA.k % 4), {"n": {0: "never", 3: "3 or more"}})
    assert "mixes numbers with labels such as 'never'" in doubts(read("y ~ n", data))
    assert not doubts(read("y ~ C(n)", data))
    assert read("y ~ x1", data, subset="n != 1").nobs == sum(DATA.k % 4 != 1)
    with pytest.raises(DataError, match="'never'"):
        read("n ~ x1", data)


@pytest.mark.parametrize(
    ("form", "unit"), [("{}.5 EUR", "EUR"), ("CHF {}", "CHF"), ("{} km/h", "km/h"), ("{}°C", "°C")]
)
def test_numbers_with_a_unit(form, unit):
    with pytest.raises(DataError, match=f"Take out '{unit}'"):
        read("y ~ pay", DATA.assign(pay=(DATA.k % 15).map(form.format)))
    few = read("y ~ pay", DATA.assign(pay=(DATA.k % 3).map(form.format)))
    assert "numbers with a unit" in doubts(few) and len(few.covariates.names) == 2


def test_two_formats_in_one_column():
    with pytest.raises(DataError, match="'1.200.000' has points between thousands"):
        read("y ~ pay", DATA.assign(pay=np.where(ODD, "1.200.000", "2.5")))


def test_new_rows_keep_the_decimal_comma():
    data = DATA.assign(pay=(DATA.x2 * 1000).map("{:.2f}".format).str.replace(".", ","))
    res = HetTest.from_formula("y ~ pay", data, treat="w").fit(reps=0)
    assert_array_equal(res.predict({"pay": ["2.500"]}), res.predict({"pay": [2500]}))


@pytest.mark.parametrize("words", [("No", "Yes"), ("n", "Y"), ("FALSE", "TRUE"), ("0", "1")])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_an_event_in_words(words, dtype):
    data = DATA.assign(died=DATA.d.map(dict(enumerate(words))).astype(dtype))
    assert_array_equal(read("x2 ~ x1", data, event="died").rows.event, DATA.d)


def test_no_remedy_guesses_which_label_is_the_event():
    with pytest.raises(DataError, match=r"'alive', 'dead'.*status == '\.\.\.'"):
        read("x2 ~ x1", DATA.assign(status=np.where(DATA.d, "dead", "alive")), event="status")
    with pytest.raises(DataError, match="I.died == 'Yes'"):
        read("died ~ x1", DATA.assign(died=np.where(DATA.d, "Yes", "No")))


@pytest.mark.parametrize("dtype", ["timedelta64[ns]", object])
def test_a_time_span_needs_a_unit(dtype):
    spans = pd.to_timedelta(DATA.k, "D")
    with pytest.raises(DataError, match=r"t holds time spans.*Timedelta\(days=1\)"):
        read("t ~ x1", DATA.assign(t=spans.astype(dtype)))
    assert_allclose(
        read("I(t / pd.Timedelta(days=1)) ~ 1", DATA.assign(t=spans)).rows.outcome, DATA.k
    )


def test_matched_pairs_with_missing_outcomes():
    data = DATA.assign(pair=DATA.index // 2, w=ODD * 1, y=DATA.y.mask(DATA.index % 7 == 0))
    res = HetTest.from_formula("y ~ 1", data, treat="w", controls="C(pair)").fit(reps=0)
    assert res.ate == pytest.approx(smf.ols("y ~ w + C(pair)", data).fit().params["w"])
    with pytest.raises(DataError, match="240 different labels"):
        read("y ~ 1", DATA.assign(id=DATA.index), controls="C(id)")


@pytest.mark.parametrize(
    ("labels", "sign"),
    [(["low", "middle", "high"], 1), (None, 1), (["1", "2", "3+"], 1), ([3, 2, 1], -1)],
)
def test_ordered_bands_rank_in_their_order_and_numbers_by_their_size(labels, sign):
    data = DATA.assign(band=pd.qcut(DATA.x1, 3, labels=labels))
    res = AdaptiveTest.from_formula("y ~ x1", data, treat="w").fit(reps=19)
    expected = res.targeting(by=sign * data.band.cat.codes).autoc.estimate
    assert res.targeting(by="band").autoc.estimate == pytest.approx(expected)
