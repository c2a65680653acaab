"""``missing="indicator"``: a covariate's gaps take a usual value, and a new column marks them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from hetstats.errors import DataError, Note, counted, listing
from hetstats.inputs.cleaning import Part
from hetstats.inputs.formula.expressions import Columns, Expression
from hetstats.inputs.frames.values import is_labels, is_missing
from hetstats.inputs.plan import Plan

# The default names this option once covariates alone cost it so large a share of the rows.
WORTH_KEEPING = 0.1


def marker_of(name: str) -> str:
    return f"missing({name.rstrip('=')})"


def filled(columns: Columns, usual: Mapping[str, object]) -> Columns:
    """The columns with these values in their gaps, and a marker for each."""
    found = dict(columns)
    for name in (name for name in usual if name in columns):
        column, gaps = columns[name], is_missing(columns[name])
        if is_labels(column) and usual[name] not in column.cat.categories:
            column = column.cat.add_categories([usual[name]])
        found[name] = column.mask(gaps, usual[name])
        found[marker_of(name)] = pd.Series(gaps.astype(float), column.index)
    return found


def _usual(column: pd.Series, name: str) -> object:
    """A value that occurs, so that any function of the column still takes it."""
    if np.ndim(column) != 1 or not len(known := column[~is_missing(column)]):
        raise DataError(
            f"{name} is a matrix with gaps, or is missing in every row, so missing='indicator' "
            "cannot fill it. Leave it out, or name its columns."
        )
    return known.mode().iloc[0] if is_labels(known) else known.sort_values().iloc[len(known) // 2]


def with_indicators(plan: Plan, part: Part) -> tuple[Plan, Part, dict[str, object]]:
    """Each marker joins every right-hand side that has its variable. Last come the fillings."""
    counts = {name: int(is_missing(part.columns[name]).sum()) for name in plan.fillable}
    usual = {name: _usual(part.columns[name], name) for name, count in counts.items() if count}
    if not usual:
        return plan, part, usual
    sides = {}
    for side, terms in plan.sides.items():
        used = {name for term in terms for factor in term for name in factor.variables}
        markers = (Expression.of_column(marker_of(name)) for name in usual if name in used)
        sides[side] = (*terms, *((marker,) for marker in markers))
    kept = np.any([is_missing(part.columns[name]) for name in usual], axis=0).sum()
    gaps = listing(f"{name.rstrip('=')}: {counts[name]:,}" for name in usual)
    note = Note(
        f"Kept {counted(kept, 'row')} with missing covariates ({gaps}), each marked by an "
        "indicator. That is valid in an experiment. On observational data it also assumes that "
        "the values that are missing did not affect who was treated."
    )
    part = replace(part, columns=filled(part.columns, usual), notes=(*part.notes, note))
    return replace(plan, sides=sides), part, usual


def indicator_notes(part: Part) -> list[Note]:
    """Name the option, where it would save many rows."""
    text = (
        f"{counted(part.fillable, 'row')} lack only a covariate; missing='indicator' would keep "
        "them."
    )
    return [Note(text)] if part.fillable > WORTH_KEEPING * (len(part) + part.fillable) else []
