"""The recurrences against np.cos."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hetstats.estimation.smoothing.cosines import cosine_series, cosines

ANGLES = np.linspace(0, np.pi, 301)


@pytest.mark.parametrize("count", [1, 8, 16, 23, 96])
def test_cosines(count):
    expected = np.cos(np.outer(np.arange(1, count + 1), ANGLES))
    assert_allclose(cosines(np.cos(ANGLES), count), expected, atol=1e-11)


@pytest.mark.parametrize("size", [9, 17, 24, 97])
def test_a_series_is_its_sum(size):
    coefficients = np.random.default_rng(size).normal(size=(3, size))
    expected = coefficients @ np.cos(np.outer(np.arange(size), ANGLES))
    assert_allclose(cosine_series(coefficients, cosines(np.cos(ANGLES), 8)), expected, atol=1e-10)
