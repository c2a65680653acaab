"""degree="adaptive": several degrees, and one p-value that allows for the choice."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hetstats import DataError, DistributionTest, HetTest, VarianceTest, load, table
from hetstats.estimation.series.adaptive import DEGREE_SHARES, least_in_theory
from hetstats.simulation import Teaching, study
from tests.helpers import people, text_of

DATA = people(600).assign(y=lambda d: d.y + 0.2 * d.w * d.x1**2)
ROWS = ["zero_conditional", "constant"]


def fitted(test, degree, data=DATA, reps=199, adjustment="series", **options):
    """A VarianceTest's mean keeps its automatic degree."""
    option = "degree" if test is HetTest or degree == "adaptive" else "variance_degree"
    model = test.from_formula("y ~ x1 + x2", data, **{"treat": "w", option: degree, **options})
    return model.fit(reps=reps, adjustment=adjustment)


@pytest.mark.parametrize(
    ("test", "options"),
    [
        (HetTest, {}),
        (HetTest, {"treat": "d", "instrument": "w"}),
        (HetTest, {"cluster": "k", "weights": "wt"}),
        (HetTest, {"absorb": "site"}),
        (HetTest, {"adjustment": "smooth"}),
        (HetTest, {"confounders": "k", "adjustment": "smooth"}),
        (VarianceTest, {}),
        (VarianceTest, {"cluster": "k", "weights": "wt", "adjustment": "smooth"}),
    ],
)
def test_the_pvalue_is_that_of_a_loop_over_the_fixed_degrees(test, options):
    res, longest = (fitted(test, degree, **options) for degree in ("adaptive", "auto"))
    each = [fitted(test, d, **options) for d in range(1, longest.model.degree + 1)]
    assert len(each) > 1
    for name in ROWS:
        pooled = [[own[name].statistic, *own[name].null_distribution] for own in each]
        ratios = np.array(
            [
                [sum(other >= value for other in row) / share for value in row]
                for row, share in zip(pooled, (0.6, 0.25, 0.15), strict=False)
            ]
        )
        least, best = ratios.min(axis=0), each[ratios[:, 0].argmin()]
        assert res[name].pvalue == np.mean(least <= least[0] + 1e-9)
        assert (res[name].statistic, res[name].df) == (best[name].statistic, best[name].df)
        assert f"{each.index(best) + 1} for {name}" in text_of(res)
    assert res["zero_average"].pvalue == longest["zero_average"].pvalue
    assert_allclose([res.ate, *res.params], [longest.ate, *longest.params])


@pytest.mark.parametrize("df", [(1, 2, 3), (2, 5, 9), (7, 35, 119), (3, 3, 8)])
@pytest.mark.parametrize("pvalues", [(0.03, 0.2, 0.5), (0.6, 0.5, 0.004), (0.9, 0.8, 0.7)])
def test_without_draws_it_is_that_of_simulated_nested_chi_squares(df, pvalues):
    rng = np.random.default_rng(0)
    steps = [rng.gamma(own / 2, 2, 200_000) for own in np.diff([0, *df])]
    drawn = stats.chi2.sf(np.cumsum(steps, axis=0), np.array(df)[:, None]) / DEGREE_SHARES[:, None]
    expected = np.mean(drawn.min(axis=0) <= min(pvalues / DEGREE_SHARES))
    found = least_in_theory(np.array(pvalues), df, DEGREE_SHARES)[1]
    assert_allclose(found, expected, atol=4 * np.sqrt(expected * (1 - expected) / 200_000))


def test_a_tiny_pvalue_keeps_its_digits():
    assert (
        1e-30
        < least_in_theory(np.array([1e-30, 1e-28, 1e-25]), (2, 5, 9), DEGREE_SHARES)[1]
        < 2e-30
    )


def test_no_bootstrap_gives_nearly_the_bootstraps_pvalue():
    data = people(3000).assign(y=lambda d: d.y - 0.22 * d.w * d.x1)
    drawn, plain = (fitted(HetTest, "adaptive", data, reps)["constant"] for reps in (999, 0))
    assert plain.pvalue > plain.pvalue_chi2 and plain.null_distribution is None
    assert_allclose(plain.pvalue, drawn.pvalue, atol=0.03)


def test_modifiers_and_several_arms_adapt_too():
    found = fitted(HetTest, "adaptive").modifiers()
    own = fitted(HetTest, int(found.loc["x1", "degree"])).modifiers()
    assert found.loc["x1", "statistic"] == own.loc["x1", "statistic"]
    assert "for constant[c]" in text_of(fitted(HetTest, "adaptive", treat="g", reference="a"))


def test_tables_files_and_sensitivity_show_it(tmp_path):
    res = fitted(HetTest, "adaptive")
    res.save(tmp_path / "fit.json")
    assert "1 to 3" in table([load(tmp_path / "fit.json")]).as_text()
    found = res.sensitivity(cov_types="HC3", adjustments="series").summary_frame()
    expected = [fitted(HetTest, d)["constant"].pvalue for d in (1, 2, 3, "adaptive")]
    assert found["constant", "pvalue"].tolist() == expected


def test_a_long_automatic_series_names_it():
    assert "degree='adaptive'" in text_of(fitted(HetTest, "auto"))
    assert "adaptive" not in text_of(fitted(HetTest, 3)) + text_of(
        fitted(HetTest, "auto", DATA[:60])
    )


@pytest.mark.parametrize(
    ("test", "options"),
    [
        (DistributionTest, {}),
        (HetTest, {"select": "top-down"}),
        (VarianceTest, {"variance_degree": 2}),
    ],
)
def test_it_is_refused_where_it_cannot_be_honoured(test, options):
    with pytest.raises(DataError, match="cannot honour"):
        test.from_formula("y ~ x1", DATA, treat="w", degree="adaptive", **options)


@pytest.mark.slow
@pytest.mark.long
def test_it_holds_its_level_and_beats_the_cubic_against_a_line():
    options = {"n": 500, "runs": 200, "reps": 99, "rng": 0, "adjustment": "series"}
    size, power, cubic = (
        study(HetTest, Teaching(heterogeneity=slope), degree=degree, **options).rates
        for slope, degree in ((0, "adaptive"), (0.25, "adaptive"), (0.25, "auto"))
    )
    assert size.loc[ROWS, "rejection_rate"].max() < 0.09
    assert (power - cubic).loc["constant", "rejection_rate"] > 0.08
