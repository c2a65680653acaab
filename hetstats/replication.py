"""Running a test many times, in parallel, and counting its rejections."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.errors import DataError, Note, check_count, quietly, warn_of
from hetstats.estimation.draws import with_progress
from hetstats.results.base import Results
from hetstats.threads import blas_threads

Run = Callable[[np.random.Generator], Results]


def _pvalues(run: Run, seed: int, index: int) -> dict[str, float] | DataError:
    with quietly():
        try:
            results = run(np.random.default_rng([seed, index]))
        except DataError as error:
            return error
    return {test.name: test.pvalue for test in results.values()}


def _in_parallel(run: Run, seed: int, index: int) -> dict[str, float] | DataError:
    with blas_threads():
        return _pvalues(run, seed, index)


def replicate(run: Run, runs: int, seed: int, n_jobs: int | None, label: str) -> pd.DataFrame:
    """Each run's p-values. A run has its own generator, so the workers do not matter.

    A run whose data the test refuses is NaN; if that is all of them, the error is raised.
    """
    from joblib import Parallel, delayed, effective_n_jobs

    runs = check_count("runs", runs, 1, limits.RUNS)
    first = _pvalues(run, seed, 0)
    # A misspelt option fails the same way each time: do not wait for every run to say so.
    if isinstance(first, TypeError):
        raise first
    is_parallel = effective_n_jobs(n_jobs) > 1
    tasks = (
        delayed(_in_parallel if is_parallel else _pvalues)(run, seed, index)
        for index in range(1, runs)
    )
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # The multiprocessing backend returns all at once, so it shows no progress.
        parallel = Parallel(n_jobs=n_jobs)
    # Workers that are threads share this process's BLAS.
    with blas_threads() if is_parallel else nullcontext():
        outcomes = [first, *with_progress(parallel(tasks), runs - 1, label)]
    errors = [outcome for outcome in outcomes if isinstance(outcome, DataError)]
    if len(errors) == runs:
        raise errors[0]
    if errors:
        warn_of(
            [Note(f"{len(errors)} of {runs} runs gave no result. The first: {errors[0]}", True)]
        )
    return pd.DataFrame([{} if isinstance(outcome, DataError) else outcome for outcome in outcomes])


def rejection_rates(pvalues: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """For each row of the test, the share of runs with p <= alpha, and its Monte Carlo error."""
    runs = pvalues.count()
    rate = (pvalues <= alpha).sum() / runs.where(runs > 0)
    return pd.DataFrame(
        {"rejection_rate": rate, "mc_error": (rate * (1 - rate) / runs) ** 0.5, "runs": runs}
    )
