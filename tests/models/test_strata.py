"""The averages of a stratified experiment, against the paired t and Neyman's blocked variance."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from hetstats import RandomizationTest


def experiment(blocks, seed=3, level=5.0, rows_each=1, slope=0.0):
    """``blocks`` lists each stratum's treated units and all its units. The effect is 0.6."""
    rng = np.random.default_rng(seed)
    treated = np.concatenate([rng.permutation(size) < count for count, size in blocks])
    block = np.repeat(np.arange(len(blocks)), [size for _, size in blocks])
    units = pd.DataFrame({"block": block, "w": 1 * treated, "shock": rng.normal(size=len(block))})
    data = units.loc[units.index.repeat(rows_each)].rename_axis("unit").reset_index()
    x, noise = rng.normal(size=(2, len(data)))
    data["y"] = level * (data.block % 4) + 0.6 * data.w + slope * x + data.shock + noise / 2
    return data.assign(x=x, g=rng.integers(2, size=len(data)))


def fit(data, formula="y ~ 1", **options):
    model = RandomizationTest.from_formula(formula, data, treat="w", strata="block", **options)
    return model.fit(reps=1, candidates=3)


def neyman(data):
    """The blocked difference in means, and its standard error."""
    cells, shares = data.groupby(["block", "w"]).y, data.block.value_counts(normalize=True)
    variances = (cells.var() / cells.size()).groupby("block").sum()
    return cells.mean().unstack().diff(axis=1)[1] @ shares, np.sqrt(variances @ shares**2)


def differences(data):
    return data.groupby(["block", "w"]).y.mean().unstack().diff(axis=1)[1]


@pytest.mark.parametrize(
    ("blocks", "rows_each"),
    [([(1, 2)] * 100, 1), ([(1, 2)] * 12, 5), ([(2, 4)] * 50, 1), ([(1, 3)] * 30, 1)],
    ids=["pairs", "pairs of clusters", "fours", "threes"],
)
def test_small_strata_give_the_t_of_their_differences(blocks, rows_each):
    data, count = experiment(blocks, rows_each=rows_each), len(blocks)
    found = fit(data, **({"cluster": "unit"} if rows_each > 1 else {})).average_effect()
    assert found.estimate == pytest.approx(differences(data).mean())
    # The jackknife's variance is G / (G - 1) times the t's.
    assert found.std_err == pytest.approx(differences(data).sem() * np.sqrt(count / (count - 1)))
    assert found.upper - found.estimate == pytest.approx(
        stats.t.ppf(0.975, count - 1) * found.std_err
    )


@pytest.mark.parametrize(
    "blocks", [[(25, 50)] * 4, [(12, 60), (40, 80), (45, 60)]], ids=["even", "unequal shares"]
)
@pytest.mark.parametrize("rows_each", [1, 3], ids=["rows", "clusters"])
def test_large_strata_give_neymans_estimate_and_variance(blocks, rows_each):
    data = experiment(blocks, rows_each=rows_each)
    found = fit(data, **({"cluster": "unit"} if rows_each > 1 else {})).average_effect()
    estimate, error = neyman(data.groupby("unit").mean())
    assert found.estimate == pytest.approx(estimate, abs=error / 20)
    assert found.std_err == pytest.approx(error, rel=0.06)


def test_pairs_and_large_strata_add_their_variances():
    data = experiment([(1, 2)] * 60 + [(20, 60)] * 2)
    pairs, (estimate, error) = differences(data[:120]), neyman(data[120:])
    found = fit(data).average_effect()
    assert found.estimate == pytest.approx((pairs.mean() + estimate) / 2, abs=0.01)
    assert found.std_err == pytest.approx(np.hypot(pairs.sem(), error) / 2, rel=0.06)


@pytest.mark.parametrize("blocks", [[(1, 2)] * 200, [(40, 100)] * 4], ids=["pairs", "blocks"])
def test_covariates_take_out_noise_however_much_the_strata_differ(blocks):
    data = experiment(blocks, level=1000, slope=3)
    within = smf.ols("y ~ w + x + C(block)", data).fit()
    found = fit(data, "y ~ x").average_effect()
    assert found.estimate == pytest.approx(within.params["w"], abs=within.bse["w"] / 2)
    assert found.std_err == pytest.approx(within.bse["w"], rel=0.1)


def test_groups_of_pairs_have_their_own_paired_t():
    data = experiment([(1, 2)] * 120).assign(late=lambda d: 1 * (d.block >= 50))
    res, own = fit(data), differences(data).groupby(lambda block: block >= 50)
    groups, projected = res.subgroups("late"), res.projection("late")
    assert_allclose(groups[["effect", "std_err"]], own.agg(["mean", "sem"]), rtol=0.02)
    assert projected["coef"].iloc[1] == pytest.approx(own.mean().diff().iloc[1])
    assert projected["std_err"].iloc[1] == pytest.approx(np.hypot(*own.sem()), rel=0.02)


def test_no_answer_sees_the_levels_of_large_strata():
    def answers(level):
        res = fit(experiment([(12, 60), (40, 80), (45, 60)], level=level), "y ~ x")
        targeting = res.targeting(by="x")
        tables = res.subgroups("g"), res.projection(), targeting
        return [*(value for own in tables for value in own["std_err"]), targeting.qini.estimate]

    assert_allclose(answers(50), answers(0), rtol=1e-6)


@pytest.mark.parametrize("size", [2, 4], ids=["pairs", "fours"])
def test_a_subgroup_that_cuts_across_strata_keeps_its_own_effect(size):
    """Centring a pair at its mean would give each group half of the other's effect."""
    data = experiment([(size // 2, size)] * (4000 // size), level=0)
    groups = fit(data.assign(y=data.y + 2 * data.w * data.g)).subgroups("g")
    assert np.all(np.abs(groups["effect"] - [0.6, 2.6]) < 3 * groups["std_err"])
    assert groups["std_err"].max() < 0.08
