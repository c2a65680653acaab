"""Runs one case in a process of its own, so that its peak memory is its own."""

import json
import os
import signal
import subprocess
import sys
import time
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest import mock

ENOUGH_SECONDS, MOST_REPEATS = 6, 7


@dataclass(frozen=True)
class Measure:
    seconds: float
    megabytes: float

    def __str__(self):
        return f"{self.seconds:.3g} s, {self.megabytes:,.0f} MB"


def python(*arguments):
    command = [sys.executable, *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout


@cache
def measure(case, n=0):
    """The best time of a few calls, and the process's peak resident memory."""
    return Measure(*json.loads(python("-m", "tests.benchmarks.measure", case, str(n))))


def on_one_thread():
    """The environment for a process that is to use one core."""
    libraries = "OPENBLAS", "OMP", "MKL", "NUMBA", "RAYON"
    return mock.patch.dict(os.environ, {f"{library}_NUM_THREADS": "1" for library in libraries})


@cache
def processor_time(case, n):
    """The same on one thread, by the processor's clock."""
    with on_one_thread():
        found = python("-m", "tests.benchmarks.measure", case, str(n), "process_time")
    return Measure(*json.loads(found))


def import_seconds(module):
    code = f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
    return min(float(python("-c", code)) for _ in range(5))


def import_megabytes(modules):
    code = f"import {modules}, {__name__} as own; print(own.peak_megabytes())"
    return float(python("-c", code))


def interrupt_seconds(case, n):
    """How long a call that is four seconds old takes to stop."""
    command = [sys.executable, "-m", "tests.benchmarks.measure", case, str(n)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as run:
        run.stderr.readline()
        time.sleep(4)
        assert run.poll() is None
        start = time.perf_counter()
        run.send_signal(signal.SIGINT)
        run.communicate()
    return time.perf_counter() - start


def peak_megabytes():
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 1000


def main(case, n, clock="perf_counter"):
    from tests.benchmarks import cases

    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.default_int_handler)
    call, times = getattr(cases, case)(int(n)), []
    print("The data are ready.", file=sys.stderr, flush=True)
    while sum(times) < ENOUGH_SECONDS and len(times) < MOST_REPEATS:
        start = getattr(time, clock)()
        call()
        times.append(getattr(time, clock)() - start)
    print(json.dumps([min(times), peak_megabytes()]))


if __name__ == "__main__":
    main(*sys.argv[1:])
