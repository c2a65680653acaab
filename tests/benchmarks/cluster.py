"""The tests on Parquet files that are larger than the workers' memory."""

import os
import signal
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
from distributed import Client, LocalCluster

from hetstats import AdaptiveTest, HetTest
from hetstats.simulation import Custom, Teaching


@contextmanager
def on_disk(design, files, rows, worker_megabytes):
    """The design's data in files, two workers, and the table's lines on both."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options |= {"n_workers": 2, "memory_limit": worker_megabytes * 10**6, "silence_logs": 50}
    with tempfile.TemporaryDirectory() as folder:
        for index in range(files):
            part = design.sample(rows, rng=index).drop(columns="effect")
            part.to_parquet(Path(folder) / f"{index}.parquet")
        size = files * part.memory_usage(index=False).sum() / 1e6
        lines = [["data", f"{files * rows:,} rows, {size:,.0f} MB in memory"]]
        lines.append(["workers", f"2 processes, each limited to {worker_megabytes} MB"])
        # The libraries fill half of so small a worker, and one that pauses has nothing to spill.
        unpaused = dask.config.set({"distributed.worker.memory.pause": False})
        with unpaused, LocalCluster(**options) as cluster, Client(cluster) as client:
            yield dd.read_parquet(folder), client, lines


def _fit(test, design, data, **options):
    start = time.perf_counter()
    res = test.from_formula(design.formula, data, treat="w", **options).fit()
    return res.summary_frame(), time.perf_counter() - start


def series():
    """With and without losing a worker."""
    design = Teaching(covariates=5)
    with on_disk(design, 120, 250_000, 600) as (data, client, lines):
        calm, seconds = _fit(HetTest, design, data, degree=2)
        victim = next(iter(client.run(os.getpid).values()))
        threading.Timer(0.6 * seconds, os.kill, (victim, signal.SIGKILL)).start()
        shaken, longer = _fit(HetTest, design, data, degree=2)
        assert victim not in client.run(os.getpid).values()
    change = np.abs(shaken["statistic"] / calm["statistic"] - 1).max()
    return [
        *lines,
        ["time", f"{seconds:.0f} s"],
        ["time when one worker is killed part-way", f"{longer:.0f} s"],
        ["largest relative change in a statistic", f"{change:.0e}"],
    ]


def _with_indicators(n, rng):
    data = Teaching(covariates=6).sample(n, rng)
    return data.assign(**{name: 1.0 * (data[name] > 0) for name in ("x3", "x4", "x5", "x6")})


def adaptive():
    """Beside the same rows in pandas."""
    design = Custom(_with_indicators, Teaching(covariates=6).formula, treat="w")
    with on_disk(design, 40, 100_000, 600) as (data, client, lines):
        far = _fit(AdaptiveTest, design, data)[0]
        seconds = sum(client.run(time.process_time).values())
        rows = data.compute(scheduler="synchronous")
    start = time.process_time()
    near = _fit(AdaptiveTest, design, rows)[0]
    alone, gaps = time.process_time() - start, (far - near).abs().max()
    return [
        *lines,
        ["processor time of the workers, and in pandas", f"{seconds:,.0f} s, {alone:,.0f} s"],
        ["largest difference in a statistic", f"{gaps['statistic']:.0e}"],
        ["largest difference in a p-value", f"{gaps['pvalue']:.3f}"],
    ]
