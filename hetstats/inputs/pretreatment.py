"""Whether what is to explain the effect was fixed before treatment, as far as a fit can tell."""

import re

import numpy as np
import pandas as pd

from hetstats.errors import FormulaError, Note, warn_of
from hetstats.inputs.formula.expressions import Columns
from hetstats.inputs.frames.labels import is_labels
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array

# So many rows rule out nearly every variable, and spare a sort of them all.
FIRST_ROWS = 1_000
# With fewer rows than this for each label, any labels might fall into ranges by chance.
ROWS_PER_LABEL = 5


def check_pretreatment(sample: Sample, columns: Columns, *, refuse: bool = False) -> None:
    """Doubt tidy variables that the outcome or the arms are made of, or that are made of them.

    The first kind is known by its name, and ``refuse`` makes it an error. The second is known by
    its values, whatever it is called. What the fit itself adjusted for is taken on trust.
    """
    factors = (factor for side in sample.designs.values() for factor in side.factors)
    adjusted = {name for factor in factors for name in factor.variables}
    for name, column in columns.items():
        if name in adjusted or not isinstance(column, pd.Series):
            continue
        for role, label, values in _after_treatment(sample):
            if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", label):
                cause = f"{name} is the {role}" + f" {label}, in part" * (name != label)
                if refuse:
                    raise FormulaError(f"{cause}; use only what was fixed before treatment.")
            elif _follows(column[:FIRST_ROWS], values[:FIRST_ROWS]) and (
                column.nunique() > 1 and _follows(column, values)
            ):
                cause = f"The values of {name.rstrip('=')} follow the {role} {label} exactly"
            else:
                continue
            text = f"{cause}. Unless it was fixed before treatment, the effects by it are biased."
            warn_of([Note(text, doubt=True)])
            break


def _after_treatment(sample: Sample) -> list[tuple[str, str, Array]]:
    """Each role that no modifier may be made from, with its name and its values."""
    rows = sample.rows
    roles = [("outcome", sample.labels["outcome"], rows.outcome)]
    if "event" in sample.labels and rows.event is not None:
        roles.append(("outcome's event", sample.labels["event"], rows.event))
    roles.append(("treatment", sample.treatment.name, rows.treatment))
    if sample.instrument is not None:
        roles.append(("instrument", sample.instrument.name, rows.arm))
    return roles


def _follows(column: pd.Series, values: Array) -> bool:
    """Whether a column only rises or only falls with the values, or labels ranges of them."""
    known = column.notna().to_numpy()
    codes, levels = pd.factorize(column[known], sort=True)
    order = np.argsort(values[known])
    steps = np.diff(codes[order])
    if steps[np.diff(values[known][order]) == 0].any():
        return False
    if (steps >= 0).all() or (steps <= 0).all():
        return True
    are_few = is_labels(column) and ROWS_PER_LABEL * len(levels) <= len(codes)
    return are_few and np.count_nonzero(steps) == len(levels) - 1
