"""Results beside statsmodels' regressions, and beside pyfixest's in maketables."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

from hetstats import DataError, HetTest, load
from tests.helpers import each_test, fit, people

DATA = people()


def series(formula="y ~ x1 + x2", cov_type="HC3", data=DATA, **options):
    model = HetTest.from_formula(formula, data, **{"treat": "w", "degree": 1, **options})
    return model.fit(reps=0, adjustment="series", cov_type=cov_type)


def pair(kind):
    """Our fit, and the same regression by statsmodels."""
    formula = "y ~ w * (x1 + x2)"
    if kind == "weights":
        return series(weights="wt"), smf.wls(formula, DATA, weights=DATA.wt).fit(cov_type="HC3")
    if kind == "clusters":
        clustered = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.site}, "use_t": True}
        return series(cluster="site", cov_type="HC1"), smf.ols(formula, DATA).fit(**clustered)
    return series(cov_type=kind), smf.ols(formula, DATA).fit(cov_type=kind)


@pytest.mark.parametrize("kind", ["HC0", "HC3", "weights", "clusters"])
def test_restrictions_agree_with_statsmodels(kind):
    res, ols = pair(kind)
    ours, theirs = "Intercept + 2 * x2 = 1, x1 = x2", "w + 2 * w:x2 = 1, w:x1 = w:x2"
    for use_t in (None, True, False):
        found, expected = res.t_test(ours, use_t=use_t), ols.t_test(theirs, use_t=use_t)
        assert_allclose(found.summary_frame(), expected.summary_frame(), rtol=1e-7)
    matrix = np.array([[1, 0, 2], [0, 1, -1]]), [1, 0]
    for found, expected in (
        (res.wald_test(ours), ols.wald_test(theirs, scalar=True)),
        (res.wald_test(matrix, use_f=False), ols.wald_test(theirs, use_f=False, scalar=True)),
        (res.f_test(ours), ols.f_test(theirs)),
        (res.as_interacted().f_test(theirs), ols.f_test(theirs)),
    ):
        assert_allclose([found.statistic, found.pvalue], [expected.statistic, expected.pvalue])
        assert found.df_denom == expected.df_denom


def test_all_the_slopes_together_are_the_test_of_a_constant_effect_in_any_units():
    res = series(data=DATA.assign(x2=DATA.x2 * 1e4), degree=3)
    slopes = [f"{name} = 0" for name in res.params.index[1:]]
    assert_allclose(res.wald_test(slopes).statistic, res["constant"].statistic, rtol=1e-6)
    assert_allclose(res.wald_test("x1 = 0, 2 * x1 = 0").pvalue, res.pvalues["x1"])


@pytest.mark.parametrize(
    "restriction, message",
    [
        ("x3 = 0", "equations in Intercept, x1, x2"),
        ([[1, 0]], "3 columns"),
        ([[1, np.nan, 0]], "finite"),
    ],
)
def test_a_bad_restriction_is_explained(restriction, message):
    with pytest.raises(DataError, match=message):
        series().wald_test(restriction)


@pytest.mark.parametrize(
    "ours, options, theirs",
    [
        ("x1 + x2", {"degree": 2}, "w * (x1 * x2 + I(x1 ** 2) + I(x2 ** 2))"),
        ("x1 + g", {}, "w * (x1 + g)"),
        ("x1", {"treat": "g", "reference": "a"}, "g * x1"),
    ],
)
def test_the_interacted_view_has_a_regressions_names(ours, options, theirs):
    res, ols = series(f"y ~ {ours}", **options), smf.ols(f"y ~ {theirs}", DATA)
    view, ols = res.as_interacted(), ols.fit(cov_type="HC3")
    assert_allclose(view.params, ols.params[view.params.index])
    assert_allclose(view.bse, ols.bse[view.params.index])
    assert "Intercept" in res.params.index[0]
    cells = summary_col([ols, view], stars=True).tables[0].loc[view.params.index]
    assert cells.iloc[:, 0].tolist() == cells.iloc[:, 1].tolist()


def test_the_view_can_be_renamed_for_a_boolean_treatment():
    data = DATA.assign(w=DATA.w == 1)
    view, ols = series("y ~ x1", data=data).as_interacted(), smf.ols("y ~ w * x1", data).fit()
    renamed = view.rename({"w": "w[T.True]"})
    assert_allclose(renamed.params, ols.params[renamed.params.index])
    with pytest.raises(DataError, match="not one of 'w', 'x1'"):
        view.rename({"treat": "w"})


def test_maketables_sets_our_column_beside_pyfixests(tmp_path):
    maketables, pyfixest = pytest.importorskip("maketables"), pytest.importorskip("pyfixest")
    res = series(absorb="g", cluster="site")
    res.save(tmp_path / "fit.json")
    theirs = pyfixest.feols("y ~ w * (x1 + x2) | g", DATA, vcov={"CRV1": "site"})
    columns = [theirs, res.as_interacted(), res, load(tmp_path / "fit.json")]
    cells = maketables.ETable(columns, coef_fmt="b:.3f").df.droplevel(0)
    slope, average = f"{theirs.coef()['w:x1']:.3f}", f"{res.ate:.3f}"
    assert cells.loc["w × x1"].tolist() == [slope, slope, "", ""]
    assert cells.loc["w"].tolist()[2:] == [average, average]
    assert cells.loc["x1"].tolist()[1:] == [""] * 3
    assert len(set(cells.loc["g"])) == len(set(cells.loc["Observations"])) == 1
    pvalue = f"{res['constant'].pvalue:.3f}"
    assert cells.loc["p: Effect is the same for all X"].tolist() == ["-", *[pvalue] * 3]


@each_test
def test_maketables_shows_any_tests_pvalues(test):
    maketables = pytest.importorskip("maketables")
    res, ols = fit(test, DATA), smf.ols("y ~ w", DATA).fit()
    cells = maketables.ETable([ols, res], model_stats=list(res)).df.loc["stats"]
    assert cells.iloc[:, 1].tolist() == [f"{row.pvalue:.3f}" for row in res.values()]
