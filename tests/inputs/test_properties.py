"""What must hold for any data: invariances, and no error but our own."""

import contextlib

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from hetstats import AdaptiveTest, DataError, FormulaError, HetTest
from tests.helpers import TESTS, assert_same, design_roles, each_test, fit, people

SEEDED = {"derandomize": True, "deadline": None, "database": None}


@each_test
@settings(max_examples=15, **SEEDED)
@given(
    seed=st.integers(0, 99),
    scale=st.sampled_from([1e-9, 0.01, 3.0, 1e12]),
    origin=st.floats(-1e3, 1e3),
    weight=st.sampled_from([1e-12, 7.0, 1e9]),
    dtype=st.sampled_from(["int8", "Int64", "float32", "object", "str"]),
    cluster=st.sampled_from([None, "site"]),
)
def test_order_index_dtype_and_units_are_irrelevant(
    test, seed, scale, origin, weight, dtype, cluster
):
    data = people(160, seed).assign(y=lambda d: d.y.round(1))
    other = data.assign(x1=scale * (data.x1 + origin), wt=weight * data.wt, k=data.k.astype(dtype))
    other = other.sample(frac=1, random_state=seed).set_axis(np.arange(160) % 7)
    options = {"formula": "y ~ x1 + k", **design_roles(test, cluster)}
    options |= {} if test is AdaptiveTest else {"degree": 2}
    assert_same(fit(test, other, **options), fit(test, data, **options))


KINDS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "huge": lambda rng, n: rng.normal(size=n) * 1e60,
    "tiny": lambda rng, n: rng.normal(size=n) * 1e-60,
    "binary": lambda rng, n: rng.integers(2, size=n),
    "rare": lambda rng, n: rng.random(n) < 0.06,
    "counts": lambda rng, n: rng.poisson(1, n),
    "gaps": lambda rng, n: np.where(rng.random(n) < 0.3, np.nan, rng.random(n)),
    "constant": lambda rng, n: np.ones(n),
    "labels": lambda rng, n: rng.choice(["a", "b", "c "], n),
    "category": lambda rng, n: pd.Categorical(rng.choice(["u", "v"], n), ["t", "u", "v"]),
    "mixed": lambda rng, n: rng.choice(np.array([1, "2", None, "x", 2.5], dtype=object), n),
    "dates": lambda rng, n: pd.to_datetime(rng.integers(3, size=n), unit="D"),
    "empty": lambda rng, n: [None] * n,
}
TERMS = ["a", "b", "C(a)", "a:b", "C(a):C(b)", "log(b)", "I(a^2)", "poly(b, 2)", "bs(a, df=3)"]
TERMS += ["powers(a, b)", "I(a > 0)", "center(b)", "1", ".", "a/b", "c"]


def usually(kind):
    return st.sampled_from([kind] * 30 + list(KINDS))


@settings(max_examples=600, **SEEDED)
@given(
    test=st.sampled_from(TESTS),
    n=st.sampled_from([60, 60, 60, 25, 25, 9, 4, 1, 0]),
    seed=st.integers(0, 999),
    kinds=st.fixed_dictionaries(
        {"y": usually("normal") | usually("counts"), "w": usually("binary") | usually("rare")}
        | dict.fromkeys("abc", st.sampled_from(list(KINDS)) | usually("normal") | usually("rare"))
    ),
    terms=st.lists(st.sampled_from(TERMS), min_size=1, max_size=3),
    role=st.sampled_from(
        [None, None, None, "cluster", "weights", "instrument", "event", "controls"]
    ),
)
def test_any_frame_and_formula_give_a_result_or_our_own_error(test, n, seed, kinds, terms, role):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({name: KINDS[kind](rng, n) for name, kind in kinds.items()})
    try:
        res = fit(test, data, "y ~ " + " + ".join(terms), **({role: "c"} if role else {}))
    except (DataError, FormulaError):
        return
    for row in res.values():
        assert (0 < row.pvalue <= 1 and np.isfinite(row.statistic)) or row.reason
    assert max(map(len, str(res.summary()).splitlines())) >= 78
    if test is HetTest:
        for follow_up in (
            res.modifiers,
            res.effect_sd,
            lambda: res.subgroups("c"),
            lambda: res.get_prediction(data).summary_frame(),
        ):
            with contextlib.suppress(DataError, FormulaError):
                follow_up()


@settings(max_examples=300, **SEEDED)
@given(
    st.lists(
        st.sampled_from([*"~+-*/:^()`.|&!,'[] 012", "x1", "g", "y", "log(", "I(", "C("]), max_size=8
    )
)
def test_any_text_is_a_formula_or_our_own_error(tokens):
    try:
        model = HetTest.from_formula("y ~ " + "".join(tokens), people(60), treat="w")
    except (DataError, FormulaError) as error:
        assert str(error)
    else:
        assert model.nobs == 60
