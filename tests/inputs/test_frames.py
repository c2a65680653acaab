"""polars, Arrow and other holders of data give what pandas gives."""

import subprocess
import sys
from datetime import date, timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from hetstats import DataError, FormulaError, HetTest
from tests.inputs.helpers import DATA, columns_of, doubts, read, values_of

HOLDERS = {
    "arrow": pa.Table.from_pandas,
    "arrow in chunks": lambda d: pa.concat_tables(map(pa.Table.from_pandas, (d[:90], d[90:]))),
    "arrow batch": pa.RecordBatch.from_pandas,
    "arrow arrays": lambda d: {name: pa.array(column) for name, column in d.items()},
    "arrow dtypes": lambda d: pa.Table.from_pandas(d).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_pandas,
    "polars lazy": lambda d: pl.from_pandas(d).lazy(),
    "polars series": lambda d: pl.from_pandas(d).to_dict(),
}
each_holder = pytest.mark.parametrize("hold", HOLDERS.values(), ids=HOLDERS)
GAPS = DATA.index % 4 == 0
LONG_IDS = pd.Series(10**17 + DATA.index // 4, dtype="Int64").mask(DATA.index == 0)


@each_holder
@pytest.mark.parametrize("dtype", ["category", "boolean", "Int8", "Float32", "string"])
def test_a_null_treatment_is_missing(hold, dtype):
    arm = DATA.w.map({0: "control", 1: "treated"}) if dtype in ("category", "string") else DATA.w
    sample = read("y ~ x1", hold(DATA.assign(w=arm.astype(dtype).mask(GAPS))))
    assert_array_equal(sample.rows.treatment, DATA.w[~GAPS])


@each_holder
def test_long_identifiers_stay_distinct(hold):
    data = hold(DATA.assign(home=LONG_IDS))
    assert read("y ~ x1", data, cluster="home").n_clusters == 60
    assert read("y ~ x1", data, subset=f"home != {10**17 + 1}").nobs == 235
    assert read("y ~ x1", data, cluster="home // 2").n_clusters == 30


def test_long_identifiers_in_a_list_and_as_floats():
    ids = [None, *LONG_IDS[1:].tolist()]
    assert read("y ~ x1", cluster=ids).n_clusters == 60
    assert "too long for its type" in doubts(read("y ~ x1", cluster=LONG_IDS.astype(float) * 99))


@each_holder
def test_categories_of_digits_stay_a_factor(hold):
    data = DATA.assign(code=(DATA.k % 3).astype(str).astype("category"))
    assert columns_of("code", hold(data)).shape[1] == 2


def test_declared_orders_are_kept():
    arm = DATA.w.map({0: "low", 1: "high"})
    enum = pl.Series(arm.tolist(), dtype=pl.Enum(["low", "high"]))
    ordered = arm.astype(pd.CategoricalDtype(["low", "high"], ordered=True))
    for treat in (enum, pa.array(ordered), pa.chunked_array([pa.array(ordered)])):
        assert_array_equal(read("y ~ x1", treat=treat).rows.treatment, DATA.w)
    codes = pa.Table.from_pandas(DATA.assign(code=pd.Categorical(DATA.k % 3, [2, 0, 1])))
    assert list(columns_of("code", codes)) == ["code[T.0]", "code[T.1]"]


def test_a_null_among_a_dictionarys_values():
    words = pa.array(DATA.g.mask(GAPS)).dictionary_encode(null_encoding="encode")
    assert read("y ~ x1", cluster=words).nobs == 180


def test_only_the_columns_in_use_are_read():
    data = pl.from_pandas(DATA).with_columns(
        both=pl.struct("x1", "k"), wide=pl.col("k").cast(pl.Int128), many=pl.concat_list("x1", "k")
    )
    assert_array_equal(values_of("wide", data), DATA.k)
    assert read("y ~ x1", data, controls=DATA.wt.to_numpy() ** 2).nobs == 240
    with pytest.raises(DataError, match="both holds lists or records"):
        read("y ~ both", data)


def test_polars_as_arrays():
    data = pl.from_pandas(DATA)
    expected = HetTest(DATA.y, DATA[["x1", "g"]], DATA.w).fit(reps=0)
    res = HetTest(data["y"], data["x1", "g"], data["w"]).fit(reps=0)
    pd.testing.assert_series_equal(res.params, expected.params)
    pd.testing.assert_series_equal(res.predict(data), expected.predict())


@pytest.mark.slow
def test_polars_needs_no_pyarrow_and_pandas_no_narwhals():
    script = """
import sys
sys.modules["pyarrow"] = None
import numpy as np, hetstats
rng = np.random.default_rng(0)
data = {"y": rng.normal(size=90), "w": [True, False, None] * 30, "g": list("ab") * 45}
assert hetstats.HetTest.from_formula("y ~ g", data, treat="w").nobs == 60
assert "narwhals" not in sys.modules
import polars as pl
for kind in (pl.String, pl.Categorical, pl.Enum(["b", "a"])):
    frame = pl.DataFrame(data).cast({"g": kind})
    assert hetstats.HetTest.from_formula("y ~ g", frame, treat="w").nobs == 60
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_named_index_level_is_a_column_but_not_part_of_the_dot():
    data = DATA[["y", "w", "x1", "site", "g"]].set_index(["site", "g"])
    assert read("y ~ .", data, cluster="site").n_clusters == 30
    assert list(columns_of(".", data)) == ["x1"]
    res = HetTest.from_formula("y ~ g", data, treat="w").fit(reps=0)
    assert_array_equal(res.predict(data), res.predict())
    assert_array_equal(res.subgroups("g").nobs, DATA.g.value_counts().sort_index())


def test_a_file_read_with_the_wrong_separator():
    with pytest.raises(FormulaError, match="sep=';'"):
        read("y ~ x", pd.DataFrame({"y;x;w": ["1;2;0"]}))


@pytest.mark.parametrize("kind", ["pandas", "arrays", "polars"])
def test_results_ignore_later_edits(kind):
    data = DATA[["y", "w", "x1", "x2"]].copy()
    if kind != "pandas":
        data = {name: column.to_numpy().copy() for name, column in data.items()}
        data = pl.DataFrame(data) if kind == "polars" else data
    cuts, mine = [-9, 0, 9], DATA.wt.to_numpy().copy()
    res = HetTest.from_formula("y ~ pd.cut(x1, cuts) + mine", data, treat="w").fit(reps=0)
    new = {"x1": [0.5], "mine": [1.0]}
    before = res.subgroups("x2"), res.predict(new), res.predict()
    cuts[1], mine[:] = 1, 0
    if kind == "pandas":
        data.loc[:, "x2"] = 0.0
    elif kind == "arrays":
        data["x2"][:] = 0
    else:
        data[np.arange(100), "x2"] = 0.0
    after = res.subgroups("x2"), res.predict(new), res.predict()
    assert all(one.equals(other) for one, other in zip(before, after, strict=True))


HOURS = pd.Series(pd.to_timedelta(DATA.index * 37 % 96, "h")).mask(DATA.index == 3)
# The clocks go forward on the second day.
LOCAL = pd.Timestamp("2020-03-07", tz="America/New_York") + HOURS


def assert_keeps(data, subset, expected):
    sample = read("y ~ x1", data, subset=subset, names={"date": date})
    assert_array_equal(sample.rows.outcome, DATA.y[expected & HOURS.notna()])


@each_holder
@pytest.mark.parametrize("zone", ["America/New_York", timezone(timedelta(hours=5))], ids=str)
def test_a_timestamp_keeps_its_time_zone(hold, zone):
    data = hold(DATA.assign(t=(local := LOCAL.dt.tz_convert(zone))))
    assert_keeps(data, "t.dt.hour < 12", local.dt.hour < 12)


@pytest.mark.parametrize("hold", [pd.DataFrame, *HOLDERS.values()], ids=["pandas", *HOLDERS])
def test_times_compare_with_text_in_every_holder(hold):
    data = hold(DATA.assign(t=LOCAL, day=LOCAL.dt.date, span=HOURS))
    assert_keeps(data, "t >= '2020-03-09'", LOCAL.dt.day >= 9)
    assert_keeps(data, "t != '2020-03-07 13:00'", HOURS.dt.total_seconds() != 13 * 3600)
    assert_keeps(data, "day != '2020-03-09'", LOCAL.dt.day != 9)
    assert_keeps(data, "day > '2020-03-08'", LOCAL.dt.day > 8)
    assert_keeps(data, "span >= '2 days'", HOURS.dt.days >= 2)


@each_holder
def test_a_column_of_dates_compares_with_a_date(hold):
    data = hold(DATA.assign(day=LOCAL.dt.date))
    assert_keeps(data, "day >= date(2020, 3, 9)", LOCAL.dt.day >= 9)
    assert_keeps(data, "day in [date(2020, 3, 9)]", LOCAL.dt.day == 9)


@pytest.mark.parametrize("hold", [pd.DataFrame, HOLDERS["arrow dtypes"]], ids=["numpy", "arrow"])
def test_dask_keeps_local_times(hold):
    parts = pytest.importorskip("dask.dataframe").from_pandas(hold(DATA.assign(t=LOCAL)), 3)
    sample = read("y ~ x1", parts, subset="t >= '2020-03-09' & t.dt.hour < 12")
    kept = (LOCAL.dt.day >= 9) & (LOCAL.dt.hour < 12)
    assert (sample.nobs, sample.outcome_mean) == pytest.approx((kept.sum(), DATA.y[kept].mean()))


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical])
@pytest.mark.parametrize("hold", [pl.DataFrame, pl.DataFrame.to_arrow], ids=["polars", "arrow"])
def test_labels_that_differ_after_a_nul_stay_apart(hold, kind):
    site = pl.Series([f"site\0{name}" for name in DATA.g], dtype=kind)
    sample = read("y ~ x1", hold(pl.from_pandas(DATA).with_columns(s=site)), cluster="s")
    assert sorted(np.bincount(sample.rows.cluster)) == sorted(DATA.g.value_counts())
