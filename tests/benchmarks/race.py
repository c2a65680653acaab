"""Two calls that take turns on one core, so that a machine whose speed drifts slows both alike."""

import os
import select
import statistics
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack

from tests.benchmarks.measure import ENOUGH_SECONDS, on_one_thread


def race(n, *runners):
    """The median processor time of each (case, folder), called until all have had enough."""
    with on_one_thread(), ExitStack() as stack:
        runs = [stack.enter_context(_start(case, n, folder)) for case, folder in runners]
        for run in runs:
            stack.callback(run.kill)
            run.stdout.readline()
        for run in runs:
            run.stdin.write(b"\n")
        times = {run.stdout: [] for run in runs}
        while min(map(sum, times.values())) < ENOUGH_SECONDS:
            for stream in select.select(list(times), [], [])[0]:
                times[stream].append(float(stream.readline()))
    return [statistics.median(own) for own in times.values()]


def _start(case, n, folder):
    command = [sys.executable, "-m", "tests.benchmarks.race", case, str(n)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, bufsize=0, cwd=folder, **pipes)


def main(case, n):
    from tests.benchmarks import cases

    warnings.simplefilter("ignore")
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    call = getattr(cases, case)(int(n))
    print("The data are ready.", flush=True)
    input()
    while True:
        start = time.process_time()
        call()
        print(time.process_time() - start, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
