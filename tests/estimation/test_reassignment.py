"""Reassigned arms keep the sizes, the propensity and the clustering of the real ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hetstats.estimation.draws import Draws
from hetstats.estimation.reassignment import Reassignments, even_propensity

ROWS = np.arange(120)


def assignments(arm, unit=ROWS, propensity=None, reps=50):
    propensity = even_propensity(arm, unit) if propensity is None else propensity
    return Reassignments(Draws(reps, 1, unit), arm, propensity, ROWS)


def drawn(assignments, batch=1000):
    return np.hstack(list(assignments.arms(batch))).T


def test_even_propensity_permute_the_arms():
    arm = np.repeat([0, 1, 2], [70, 13, 37])
    found = drawn(assignments(arm))
    assert_array_equal(np.sort(found), np.tile(arm, (50, 1)))
    assert len(np.unique(found, axis=0)) == 50


def test_whole_clusters_of_any_size_are_permuted_whole():
    unit = np.sqrt(ROWS).astype(int)
    for arm in drawn(assignments(1 * (unit % 3 == 0), unit)):
        shares = np.bincount(unit, arm) / np.bincount(unit)
        assert sorted(shares) == [0] * 7 + [1] * 4


def test_each_row_has_its_own_chances():
    chance = np.linspace(0.05, 0.8, 120)
    own = assignments(ROWS % 2, propensity=np.column_stack([1 - chance, chance]), reps=4000)
    assert_allclose(drawn(own).mean(axis=0), chance, atol=0.03)


@pytest.mark.parametrize(("whole", "correlation"), [(0, 0), (14, 2 * (14 + 6 * 0.4) / 20 - 1)])
def test_rows_of_a_cluster_agree_as_often_as_in_the_data(whole, correlation):
    """In a cluster of six that is split evenly, 40% of the pairs agree."""
    unit = ROWS // 6
    arms = drawn(assignments(np.where(unit < whole, unit, ROWS) % 2, unit, reps=2000))
    assert_allclose(2 * np.mean(arms[:, ::6] == arms[:, 1::6]) - 1, correlation, atol=0.03)


def test_no_draw_depends_on_the_batches():
    own = assignments(1 * (ROWS % 12 < 5), ROWS // 6)
    assert 0 < own.cohesion < 1
    assert_array_equal(drawn(own, 7), drawn(own))
