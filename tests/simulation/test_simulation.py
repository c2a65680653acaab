import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hetstats import DataError, HetStatsWarning, HetTest, RandomizationTest
from hetstats.simulation import Custom, HsuHuangXu, Jin, SantAnna, Teaching, ZhouGuoZhu, study
from tests.helpers import each_test


def test_the_designs_have_the_papers_moments():
    jin = Jin().sample(400_000, rng=1)
    errors = (jin.y - np.where(jin.w, 5 * jin.x**2 + 2 * jin.x, jin.x)) / np.exp(jin.x / 2)
    assert_allclose(errors.groupby(jin.w).var(), 1, atol=0.05)
    assert_allclose(
        1 - SantAnna("ii", 0.3).sample(200_000, rng=1).groupby("w").event.mean(),
        [0.2, 0.4],
        atol=0.01,
    )
    spells = SantAnna("iii").sample(200_000, rng=1)
    assert_allclose((spells.y * (spells.x + 1.1 - spells.w)).groupby(spells.w).mean(), 1, atol=0.02)
    assert_allclose(HsuHuangXu().sample(200_000, rng=1).groupby("z").w.mean(), [0, 0.5], atol=0.01)
    zhou = ZhouGuoZhu(3).sample(200_000, rng=1)
    assert_allclose(zhou.z1.corr(zhou.z3), 0.25, atol=0.01)
    assert (zhou.y[zhou.w == 0] == 0).all()


@each_test
def test_any_test_runs_on_any_design_with_the_same_numbers_for_any_workers(test):
    # That paper's effect is so large that a randomisation p-value would always be at its floor.
    design = Teaching() if test is RandomizationTest else ZhouGuoZhu(4, baseline=True)
    one, two = (study(test, design, n=150, runs=6, reps=19, n_jobs=j) for j in (1, 2))
    pd.testing.assert_frame_equal(one.pvalues, two.pvalues)
    # The design's average effect is so large that the sharp null is always at its floor.
    varying = one.pvalues.drop(columns="sharp_null", errors="ignore").iloc[:, 0]
    assert (one.rates["runs"] == 6).all() and varying.nunique() > 1


def test_a_power_curve_of_the_users_own_design():
    def draw(n, rng, slope=0.0):
        return Teaching(heterogeneity=slope).sample(n, rng)

    found = study(
        HetTest,
        Custom(draw, "y ~ x1", treat="w"),
        n=200,
        runs=60,
        vary={"slope": [0, 0.3, 1]},
        reps=0,
    )
    assert (
        found.power_curve["constant"].is_monotonic_increasing
        and found.power_curve.loc[1, "constant"] == 1
    )
    rate, error, _ = found.rates.loc[0.3, "constant"]
    assert error == pytest.approx(np.sqrt(rate * (1 - rate) / 60))
    assert found.plot().axes[0].get_xlabel() == "slope"


def test_runs_that_fail_are_counted_and_warned_of():
    with pytest.warns(HetStatsWarning, match="runs gave no result"):
        found = study(HetTest, Teaching(treated_share=0.15), n=25, runs=30, reps=0)
    assert 0 < found.rates["runs"].max() < 30
    with pytest.raises(DataError, match="Did you mean 'effect'"):
        study(HetTest, Teaching(), vary={"efect": [0]})
