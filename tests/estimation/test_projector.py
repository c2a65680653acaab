"""A matrix that is built again in each pass gives what a held one does."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from hetstats import DistributionTest, ProjectionTest, UnobservedHetTest, linalg
from hetstats.estimation import projector
from tests.helpers import assert_same, fit, inflated_residuals, people

DATA = people(400)


def stream(monkeypatch):
    monkeypatch.setattr(projector, "HELD_CELLS", 0)
    monkeypatch.setattr(linalg, "BLOCK_CELLS", 500)


@pytest.mark.parametrize("origin", [0, 30])
def test_a_streamed_fit_is_statsmodels(origin, monkeypatch):
    """Far from the origin, the powers are too nearly collinear to whiten their sums."""
    stream(monkeypatch)
    x, y, weights = DATA.x1.to_numpy() + origin, DATA[["y"]].to_numpy(), DATA.wt.to_numpy()
    ours = projector.Projector(linalg.Streamed.of(lambda own: np.vander(own, 4), x), weights)
    theirs = sm.WLS(y[:, 0], np.vander(x - origin, 4), weights).fit()
    assert_allclose(ours.residuals(y)[:, 0], theirs.resid, atol=1e-8)
    assert_allclose(ours.gram(weights), np.eye(4), atol=1e-8)
    inflated = ours.inflated_residuals(y, DATA.site.to_numpy(), 0.5)[:, 0]
    assert_allclose(inflated, inflated_residuals(theirs, DATA.site), atol=1e-7)


@pytest.mark.parametrize("test", [DistributionTest, ProjectionTest, UnobservedHetTest])
def test_streaming_changes_no_result(test, monkeypatch):
    held = fit(test, DATA, "y ~ x1 + x2 + g", cluster="site", weights="wt", degree=2)
    stream(monkeypatch)
    assert_same(fit(test, DATA, "y ~ x1 + x2 + g", cluster="site", weights="wt", degree=2), held)
