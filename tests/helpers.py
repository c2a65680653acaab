"""Data and comparisons that many tests use."""

import numpy as np
import pandas as pd
import pytest

from hetstats import DistributionTest, HetTest, ProjectionTest, UnobservedHetTest, VarianceTest
from tests import published

TESTS = [HetTest, VarianceTest, DistributionTest, UnobservedHetTest, ProjectionTest]
each_test = pytest.mark.parametrize("test", TESTS)
needs_data = pytest.mark.skipif(not published.has_data(), reason="HETSTATS_DATA is not set")


def people(n=240, seed=0):
    """An experiment with an offer z, take-up d, and columns of several kinds."""
    rng = np.random.default_rng(seed)
    x1, x2, w = rng.normal(size=n), rng.uniform(1, 5, n), rng.integers(2, size=n)
    return pd.DataFrame(
        {
            "y": x1 + 0.3 * x2 + w * (0.3 + 0.3 * x1) + rng.normal(size=n) * np.exp(0.2 * x1),
            "w": w,
            "d": w * (rng.random(n) < 0.7),
            "x1": x1,
            "x2": x2,
            "k": rng.integers(10, 100, n),
            "g": rng.choice(["a", "b", "c"], n),
            "site": rng.integers(30, size=n),
            "wt": rng.uniform(0.5, 3, n),
        }
    )


def fit(test, data, formula="y ~ x1 + x2", **options):
    return test.from_formula(formula, data, **{"treat": "w", **options}).fit(reps=49)


def assert_same(first, second):
    """The same statistics and the same p-values, simulated ones too."""
    assert first.summary_frame()["pvalue"].notna().any()
    pd.testing.assert_frame_equal(
        first.summary_frame(), second.summary_frame(), rtol=1e-6, check_dtype=False
    )


def text_of(results):
    return " ".join(str(results.summary()).split())
