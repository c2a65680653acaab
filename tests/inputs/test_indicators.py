"""``missing="indicator"`` is the fit that one would get by filling the gaps by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hetstats import DataError, HetTest
from tests.helpers import assert_same, each_test, fit, people, text_of

FULL = people(400)
DATA = FULL.assign(x2=FULL.x2.mask(FULL.k < 30), g=FULL.g.mask(FULL.k > 85))
MIDDLE = np.sort(DATA.x2.dropna())[DATA.x2.count() // 2]
BY_HAND = DATA.assign(x2=DATA.x2.fillna(MIDDLE), gap=1.0 * DATA.x2.isna())


@each_test
def test_every_test_keeps_the_rows(test):
    res = fit(test, DATA, "y ~ x1 + log(x2)", missing="indicator")
    assert res.nobs == 400
    assert_same(res, fit(test, BY_HAND, "y ~ x1 + log(x2) + gap"))


def test_missing_labels_are_a_level_of_their_own():
    res = fit(HetTest, DATA, "y ~ g", missing="indicator")
    own = fit(HetTest, DATA.assign(g=DATA.g.fillna("none")), "y ~ g")
    assert_allclose(res.summary_frame()["statistic"], own.summary_frame()["statistic"])
    assert_allclose(res.predict({"g": ["a", None]}), own.predict({"g": ["a", "none"]}))


def test_a_confounder_is_filled_too():
    res = fit(HetTest, DATA, "y ~ x1", confounders="x2", missing="indicator")
    assert_same(res, fit(HetTest, BY_HAND, "y ~ x1", confounders="x2 + gap"))


def test_new_rows_and_subgroups_keep_their_gaps():
    res = fit(HetTest, DATA, missing="indicator")
    assert_allclose(res.predict(DATA), res.predict())
    assert_allclose(res.predict(DATA[["x1", "x2"]].to_numpy()), res.predict())
    assert res.subgroups("x2").loc["(missing)", "nobs"] == DATA.x2.isna().sum()
    assert list(res.modifiers().index) == ["x1", "x2", "missing(x2)"]
    assert "On observational data it also assumes" in text_of(res)


def test_other_roles_still_lose_their_rows():
    data = DATA.assign(y=DATA.y.mask(DATA.index < 5), site=DATA.site.mask(DATA.index > 396))
    assert fit(HetTest, data, cluster="site", missing="indicator").nobs == 392
    with pytest.raises(DataError, match="x2 is .* missing in every row"):
        fit(HetTest, DATA.assign(x2=np.nan), missing="indicator")


def test_the_default_names_the_option_once_a_tenth_is_lost_to_covariates():
    assert "missing='indicator' would keep" in text_of(fit(HetTest, DATA))
    few = FULL.assign(x2=FULL.x2.mask(FULL.index < 20), y=FULL.y.mask(FULL.index > 300))
    assert "indicator" not in text_of(fit(HetTest, few))
