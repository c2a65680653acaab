"""Threads change no result, and the cores are used once."""

import threading
import warnings

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from hetstats import AdaptiveTest, HetStatsWarning, HetTest, linalg
from hetstats.simulation import Custom, study
from hetstats.threads import in_threads
from tests.helpers import assert_same, fit, people


def blas():
    return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}


@pytest.mark.parametrize("allowed", [1, 2])
def test_blocks_take_the_threads_that_blas_was_allowed(allowed):
    def where(item):
        return item, threading.current_thread() is threading.main_thread(), blas()

    with threadpool_limits(allowed):
        assert list(in_threads(where, range(9))) == [(i, allowed == 1, {1}) for i in range(9)]
        with pytest.raises(ZeroDivisionError):
            list(in_threads(lambda item: 1 / item, range(9)))
        assert blas() == {allowed}


@pytest.mark.parametrize(
    ("test", "options"), [(HetTest, {}), (HetTest, {"absorb": "site"}), (AdaptiveTest, {})]
)
@pytest.mark.parametrize("room", [0, 10**9], ids=["prepared afresh", "kept bare"])
def test_threads_change_no_result(test, options, room, monkeypatch):
    data = people(600)
    alone = fit(test, data, **options)
    monkeypatch.setattr("hetstats.threads.THREADED_ROWS", 0)
    monkeypatch.setattr(linalg, "BLOCK_CELLS", 1000)
    monkeypatch.setattr("hetstats.nuisance.sources.KEPT_CELLS", 0)
    monkeypatch.setattr("hetstats.nuisance.sources.KEPT_ROWS", 100)
    monkeypatch.setattr("hetstats.nuisance.sources.BARE_CELLS", room)
    with threadpool_limits(2):
        assert_same(fit(test, data, **options), alone)


@pytest.mark.parametrize("options", [{}, {"cluster": "site"}])
def test_kept_ranks_change_no_result(options, monkeypatch):
    monkeypatch.setattr("hetstats.nuisance.sources.KEPT_ROWS", 100)
    kept = fit(AdaptiveTest, people(600), **options)
    monkeypatch.setattr("hetstats.nuisance.columns.KEPT_RANKS", 0)
    assert_same(fit(AdaptiveTest, people(600), **options), kept)


def effect_if_oversubscribed(n, rng):
    w = np.arange(n) % 2
    return {"w": w, "y": rng.normal(size=n) + 100 * w * (blas() != {1})}


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_parallel_runs_keep_blas_to_one_thread(backend):
    design = Custom(effect_if_oversubscribed, "y ~ 1", treat="w")
    more = {"inner_max_num_threads": 2} if backend == "loky" else {}
    with threadpool_limits(2), joblib.parallel_config(backend, **more):
        found = study(HetTest, design, n=40, runs=7, reps=0, n_jobs=2).pvalues["zero_average"]
        # The first run is made alone, before any worker starts.
        assert (found < 1e-20).tolist() == [True] + [False] * 6 and blas() == {2}


def test_runs_silence_their_own_doubts_and_no_other_threads():
    running, warned = threading.Event(), threading.Event()

    def waiting(n, rng):
        running.set()
        warned.wait(60)
        return {"w": np.resize(["p", "q"], n), "y": rng.normal(size=n)}

    design = Custom(waiting, "y ~ 1", treat="w")
    runs = threading.Thread(target=lambda: study(HetTest, design, n=40, runs=2, reps=0))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HetStatsWarning)
        runs.start()
        running.wait(60)
        fit(HetTest, people(), "y ~ x1**2")
        warned.set()
        runs.join()
    doubts = {str(own.message)[:20] for own in caught if own.category is HetStatsWarning}
    assert doubts == {"In a formula x1**2 m"}


def test_a_doubt_still_warns_after_runs_in_threads():
    model = HetTest.from_formula("y ~ x1", people(), treat="w")
    with pytest.warns(HetStatsWarning, match="means just x1"):
        # Whether a filter is left behind depends on which thread ends last.
        for _ in range(10):
            with joblib.parallel_config(backend="threading"):
                model.placebo(runs=12, n_jobs=4, reps=19)
        fit(HetTest, people(), "y ~ x1**2")
