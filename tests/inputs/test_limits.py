"""Work past a limit is refused before it is allocated: here, under a 2 GB cap."""

import subprocess
import sys

import pytest

SCRIPT = """
import resource, warnings
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
warnings.simplefilter("ignore")
import numpy as np, pandas as pd
from hetstats import *

rng = np.random.default_rng(0)
data = pd.DataFrame(rng.normal(size=(60_000, 30))).add_prefix("x")
data = data.assign(y=rng.normal(size=60_000), w=data.index % 2, id=data.index, g=data.index % 301)
wide = " + ".join(f"x{i}" for i in range(30))
long = pd.DataFrame({"y": rng.normal(size=2_000_001), "w": np.arange(2_000_001) % 2})
long["g"] = long.index % 1001

def build(test, formula, frame=data, **options):
    return test.from_formula(formula, frame, treat="w", **options)

calls = [lambda: build(ProjectionTest, "y ~ x1").fit(exact=True)]
calls += [lambda: build(DistributionTest, "y ~ 1", long)]
calls += [lambda: build(UnobservedHetTest, "y ~ x1").fit(method="kernel")]
calls += [lambda: build(HetTest, "y ~ C(g)", long)]
calls += [lambda: build(HetTest, "y ~ 1", controls="C(id)")]
calls += [lambda: build(HetTest, "y ~ x1").fit().subgroups("C(g)")]
calls += [lambda: build(HetTest, "y ~ C(g)", long.head(200_000))]
small = data.head(20_000)
for test in (HetTest, VarianceTest, DistributionTest, UnobservedHetTest, ProjectionTest):
    for formula in (f"({wide})^9", "C(id)", "C(g):C(id % 307)", "bs(x1, df=10000000)",
                    f"powers({wide.replace('+', ',')}, degree=5)", "poly(x1, 10000000)"):
        calls.append(lambda t=test, f=formula: build(t, "y ~ " + f, small))
    calls.append(lambda t=test: build(t, "y ~ " + wide, small, degree=6))
    calls.append(lambda t=test: build(t, "y ~ x1", small, degree=10**9))
    calls.append(lambda t=test: build(t, "y ~ x1", small).fit(reps=10**9))
for call in calls:
    try:
        print("accepted", call())
    except DataError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_each_limit_is_refused_under_a_memory_cap():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    messages = done.stdout.splitlines()
    assert len(messages) == 52
    assert [message for message in messages if "limit" not in message] == []
