"""Absorbed fixed effects, against explicit indicators, statsmodels and pyfixest."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from hetstats import DataError, FormulaError, HetTest, VarianceTest, limits, linalg
from hetstats.estimation.fixed_effects import cells
from hetstats.inputs import absorbed as absorbing
from hetstats.inputs import sample
from tests.helpers import assert_same, people, text_of

DATA = people().assign(
    year=lambda d: d.index % 7, state=lambda d: d.site // 2, school=lambda d: d.k % 12
)


def het(data=DATA, formula="y ~ x1 + x2", cov_type="HC3", adjustment="series", **options):
    model = HetTest.from_formula(formula, data, **{"treat": "w", "degree": 1, **options})
    return model.fit(cov_type=cov_type, adjustment=adjustment, reps=19)


def assert_as_indicators(absorb, controls="1", **options):
    absorbed = het(absorb=absorb, controls=controls, **options)
    indicators = " + ".join(f"C({name})" for name in absorb)
    explicit = het(controls=f"{controls} + {indicators}", **options)
    assert absorbed.model.sample.absorbed and not explicit.model.sample.absorbed
    assert_same(absorbed, explicit)
    for name in ("params", "bse", "ate", "ate_se"):
        assert_allclose(getattr(absorbed, name), getattr(explicit, name), rtol=1e-6)
    for first, second in zip(absorbed.values(), explicit.values(), strict=True):
        if not first.reason:
            assert_allclose(first.null_distribution, second.null_distribution, 1e-6, 1e-9)
    return absorbed, explicit


@pytest.mark.parametrize(
    ("absorb", "options"),
    [
        (["site"], {}),
        (["site"], {"cov_type": "nonrobust"}),
        (["site"], {"cluster": "state", "weights": "wt"}),
        (["site"], {"cluster": "site", "treat": DATA.site % 2}),
        (["site"], {"select": "top-down", "degree": 2}),
        (["site", "year"], {"select": "bottom-up", "degree": 2, "controls": "state"}),
        (["year", "site"], {"cov_type": "HC1", "weights": "wt"}),
        (["site", "year"], {"cov_type": "HC1", "cluster": "site"}),
        (["site", "year"], {"cov_type": "HC2", "cluster": "school", "weights": "wt"}),
        (["site", "year"], {"treat": "g", "reference": "a", "controls": "k"}),
        (["site", "year", "state", "g"], {"formula": "y ~ x1 + state"}),
    ],
)
def test_every_number_is_that_of_explicit_indicators(absorb, options):
    assert_as_indicators(absorb, **options)


@pytest.mark.parametrize("options", [{}, {"treat": "d", "instrument": "w", "cluster": "school"}])
def test_so_are_subgroups_modifiers_and_bands(options):
    absorbed, explicit = assert_as_indicators(["site", "year"], weights="wt", **options)
    for table in (
        lambda res: res.subgroups("g"),
        lambda res: res.modifiers(),
        lambda res: res.get_prediction(DATA[:3]).summary_frame(),
    ):
        assert_allclose(table(absorbed), table(explicit), rtol=1e-6)


@pytest.mark.parametrize("cov_type", ["HC2", "HC3"])
def test_clusters_that_cut_across_many_levels(cov_type, monkeypatch):
    monkeypatch.setattr(cells, "FEW_CELLS", 2)
    # The last covariate is informed by one cluster, which gives that cluster leverage one.
    options = {"cluster": "school", "weights": "wt", "cov_type": cov_type}
    assert_as_indicators(["site", "year"], **options)
    assert_as_indicators(["site", "school"], formula="y ~ x1 + I(x2 * (school == 3))", **options)


@pytest.mark.parametrize("options", [{"weights": "wt"}, {"cluster": "school"}])
def test_rows_visited_in_order_of_level_give_the_same_numbers(options, monkeypatch):
    monkeypatch.setattr(sample, "CACHED_LEVELS", 3)
    monkeypatch.setattr(linalg, "BLOCK_CELLS", 40)
    assert_as_indicators(["site", "year"], **options)


def test_two_large_factors_are_iterated(monkeypatch):
    monkeypatch.setattr(limits, "CROSSED_LEVELS", 3)
    # Two sets of levels that no row links.
    data = DATA.assign(year=DATA.year + 7 * (DATA.site > 14))
    formula = "y ~ w * (x1 + x2) + C(site) + C(year)"
    wls = smf.wls(formula, data, weights=data.wt).fit()
    scale = (len(data) - 1) / wls.df_resid * 12 / 11
    robust = wls.get_robustcov_results("cluster", groups=data.school, use_correction=False)
    own = wls.params.index.str.startswith("w")
    res = het(data, absorb="site + year", cov_type="HC1", cluster="school", weights="wt")
    assert_allclose(res.params, wls.params[own], rtol=1e-8)
    assert_allclose(res.bse, np.sqrt(np.diag(robust.cov_params())[own] * scale), rtol=1e-8)
    with pytest.raises(DataError, match="leverage.*cov_type='HC1'"):
        het(data, absorb="site + year")


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "I(y > 1) ~ x1 + x2", "controls": "g + C(site) + k"},
        {"controls": "C(site) + k", "adjustment": "smooth", "trim": 0.3},
        {"controls": "C(site)", "adjustment": "smooth", "confounders": "k"},
    ],
)
def test_a_control_with_many_levels_is_absorbed_with_the_same_numbers(options, monkeypatch):
    data = DATA.assign(site=DATA.site.mask(DATA.index == 0, 99))
    explicit = het(data, **options)
    monkeypatch.setattr(absorbing, "MANY_LEVELS", 10)
    absorbed = het(data, **options)
    assert "Fixed effects: C(site)" in text_of(absorbed) and not explicit.model.sample.absorbed
    assert_same(absorbed, explicit)
    assert_allclose(
        absorbed["constant"].null_distribution, explicit["constant"].null_distribution, 1e-6
    )
    assert absorbed.average_effect().estimate == pytest.approx(explicit.average_effect().estimate)


def test_thousands_of_matched_pairs_are_a_regression_of_their_differences():
    data = people(5000).assign(pair=lambda d: d.index // 2, w=lambda d: d.index % 2)
    treated, control = (data[arm::2].reset_index() for arm in (1, 0))
    gaps = pd.DataFrame(
        {"y": treated.y - control.y, "x": treated.x1, "gap": treated.x1 - control.x1}
    )
    ols = smf.ols("y ~ x + gap", gaps).fit(cov_type="HC3")
    res = het(data, "y ~ x1", controls="C(pair)", cluster="pair")
    assert_allclose([res.params, res.bse], [ols.params[:2], ols.bse[:2]], rtol=1e-8)
    assert_same(res, het(data, "y ~ x1 | pair", cluster="pair"))


def test_every_way_to_write_them():
    expected, both = het(absorb="site + year"), DATA[["site", "year"]]
    for absorb in (["site", "year"], "~ C(year) + site", "site + year + site", both, both.values):
        assert_same(het(absorb=absorb), expected)
    assert_same(het(DATA[["y", "w", "x1", "x2", "site", "year"]], "y ~ . | site + year"), expected)
    assert_same(
        het(DATA.set_index(["site", "year"]), "y ~ x1 + x2 | site", absorb="year"), expected
    )
    assert_same(het(formula="y ~ x1 + x2 | g^year"), het(absorb=DATA.g + DATA.year.astype(str)))
    assert_same(het(DATA.rename(columns={"year": "a b"}), "y ~ x1 + x2 | site + `a b`"), expected)
    assert np.isfinite(het(absorb="site + year", treat="site > 9 & year > 3").ate)
    assert "Fixed effects: site (30), year (7)" in text_of(expected)


def test_singletons_are_dropped_in_turn_and_counted():
    data = DATA.copy()
    # Row 0 is alone in its site; without it, row 1 is alone in its year.
    data.loc[0, "site"], data.loc[[0, 1], "year"], data.loc[2, "site"] = 99, 99, np.nan
    res = het(data, "y ~ center(x1) + x2 | site + year")
    assert_same(res, het(DATA[3:], "y ~ center(x1) + x2 | site + year"))
    assert_allclose(res.predict(DATA[3:]), res.predict())
    assert res.nobs == 237 and "2 rows alone in a level" in text_of(res)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"absorb": "x1"}, "all 240 are singletons"),
        ({"absorb": "w"}, "treatment w is also in absorb="),
        ({"absorb": "stie"}, "Did you mean 'site'"),
        ({"absorb": "site * year"}, "site:year"),
        ({"absorb": "site[x1]"}, "slope"),
        ({"absorb": "site +"}, "Cannot absorb"),
        ({"formula": "y ~ x1 | site | year"}, "instrument="),
        ({"absorb": "site", "confounders": "k"}, "cannot honour absorbed"),
        ({"absorb": "site", "adjustment": Ridge()}, "learner cannot"),
        ({"absorb": DATA.index // 2, "treat": DATA.index % 2, "select": "top-down"}, "select="),
    ],
)
def test_what_cannot_be_honoured_is_refused(options, message):
    with pytest.raises((DataError, FormulaError), match=message):
        het(**options)


def test_other_tests_dask_and_doubly_robust_averages_refuse():
    with pytest.raises(DataError, match="Only HetTest absorbs"):
        VarianceTest.from_formula("y ~ x1", DATA, treat="w", absorb="site")
    with pytest.raises(FormulaError, match="HetTest's formula"):
        VarianceTest.from_formula("y ~ x1 | site", DATA, treat="w")
    with pytest.raises(DataError, match="Use ate"):
        het(absorb="site").average_effect()
    with pytest.raises(DataError, match="does not take a Dask"):
        het(pytest.importorskip("dask.dataframe").from_pandas(DATA, 2), absorb="site")


def test_the_balance_check_compares_the_arms_within_levels():
    rng = np.random.default_rng(0)
    site = np.arange(900) // 30
    x = rng.normal(size=900) + site / 10
    data = pd.DataFrame({"site": site, "x": x, "y": x + rng.normal(size=900)})
    by_site, by_x = rng.random(900) < 0.1 + site / 37, x + rng.normal(size=900) > site / 10

    def chosen(treat, **options):
        return het(
            data, "y ~ x", adjustment="auto", treat=treat, degree="auto", **options
        ).adjustment

    assert (chosen(by_site), chosen(by_site, absorb="site")) == ("smooth", "series")
    assert chosen(by_x, absorb="site") == "smooth"


def test_the_smooth_adjustment_finds_a_curve_beneath_large_fixed_effects():
    rng = np.random.default_rng(0)
    site, shock = np.arange(1200) // 4, rng.normal(size=300)
    x = rng.normal(size=1200) + shock[site]
    w = 1 * (x + 2 * rng.normal(size=1200) > 0)
    data = pd.DataFrame({"site": site, "x": x, "w": w})
    data["y"] = x**2 + w * (1 + 0.5 * x) + 0.3 * rng.normal(size=1200)
    moved = data.assign(y=data.y + 50 * shock[site] ** 2)
    smooth = het(moved, "y ~ x | site", adjustment="smooth")
    assert_same(smooth, het(data, "y ~ x | site", adjustment="smooth"))
    assert_allclose(smooth.params, [1, 0.5], atol=0.07)
    assert het(moved, "y ~ x | site").params["x"] > 1.5


def test_the_summary_says_when_levels_count_unequally():
    assert "treated share differs by site. If" in text_of(het(absorb="site"))
    assert "treated share" not in text_of(het(absorb=DATA.index // 2, treat=DATA.index % 2))


START = np.arange(30) % 3


@pytest.mark.parametrize(
    ("treated", "staggered"),
    [
        (lambda d: d.year >= np.choose(START[d.site], [2, 4, 9]), True),
        (lambda d: (d.year >= 3) & (START[d.site] == 0), False),
        (lambda d: d.w, False),
        (lambda d: np.random.default_rng(0).random((30, 7))[d.site, d.year] < 0.5, False),
    ],
)
def test_staggered_adoption_is_warned_of(treated, staggered):
    # The panel has gaps, and the names of its periods do not sort in order.
    data = DATA.assign(
        w=treated, day=np.array(["Mo", "Tu", "We", "Th", "Fr", "Sa", "Su"])[DATA.year]
    )
    for absorb in ("site + year", "day + site"):
        notes = HetTest.from_formula("y ~ x1", data, treat="w", absorb=absorb).notes
        assert any(note.doubt and "panel=(" in note.text for note in notes) == staggered


def test_an_absorbed_treatment_has_no_level_to_report():
    data = DATA.assign(ever=DATA.site % 2)
    res = HetTest.from_formula("y ~ x1 | site", data, treat="ever", degree=1).fit(reps=0)
    assert np.isnan(res.params["Intercept"]) and np.isfinite(res.params["x1"])
    with pytest.raises(DataError, match="fixed effects absorb ever"):
        HetTest.from_formula("y ~ 1 | site", data, treat="ever", cluster="site").fit(reps=19)
