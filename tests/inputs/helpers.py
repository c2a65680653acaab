"""Reading data without fitting a test to it."""

import pandas as pd

from hetstats.inputs import roles
from hetstats.inputs.plan import Formula, make_plan
from hetstats.inputs.reading import read_sample
from tests.helpers import people

DATA = people()


def read(formula, data=DATA, *, names=None, subset=None, treated=None, **given):
    given = {getattr(roles, role.upper()): value for role, value in {"treat": "w", **given}.items()}
    formula = Formula(formula, data, names or {})
    plan, scope = make_plan(formula, given, at=None, subset=subset, missing="drop")
    return read_sample(plan, scope, treated, None, several=False)


def columns_of(right, data=DATA, **options):
    sample = read(f"y ~ {right}", data, **options)
    return pd.DataFrame(sample.rows.covariates, columns=sample.covariates.names)


def values_of(term, data=DATA, **options):
    return columns_of(term, data, **options).squeeze(axis=1).to_numpy()


def doubts(sample):
    return " ".join(note.text for note in sample.notes if note.doubt)
