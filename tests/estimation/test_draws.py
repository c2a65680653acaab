"""The short cuts to sums under random signs, beside the plain products."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hetstats.estimation.adaptive.sums import moments_of
from hetstats.estimation.draws import TABLED_COLUMNS, Draws

DRAWS = Draws(70, 1, np.arange(2_605))


def test_signs_are_the_generators_bits_in_order():
    words = np.random.default_rng(1).integers(2**64, size=(70, 41), dtype=np.uint64)
    bits = np.unpackbits(words.astype("<u8").view(np.uint8), axis=1)[:, :2_605]
    assert_array_equal(np.hstack(list(DRAWS.signs(32))), 2.0 * bits.T - 1)


@pytest.mark.parametrize("width", [1, TABLED_COLUMNS, TABLED_COLUMNS + 1])
@pytest.mark.parametrize("cells", [100, 1_200, 10**6])
def test_signed_sums_are_the_product_with_the_signs(width, cells, monkeypatch):
    monkeypatch.setattr("hetstats.estimation.draws.BATCH_CELLS", cells)
    values = np.random.default_rng(2).normal(size=(2_605, width))
    (signs,) = DRAWS.signs(70)
    assert_allclose(DRAWS.signed_sums(values), signs.T @ values, atol=1e-9)


@pytest.mark.parametrize("run", [1, 40])
def test_a_bundle_sums_its_rows_wherever_they_lie(run):
    rng = np.random.default_rng(3)
    bundle = np.repeat(rng.integers(7, size=400 // run), run)
    scores = rng.normal(size=(2, 3, 400))
    found = moments_of(scores, None, Draws(1, 1, bundle))
    assert_allclose(found.bundles, scores @ np.eye(bundle.max() + 1)[bundle], atol=1e-4)
