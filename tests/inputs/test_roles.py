import numpy as np
import pandas as pd

from hetstats.inputs.plan import Formula, make_plan
from hetstats.inputs.reading import read_sample
from hetstats.inputs.roles import TREAT, Role
from tests.helpers import people


def test_a_new_role_reaches_the_rows():
    data = people().assign(g=lambda d: d.g.mask(d.index == 0))
    roles = {TREAT: "w", Role("strata", "groups"): "g", Role("dose", "numbers"): "2 * k"}
    plan, scope = make_plan(Formula("y ~ x1", data), roles, at=None, subset=None, missing="drop")
    rows = read_sample(plan, scope, None, None, several=False).rows.take(np.arange(50))
    assert np.array_equal(rows.groups["strata"], pd.factorize(data.g[1:51])[0])
    assert np.array_equal(rows.numbers["dose"], 2 * data.k[1:51])
