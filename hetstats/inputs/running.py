"""A running variable: each row's distance from the cutoff, and the side that it falls on."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hetstats.errors import DataError
from hetstats.inputs.cleaning import as_stored, single
from hetstats.inputs.formula.expressions import Columns, Expression
from hetstats.inputs.frames.values import as_numbers
from hetstats.inputs.plan import Plan
from hetstats.inputs.roles import INSTRUMENT, RUNNING, TREAT
from hetstats.inputs.sample import Sample


@dataclass(frozen=True, eq=False, kw_only=True)
class FromCutoff(Expression):
    """The running variable less the cutoff; or, ``as_side``, whether that is zero or more."""

    running: Expression
    cutoff: float
    as_side: bool = False

    def evaluate(self, columns: Columns, training: Columns | None = None) -> pd.Series:
        column, name = single(self.running, columns), self.running.label
        values = as_numbers(column, name)
        distance = values - as_stored(self.cutoff, column)
        if not distance.min() < 0 <= distance.max():
            raise DataError(
                f"{name} runs from {values.min():g} to {values.max():g}, so no row is "
                f"{'below' if distance.min() >= 0 else 'above'} the cutoff {self.cutoff:g}. Pass "
                "cutoff= the value at which treatment changes."
            )
        return pd.Series(1.0 * (distance >= 0) if self.as_side else distance)


def with_sides(plan: Plan, cutoff: float) -> Plan:
    """The side is the treatment, or its instrument where the call has a treatment of its own."""
    running = plan.roles[RUNNING.name]
    distance = FromCutoff(**vars(running), running=running, cutoff=cutoff)
    side = replace(distance, label=f"{running.label} >= {cutoff:.12g}", as_side=True)
    role = INSTRUMENT if TREAT.name in plan.roles else TREAT
    return replace(plan, roles={**plan.roles, RUNNING.name: distance, role.name: side})


def sharpened(sample: Sample) -> Sample:
    """The sample without its instrument, if just one side is treated, and all of that side."""
    rows = sample.rows
    if sample.instrument is None or len(np.unique(rows.treatment == rows.arm)) > 1:
        return sample
    labels = {role: name for role, name in sample.labels.items() if role != INSTRUMENT.name}
    sharp = replace(sample, instrument=None, labels=labels)
    return sharp.with_rows(replace(rows, arm=rows.treatment))
