"""ProjectionTest against loops over its formulas."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from hetstats import DataError, FormulaError, ProjectionTest
from tests import published
from tests.helpers import (
    assert_same,
    fit,
    inflated_residuals,
    multipliers,
    needs_data,
    people,
    text_of,
    weighted_logit,
)
from tests.shapes import experiment

FORMULA = "y ~ x1 + x2 + k"


def statistic(data, residuals, standardize=True):
    points = data[["x1", "x2", "k"]]
    points = (points / points.std() if standardize else points).to_numpy()
    residuals, total = np.asarray(residuals), 0
    for i, point in enumerate(points):
        terms = residuals[i] * residuals / np.sqrt(1 + ((points - point) ** 2).sum(axis=1))
        total += terms.sum() - terms[i]
    return total / (len(data) - 1)


def logit(data):
    return smf.logit("w ~ x1 + x2 + k", data).fit(disp=0).predict()


@pytest.mark.parametrize(("standardize", "bandwidth"), [(True, None), (False, None), (True, 2)])
def test_ipw_matches_a_loop(standardize, bandwidth):
    data = people(600)
    p = logit(data)
    score = (data.y * (data.w / p - (1 - data.w) / (1 - p))).to_numpy()
    width = (bandwidth or 1) * data.x1.std() * 600 ** (-1 / 4)
    u = (data.x1.to_numpy()[:, None] - data.x1.to_numpy()) / width
    kernel = np.maximum(1 - u**2, 0) * (1 - np.eye(600))

    def less_smooth(values):
        pairs = zip(values, kernel, strict=True)
        return np.array([s - row @ values / row.sum() if row.any() else 0 for s, row in pairs])

    residuals = less_smooth(score)
    model = ProjectionTest.from_formula(
        FORMULA, data, treat="w", modifiers="x1", standardize=standardize
    )
    res = model.fit(score="ipw", bandwidth=bandwidth, reps=2)
    found = res.summary_frame()["statistic"]
    assert_allclose(found, [statistic(data, e, standardize) for e in (residuals, score)], rtol=1e-7)
    drawn = [
        statistic(data, less_smooth(score - residuals + residuals * own), standardize)
        for own in multipliers(res, "mammen")
    ]
    assert_allclose(res["sufficient"].null_distribution, drawn, rtol=1e-4, atol=1e-4)


def test_a_discrete_modifier_is_matched_exactly():
    data = people().assign(k=lambda d: d.k > 50).astype({"k": float})
    score = 2 * data.y * (2 * data.w - 1)
    cells = score.groupby(data.k)
    residuals = score - (cells.transform("sum") - score) / (cells.transform("size") - 1)
    model = ProjectionTest.from_formula(FORMULA, data, treat="w", modifiers="k", propensity=0.5)
    assert_allclose(
        model.fit(score="ipw", reps=9)["sufficient"].statistic, statistic(data, residuals)
    )


@pytest.mark.parametrize(("modifiers", "terms"), [("x1", "x1 + I(x1**2) + I(x1**3)"), (None, "1")])
def test_aipw_matches_a_loop(modifiers, terms):
    data = people()
    p = logit(data)
    low, high = (
        smf.ols(f"{FORMULA} + {terms}", arm).fit().predict(data) for _, arm in data.groupby("w")
    )
    data["score"] = (
        high - low + data.w * (data.y - high) / p - (1 - data.w) * (data.y - low) / (1 - p)
    )
    residuals = smf.ols(f"score ~ {terms}", data).fit().resid
    found = fit(ProjectionTest, data, FORMULA, modifiers=modifiers, degree=1).summary_frame()
    assert_allclose(
        found["statistic"], [statistic(data, e) for e in (residuals, data.score)], rtol=1e-7
    )


@pytest.mark.parametrize("cluster", [None, "site"])
def test_weighted_aipw_and_its_draws_match_a_loop(cluster):
    data = people()
    mass, w = (data.wt / data.wt.mean()).to_numpy(), data.w.to_numpy()
    p = weighted_logit(w, data[["x1", "x2", "k"]], mass).predict()
    cubic = np.vander(data.x1, 4)
    design = np.column_stack([cubic, data.x2, data.k])

    def by_the_formulas(y, explained):
        low, high = (design @ sm.WLS(y, design, mass * arm).fit().params for arm in (1 - w, w))
        score = high - low + w * (y - high) / p - (1 - w) * (y - low) / (1 - p)
        return statistic(
            data, mass * (sm.WLS(score, cubic, mass).fit().resid if explained else score)
        )

    model = ProjectionTest.from_formula(
        FORMULA, data, treat="w", modifiers="x1", degree=1, weights="wt", cluster=cluster
    )
    res, y = model.fit(reps=3), data.y.to_numpy()
    for row, explained in (("sufficient", True), ("zero_conditional", False)):
        assert_allclose(res[row].statistic, by_the_formulas(y, explained), rtol=1e-7)
        under_null = np.hstack([design, cubic * w[:, None]]) if explained else design
        null = sm.WLS(y, under_null, mass).fit()
        noise = inflated_residuals(null, data.site if cluster else data.index)
        drawn = [by_the_formulas(null.predict() + noise * s, explained) for s in multipliers(res)]
        assert_allclose(res[row].null_distribution, drawn, rtol=1e-4, atol=1e-4)


@needs_data
@pytest.mark.parametrize("modifiers", ["age", "cd40"])
def test_actg_is_near_the_paper(modifiers):
    ours = published.actg_model(modifiers, False).fit(score="ipw")["sufficient"].pvalue
    assert ours == pytest.approx(published.ACTG_PVALUES[modifiers], abs=0.035)


def test_modifiers_may_be_a_column_of_the_array():
    data = people()
    covariates = data[["x1", "x2"]].to_numpy()
    model = ProjectionTest(data.y, covariates, data.w, modifiers=covariates[:, 1])
    assert_same(model.fit(reps=49), fit(ProjectionTest, data, modifiers="x2"))


def test_refusals():
    with pytest.raises(FormulaError, match="add k to the formula"):
        fit(ProjectionTest, people(), modifiers="k")
    with pytest.raises(DataError, match="cannot honour cluster"):
        ProjectionTest.from_formula(FORMULA, people(), treat="w", cluster="site").fit(score="ipw")
    assert (
        "no covariate besides"
        in fit(ProjectionTest, people(), modifiers="x1 + x2")["sufficient"].reason
    )


@pytest.mark.parametrize("adjustment", ["series", "smooth"])
@pytest.mark.parametrize("roles", [{}, {"cluster": "site", "weights": "wt"}])
def test_the_low_rank_form_follows_the_exact_one_in_every_draw(adjustment, roles):
    options = {"treat": "w", "modifiers": "x1", **roles}
    model = ProjectionTest.from_formula("y ~ x1 + x2 + k", people(1500), **options)
    exact, near = (model.fit(exact=own, adjustment=adjustment, reps=50) for own in (True, False))
    assert "Kernel: exact" in text_of(exact) and "approximate, rank 256" in text_of(near)
    for name in exact:
        ours, theirs = (
            np.append(r[name].null_distribution, r[name].statistic) for r in (near, exact)
        )
        assert np.std(ours - theirs) + abs(np.mean(ours - theirs)) < 0.1 * theirs[:-1].std()


def test_the_low_rank_form_keeps_a_product_among_many_covariates():
    design = experiment(15, lambda x: x[2] * x[3]).with_parameters(slope=1)
    model = ProjectionTest.from_formula(design.formula, design.sample(5000, 0), treat="w")
    rows = (model.fit(exact=own, reps=400)["sufficient"] for own in (True, False))
    exact, near = (
        (r.statistic - r.null_distribution.mean()) / r.null_distribution.std() for r in rows
    )
    assert near > 0.9 * exact > 5


def test_a_large_sample_takes_the_low_rank_form():
    model = ProjectionTest.from_formula("y ~ x1", people(50_001), treat="w")
    res = model.fit(reps=99)
    assert "approximate" in text_of(res) and res["sufficient"].pvalue == 0.01
    for options in ({"exact": True}, {"score": "ipw"}):
        with pytest.raises(DataError, match="Too many rows for .*50,001"):
            model.fit(**options)
