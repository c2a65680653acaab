"""Data and comparisons that many tests use."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from hetstats import (
    AdaptiveTest,
    DistributionTest,
    HetTest,
    ProjectionTest,
    RandomizationTest,
    UnobservedHetTest,
    VarianceTest,
)
from tests import published

PAPERS = [HetTest, VarianceTest, DistributionTest, UnobservedHetTest, ProjectionTest]
TESTS = [*PAPERS, AdaptiveTest, RandomizationTest]
each_paper = pytest.mark.parametrize("test", PAPERS)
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
    return test.from_formula(formula, data, **{"treat": "w", **options}).fit(**quickly(test))


def quickly(test, reps=49):
    """The options of a quick fit."""
    return {"reps": reps} | ({"candidates": 3} if test is RandomizationTest else {})


def design_roles(test, groups="site", weights="wt"):
    """Groups with both arms in them, and weights, in the roles that this test has for them."""
    if test is RandomizationTest:
        return {"strata": groups}
    return {"cluster": groups, "weights": weights}


def assert_same(first, second):
    """The same statistics and the same p-values, simulated ones too."""
    assert first.summary_frame()["pvalue"].notna().any()
    pd.testing.assert_frame_equal(
        first.summary_frame(), second.summary_frame(), rtol=1e-6, check_dtype=False
    )


def text_of(results):
    return " ".join(str(results.summary()).split())


def multipliers(res, kind="signs"):
    """The multipliers that a fit drew: a row for each draw, a column for each row of the data."""
    return next(getattr(res._draws, kind)(res.reps))[res._draws.unit].T


def inflated_residuals(fitted, groups):
    """A statsmodels fit's residuals times (I - H)^(-1/2), with H the hat matrix within groups."""
    design, groups = fitted.model.wexog, np.asarray(groups)
    hat = design @ np.linalg.pinv(design) * (groups[:, None] == groups)
    values, vectors = np.linalg.eigh(np.eye(len(design)) - hat)
    root = fitted.model.whiten(np.ones(len(design)))
    return vectors / np.sqrt(values) @ vectors.T @ np.asarray(fitted.wresid) / root


def weighted_logit(arm, covariates, weights=None):
    """statsmodels' logit on the covariates and a constant."""
    design = sm.add_constant(np.asarray(covariates, dtype=float))
    model = sm.GLM(np.asarray(arm), design, sm.families.Binomial(), var_weights=weights)
    return model.fit(tol=1e-13)


def largest_t(covariance, std_err, alpha):
    """The 1 - alpha quantile of the largest |error| / std_err, by simulating normal errors."""
    errors = np.random.default_rng(0).multivariate_normal(0 * std_err, covariance, 100_000)
    return np.quantile(np.abs(errors / std_err).max(axis=1), 1 - alpha)


def score_pairs(res, averaged=False):
    """Each row's weighted signal and exposure: those of the tests, or the doubly robust ones."""
    scores = res._scores.averaged() if averaged else res._scores_effect(1).scores
    return scores(res._sample.rows)
