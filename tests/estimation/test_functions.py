"""Sums over products of cosines, against the whole matrix of functions."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hetstats.estimation.smoothing.functions import Functions

ROWS, PLAIN, WAVES = 200, 5, 17


@pytest.fixture(params=[0, 1, 3], ids="{} ranks".format)
def both(request):
    """Functions of which some share a row, and some rows that none uses; and their matrix."""
    rng = np.random.default_rng(request.param)
    angles = rng.uniform(0, np.pi, (request.param, ROWS))
    waves = [np.cos(np.outer(np.arange(WAVES), own)) for own in angles]
    held = np.vstack([plain := rng.normal(size=(PLAIN, ROWS)), *waves])
    place = np.concatenate([np.arange(1, len(held)), [0, 2], np.arange(PLAIN, len(held))[-9:]])
    scale = rng.normal(size=len(place))
    return Functions(plain, held[PLAIN:], WAVES, place, scale), scale[:, None] * held[place]


@pytest.mark.parametrize("count", [None, 11, 3, 0])
def test_the_last_rows_of_the_cross_products(both, count):
    functions, whole = both
    first = 0 if count is None else max(len(whole) - count, 0)
    for weights in (np.ones(ROWS), np.linspace(0, 2, ROWS)):
        expected = whole[first:] * weights @ whole.T
        assert_allclose(functions.gram(weights, first), expected, atol=1e-10)
        assert_allclose(functions.squares(weights, first), whole[first:] ** 2 @ weights)


def test_products_with_a_vector(both):
    (functions, whole), rng = both, np.random.default_rng(0)
    values, loadings = rng.normal(size=ROWS), rng.normal(size=(2, len(whole)))
    assert_allclose(functions.sums(values), whole @ values)
    assert_allclose(functions.combined(loadings), loadings @ whole)
    assert_allclose(functions.combined(loadings[0]), loadings[0] @ whole)


@pytest.mark.parametrize("varies", [False, True])
def test_forms(both, varies):
    (functions, whole), rng = both, np.random.default_rng(1)
    matrix, every = rng.normal(size=(len(whole), len(whole))), np.arange(len(whole))
    is_late = every >= PLAIN - 1 + len(functions.waves)
    factors = rng.normal(size=(is_late.sum(), ROWS if varies else 1))
    exposed = whole.copy()
    exposed[is_late] *= factors
    if varies:
        functions, other = functions.times(every[is_late], factors)
    else:
        other = replace(functions, scale=functions.scale * exposed[:, 0] / whole[:, 0])
    groups = np.array([~is_late, is_late], float)
    expected = groups @ (whole * (matrix @ exposed))
    assert_allclose(functions.forms(matrix, other, groups), expected, atol=1e-10)
