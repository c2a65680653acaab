"""A small, seeded subset of the validation's observational designs."""

import pytest
from scipy import stats
from scipy.special import expit

from hetstats import AdaptiveTest, DistributionTest, HetTest, UnobservedHetTest, VarianceTest
from hetstats.simulation import Teaching, study
from tests import shapes
from tests.observational import KANG_SCHAFER, NIE_WAGER, STEP_EFFECT, _assigned, _design, _frame

pytestmark = [pytest.mark.slow, pytest.mark.long]


def rates(test, design, n, runs, **options):
    return study(test, design, n=n, runs=runs, reps=39, n_jobs=2, **options).rates["rejection_rate"]


def assert_level(found, runs):
    """Within the range that 999 in 1,000 such simulations of a 5% test fall in."""
    low, high = stats.binom.interval(0.999, runs, 0.05)
    assert found.between(low / runs, high / runs).all(), found


def test_the_default_holds_its_level_where_the_series_never_does():
    assert_level(rates(HetTest, NIE_WAGER, 500, 200), 200)
    assert rates(HetTest, NIE_WAGER, 500, 20, adjustment="series")["constant"] > 0.8


@pytest.mark.parametrize("test", [VarianceTest, UnobservedHetTest])
@pytest.mark.long
def test_a_step_in_the_effect_is_not_taken_for_hidden_variation(test):
    assert_level(rates(test, STEP_EFFECT, 1000, 160), 160)


def _rare_event(n, rng):
    x = rng.normal(size=(3, n))
    risk = expit(-2 + 0.6 * x[0] + 0.4 * x[1] ** 2)
    return _frame(x, w=_assigned(expit(0.8 * x[0]), rng), y=_assigned(risk, rng))


@pytest.mark.filterwarnings("ignore:.*is binary")
@pytest.mark.long
def test_a_rare_binary_outcome_does_not_pass_for_a_change_in_variance():
    assert rates(VarianceTest, _design(_rare_event, 3), 500, 200).max() <= 0.1


@pytest.mark.long
def test_the_adaptive_test_holds_its_level_with_confounding():
    found = rates(AdaptiveTest, KANG_SCHAFER, 600, 200)
    assert_level(found[:3], 200)
    assert found[3:].max() < 0.1


@pytest.mark.long
def test_the_adaptive_directions_hold_their_level_with_censoring():
    found = rates(DistributionTest, Teaching(censoring=0.3), 300, 200, directions="adaptive")
    assert_level(found, 200)


def test_the_adaptive_test_finds_a_product_that_the_series_misses():
    design = shapes.DEVELOPMENT["one product among 8"][0].with_parameters(slope=1)
    found = [rates(test, design, 1000, 50)["constant"] for test in (AdaptiveTest, HetTest)]
    assert found[0] > 0.6 > 0.25 > found[1]
