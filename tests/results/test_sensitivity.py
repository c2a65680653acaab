"""``sensitivity()`` against the loop that a user would write."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hetstats import (
    AdaptiveTest,
    DataError,
    DistributionTest,
    HetTest,
    ProjectionTest,
    UnobservedHetTest,
    VarianceTest,
)
from tests.helpers import assert_same, fit, people

DATA = people()


@pytest.mark.parametrize(
    "test, options, fitting",
    [
        (HetTest, {"cluster": "site", "weights": "wt"}, {}),
        (HetTest, {"treat": "d", "instrument": "w", "trim": 0.45}, {}),
        (HetTest, {"absorb": "g", "subset": "k > 20"}, {}),
        (VarianceTest, {}, {}),
        (DistributionTest, {}, {"alternative": "longer"}),
        (UnobservedHetTest, {}, {}),
        (ProjectionTest, {"modifiers": "x1"}, {}),
    ],
)
def test_each_row_is_the_fit_that_it_names(test, options, fitting):
    def fitted(degree="auto", **choices):
        model = test.from_formula("y ~ x1 + x2", DATA, **{"treat": "w", **options}, degree=degree)
        return model.fit(reps=49, rng=7, **fitting, **choices)

    res = fitted()
    kinds = {"cov_types": "HC1"} if hasattr(res, "cov_type") else {}
    frame = res.sensitivity(degrees=[1, 2], **kinds).summary_frame()
    assert len(frame) >= 4
    for key, row in frame.iterrows():
        expected = fitted(**dict(zip(frame.index.names, key, strict=True)))
        for record in expected.values():
            found = row[record.name][["statistic", "pvalue"]]
            assert_allclose(found, [record.statistic, record.pvalue], rtol=1e-6)
    assert_same(res.model.fit(reps=49, rng=7, **fitting), res)


def test_the_table_prints_each_row_and_names_the_fits_own():
    res = fit(HetTest, DATA, degree=2)
    made = res.sensitivity(rows="constant")
    frame, text = made.summary_frame(), made.as_text()
    assert len(frame) == 3 * 2 * 2 and "Row (5) is the fit itself" in " ".join(text.split())
    assert frame.loc[(2, "HC3", "series"), ("constant", "pvalue")] == res["constant"].pvalue
    printed = [line.split()[-1].rstrip("†") for line in text.splitlines() if line.startswith("(")]
    assert printed == [f"{p:.3f}" for p in frame["constant", "pvalue"]]


def test_a_row_that_cannot_be_fitted_says_why():
    res = fit(HetTest, DATA[:60], degree=1)
    made = res.sensitivity(degrees=[1, 9], cov_types="HC3", adjustments="series")
    assert np.isnan(made.summary_frame().loc[9]).all(axis=None)
    assert "(2): Not fitted:" in made.as_text()


def test_a_test_without_a_series_is_not_shown_at_other_degrees():
    with pytest.raises(DataError, match="no degree and no covariance type"):
        fit(AdaptiveTest, DATA).sensitivity(adjustments="smooth")


def test_what_cannot_be_varied_is_refused():
    res = fit(HetTest, DATA)
    for options in ({"degrees": [0]}, {"degrees": []}, {"cov_types": "HC9"}, {"adjustments": "x"}):
        with pytest.raises(DataError, match=next(iter(options))):
            res.sensitivity(**options)
    with pytest.raises(DataError, match="has no covariance type"):
        fit(DistributionTest, DATA).sensitivity(cov_types="HC1")


def test_sensitivity_takes_digits_and_can_leave_out_its_notes():
    res = HetTest.from_formula("y ~ x1", people(), treat="w").fit(reps=0)
    text = str(res.sensitivity(degrees=1, adjustments="series", digits=6, notes=False))
    assert f"{res.ate:.6f}" in text and "Notes" not in text
