"""``quantile_effects``: against sample quantiles, Kaplan and Meier's, and a plain bootstrap."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

from hetstats import DataError, DistributionTest, HetStatsWarning, HetTest
from tests import quantiles

LEVELS = np.arange(1, 10) / 10
DATA = quantiles.schools(600, np.random.default_rng(0))


def effects(data=DATA, formula="y ~ 1", levels=None, adjustment="auto", **options):
    model = DistributionTest.from_formula(formula, data, treat="w", **options)
    return model.fit(reps=399, adjustment=adjustment).quantile_effects(levels)


def plain(data, weights=None):
    def of(arm):
        arm = arm.sort_values("y")
        mass = np.cumsum(arm[weights].to_numpy() if weights else np.ones(len(arm)))
        return arm.y.to_numpy()[np.searchsorted(mass / mass[-1], LEVELS - 1e-9)]

    return of(data[data.w == 1]) - of(data[data.w == 0])


@pytest.mark.parametrize("weights", [None, "wt"])
def test_without_covariates_they_are_the_arms_own_quantiles(weights):
    assert_allclose(effects(weights=weights)["effect"], plain(DATA, weights))


def test_errors_are_near_a_bootstrap_of_the_clusters():
    rng, rows = np.random.default_rng(1), np.arange(600).reshape(-1, 60).T
    drawn = [plain(DATA.iloc[rows[rng.integers(60, size=60)].ravel()]) for _ in range(400)]
    assert_allclose(effects(cluster="school")["std_err"], np.std(drawn, axis=0), rtol=0.25)


def test_censored_quantiles_are_kaplan_and_meiers_and_stop_at_the_horizon():
    data = quantiles.spells(800, np.random.default_rng(2))
    with pytest.warns(HetStatsWarning, match="past the horizon at 0.95"):
        found = effects(data, levels=[0.25, 0.5, 0.95], event="ended", horizon=2)
    curves = [SurvfuncRight(own.y, own.ended) for _, own in data.groupby("w")]
    expected = [curves[1].quantile(u) - curves[0].quantile(u) for u in (0.25, 0.5)]
    assert_allclose(found["effect"], [*expected, np.nan])


@pytest.mark.parametrize("adjustment", ["series", "smooth"])
def test_an_instrument_gives_the_compliers_quantiles(adjustment):
    data = quantiles.offered(30_000, np.random.default_rng(3), stretch=0.5)
    model = DistributionTest.from_formula("y ~ I(x1 > 0)", data, treat="w", instrument="z")
    found = model.fit(reps=19, adjustment=adjustment).quantile_effects()
    truth = 0.3 + 0.5 * np.sqrt(1.25) * np.quantile(
        np.random.default_rng(0).normal(size=10**5), LEVELS
    )
    assert_allclose(found["effect"], truth, atol=0.15)
    assert found.equality.pvalue == 0.05 and np.abs(plain(data) - truth).min() > 0.3


def test_covariates_are_adjusted_for():
    data = quantiles.confounded(3000, np.random.default_rng(4))
    assert (
        np.abs(effects(data, "y ~ x1 + x2")["effect"] - 0.3).max() < 0.25 < plain(data).min() - 0.3
    )


def test_a_mass_point_is_explained_in_the_table_and_the_rest_is_drawn():
    with pytest.warns(HetStatsWarning) as caught:
        found = effects(quantiles.earnings(445, np.random.default_rng(5)))
    assert "one mass point at 0.1, 0.2" in str(caught[0].message)
    assert found.loc[0.1, "effect"] == 0 and np.isnan(found.loc[0.1, "pvalue"])
    assert "mass point" in found.summary(notes=False).as_text()
    assert found.plot().axes[0].get_xlabel() == "Quantile"


def test_bad_quantiles_and_other_tests_are_refused():
    for levels in ([0, 0.5], [50], [], ["median"]):
        with pytest.raises(DataError, match="quantiles"):
            effects(levels=levels)
    with pytest.raises(DataError, match="DistributionTest"):
        HetTest.from_formula("y ~ 1", DATA, treat="w").fit(reps=0).quantile_effects()
