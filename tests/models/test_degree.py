"""The automatic degree, and the doubts about a series that the data cannot carry."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import PolynomialFeatures

from hetstats import HetStatsWarning, HetTest
from hetstats.series.support import Support
from tests.experiments import PACKAGED, with_warnings
from tests.helpers import assert_same, each_paper, people, text_of

NSW, BROOCKMAN, FARMS = list(PACKAGED.values())[:3]
FOUR = ["leg_black", "leg_democrat", "blackpercent", "medianhhincom"]


def with_an_outlier():
    data = people(600)
    data.loc[0, "x2"] = 16
    return data


def test_the_leverage_and_the_loss_are_those_of_plain_matrix_algebra():
    data = NSW.data
    terms = PolynomialFeatures(2).fit_transform(data[["age", "educ", "re75"]])
    leverages, variance, plain = [], 0, 0
    for own in (data.train == 0, data.train == 1):
        inverse = np.linalg.pinv(terms[own])
        leverages.append(np.square(terms @ inverse).sum(axis=1))
        variance += np.sum((terms.mean(axis=0) @ inverse) ** 2 / (1 - leverages[-1][own]))
        plain += 1 / (own.sum() - 1)
    sample = HetTest.from_formula("re78 ~ age + educ + re75", data, treat="train").sample
    support = Support.of(sample, sample.series(2))
    assert_allclose(
        [support.leverage, support.loss], [np.max(leverages), (variance / plain) ** 0.5]
    )


@each_paper
def test_every_series_steps_down_and_says_why(test):
    data = with_an_outlier()
    model = test.from_formula("y ~ x1 + x2", data, treat="w")
    assert (model.degree, test.from_formula("y ~ x1 + x2", data[1:], treat="w").degree) == (1, 3)
    res = model.fit(reps=19, adjustment="series")
    assert "stepped down to 1: degree 2 would extrapolate where x2 is high" in text_of(res)
    assert_same(res, test.from_formula("y ~ x1 + x2", data, treat="w", degree=1).fit(reps=19))


@each_paper
def test_a_degree_that_the_data_cannot_carry_is_honoured_and_warned_of(test):
    with pytest.warns(HetStatsWarning, match="cannot carry .* degree 3.* x2 is high"):
        model = test.from_formula("y ~ x1 + x2", with_an_outlier(), treat="w", degree=3)
    assert model.degree == 3


def test_the_warning_names_a_small_cell():
    formula = f"responded ~ {' + '.join(FOUR)}"
    with pytest.warns(HetStatsWarning, match="leg_black = 1 and leg_democrat = 0"):
        HetTest.from_formula(formula, BROOCKMAN.data, treat="treat_out", degree=3)


def test_the_choice_ignores_the_outcome():
    data = FARMS.data.assign(noise=lambda d: np.random.default_rng(0).normal(size=len(d)))
    first, second = (
        HetTest.from_formula(f"{y} ~ male + age + ricearea_2010", data, treat="intensive")
        for y in ("takeup_survey", "noise")
    )
    assert first.degree == 1 and first.notes == second.notes


def test_a_product_that_one_arm_lacks_is_not_automatic():
    data = people(600).assign(a=lambda d: 1 * (d.k > 50), b=lambda d: 1 * (d.site > 20))
    data = data[~((data.a == 1) & (data.b == 1) & (data.w == 1))]
    model = HetTest.from_formula("y ~ a + b", data, treat="w")
    assert model.degree == 1 and "some cell" in model.notes[0].text


def test_dask_makes_the_same_choice():
    frames = pytest.importorskip("dask.dataframe")
    data = with_an_outlier()
    notes = [
        HetTest.from_formula("y ~ x1 + x2", own, treat="w").notes
        for own in (data, frames.from_pandas(data, npartitions=3))
    ]
    assert notes[0] == notes[1] != []


@pytest.mark.parametrize(
    ("experiment", "covariates"),
    [
        (FARMS, ["male", "age", "ricearea_2010"]),
        (BROOCKMAN, FOUR),
        (BROOCKMAN, [*FOUR, "south"]),
        (NSW, ["re75", "educ"]),
    ],
)
def test_an_experiments_average_is_as_precise_as_the_difference_in_means(experiment, covariates):
    res, said = with_warnings(lambda: experiment.fit(covariates))
    arms = experiment.data.dropna(subset=covariates).groupby(experiment.treat)[experiment.outcome]
    error = np.sqrt((arms.var() / arms.size()).sum())
    assert res.ate_se < 1.1 * error and not said
    assert_allclose(res.ate, arms.mean().diff().iloc[1], atol=error)
    assert_allclose(res.ate_se, res.average_effect().std_err, rtol=0.1)


@pytest.mark.parametrize("covariates", [FOUR, [*FOUR, "south"]], ids=["four", "five"])
def test_broockmans_interaction_survives_the_covariates(covariates):
    """The difference in means among Black legislators is -0.146, with an error of 0.051."""
    groups = BROOCKMAN.fit(covariates).subgroups("leg_black")
    assert_allclose(groups.iloc[1][["effect", "std_err"]], [-0.146, 0.051], atol=0.02)
    assert groups.equality.pvalue < 0.05 and isinstance(groups, pd.DataFrame)


def test_a_subgroup_that_a_long_series_would_blur_takes_a_shorter_one():
    """There are 39 Hispanic men, and a cubic gives them curves of their own."""
    covariates = ["re74", "hisp"]
    res, plain = NSW.fit(covariates), NSW.fit(covariates, "1").subgroups("hisp")
    groups = res.subgroups("hisp")
    assert res.model.degree == 3 and (groups["std_err"] < 1.25 * plain["std_err"]).all()
    assert "adjusted by a series of degree 2" in str(groups.summary())
    assert "hisp: These effects" in str(res.stacked_subgroups(["hisp", "married"]).summary())
    with pytest.warns(HetStatsWarning, match="subgroup 1 of hisp is up to 1.9 times"):
        replace(NSW, options={"degree": 3}).fit(covariates).subgroups("hisp")


def test_an_average_that_loses_to_the_difference_in_means_is_warned_of():
    with pytest.warns(HetStatsWarning, match="the average is up to 1.5 times"):
        res = NSW.fit(["re74", "hisp"])
    assert_allclose(res.ate_se / NSW.fit(["re74"], "1").ate_se, 1.45, atol=0.01)


def test_a_confounded_average_is_not_held_to_the_difference_in_means():
    data = people(600)
    data["w"] = 1 * (3 * data.x1 + np.random.default_rng(0).logistic(size=600) > 0)
    model = HetTest.from_formula("x2 ~ x1", data, treat="w")
    res, said = with_warnings(lambda: model.fit(reps=0, adjustment="series"))
    plain = HetTest.from_formula("x2 ~ 1", data, treat="w").fit(reps=0)
    assert res.ate_se > 1.3 * plain.ate_se and "difference in means" not in said
