"""Partitioned data on a real cluster of two worker processes, on loopback."""

import dask
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from hetstats import AdaptiveTest, DataError, DistributionTest, FormulaError, HetTest, VarianceTest
from hetstats.simulation import Teaching, study
from tests.helpers import people, text_of


@pytest.fixture(scope="module", autouse=True)
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


# Sorted, so that a partition holds one arm and some of the levels; one is emptied by the filter.
DATA = people(3000).assign(x2=lambda d: d.x2.mask(d.index % 50 == 0))
DATA = DATA.sort_values(["w", "g", "x1"]).reset_index(drop=True).assign(row=lambda d: d.index)
KEEP = "row < 500 or row >= 1000"


def partitioned():
    return dd.from_pandas(DATA, npartitions=6).query(KEEP)


@pytest.mark.parametrize(
    ("test", "formula", "options"),
    [
        (HetTest, "y ~ x1 + log(x2) + g", {}),
        (HetTest, "y ~ x1 + x2", {"weights": "wt", "controls": "C(site)", "subset": "k > 20"}),
        (HetTest, "y ~ x1 + x2", {"cluster": "site", "degree": 2}),
        (HetTest, "y ~ x1 + x2", {"treat": "d", "instrument": "w"}),
        (HetTest, "y ~ x1 + k", {"treat": "g", "reference": "a", "select": "top-down"}),
        (VarianceTest, "y ~ x1 + x2 + g", {"weights": "wt"}),
    ],
)
def test_results_equal_pandas(test, formula, options):
    near, far = (
        test.from_formula(formula, data, **{"treat": "w", **options}).fit(reps=0)
        for data in (DATA.query(KEEP), partitioned())
    )
    pd.testing.assert_frame_equal(far.summary_frame(), near.summary_frame(), rtol=1e-8, atol=1e-12)
    pd.testing.assert_series_equal(far.params, near.params, rtol=1e-8)
    assert_allclose(far.predict(DATA.head()), near.predict(DATA.head()), rtol=1e-8)
    assert (far.nobs, far._sample.n_dropped) == (near.nobs, near._sample.n_dropped)
    if np.isscalar(near.ate):
        assert_allclose(far.effect_sd().upper, near.effect_sd().upper, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "prior"),
    [
        ({"weights": "wt"}, "uniform"),
        ({"treat": "k", "cluster": "site"}, "prognostic"),
        ({"treat": "d", "instrument": "w"}, "uniform"),
    ],
)
def test_the_adaptive_test_equals_pandas(options, prior):
    """The signs are drawn partition by partition, so p-values agree only as two seeds would."""
    data = DATA.assign(y=DATA.y - 0.26 * DATA.w * (1 + DATA.x1))
    with dask.config.set({"scheduler": "synchronous", "dataframe.shuffle.method": "tasks"}):
        near, far = (
            AdaptiveTest.from_formula("y ~ x1 + g", own, **{"treat": "w", **options}).fit(
                reps=2999, prior=prior
            )
            for own in (data, dd.from_pandas(data, npartitions=2))
        )
        assert_allclose(far.predict(data.head()), near.predict(data.head()), rtol=1e-6)
    ours, theirs = far.summary_frame(), near.summary_frame()
    assert_allclose(ours["statistic"], theirs["statistic"], rtol=1e-6)
    assert_allclose(ours["pvalue"], theirs["pvalue"], atol=0.06)
    assert theirs["pvalue"].between(0.05, 0.95).any()
    assert_allclose([far.ate, far.ate_se], [near.ate, near.ate_se], rtol=1e-6)
    for call in (far.targeting, far.projection, far.modifiers, lambda: far.plot("x1")):
        with pytest.raises(DataError, match="all the rows at once"):
            call()


def test_what_needs_all_the_rows_is_refused():
    model = HetTest.from_formula("y ~ x1", partitioned(), treat="w")
    res = model.fit()
    assert "bootstrap cannot run" in text_of(res) and len(res.modifiers()) == 1
    calls = [
        res.predict,
        res.plot,
        model.placebo,
        lambda: res.subgroups("g"),
        lambda: model.fit(reps=9),
    ]
    for call in [*calls, lambda: DistributionTest.from_formula("y ~ x1", partitioned(), treat="w")]:
        with pytest.raises(DataError, match="all the rows at once"):
            call()
    for formula in ("y ~ bs(x1, df=4)", "y ~ I(x1 - x1.mean())"):
        with pytest.raises(FormulaError, match="all the rows at once"):
            HetTest.from_formula(formula, partitioned(), treat="w")


def test_a_study_runs_on_the_cluster(client):
    options = {"n": 100, "runs": 12, "reps": 19}
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    with joblib.parallel_config(backend="dask"):
        far = study(HetTest, Teaching(), n_jobs=-1, **options)
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before
    pd.testing.assert_frame_equal(far.pvalues, study(HetTest, Teaching(), **options).pvalues)
