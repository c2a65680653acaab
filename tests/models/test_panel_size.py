"""A quick, seeded subset of docs/validation.md's panels and randomised experiments."""

import pytest

from hetstats import HetTest, RandomizationTest
from hetstats.simulation import study
from tests.panels import EXPERIMENTS, PANELS
from tests.validation.panels import exact_pvalues

pytestmark = pytest.mark.slow


def rates(test, design, n, runs, reps=39):
    return study(test, design, n=n, runs=runs, reps=reps).rates["rejection_rate"]


@pytest.mark.parametrize(
    "label",
    [
        "100 pairs",
        *(
            pytest.param(own, marks=pytest.mark.long)
            for own in ("50 states by 10 years", "30 by 20, two-way")
        ),
    ],
)
def test_size_with_fixed_effects_and_two_way_clusters(label):
    # Three Monte Carlo errors.
    found = rates(HetTest, *PANELS[label], 300)
    assert found.between(0.012, 0.088).all(), found


def test_the_level_holds_over_every_assignment_of_twenty_rows():
    pvalues = exact_pvalues((1, 5, 2), candidates=21)
    assert len(pvalues) == 252
    for level in (0.01, 0.05, 0.1, 0.25, 0.5):
        assert ((pvalues <= level).mean() <= level).all()
        assert (pvalues["sharp_null"] <= level).mean() > level - 2.5 / 252


def test_the_randomization_test_finds_effects_that_no_covariate_shows():
    design, n = EXPERIMENTS["50 pairs"]
    found = rates(RandomizationTest, design.with_parameters(effect=1, spread=2), n, 60, reps=99)
    # The full simulation's power, less three Monte Carlo errors.
    assert found["sharp_null"] > 0.43 and found["homogeneous"] > 0.3
