"""A Dask frame reads as the same rows do in pandas, wherever its partitions are cut."""

import itertools

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hetstats import DataError, FormulaError, HetTest
from tests.inputs.helpers import DATA, read

FIRST = DATA.index < 120
PASSES = itertools.count()


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def halves(data):
    return dd.from_pandas(data, npartitions=2)


def fit(formula, data, **options):
    return HetTest.from_formula(formula, data, treat="w", degree=1, **options).fit(reps=0)


THOUSANDS = (DATA.x2 * 1000).map("{:,.0f}".format)
DECIMALS = DATA.x2.map("{:.2f}".format)
GERMAN = THOUSANDS.str.replace(",", ".").where(FIRST, DECIMALS.str.replace(".", ","))
SITES = "é " + DATA.site.astype(str)
CASES = {
    "decimal commas": ("y ~ v", GERMAN, {}),
    "decimal points": ("y ~ v", THOUSANDS.where(FIRST, DECIMALS), {}),
    "in a subset": ("y ~ x1", GERMAN, {"subset": "v > 3"}),
    "categories as the outcome": ("v ~ x1", GERMAN.astype("category"), {}),
    "digits, then words": ("y ~ v", (DATA.k % 2).astype(str).where(FIRST, DATA.g), {}),
    "spellings": ("y ~ v", ("é " + DATA.g).where(FIRST, "e\u0301\xa0" + DATA.g), {}),
    "case": ("y ~ v", DATA.g.where(FIRST, DATA.g.str.upper()), {}),
    "declared order": ("y ~ v", pd.Categorical(DATA.g, list("cab")), {}),
    "a code in one half": ("y ~ I(v == 1)", DATA.g.where(FIRST, "1"), {}),
    "clusters": ("y ~ x1", SITES.where(FIRST, SITES.str.normalize("NFD") + " "), {"cluster": "v"}),
    "crossed clusters": ("y ~ x1", DATA.g.where(FIRST, " " + DATA.g), {"cluster": "site:v"}),
}


@pytest.mark.parametrize(("formula", "column", "options"), CASES.values(), ids=CASES)
def test_text_is_read_one_way(formula, column, options):
    data = DATA.assign(v=column)
    near, far = fit(formula, data, **options), fit(formula, halves(data), **options)
    pd.testing.assert_series_equal(far.params, near.params, rtol=1e-8)
    assert_allclose(far.bse, near.bse, rtol=1e-8)
    assert far.model.sample.notes == near.model.sample.notes


def test_two_formats_are_refused_as_in_pandas():
    data = DATA.assign(v=DECIMALS.where(FIRST, DECIMALS.str.replace(".", ",")))
    with pytest.raises(DataError, match="comma that could mark"):
        read("y ~ v", halves(data))


def test_one_telling_value_among_thousands():
    rows = np.arange(6000)
    text = [f"{1 + row // 1000}.{row % 1000:03}" for row in rows]
    text[4321] = "2,5"
    data = pd.DataFrame({"y": text, "w": rows % 2})
    assert read("y ~ 1", halves(data)).outcome_mean == pytest.approx(4000, abs=2)


def test_the_index_as_clusters():
    assert read("y ~ x1", halves(DATA.set_index("site")), cluster="site").n_clusters == 30


def shrink(part):
    return part.iloc[next(PASSES) % 50 :]


def jitter(part):
    return part.assign(y=part.y + next(PASSES))


@pytest.mark.parametrize("change", [shrink, jitter])
def test_partitions_that_change_between_passes(change):
    with pytest.raises(DataError, match="other rows than in an earlier pass"):
        read("y ~ x1", halves(DATA).map_partitions(change, meta=DATA[:0]))


@pytest.mark.parametrize("where", ["y ~ high(x1)", "high(y) ~ x1", "y ~ I(k > k.median())"])
def test_a_term_that_learns_is_refused(where):
    with pytest.raises(FormulaError, match="all the rows at once"):
        read(where, halves(DATA), names={"high": lambda v: v > v.median()})


def test_predicting_partition_by_partition():
    res = fit("y ~ log(x2 - 1) + g + C(site % 2 + 7)", halves(DATA))
    assert_allclose(halves(DATA).map_partitions(res.predict).compute(), res.predict(DATA))
    with pytest.raises(DataError, match="level 'z'"):
        halves(DATA.assign(g="z")).map_partitions(res.predict).compute()
