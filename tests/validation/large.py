"""The forms that serve large samples: ProjectionTest's low rank, and the adaptive directions."""

import warnings
from functools import partial

from hetstats import DistributionTest, ProjectionTest
from hetstats.simulation import Teaching
from tests import shapes
from tests.pages import table
from tests.validation import size
from tests.validation.adaptive import percent
from tests.validation.adjustment import marked
from tests.validation.cells import rates, stored

LOW_RANK_NULLS = {
    "5 covariates, skewed outcome": Teaching(covariates=5, errors="skewed"),
    "10 covariates, heteroskedastic": Teaching(covariates=10, heteroskedasticity=0.5),
    "5 covariates, 100 clusters": Teaching(covariates=5, clusters=100),
}
# Each with the slope that gives the exact test a middling power at n = 5,000.
LOW_RANK_SHAPES = {"one slope": 0.35, "product": 0.6, "U": 0.6}


def _both_forms(design, seed):
    warnings.simplefilter("ignore")
    data = design.sample(5000, seed)
    model = ProjectionTest.from_formula(design.formula, data, treat="w", modifiers="x1", degree=1)
    found = (model.fit(exact=exact, reps=99, rng=seed) for exact in (True, False))
    return [res["sufficient"].pvalue <= 0.05 for res in found]


def low_rank():
    rows, options = [], {"modifiers": "x2", "exact": False, "degree": 1, "reps": 99}
    for label, design in LOW_RANK_NULLS.items():
        found = rates(f"low rank, {label}", ProjectionTest, design, 3000, 400, **options)
        rows.append([f"size: {label}", "", " and ".join(marked(r, 3, 7) for r in found.values())])
    for name, slope in LOW_RANK_SHAPES.items():
        design = shapes.SHAPES[name].with_parameters(slope=slope)
        found = stored(f"low rank, {name}", partial(percent, _both_forms, design, 80))
        rows.append([f"power: {name}, among 8 covariates", *(f"{rate:.0f}" for rate in found)])
    return table(["design", "exact", "low rank"], rows)


def directions():
    options = {"directions": "adaptive", "adjustment": "auto", "reps": 99}
    ten = Teaching(covariates=10, censoring=0.3), 500
    nulls = {label: (design, 300) for label, design in size.CENSORED.items()}
    nulls["10 covariates, censored"] = ten
    nulls["confounded and censored, n = 1,000"] = shapes.FURTHER["censored"][0], 1000
    rows = []
    for label, (design, n) in nulls.items():
        found = rates(f"directions, {label}", DistributionTest, design, n, 400, **options)
        rows.append([f"size: {label}", *(marked(rate, 3, 7.5) for rate in found.values())])
    design, n = size.NULLS["10 covariates"]
    varying = size.alternative(DistributionTest, design)
    found = rates("directions, power", DistributionTest, varying, n, 200, **options)
    rows.append(["power: 10 covariates", *(f"{rate:.0f}" for rate in found.values())])
    return table(["design", *(f"`{row}`" for row in found)], rows)


PARTS = [directions, low_rank]
