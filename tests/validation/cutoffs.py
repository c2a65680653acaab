"""Size, power and coverage at a cutoff."""

from functools import partial

import numpy as np

from hetstats import HetTest
from hetstats.errors import quietly
from tests.cutoffs import CUTOFFS, FORMULA, SLOPE
from tests.pages import table
from tests.validation.cells import REPS, stored

RUNS, POWER_RUNS = 400, 100
# The covariates at which a prediction's interval is checked.
POINT = {"x": [1.0], "g": [0]}


def _run(case, slope, rng):
    """Whether ``constant`` rejects, and each interval covers; and the rows in the bandwidth."""
    data = case.draw(case.n, rng, slope)
    res = HetTest.from_formula(FORMULA, data, running="r", **case.roles).fit(reps=REPS, rng=rng)
    rejects = res["constant"].pvalue <= 0.05
    if slope:
        return [rejects]
    average, groups = res.average_effect(), res.subgroups("g")
    intervals = [
        (average.lower, average.upper),
        (groups["ci_lower"], groups["ci_upper"]),
        res.get_prediction(POINT).conf_int()[0],
        (res.ate - 1.96 * res.ate_se, res.ate + 1.96 * res.ate_se),
    ]
    return [rejects, *(_covered(case.jump, *own) for own in intervals), res.nobs]


def _covered(truth, low, high):
    """The share of the intervals that cover. A group with too few rows is given none."""
    low, high = np.atleast_1d(low, high)
    covers = ((low <= truth) & (truth <= high))[~np.isnan(low)]
    return covers.mean() if len(covers) else np.nan


def means(case, slope, runs, seed):
    with quietly():
        found = [_run(case, slope, np.random.default_rng([seed, run])) for run in range(runs)]
    return np.nanmean(found, axis=0).tolist()


def _marked(share, low, high):
    return (
        f"{100 * share:.1f}" if low <= round(100 * share, 1) <= high else f"**{100 * share:.1f}**"
    )


def cutoffs():
    rows = []
    for label, case in CUTOFFS.items():
        size, *covered, nobs = stored(f"cutoffs, {label}", partial(means, case, 0.0, RUNS))
        (power,) = stored(f"cutoffs, {label}, power", partial(means, case, SLOPE, POWER_RUNS))
        cells = [_marked(own, 92, 97) for own in covered]
        rows.append([label, f"{nobs:,.0f}", f"{_marked(size, 2, 8)} ({100 * power:.0f})", *cells])
    intervals = ["average", "subgroups", "a prediction", "average, uncorrected"]
    return table(["design", "rows in the bandwidth", "`constant`", *intervals], rows)
