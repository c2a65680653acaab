"""Terms are coded as patsy codes them, and a large interaction is coded or refused at once."""

import numpy as np
import pandas as pd
import patsy
import pytest

from hetstats import DataError, FormulaError, HetTest, limits
from tests.inputs.helpers import DATA, columns_of, read


def test_random_formulas_have_patsys_columns():
    rng = np.random.default_rng(0)
    data = DATA.assign(**{name: rng.choice(list("pq"), len(DATA)) for name in "abc"})
    names = ["a", "b", "c", "C(g, Sum)", "x1", "x2"]
    for _ in range(40):
        terms = [rng.choice(names, rng.integers(1, 5), replace=False) for _ in range(3)]
        right = " + ".join(map(":".join, terms))
        expected = patsy.dmatrix(right, data, return_type="dataframe").drop(columns="Intercept")
        pd.testing.assert_frame_equal(columns_of(right, data), expected, check_like=True)


def test_ten_factors_make_one_column_for_each_cell_but_one():
    right = ":".join(f"C(k > {10 + 8 * step})" for step in range(10))
    assert columns_of(right).shape[1] == 2**10 - 1


def test_factors_with_one_level_count_towards_the_limit():
    with pytest.raises(DataError, match="cells in an interaction"):
        read("y ~ " + ":".join(f"C(k > {-step})" for step in range(40)))


@pytest.mark.parametrize("contrast", ["[3, 2, 1]", "[[1], [0]]", "Treatment(7)"])
def test_a_contrast_that_does_not_fit(contrast):
    with pytest.raises(FormulaError, match="levels="):
        read(f"y ~ C(g, {contrast})")


def test_the_matrix_limit_follows_the_memory(monkeypatch):
    rows = np.arange(200_000)
    data = pd.DataFrame({"y": np.sin(rows), "w": rows % 2, "site": rows % 999})
    monkeypatch.setattr(limits, "usable_memory", lambda: 4 * 10**9)
    with pytest.raises(DataError, match="200,000 by 998. for 4.0 GB of memory"):
        HetTest.from_formula("y ~ C(site)", data, treat="w")
