import numpy as np
import patsy
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import hetstats
from hetstats import FormulaError, HetTest, powers  # noqa: F401
from tests.helpers import people

DATA = people(600)


def model(formula, data=DATA, **options):
    return HetTest.from_formula(formula, data, treat="w", **options)


def test_indicators_have_no_powers_and_a_factor_no_products():
    names = model("y ~ x1 + g + I(k > 50)", degree=2).exog_names
    assert len(names) == 11 and [name for name in names if "^" in name] == ["x1^2"]
    assert "g[T.b]:g[T.c]" not in names


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_the_count_of_terms_is_exact(degree):
    covariates = model("y ~ x1 + x2 + g + I(k > 50)").sample.covariates
    assert covariates.count_terms(degree) == len(covariates.series(degree))


@pytest.mark.parametrize(("arm", "degree"), [(35, 1), (36, 2), (99, 2), (100, 3)])
def test_the_automatic_degree_starts_from_the_smaller_arm(arm, degree):
    assert (
        model("y ~ x1 + x2", DATA.assign(w=DATA.index < arm)).sample.series(None).degree == degree
    )


@pytest.mark.parametrize(
    "terms", ["x1 * x2", "bs(x1, df=4)", "poly(x1, 2)", "x2 + log(x2)", "powers(x1)"]
)
def test_a_spelt_out_series_is_taken_as_written(terms):
    assert model(f"y ~ {terms}").degree == 1


@pytest.mark.parametrize(
    "terms", ["g * x1", "g:x1", "g:C(k > 50)", "g / x1", "C(g, Sum) + x1", "C(g, Treatment('c'))"]
)
def test_terms_are_coded_as_patsy_codes_them(terms):
    ours = model(f"y ~ {terms}", degree=1).sample
    expected = patsy.dmatrix(terms, DATA, return_type="dataframe").drop(columns="Intercept")
    names = [
        name.replace("[T.1]", "[T.True]").replace("[0]", "[False]").replace("[1]", "[True]")
        for name in ours.covariates.names
    ]
    assert_allclose(ours.rows.covariates, expected[names])
    assert len(names) == expected.shape[1]


def test_powers_works_in_statsmodels_and_remembers_its_scaling():
    ours = smf.ols("y ~ powers(x1, g, degree=2)", DATA).fit()
    spelt = smf.ols("y ~ x1 * g + I(x1**2)", DATA).fit()
    assert len(ours.params) == len(spelt.params)
    assert_allclose(ours.predict(DATA.head(3)), spelt.predict(DATA.head(3)))


@pytest.mark.parametrize(
    "terms", ["poly(x1, 3)", "poly(x1, 3, raw=TRUE)", "hetstats.powers(x1, degree=3)"]
)
def test_transforms_predict_with_what_they_learnt(terms):
    assert hetstats.powers is powers
    expected = model("y ~ x1", degree=3).fit(reps=0).predict().head(3)
    assert_allclose(model(f"y ~ {terms}").fit(reps=0).predict(DATA.head(3)), expected)


def test_poly_is_orthonormal():
    columns = model("y ~ poly(x1, 3)").sample.rows.covariates
    assert_allclose(columns.T @ columns, np.eye(3), atol=1e-12)


def test_a_term_that_would_change_on_new_rows_is_refused():
    with pytest.raises(FormulaError, match="depends on all the rows"):
        model("y ~ I(x1 - x1.mean())").fit(reps=0).predict(DATA.head())
