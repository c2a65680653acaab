"""Extreme units and far origins, which cost digits or overflow."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hetstats import AdaptiveTest, HetTest, VarianceTest
from tests.helpers import people

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# The curve and the product are there for the smoother's screening to find.
DATA = people(400).assign(
    y=lambda d: d.y + np.sin(3 * d.x2) + d.x1 * d.x2,
    dose=lambda d: d.k % 8 / 4 + (d.x2 > 3),
    year=lambda d: 2010 + d.site % 11,
)


def adaptive(data, formula="y ~ x1 + x2", treat="w"):
    return AdaptiveTest.from_formula(formula, data, treat=treat).fit(reps=49)


def test_t_and_wald_tests_in_a_calendar_year():
    res = HetTest.from_formula("y ~ year", DATA, treat="w", degree=3).fit(reps=0)
    predicted = res.get_prediction(pd.DataFrame({"year": [2015]})).summary_frame().iloc[0]
    found = res.t_test([[2015.0**power for power in range(4)]])
    assert_allclose(found.sd.item(), predicted.iloc[1], rtol=0.01)
    assert_allclose(res.wald_test(np.eye(4)[1:]).statistic, res["constant"].statistic, rtol=0.01)


def test_a_projection_on_a_square_of_dollars():
    thousands, dollars = (
        adaptive(DATA.assign(income=unit * (40 + 10 * DATA.x1)), "y ~ income + x2")
        .projection("income + I(income^2) + x2")
        .joint
        for unit in (1, 1000)
    )
    assert_allclose(dollars.statistic, thousands.statistic, rtol=1e-4)


def test_a_projection_on_a_covariate_far_from_zero():
    near, far = (adaptive(DATA.assign(x1=DATA.x1 + shift)).projection() for shift in (0, 1e7))
    assert_allclose(far.loc["x1", "coef"], near.loc["x1", "coef"], rtol=1e-3)


@pytest.mark.parametrize(("column", "treat"), [("y", "w"), ("dose", "dose")])
def test_adaptive_pvalues_in_any_units_and_from_any_origin(column, treat):
    expected, values = adaptive(DATA, treat=treat).summary_frame(), DATA[column]
    for moved in (values * 1e-60, values * 1e60, values + 1e9):
        found = adaptive(DATA.assign(**{column: moved}), treat=treat).summary_frame()
        assert_allclose(found["pvalue"], expected["pvalue"], atol=1e-4)
        assert_allclose(found["statistic"], expected["statistic"], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("test", [HetTest, VarianceTest])
def test_the_smoother_in_any_units(test):
    statistics = [
        test.from_formula("y ~ x1 + x2 + k + g", DATA.assign(y=unit * DATA.y), treat="w")
        .fit(adjustment="smooth", reps=0)["constant"]
        .statistic
        for unit in (1, 1e5, 1e-30, 1e30)
    ]
    assert_allclose(statistics, statistics[0], rtol=1e-5)
