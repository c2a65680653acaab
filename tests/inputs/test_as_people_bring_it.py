"""Untidy input, against all five tests: the same result as tidy input, or a clear error."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from hetstats import (
    DataError,
    DistributionTest,
    FormulaError,
    HetStatsWarning,
    HetTest,
    ProjectionTest,
    RandomizationTest,
    UnobservedHetTest,
)
from tests.helpers import (
    TESTS,
    assert_same,
    design_roles,
    each_paper,
    each_test,
    fit,
    people,
    quickly,
    text_of,
)

DATA = people()


def with_gap(column, row=5):
    return DATA.assign(**{column: DATA[column].mask(DATA.index == row)})


@each_test
@pytest.mark.parametrize("column", ["y", "x1", "g", "w", "site", "wt"])
def test_a_missing_value_drops_its_row_everywhere(test, column):
    options = {"formula": "y ~ x1 + g", **design_roles(test)}
    if test is RandomizationTest:
        options = {"formula": "y ~ x1 + g", "strata": "site // 3", "modifiers": "wt"}
    res = fit(test, with_gap(column), **options)
    assert_same(res, fit(test, DATA.drop(5), **options))
    assert res.nobs == 239 and f"1 row with missing values ({column}: 1)" in text_of(res)
    with pytest.raises(DataError, match=f"missing values .{column}: 1"):
        fit(test, with_gap(column), missing="raise", **options)


@pytest.mark.parametrize("test", [HetTest, DistributionTest, UnobservedHetTest])
def test_a_missing_instrument(test):
    options = {"treat": "d", "instrument": "w"}
    assert_same(fit(test, with_gap("w"), **options), fit(test, DATA.drop(5), **options))


def test_the_event_flag():
    data = DATA.assign(ended=(DATA.k > 30).astype("boolean").mask(DATA.index == 5))
    assert_same(
        fit(DistributionTest, data, event="ended"),
        fit(DistributionTest, DATA.drop(5), event="k > 30"),
    )
    with pytest.raises(DataError, match="must be 0/1.*such as 2"):
        fit(DistributionTest, DATA, event="1 + d")


@each_test
@pytest.mark.parametrize("term", ["center(x2)", "standardize(x2)", "bs(x2, df=4)", "I(x2 > 2)"])
def test_a_missing_value_under_a_transform(test, term):
    assert_same(*(fit(test, data, f"y ~ x1 + {term}") for data in (with_gap("x2"), DATA.drop(5))))


FORMS = {
    "nullable": lambda d: d.convert_dtypes().astype({"w": "boolean"}),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "arrow table": pa.Table.from_pandas,
    "objects": lambda d: d.astype(object),
    "polars": pl.from_pandas,
    "dict": lambda d: d.to_dict("list"),
    "duplicate index": lambda d: d.set_axis([0] * len(d)),
    "multi-level index": lambda d: d.set_index(["site", "k"], drop=False),
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "unused level": lambda d: d.astype({"g": pd.CategoricalDtype(["0", "a", "b", "c"])}),
    "stray spaces": lambda d: d.assign(g=d.g.where(d.k > 50, d.g + " ")),
    "digits as text": lambda d: d.assign(k=d.k.astype(str), x1=d.x1.map(repr).replace("nan", ".")),
    "dollars": lambda d: d.assign(k=(100 * d.k).map("${:,}.00".format)),
    "decimal commas": lambda d: d.assign(k=(d.k / 10).map(str).str.replace(".", ",")),
}


@each_test
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_data_gives_the_same_result(test, form):
    data = with_gap("x1")
    assert_same(*(fit(test, own, "y ~ x1 + k + g") for own in (FORMS[form](data), data)))


@each_test
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("y ~ I(small^2)", "y ~ I(k * k)"),
        ("y ~ (x1 + x2)^2", "y ~ x1 + x2 + x1:x2"),
        ("y ~ log(x2)", "y ~ np.log(x2)"),
        ("y ~ factor(g)", "y ~ g"),
        ("y ~ as.factor(k > 50)", "y ~ I(1 * (k > 50))"),
        ("y ~ `my var` + x.2 + class", "y ~ x1 + x2 + k"),
        ("y ~ I(x1 > 0 & !(x2 > 4)) + k", "y ~ I(((x1 > 0) * 1) * (x2 <= 4)) + k"),
        ("y ~ x1 + x2 + I(2 * twin) + one", "y ~ x1 + x2"),
    ],
)
def test_r_habits_and_redundant_columns(test, written, meant):
    extra = {"my var": DATA.x1, "x.2": DATA.x2, "class": DATA.k, "twin": DATA.x1, "one": 1}
    data = DATA.assign(small=DATA.k.astype("int8"), **extra)
    assert_same(fit(test, data, written), fit(test, data, meant))


@each_test
def test_the_dot_leaves_out_columns_with_other_roles(test):
    roles = design_roles(test)
    data = DATA[["y", "w", "x1", "x2", "k", *roles.values()]]
    assert_same(fit(test, data, "y ~ . - k", **roles), fit(test, data, **roles))


@each_paper
def test_poly_is_taken_as_written(test):
    assert "as written, K = 3" in text_of(fit(test, DATA, "y ~ poly(x1, 2)"))


@each_test
@pytest.mark.parametrize("power", ["x1**2", "x1^2"])
def test_a_bare_power_is_warned_of(test, power):
    with pytest.warns(HetStatsWarning, match=r"I\(x1\*\*2\)"):
        fit(test, DATA, f"y ~ x2 + {power}")


@each_test
def test_a_boolean_outcome(test):
    if test is UnobservedHetTest:
        with pytest.raises(DataError, match="binary"):
            fit(test, DATA.assign(y=DATA.y > 1))
    else:
        assert_same(*(fit(test, DATA.assign(y=(DATA.y > 1).astype(kind))) for kind in (bool, int)))


@each_test
@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    "labels",
    [
        (False, True),
        (1, 2),
        ("no ", "Yes"),
        ("control", "treated"),
        ("placebo", "drug"),
        ("untrained", "trained"),
    ],
)
def test_the_right_arm_is_treated(test, labels, dtype):
    res = fit(test, DATA.assign(w=DATA.w.map(dict(enumerate(labels))).astype(dtype)))
    assert_same(res, fit(test, DATA))
    assert f"reference: {labels[1]} / {str(labels[0]).strip()}" in text_of(res)


@each_test
def test_treated_overrides_and_unknown_labels_are_warned_of(test):
    assert_same(fit(test, DATA, treated=0), fit(test, DATA, treat="1 - w"))
    with pytest.warns(HetStatsWarning, match="'b' is taken as treated"):
        fit(test, DATA, treat="g", subset="g != 'c'")


@each_test
def test_a_treatment_with_three_levels(test):
    picked = fit(test, DATA, treat="g", treated="a", reference="c")
    assert_same(picked, fit(test, DATA[DATA.g != "b"], treat="g == 'a'"))
    if test in (HetTest, UnobservedHetTest):
        assert fit(test, DATA, treat="g", reference="c").nobs == 240
    else:
        with pytest.raises(DataError, match="'a', 'b', 'c'"):
            fit(test, DATA, treat="g", reference="c")


@each_test
def test_a_level_in_one_arm_and_dropped_columns_are_named(test):
    with pytest.warns(HetStatsWarning) as caught:
        res = fit(test, DATA.assign(one=1).query("g != 'a' or w == 1"), "y ~ x1 + g + one")
    assert "No row with w = 0 has g = a" in str(caught[0].message)
    assert "collinear: one" in text_of(res) and res.summary_frame()["pvalue"].notna().all()


@each_test
@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("y ~ x1 - 1", {}, FormulaError, "intercept"),
        ("y ~ 0 + g", {}, FormulaError, "intercept"),
        ("y ~ x1 * C(w)", {}, FormulaError, "treatment w is also on the right"),
        ("y ~ x1 + copy", {}, DataError, "determine w exactly"),
        ("y ~ x1 + (1 | site)", {}, FormulaError, "fixed effects to absorb"),
        ("x1 + x2", {}, FormulaError, "no outcome"),
        ("y ~ x1 +", {}, FormulaError, "Cannot read"),
        ("y ~ x1", {"treat": "g"}, DataError, "3 levels: 'a', 'b', 'c'"),
        ("y ~ x1", {"treat": None}, DataError, "treat="),
        ("y ~ ambiguous", {}, DataError, r"'\d,\d00' has a comma"),
        ("y ~ topcoded", {}, DataError, "'90 or more' is not a number"),
        ("y ~ code", {}, DataError, "'010' starts with a zero"),
        ("y ~ mass", {}, DataError, "'10 kg' is not a number"),
        ("y ~ stata_date", {}, DataError, "dates.*'01Apr2020'"),
        ("Surv(k, d) ~ x1", {}, FormulaError, "event="),
        ("y ~ x1", {"cluster": "site * k"}, DataError, "one-way"),
        ("y ~ x1", {"reps": 9}, DataError, "option of .fit"),
        ("y ~ date", {}, DataError, "dates.*'2020-01-01"),
        ("y ~ text_date", {}, DataError, "dates.*'2020-01-01"),
        ("y ~ name", {}, DataError, "240 different labels, such as 'p0'"),
        ("g ~ x1", {}, DataError, "must be numbers, but holds 'a'"),
        ("y ~ endless", {}, DataError, "endless is infinite or undefined in 1 row"),
        ("y ~ log(d)", {}, DataError, f"in {(DATA.d == 0).sum()} rows"),
        ("log(y) ~ x1", {}, DataError, f"in {(DATA.y < 0).sum()} rows"),
        ("y ~ x1 + stie", {}, FormulaError, "Did you mean 'site'"),
        ("y ~ x1", {"cluster": "stie"}, FormulaError, "Did you mean 'site'"),
        ("y ~ x1", {"clusters": "site"}, DataError, "Did you mean 'cluster'"),
        ("y ~ x1", {"missing": "rase"}, DataError, "Did you mean 'raise'"),
        ("y ~ x1", {"treated": 2}, DataError, "not a level"),
        ("y ~ x1", {"degree": 1.5}, DataError, "whole number"),
        ("I(0 * y) ~ x1", {}, DataError, "constant"),
        ("y ~ x1", {"subset": "w == 1"}, DataError, "one arm is empty"),
        ("y ~ x1", {"subset": "k > 1000"}, DataError, "No rows are left"),
        ("y ~ x1", {"cluster": "w"}, DataError, "1 cluster"),
        ("y ~ x1", {"weights": "x1"}, DataError, "negative"),
        ("y ~ x1", {"weights": "0 * wt"}, DataError, "zero"),
        ("y ~ x1", {"weights": np.ones(7)}, DataError, "7 values"),
    ],
)
def test_a_fault_gets_an_error_that_names_it(test, formula, options, error, message):
    dates = pd.date_range("2020-01-01", periods=240)
    data = DATA.assign(
        copy=DATA.w,
        ambiguous=(100 * DATA.k).map("{:,}".format),
        topcoded=DATA.k.astype(str).where(DATA.k < 90, "90 or more"),
        code=DATA.k.map("{:03}".format),
        mass=DATA.k.map("{} kg".format),
        stata_date=dates.strftime("%d%b%Y"),
        date=dates,
        text_date=dates.astype(str),
        name=[f"p{index}" for index in DATA.index],
        endless=DATA.x1.mask(DATA.index == 3, np.inf),
    )
    if test is RandomizationTest and "weights" in options:
        message = "cannot honour weights="
    elif test is RandomizationTest and message == "Too few rows":
        options = {"degree": 10}  # Its one regression has the rows of both arms.
    with pytest.raises(error, match=message):
        fit(test, data, formula, **options)


@each_paper
def test_a_series_needs_two_arms_and_the_rows_for_its_terms(test):
    with pytest.raises(DataError, match="continuous"):
        fit(test, DATA, "y ~ x1", treat="x2")
    with pytest.raises(DataError, match="Too few rows"):
        fit(test, DATA, "y ~ x1 + x2 + k", degree=8)


@pytest.mark.parametrize("test", [test for test in TESTS if "weights" in design_roles(test)])
def test_very_unequal_weights_are_warned_of(test):
    with pytest.warns(HetStatsWarning) as caught:
        fit(test, DATA, weights="exp(3 * x1)")
    assert "so unequal" in str(caught[0].message)


@each_test
def test_a_misspelt_fit_option(test):
    with pytest.raises(DataError, match="Did you mean 'reps'"):
        test.from_formula("y ~ x1", DATA, treat="w").fit(rep=9)


@pytest.mark.parametrize("test", [HetTest, DistributionTest, UnobservedHetTest])
def test_no_first_stage(test):
    data = pd.concat([DATA.assign(z=0), DATA.assign(z=1)])
    if test is HetTest:
        res = fit(test, data, instrument="z")
        assert "does not move" in res["constant"].reason and np.isnan(res.ate)
    else:
        with pytest.raises(DataError, match="no first stage"):
            fit(test, data, instrument="z")


@pytest.mark.parametrize("test", [DistributionTest, UnobservedHetTest, ProjectionTest])
def test_separation_and_poor_overlap(test):
    with pytest.raises(DataError, match="separation"):
        fit(test, DATA.assign(w=DATA.x1 > 0))
    with pytest.warns(HetStatsWarning, match="propensity runs from 0.00"):
        fit(test, DATA.assign(w=DATA.x1 + DATA.wt / 1.5 > 1), degree=1)


@each_test
def test_every_way_to_give_a_role(test):
    expected = fit(test, DATA, **design_roles(test))
    labels = [DATA.site.astype(str), pd.to_datetime(DATA.site, unit="D"), DATA.site + 2**60]
    for groups in [*labels, [(s, "x") for s in DATA.site], DATA.site[::-1], "~site"]:
        assert_same(fit(test, DATA, **design_roles(test, groups, list(DATA.wt))), expected)
    arrays = DATA.y, DATA[["x1", "x2"]].assign(const=1), DATA.w
    model = test(*arrays, **design_roles(test, DATA.site, DATA.wt))
    assert_same(model.fit(**quickly(test)), expected)
    for subset in (DATA.k > 20, DATA.index[DATA.k > 20], "k > 20"):
        assert_same(fit(test, DATA, subset=subset), fit(test, DATA[DATA.k > 20]))
    if "weights" in design_roles(test):
        assert_same(fit(test, DATA, weights="k > 20"), fit(test, DATA[DATA.k > 20]))


@each_test
def test_the_frame_and_the_global_generator_are_left_alone(test):
    data, state = with_gap("x1"), np.random.get_state()[1].copy()  # noqa: NPY002
    model = test.from_formula("y ~ x1 + g", data, treat="w")
    first = model.fit(reps=49)
    pd.testing.assert_frame_equal(data, with_gap("x1"))
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    data.loc[:, "y"] = 0.0
    assert_same(model.fit(reps=49), first)
