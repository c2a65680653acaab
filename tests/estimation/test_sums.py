"""The blocked sums against the n by n arrays that they avoid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from hetstats.estimation.draws import Draws, simulated_pvalue
from hetstats.estimation.kernels import Epanechnikov
from hetstats.estimation.orthants import BUNDLES, Orthants, largest_signed_sums

RNG = np.random.default_rng(0)
ROWS = np.column_stack(
    [RNG.normal(size=2500), RNG.integers(2, size=2500), RNG.integers(9, size=2500)]
)
VALUES = RNG.normal(size=(2500, 3))


def below(points):
    return (points[:, None] >= ROWS).all(axis=2)


def test_orthant_sums():
    among, found = ROWS[:, 0] > -1, np.full((700, 3), np.nan)
    for points, sums in Orthants(ROWS, ROWS[:700], among).sums(VALUES):
        found[points] = sums
    assert_allclose(found, (below(ROWS[:700]) & among) @ VALUES, atol=1e-10)


@pytest.mark.parametrize("unit", [np.arange(2500), np.arange(2500) % 37], ids=["rows", "clusters"])
def test_signed_sums(unit):
    draws = Draws(5, 1, unit)
    bundled = draws.bundled(BUNDLES)
    signs = next(bundled.signs(5))[bundled.unit]
    expected = [np.abs(below(ROWS[:50]) @ (VALUES * own[:, None])).max() for own in signs.T]
    assert_allclose(largest_signed_sums(ROWS, ROWS[:50], VALUES, draws), expected, rtol=1e-5)


@pytest.mark.parametrize("order", [2, 4, 6])
def test_kernels_have_their_order(order):
    moments = [
        quad(lambda u, k=k: u**k * Epanechnikov(order).profile(u), -1, 1)[0]
        for k in range(order + 1)
    ]
    assert_allclose(moments[:-1], np.eye(order)[0], atol=1e-10)
    assert abs(moments[-1]) > 1e-3


@pytest.mark.parametrize(("kind", "third"), [(Draws.signs, 0), (Draws.mammen, 1)])
def test_multipliers_have_their_moments_in_any_batches(kind, third):
    draws = Draws(400, 1, np.arange(500))
    whole = next(kind(draws, 400))
    assert_allclose([np.mean(whole**power) for power in (1, 2, 3)], [0, 1, third], atol=0.02)
    assert np.array_equal(whole, np.hstack(list(kind(draws, 7))))


def test_a_simulated_pvalue_counts_itself_and_ties():
    assert simulated_pvalue(2.0, np.array([1.0, 2.0 - 1e-12, 3.0])) == 3 / 4
