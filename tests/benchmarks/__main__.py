"""Regenerate the tables of docs/performance.md: python -m tests.benchmarks. Linux only."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from tests import pages, published
from tests.benchmarks import cluster, panels
from tests.benchmarks.measure import import_seconds, interrupt_seconds, measure
from tests.pages import table

USUAL_SIZES = {
    "HetTest": ("het", 100_000),
    "VarianceTest": ("variance", 100_000),
    "DistributionTest": ("distribution", 10_000),
    "UnobservedHetTest": ("unobserved", 60_000),
    "ProjectionTest": ("projection", 2_000),
}


def _row(work, ours, baseline, ratio, target, met):
    return [work, ours, baseline, ratio, target, "met" if met else "**missed**"]


def _faster(work, ours, baseline, least):
    ratio = baseline.seconds / ours.seconds
    return _row(work, ours, baseline, f"{ratio:.0f}× faster", f"{least}× faster", ratio >= least)


def _within(work, ours, baseline, most, megabytes):
    ratio = ours.seconds / baseline.seconds
    met = ratio <= most and ours.megabytes < megabytes
    return _row(work, ours, baseline, f"{ratio:.1f}× the time", f"{most}×, {megabytes:,} MB", met)


def targets():
    het, ols = measure("het", 10**6), measure("interacted_ols", 10**6)
    share, nsw = het.megabytes / ols.megabytes, measure("nsw_bootstrap")
    rows = [
        _faster("1. HetTest, 1,000,000 rows", het, ols, 10),
        _row("the same, memory", "", "", f"{share:.2f} of it", "0.25 of it", share <= 0.25),
        _faster("2. HetTest, `jtrain2`", nsw, measure("nsw_formula_refits"), 50),
        _faster("the same, against refits from arrays", nsw, measure("nsw_refits"), 50),
    ]
    if published.has_data():
        pair = measure("illinois"), measure("single_product", 8138)
        rows.append(_within("3. DistributionTest, Illinois", *pair, 3, 500))
    pair = measure("projection", 10_000), measure("double_product", 10_000)
    rows.append(_within("4. ProjectionTest, 10,000 rows", *pair, 2, 1000))
    pair = measure("unobserved", 600_000), measure("unobserved", 60_000)
    rows.append(_within("5. UnobservedHetTest, 600,000 rows", *pair, 12, 2000))
    ours, theirs = import_seconds("hetstats"), import_seconds("statsmodels.api")
    times = f"{ours:.2f} s", f"{theirs:.2f} s", f"{theirs / ours:.1f}× faster"
    rows.append(_row("6. `import hetstats`", *times, "faster", ours < theirs))
    return table(["work", "hetstats", "baseline", "ratio", "target", ""], rows)


def growth():
    rows = []
    for test, (case, n) in USUAL_SIZES.items():
        usual, large = measure(case, n), measure(case, 10 * n)
        rows.append([test, f"{n:,}", usual, large, f"{large.seconds / usual.seconds:.0f}×"])
    return table(["test", "rows", "at that size", "at ten times", "time grows"], rows)


def interrupts():
    cases = {
        "DistributionTest": ("distribution", 300_000),
        "ProjectionTest": ("projection", 40_000),
    }
    cases["UnobservedHetTest"] = ("unobserved", 600_000)
    rows = [[test, f"{n:,}", f"{interrupt_seconds(c, n):.2f} s"] for test, (c, n) in cases.items()]
    return table(["test", "rows", "from Ctrl-C to exit"], rows)


def machine():
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pandas", "statsmodels"))
    name = processor.group(1) if processor else platform.machine()
    python = platform.python_version()
    return f"Measured on {os.cpu_count()} cores ({name}), with Python {python}, {libraries}."


def dask():
    return table(["HetTest, 5 covariates, degree 2", ""], cluster.run())


if __name__ == "__main__":
    for part in (machine, targets, growth, interrupts, *panels.PARTS, dask):
        print(found := part(), end="\n\n", flush=True)
        pages.fill(Path("docs/performance.md"), {part.__name__: found})
