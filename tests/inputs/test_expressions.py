"""An expression means what it does in R, or in pandas if it is written in pandas' words."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hetstats import DataError, FormulaError, HetStatsWarning, HetTest
from tests.helpers import assert_same, each_test, fit
from tests.inputs import helpers
from tests.inputs.helpers import columns_of, doubts, read, values_of

DATA = helpers.DATA.assign(
    dose=np.float32([0, 0.1, 0.3])[np.arange(240) % 3],
    n=lambda d: d.k % 4,
    digits=lambda d: (d.k % 4).astype(str),
    code=lambda d: (d.k % 4).astype(str).astype("category"),
    day=pd.date_range("2020-01-01", periods=240),
)
x1, x2, k, n, g = (DATA[name] for name in ("x1", "x2", "k", "n", "g"))


def number(rng, depth):
    """A random expression as R writes it, and its value by pandas."""
    if depth == 0:
        name = rng.choice(["x1", "x2", "k", "n"])
        return name, DATA[name].astype(float)
    (a, u), (b, v), (c, t) = number(rng, depth - 1), number(rng, 0), condition(rng, depth - 1)
    d, s = condition(rng, 0)
    forms = [
        (f"({a} + {b} * 2)", u + v * 2),
        (f"({a} - {b} - 1)", u - v - 1),
        (f"(-{a}^2 / 50)", -(u**2) / 50),
        (f"(({c}) + ({d}))", t.astype(float) + s),
        (f"(({c}) - ({d}) * {b})", t.astype(float) - s * v),
        (f"(-({c}))", -t.astype(float)),
        (f"pmax({a}, 1, {b})", pd.concat([u, v], axis=1).max(axis=1).clip(lower=1)),
        (f"pmin({a}, {b}, 3)", pd.concat([u, v], axis=1).min(axis=1).clip(upper=3)),
        (f"ifelse({c}, {a}, {b})", u.where(t, v)),
        (f"log(abs({a}) + 1, 2)", np.log2(u.abs() + 1)),
        (f"as.integer({a} / 3)", (u / 3).astype(int).astype(float)),
        (f"round({a}, digits=1)", u.round(1)),
        (f"ceiling({a})", -(-u // 1)),
        (f"exp({c})", t.map({True: np.e, False: 1.0})),
    ]
    return forms[rng.integers(len(forms))]


def condition(rng, depth):
    if depth == 0:
        forms = [
            ("x1 > 0", x1 > 0),
            ("2 < x2 <= 4", (x2 > 2) & (x2 <= 4)),
            ("dose <= 0.1", DATA.dose <= 0.1),
            ("dose == 0.3", DATA.dose == 0.3),
            ("n in {1, 2}", n.isin([1, 2])),
            ("g not in ('a', 'c')", ~g.isin(["a", "c"])),
            ("g != 'b'", g != "b"),
            ("code == 1", n == 1),
        ]
    else:
        (a, u), (b, v) = condition(rng, depth - 1), condition(rng, 0)
        (c, t), (d, s) = condition(rng, 0), number(rng, depth - 1)
        forms = [
            (f"({a}) & {b}", u & v),
            (f"({a}) | {b} & {c}", u | (v & t)),
            (f"!({a}) || {b}", ~u | v),
            (f"~({a}) and {b}", ~u & v),
            (f"{d} >= 0.77", s >= 0.77),
        ]
    return forms[rng.integers(len(forms))]


def test_generated_expressions_agree_with_pandas():
    rng = np.random.default_rng(14)
    for _ in range(8):
        drawn = dict((number, condition)[rng.integers(2)](rng, 3) for _ in range(12))
        found = columns_of(" + ".join(f"I({text})" for text in drawn), DATA)
        for (text, expected), (_, column) in zip(drawn.items(), found.items(), strict=True):
            assert_allclose(column, expected.astype(float), rtol=1e-12, atol=1e-12, err_msg=text)


NAMES = {
    "chosen": {1, 2},
    "many": list(range(50, 5000)),
    "label": "2",
    "log": np.log,
    "twice": lambda values: 2 * values,
    "maximum": np.maximum,
}


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("log(x2, k)", np.log(x2) / np.log(k)),
        ("log(x2, base=10)", np.log10(x2)),
        ("as.integer(3 * x1)", (3 * x1).astype(int)),
        ("as.numeric(code)", n),
        ("I(n in chosen)", n.isin([1, 2])),
        ("I(k in many)", k >= 50),
        ("I(n in range(2))", n < 2),
        ("I(dose in [0.1])", DATA.index % 3 == 1),
        ("dose.between(0.05, 0.1)", DATA.index % 3 == 1),
        ("I(n != '1')", n != 1),
        ("I(digits == label)", n == 2),
        ("I((digits == '1') + digits)", n + (n == 1)),
        ("I(code in [1, 3])", n % 2),
        ("I(code == n % 2)", n < 2),
        ("I(day < '2020-02-01')", DATA.index < 31),
        ("I(day in ['2020-01-03'])", DATA.index == 2),
        ("I(x1 > 0 & log(x1) < 0)", x1.between(0, 1)),
        ("I(x1 < 0 | log(x1) < 0)", x1 < 1),
        ("ifelse(x1 > 0, ifelse(log(x1) > 0, 2, 1), 0)", (x1 > 0) * 1 + (x1 > 1)),
        ("np.where(np.log(x1) > 0, 1, 0)", x1 > 1),
        ("I(x1.diff() > 0)", x1.diff() > 0),
        ("np.divide(x1, n, out=np.zeros(240), where=np.asarray(n > 0))", (x1 / n).where(n > 0, 0)),
        ("x1.apply(lambda v: 1 if 0 < v < 1 else 0)", x1.between(0, 1)),
        ("np.array([v in 'ab' for v in g])", g != "c"),
        ("twice(x1).clip(0)", 2 * x1.clip(0)),
        ("n.apply(lambda v: v or 5)", n.replace(0, 5)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_value_of_a_term(term, expected):
    assert_allclose(values_of(term, DATA, names=NAMES), np.asarray(expected, float), rtol=1e-12)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("np.maximum(x1, 0, x2)", "would overwrite"),
        ("maximum(x1, 0, x2)", "would overwrite"),
        ("np.log(x2, k)", "would overwrite"),
        ("sqrt(x2, k)", r"sqrt\(\) takes 1"),
        ("max(x1, 0)", "write pmax"),
        ("I(g != 1)", "compares numbers with text"),
        ("I(g in [1, 2])", "compares numbers with text"),
        ("I(k == 'a')", "compares numbers with text"),
        ("I(k == g)", "compares numbers with text"),
        ("I(k > '50')", "orders numbers against text"),
        ("I(day == 2020)", "dates or time spans with a number"),
        ("I(!g)", "not true or false"),
        ("I(log(x1) > 0)", f"undefined in {(x1 < 0).sum()} rows"),
        ("I(!(log(x1) > 0))", "undefined"),
        ("ifelse(log(x1) > 0, 1, 0)", "undefined"),
        ("C(log(x1) > 0)", "gives no label"),
        ("as.numeric(factor(g))", "level codes"),
        ("is.na(x1)", "dropped first"),
        ("I(k %% 2)", "% for %%"),
        ("x1 + log(x2) | site", "HetTest.s formula"),
        ("x1 + (1 | site)", "HetTest.s formula"),
        ("x1 + (log(x2) | site)", "HetTest.s formula"),
        ("x1 | d ~ x2", "second ~.*instrument="),
        ("x1 + [d ~ x2]", "second ~.*instrument="),
        ("I(x1" + ".abs()" * 2000 + ")", "too deeply nested"),
        (":".join(["x1", "x2"] * 1000), "too deeply nested"),
    ],
    ids=lambda text: text[:30],
)
def test_what_cannot_match_r_is_refused(right, message):
    with pytest.raises((DataError, FormulaError), match=message):
        read(f"y ~ {right}", DATA, names=NAMES)


def test_no_function_writes_into_the_callers_data():
    def spoil(values):
        values[:] = values**2
        return values

    mine = x2.to_numpy().copy()
    found = columns_of("spoil(mine) + pmax(x1, 0, mine) + mine", names=locals())
    assert_array_equal(mine, x2)
    assert_allclose(found, np.column_stack([x2**2, np.maximum(x1, x2), x2]))


def test_a_sum_of_hundreds_of_columns():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(240, 600))).add_prefix("v")
    assert_allclose(values_of(f"I({' + '.join(wide)})", DATA.join(wide)), wide.sum(axis=1))


def test_factor_takes_rs_levels_and_labels():
    names = list(columns_of("factor(n, [3, 2, 1, 0])", DATA))
    assert [name[-4:] for name in names] == ["T.2]", "T.1]", "T.0]"]
    term = "factor(g, levels=['c', 'b', 'a'], labels=['lo', 'hi', 'hi'])"
    assert_array_equal(values_of(term), g != "c")
    assert_array_equal(columns_of("factor(g, Treatment('b'))"), pd.get_dummies(g)[["a", "c"]])


@pytest.mark.parametrize("name", ["आयु", "อายุ", "âge", unicodedata.normalize("NFD", "âge"), "µg"])
def test_names_in_any_script_and_form(name):
    assert_array_equal(values_of(unicodedata.normalize("NFC", name), DATA.assign(**{name: k})), k)


def test_a_term_that_minus_does_not_find():
    data = DATA[["y", "w", "x1", "wt"]]
    assert "'- wtt' takes nothing out" in doubts(read("y ~ . - wtt", data))
    assert not doubts(read("y ~ . - w", data))
    assert list(columns_of('. - Q("wt")', data)) == ["x1"]


def test_a_float32_level_can_be_named():
    sample = read("y ~ x1", DATA, treat="dose", treated=0.1, subset="dose <= 0.1")
    assert_array_equal(sample.rows.treatment, np.arange(160) % 2)


OWN = {
    "high": lambda v: v > v.median(),
    "capped": lambda v: v.clip(upper=v.quantile(0.99)),
    "tiny": lambda v: 1e-12 * (v - v.mean()),
    "cube": lambda v: v**3,
}


@pytest.mark.parametrize(
    "term",
    ["I(k > k.median())", "I(k > np.quantile(k, 0.9))", "I(k / max(k))", "k.rank()", "pd.cut(k, 3)"]
    + ["pd.qcut(k, 2)", "high(k)", "capped(x1)", "tiny(k)", "I(k - k[0])", "center(k - k.min())"],
)
def test_a_term_that_learns_is_not_recomputed_on_new_rows(term):
    res = HetTest.from_formula(f"y ~ {term}", DATA, treat="w", eval_env=OWN).fit(reps=0)
    with pytest.raises(FormulaError, match="all the rows at once"):
        res.predict(DATA[k > 60])


@pytest.mark.parametrize(
    "term",
    ["cube(x1)", "pd.cut(k, [0, 50, 100])", "np.max([x1, x2], axis=0)", "center(cube(x1))"]
    + ["g.str.count('a')", "g.cat.codes", "I(rank > 'c')", "C(dose)", "day.dt.month"]
    + ["I(sum([x1, x2]))", "C(month)"],
)
def test_a_term_that_works_row_by_row_predicts(term):
    data = DATA.assign(rank=pd.Categorical(g, list("cab"), ordered=True))
    data["month"] = data.day.dt.to_period("M").dt.start_time.dt.date
    res = HetTest.from_formula(f"y ~ {term}", data, treat="w", eval_env=OWN).fit(reps=0)
    new = data[g == "b"].astype({"rank": object}).assign(dose=lambda d: d.dose.map(float).round(1))
    assert_allclose(res.predict(new), res.predict()[g == "b"])


@each_test
def test_clusters_from_two_columns(test):
    data = DATA.assign(w=DATA.site % 2)
    expected = fit(test, data, cluster=DATA.site.astype(str) + g)
    assert_same(fit(test, data, cluster="site:g"), expected)


@pytest.mark.parametrize("written", ["site^n", "~ site ^ digits", "site:code", "site:I(k % 4)"])
def test_ways_to_cross_clusters(written):
    data = DATA.assign(site=DATA.site.mask(DATA.index == 0))
    sample = read("y ~ x1", data, cluster=written)
    assert_array_equal(sample.rows.cluster, data[1:].groupby(["site", "n"]).ngroup())


@pytest.mark.parametrize(
    "several", [["site", "g"], ("site", "g"), "site + g", "site, g", "site & g"]
)
def test_a_test_with_one_way_of_clustering_refuses_two(several):
    with pytest.raises(DataError, match="one-way.*'site:g'"):
        read("y ~ x1", cluster=several)


def test_subgroups_of_two_columns():
    res = HetTest.from_formula("y ~ x1", DATA, treat="w").fit(reps=0)
    expected = res.subgroups(g + DATA.digits)
    for by in (["g", "n"], "g:n"):
        found = res.subgroups(by)
        assert list(found.index) == list(DATA.groupby(["g", "n"]).groups)
        assert_allclose(found, expected)
    assert "('a', 0)" in str(found.summary()) and found.plot().axes
    with pytest.warns(HetStatsWarning, match="'d:n'"):
        assert len(res.subgroups("d * n")) == 4


@pytest.mark.parametrize(
    "given",
    [
        {"formula": "y ~ x1#x2"},
        {"formula": "y#x2 ~ x1"},
        {"formula": "y ~ x1 # x2"},
        {"formula": "y ~ x1  ## c.x2 + k"},
        {"formula": "y ~ C(g) # C(d)"},
        {"formula": "y ~ x1#misspelt"},
        {"formula": "y ~ x1 # sitte"},
        {"treat": "w#d"},
        {"weights": "wt#k"},
        {"controls": "i.g##i.d"},
        {"cluster": "I(site#k)"},
    ],
    ids=str,
)
def test_a_hash_never_cuts_an_expression_short(given):
    with pytest.raises(FormulaError, match="has a #"):
        read(**{"formula": "y ~ x1", **given})


@pytest.mark.parametrize(
    ("option", "written", "meant"),
    [
        ("subset", "k > 30  # adults", "k > 30"),
        ("subset", "k > 30 # k", "k > 30"),
        ("subset", "k > 20 # the adults' rows\n & x1 > 0", "k > 20 & x1 > 0"),
        ("formula", "y ~ x1  # k is left out, as in y ~ x | site", "y ~ x1"),
        ("formula", "y ~ x1 # + x2", "y ~ x1"),
        ("formula", "y ~ x1  # age\n + x2", "y ~ x1 + x2"),
        ("weights", "wt # sampling", "wt"),
        ("cluster", "site  # schools: see the codebook, p. 3", "site"),
        ("cluster", "site # g  # classes", "site:g"),
    ],
)
def test_a_comment_is_a_comment(option, written, meant):
    first, second = (read(**{"formula": "y ~ x1", option: own}) for own in (written, meant))
    assert first.n_clusters == second.n_clusters
    assert_array_equal(first.rows.covariates, second.rows.covariates)
    assert_array_equal(first.rows.case_weights, second.rows.case_weights)


def test_a_hash_may_be_in_a_name_or_a_label():
    data = DATA.assign(**{"# of kids": DATA.k, "arm#": DATA.w, "tag": "#" + DATA.g})
    sample = read("y ~ `# of kids`", data, treat="arm#", subset="tag == '#a'")
    assert_array_equal(sample.rows.covariates[:, 0], DATA.k[DATA.g == "a"])
