"""The draws that reassign the arms, against loops, and the rule that chooses them."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from hetstats import HetStatsWarning, UnobservedHetTest, VarianceTest
from hetstats.estimation.reassignment import Reassignments, even_propensity
from hetstats.models.unobserved import steps as shift_steps
from hetstats.series import variance_bootstrap as variance_steps
from hetstats.simulation import study
from tests import lumpy
from tests.helpers import assert_same, inflated_residuals, people, text_of, weighted_logit
from tests.models.test_unobserved import quantiles, supremum

pytestmark = pytest.mark.filterwarnings("ignore:.*(heavy tails|mass point|is binary)")
both = pytest.mark.parametrize("test", [VarianceTest, UnobservedHetTest])
REASSIGNED = "Each draw assigns w again"


def spending(n=200, slope=0.0):
    """Two thirds of the untreated outcomes are zero."""
    data = people(n)
    amount = np.exp(np.random.default_rng(2).normal(size=n) + 0.3 * data.x1)
    return data.assign(y=amount * (data.k < 40) + data.w * (0.5 + slope * data.x1))


def fitted(test, data, formula="y ~ x1 + x2", fit=None, **options):
    model = test.from_formula(formula, data, **{"treat": "w", "degree": 1, **options})
    return model.fit(**{"reps": 4, **(fit or {})})


def arms_of(res, chances=None):
    """The arms that a fit drew, a row for each draw."""
    sample, draws = res.model.sample, res._draws
    chances = even_propensity(sample.rows.arm, draws.unit) if chances is None else chances
    drawn = Reassignments(draws, sample.rows.arm, chances, np.argsort(sample.order))
    return next(drawn.arms(res.reps)).T


def arm_wald(fit, first):
    """The Wald statistic of the coefficients that involve w, from the ``first`` of them on."""
    own = [name for name in fit.params.index if name.split(":")[0] == "w"][first:]
    return fit.params[own] @ np.linalg.solve(fit.cov_params().loc[own, own], fit.params[own])


@pytest.mark.parametrize("slope", [0, 1])
def test_each_variance_draw_fits_both_steps_to_new_arms(slope):
    data = spending(slope=slope)
    res = fitted(VarianceTest, data, "y ~ x1")
    constant, varying = (smf.ols(f, data).fit() for f in ("y ~ w + x1", "y ~ w * x1"))
    product = smf.ols("I(w * x1) ~ w + x1", data).fit().resid
    ratio = (product @ data.y) ** 2 / np.sum((product * constant.resid) ** 2)
    assert (ratio > 2) == bool(slope)
    share = max(1 - 2 / ratio, 0)
    errors = share * varying.resid + (1 - share) * constant.resid
    for draw, arm in enumerate(arms_of(res)):
        again = data.assign(w=arm, y=errors)
        again["squares"] = inflated_residuals(smf.ols("y ~ w * x1", again).fit(), data.index) ** 2
        second = smf.ols("squares ~ w * x1", again).fit(cov_type="HC3")
        for first, row in enumerate(["zero_conditional", "constant"]):
            assert_allclose(res[row].null_distribution[draw], arm_wald(second, first), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::hetstats.HetStatsWarning")
@pytest.mark.parametrize(
    ("cov_type", "options"),
    [
        ("nonrobust", {}),
        ("HC0", {"weights": "wt"}),
        ("HC1", {}),
        ("HC1", {"cluster": "site"}),
        ("HC2", {"cluster": "site", "weights": "wt"}),
        ("HC3", {"cluster": "site"}),
        ("HC3", {"cluster": "village", "weights": "wt"}),
        ("HC3", {"degree": 2, "variance_degree": 1}),
        ("HC3", {"formula": "y ~ x1 + rare", "weights": "wt"}),
    ],
)
def test_a_variance_draw_is_the_statistic_of_the_reassigned_data(cov_type, options):
    """A rare level is lost to an arm in some draws, and has leverage one in others."""
    data = spending().assign(village=lambda d: 2 * d.site + d.w)
    data["rare"] = 1 * (data.groupby("w").cumcount() < 2)
    res = fitted(VarianceTest, data, fit={"cov_type": cov_type, "reps": 12}, **options)
    errors = res._own.fits[-1].bootstrap().first.outcome
    counts = arms_of(res) @ data.rare
    assert "formula" not in options or ({0, 4} & set(counts) and {1, 3} & set(counts))
    for draw, arm in enumerate(arms_of(res)):
        again = data.assign(w=arm, y=errors)
        expected = fitted(VarianceTest, again, fit={"cov_type": cov_type, "reps": 0}, **options)
        # Where an arm has lost a level, a fit leaves its rows out of the average; a draw does not.
        for row in list(res)[: 2 if "formula" in options and counts[draw] in (0, 4) else 3]:
            assert_allclose(res[row].null_distribution[draw], expected[row].statistic, rtol=1e-4)


def test_smooth_variance_draws_weight_each_row_for_its_new_arm():
    data = spending(300)
    data["p"] = np.where(data.x1 > 0, 0.6, 0.4)
    res = fitted(VarianceTest, data, propensity="p")
    block, chances = (
        res._own.fits[-1].fit.blocks.whole(),
        np.column_stack([1 - data.p, data.p]),
    )
    taming = block.weights / np.abs(data.w - data.p)
    for draw, arm in enumerate(arms_of(res, chances)):
        again = data.assign(w=arm, squares=block.responses[:, 0])
        weights = np.abs(arm - data.p)
        second = smf.wls("squares ~ w * (x1 + x2)", again, weights=weights * taming)
        expected = arm_wald(second.fit(cov_type="HC3"), 0)
        assert_allclose(res["zero_conditional"].null_distribution[draw], expected, rtol=1e-6)
        means = smf.wls("squares ~ w", again, weights=1 / (1 - weights)).fit(cov_type="HC3")
        assert_allclose(res["zero_average"].null_distribution[draw], arm_wald(means, 0), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"weights": "mass", "cluster": "site"}])
def test_the_blurred_statistic_and_its_draws_match_a_loop(options):
    data = spending().assign(mass=lambda d: d.wt * (1 + d.w))
    data["y"] -= data.w * 0.5
    y, d, z, x = (data[name].to_numpy(float) for name in ("y", "d", "w", "x1"))
    mass = (data.mass / data.mass.mean()).to_numpy() if options else np.ones(len(y))
    series, chance = sm.add_constant(x), weighted_logit(z, x, mass).predict()
    regressors, instruments = (np.hstack([series * v[:, None], series]) for v in (d, z - chance))

    def effect_on(outcome):
        moments = instruments.T * mass
        return series @ np.linalg.solve(moments @ regressors, moments @ outcome)[:2]

    def residual(values):
        return sm.WLS(values, series, mass).fit().resid

    w = y + (1 - d) * effect_on(y)
    blur = np.sqrt(np.mean(mass * residual(w) ** 2))
    # The shortfall's mean over the added noise, by quadrature.
    noise, slopes = blur * stats.norm.ppf((np.arange(4000) + 0.5) / 4000), []
    for level in quantiles(w, mass):
        gap = level - w[:, None] - noise
        kappa = -effect_on(stats.norm.cdf(level, w, blur) * (1 - d))
        slopes.append(mass * (residual(np.maximum(gap, 0).mean(axis=1)) + kappa * residual(w)))
    res = fitted(UnobservedHetTest, data, "y ~ x1", treat="d", instrument="w", **options)
    assert_allclose(res["homogeneous"].statistic, supremum(slopes, x, z - chance), rtol=1e-3)
    factor = np.sqrt(mass**2 @ (z - chance) ** 2 / (mass**2 @ (chance * (1 - chance))))
    arms = arms_of(res, np.column_stack([1 - chance, chance]))
    drawn = [factor * supremum(slopes, x, arm - chance) for arm in arms]
    assert_allclose(res["homogeneous"].null_distribution, drawn, rtol=1e-3)


def test_the_observed_arms_give_back_the_statistic_with_many_offers(monkeypatch):
    data = spending(400).assign(z=lambda d: d.index % 3, dose=lambda d: d.z * (d.wt > 1))
    monkeypatch.setattr(Reassignments, "arms", lambda self, batch: [self.arm[:, None]])
    options = {"treat": "dose", "instrument": "z", "reference": 0}
    test = fitted(UnobservedHetTest, data, "y ~ 1", **options)["homogeneous"]
    assert_allclose(test.null_distribution, [test.statistic], rtol=1e-4)


@both
def test_the_summary_says_when_the_arms_are_reassigned(test):
    data = people(400)
    assert REASSIGNED not in text_of(fitted(test, data))
    assert REASSIGNED not in text_of(fitted(test, data.assign(y=data.y.round(1))))
    floored = text_of(fitted(test, data.assign(y=data.y.clip(1))))
    assert REASSIGNED in floored and "because y is 1 in" in floored
    tails = text_of(fitted(test, data.assign(y=np.exp(data.y))))
    assert REASSIGNED in tails and "because the residuals have heavy tails" in tails


@both
@pytest.mark.parametrize("options", [{}, {"cluster": "site", "weights": "wt"}])
def test_reassigning_ignores_row_order_and_the_outcomes_units(test, options):
    data = spending().assign(y=lambda d: d.y + 1e-3 * d.x2 * (d.k > 90))
    res = fitted(test, data, fit={"reps": 49}, **options)
    assert REASSIGNED in text_of(res)
    assert_same(res, fitted(test, data.sample(frac=1, random_state=1), fit={"reps": 49}, **options))
    rescaled = fitted(test, data.assign(y=1e4 * data.y + 7), fit={"reps": 49}, **options)
    assert_allclose(rescaled.summary_frame()["pvalue"], res.summary_frame()["pvalue"])


def test_every_degree_sees_the_same_arms():
    data = spending(600)
    res = fitted(VarianceTest, data, degree="adaptive")
    first, *rest = (next(own.bootstrap().assignments.arms(4)) for own in res._own.fits)
    assert rest and all(np.array_equal(first, own) for own in rest)


def test_without_draws_a_lumpy_outcome_is_warned_of():
    with pytest.warns(HetStatsWarning, match="chi-square p-values need about"):
        res = fitted(VarianceTest, spending(), fit={"reps": 0})
    assert REASSIGNED not in text_of(res)


@pytest.mark.parametrize(("risk", "reps"), [(0.1, 0), (0.002, 5)])
def test_a_large_sample_keeps_its_draws_while_events_are_few(risk, reps, monkeypatch):
    monkeypatch.setattr(variance_steps, "REPS", 5)
    data = people(11_000).assign(y=1 * (np.random.default_rng(1).random(11_000) < risk))
    assert fitted(VarianceTest, data, fit={"reps": "auto"}).reps == reps


def test_many_rows_keep_the_blur_and_draw_signs(monkeypatch):
    reassigned = fitted(UnobservedHetTest, spending())
    monkeypatch.setattr(shift_steps, "REASSIGNED_ROWS", 100)
    signed = fitted(UnobservedHetTest, spending())
    assert signed["homogeneous"].statistic == reassigned["homogeneous"].statistic
    assert "blurred" in text_of(signed) and REASSIGNED not in text_of(signed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "label"),
    [(VarianceTest, "3% risk, 20% treated"), (UnobservedHetTest, "counts, 85% zeros")],
)
def test_the_level_holds_and_a_stretch_is_found(test, label):
    (design, n), options = lumpy.DEVELOPMENT[label], {"reps": 19, "degree": 1, "n_jobs": 1}
    assert study(test, design, n=n, runs=200, **options).rates["rejection_rate"].max() <= 0.09
    stretched = study(test, design.with_parameters(stretch=3), n=n, runs=30, **options)
    assert stretched.rates["rejection_rate"].max() > 0.5
