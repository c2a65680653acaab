"""The bound on leverage, against the iteration that looks at every row in every pass."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hetstats import HetTest
from hetstats.nuisance.estimand import Estimand
from hetstats.nuisance.smooth import Nuisance
from hetstats.series.leverage import BOUNDING_PASSES, MOST_RELATIVE_LEVERAGE, LeverageBound


@pytest.mark.parametrize("tails, is_reused", [(0.1, True), (1.0, False)])
def test_the_rows_that_are_cleared_keep_their_weight(tails, is_reused):
    rng, n = np.random.default_rng(0), 3000
    data = pd.DataFrame(np.sinh(tails * rng.normal(size=(n, 3))), columns=["y", "x1", "x2"])
    data = data.assign(w=rng.integers(2, size=n), e=0.5, mass=rng.uniform(1, 2, n))
    sample = HetTest.from_formula(
        "y ~ x1 + x2", data, treat="w", propensity="e", weights="mass"
    ).sample
    series, rows = sample.covariates.series(3), sample.rows
    terms, mass, expected = series(rows.covariates), rows.case_weights, np.ones(n)
    for _ in range(BOUNDING_PASSES):
        moments = terms.T * (mass * expected) @ terms / mass.sum()
        leverage = np.sum(terms @ np.linalg.inv(moments) * terms, axis=1) / len(series)
        expected = np.minimum(MOST_RELATIVE_LEVERAGE / leverage, 1)
    bounding = LeverageBound.fit(Nuisance(sample), series, Estimand.of(sample, "all"))
    assert (bounding.growth < MOST_RELATIVE_LEVERAGE) == is_reused
    assert expected.min() < 0.5
    assert_allclose(bounding(terms, rows), expected, rtol=1e-8)
