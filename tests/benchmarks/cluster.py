"""HetTest on Parquet files larger than the workers' memory, with and without losing a worker."""

import os
import signal
import tempfile
import threading
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
from distributed import Client, LocalCluster

from hetstats import HetTest
from hetstats.simulation import Teaching

DESIGN = Teaching(covariates=5)
FILES, ROWS, WORKER_MEGABYTES = 120, 250_000, 600


def _fit(folder):
    start = time.perf_counter()
    res = HetTest.from_formula(DESIGN.formula, dd.read_parquet(folder), treat="w", degree=2).fit()
    return res.summary_frame()["statistic"].to_numpy(), time.perf_counter() - start


def run():
    """The rows of the table."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options |= {"n_workers": 2, "memory_limit": WORKER_MEGABYTES * 10**6, "silence_logs": 50}
    with tempfile.TemporaryDirectory() as folder:
        for index in range(FILES):
            part = DESIGN.sample(ROWS, rng=index).drop(columns="effect")
            part.to_parquet(Path(folder) / f"{index}.parquet")
        size = sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6
        with LocalCluster(**options) as cluster, Client(cluster) as client:
            calm, seconds = _fit(folder)
            victim = next(iter(client.run(os.getpid).values()))
            threading.Timer(0.6 * seconds, os.kill, (victim, signal.SIGKILL)).start()
            shaken, longer = _fit(folder)
            assert victim not in client.run(os.getpid).values()
    return [
        ["data", f"{FILES * ROWS:,} rows, {size:,.0f} MB of Parquet"],
        ["workers", f"2 processes, each limited to {WORKER_MEGABYTES} MB"],
        ["time", f"{seconds:.0f} s"],
        ["time when one worker is killed part-way", f"{longer:.0f} s"],
        ["largest relative change in a statistic", f"{np.abs(shaken / calm - 1).max():.0e}"],
    ]
