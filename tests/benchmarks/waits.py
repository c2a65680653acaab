"""The slowest calls, beside release 0.2 and beside what a user might run instead."""

import subprocess
import tempfile
from pathlib import Path

from tests.benchmarks.measure import import_megabytes, processor_time
from tests.benchmarks.race import race
from tests.pages import table

RELEASE = "0495215"
SMOOTH = {"`HetTest`, confounded": "smooth", "`AdaptiveTest`": "adaptive"}
SIZES = 10**4, 10**6
SLOW = [
    *((work, case, n) for work, case in SMOOTH.items() for n in SIZES),
    ("`HetTest`, 56 terms", "wide_series", 8_000),
    ("`HetTest`, a factor of 500 levels", "wide_factor", 5_000),
    ("`VarianceTest`, the same", "wide_variance", 5_000),
    ("`HetTest`, 20 arms", "many_arms", 5_000),
    ("`RandomizationTest`, a modifier of 100 levels", "wide_modifier", 5_000),
    ("`DistributionTest`, 20% censored", "distribution", 10**6),
]


def release():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "hetstats"])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        (Path(folder) / "tests").symlink_to(Path("tests").resolve())
        for work, case, n in SLOW:
            now, then = race(n, (case, None), (case, folder))
            rows.append([work, f"{n:,}", f"{then / now:.1f}×"])
            print(*rows[-1], now, then, flush=True)
    return table(["work", "rows", "faster by"], rows)


def smooth():
    rows = []
    for work, case in SMOOTH.items():
        for n in SIZES:
            ours, boosted, products = (
                processor_time(prefix + case, n).seconds for prefix in ("", "boosted_", "products_")
            )
            rows.append([work, f"{n:,}", f"{ours / boosted:.2f}×", f"{ours / products:,.0f}×"])
    return table(["work", "rows", "over DoubleML", "over one pass of cross-products"], rows)


def libraries():
    size = import_megabytes("hetstats, dask.dataframe, distributed")
    return f"A worker's libraries take {size:.0f} MB before it reads any data."


PARTS = release, smooth, libraries
