"""``panel=`` beside diff-diff and csdid, for docs/performance.md. Timed as in panels.py."""

import sys
from importlib.metadata import version

import numpy as np
import pandas as pd

from tests import pages
from tests.benchmarks.panels import NAMES, measured, run_case

UNITS, PERIODS = 100_000, 10


def adoptions():
    """Four cohorts, and a third never treated, whose ``first`` is 0."""
    rng = np.random.default_rng(1)
    units = pd.DataFrame({name: rng.normal(size=UNITS) for name in NAMES})
    units = units.assign(unit=units.index, first=rng.choice([3, 5, 7, 9, 0, 0], UNITS))
    data = units.loc[units.index.repeat(PERIODS)].reset_index(drop=True)
    data["time"] = np.tile(np.arange(1, PERIODS + 1), UNITS)
    data["w"] = 1 * ((data["first"] > 0) & (data.time >= data["first"]))
    return data.assign(y=0.1 * data.x1 * data.time + 0.5 * data.w + rng.normal(size=len(data)))


def ours(count):
    from hetstats import HetTest

    data, formula = adoptions(), "y ~ " + (" + ".join(NAMES[:count]) or "1")
    return lambda: HetTest.from_formula(formula, data, treat="w", panel=("unit", "time")).fit()


def diff_diff(_):
    from diff_diff import CallawaySantAnna

    data, model = adoptions(), CallawaySantAnna(control_group="not_yet_treated")
    return lambda: model.fit(data, "y", "unit", "time", "first")


def csdid(_):
    from csdid.att_gt import ATTgt

    data = adoptions()

    def run():
        model = ATTgt("y", "time", "unit", "first", data, control_group="notyettreated")
        model.fit(bstrap=False).aggte("simple", bstrap=False)

    return run


CASES = {"hetstats": ours, "diff-diff": diff_diff, "csdid": csdid}


def adoption():
    found = {name: measured(name, module=__name__) for name in CASES}
    for peer in ("diff-diff", "csdid"):
        found[f"{peer} {version(peer)}"] = found.pop(peer)
    found["hetstats, five covariates"] = measured("hetstats", 5, __name__)
    rows = [
        [name, f"{seconds:.2f} s", f"{megabytes:,.0f} MB", f"{seconds / found['hetstats'][0]:.1f}×"]
        for name, (seconds, megabytes) in found.items()
    ]
    return pages.table(["tool", "time", "peak memory", "over hetstats"], rows)


if __name__ == "__main__":
    run_case(CASES, *sys.argv[1:])
