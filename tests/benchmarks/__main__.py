"""Regenerate docs/performance.md's tables, on Linux: python -m tests.benchmarks [table ...]."""

import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

from tests import pages, published
from tests.benchmarks import cluster, panels, staggered, waits
from tests.benchmarks.measure import import_seconds, interrupt_seconds, measure, processor_time
from tests.pages import table

GROWTH = {
    "`HetTest`, degree 2": "het",
    "`HetTest`, confounded: the smooth adjustment": "smooth",
    "`AdaptiveTest`": "adaptive",
    "`VarianceTest`": "variance",
    "`DistributionTest`, 20% censored": "distribution",
    "the same, adaptive directions": "directions",
    "`UnobservedHetTest`, with an instrument": "unobserved",
    "`ProjectionTest`": "projection",
}
# Our work and its case, the other tool and its case, and the rows.
BESIDE = [
    ("`HetTest`, degree 2", "het", "statsmodels", "interacted_ols", 10**6),
    ("the same", "het", "pyfixest", "pyfixest", 10**6),
    (
        "`HetTest`'s bootstrap",
        "nsw_bootstrap",
        "statsmodels, by formula",
        "nsw_formula_refits",
        445,
    ),
    ("the same", "nsw_bootstrap", "statsmodels, from arrays", "nsw_refits", 445),
    ("`HetTest`, smooth, 10 covariates", "smooth_ten", "DoubleML", "doubleml", 10_000),
    ("the same, with no bootstrap", "smooth_ten_without_draws", "DoubleML", "doubleml", 10_000),
    ("`AdaptiveTest`", "adaptive", "EconML", "econml", 1_000),
    ("the same", "adaptive", "EconML", "econml", 20_000),
]


def beside():
    rows = []
    for work, case, tool, rival, n in BESIDE:
        ours, theirs = measure(case, n), measure(rival, n)
        rows.append([work, f"{n:,}", ours, tool, theirs, f"{theirs.seconds / ours.seconds:.0f}×"])
    ours, theirs = import_seconds("hetstats"), import_seconds("statsmodels.api")
    times = f"{ours:.2f} s", "`statsmodels.api`", f"{theirs:.2f} s", f"{theirs / ours:.1f}×"
    rows.append(["`import hetstats`", "", *times])
    return table(["work", "rows", "hetstats", "other tool", "its cost", "we are faster by"], rows)


def growth():
    rows = []
    for work, case in GROWTH.items():
        usual, large = processor_time(case, 10**5), processor_time(case, 10**6)
        rows.append([work, usual, large, f"{large.seconds / usual.seconds:.1f}×"])
    return table(["work", "100,000 rows", "1,000,000 rows", "time grows"], rows)


def others():
    cases = {
        "`ProjectionTest`, exact, 4 covariates": ("exact_projection", "double_product", 10_000)
    }
    if published.has_data():
        cases["`DistributionTest`, Illinois, 5 covariates"] = "illinois", "single_product", 8138
    rows = []
    for work, (case, product, n) in cases.items():
        ours = processor_time(case, n)
        rows.append(
            [work, f"{n:,}", ours, f"{ours.seconds / processor_time(product, n).seconds:.1f}×"]
        )
    rows.append(
        [
            "`UnobservedHetTest`, 6 covariates",
            "600,000",
            processor_time("unobserved_six", 600_000),
            "",
        ]
    )
    return table(["work", "rows", "cost", "over one matrix product"], rows)


def interrupts():
    cases = {
        "DistributionTest": ("distribution", 300_000),
        "ProjectionTest": ("projection", 600_000),
        "UnobservedHetTest": ("unobserved", 10**6),
    }
    slowest = max(interrupt_seconds(*case) for case in cases.values())
    return f"Ctrl-C ended a large fit of each of three tests within {slowest:.2f} s."


def machine():
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pandas", "statsmodels"))
    name = processor.group(1) if processor else platform.machine()
    python = platform.python_version()
    return f"Measured on {os.cpu_count()} cores ({name}), with Python {python}, {libraries}."


def dask():
    return table(["`HetTest`, 5 covariates, degree 2", ""], cluster.series())


def adaptive_dask():
    return table(["`AdaptiveTest`, 2 continuous and 4 binary covariates", ""], cluster.adaptive())


if __name__ == "__main__":
    parts = machine, *waits.PARTS, beside, growth, others, interrupts, *panels.PARTS
    for part in (*parts, staggered.adoption, dask, adaptive_dask):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(found := part(), end="\n\n", flush=True)
            pages.fill(Path("docs/performance.md"), {part.__name__: found})
