"""The steps that each part of the data goes through: choose the rows, then evaluate them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hetstats.errors import DataError, Note, counted
from hetstats.inputs.arms import Arms
from hetstats.inputs.formula.design import Design, factor_value
from hetstats.inputs.formula.expressions import Columns, Expression
from hetstats.inputs.formula.transforms import Labelled
from hetstats.inputs.frames.values import as_numbers, is_missing, take, tidy
from hetstats.inputs.plan import Plan
from hetstats.inputs.sample import Rows
from hetstats.linalg import Array


@dataclass(frozen=True)
class Part:
    """The rows of one part that are still in use, and an account of those that are not.

    ``left_out`` counts rows by reason, and ``missing`` counts missing values by variable.
    """

    columns: Columns
    position: Array
    values: Mapping[str, Any] = field(default_factory=dict)
    factors: Mapping[str, Any] = field(default_factory=dict)
    left_out: Counter[str] = field(default_factory=Counter)
    missing: Counter[str] = field(default_factory=Counter)
    notes: tuple[Note, ...] = ()

    def __len__(self) -> int:
        return len(self.position)

    def keep(self, mask: Array, reason: str) -> "Part":
        if mask.all():
            return self
        return replace(
            self,
            columns={name: take(column, mask) for name, column in self.columns.items()},
            position=self.position[mask],
            values={name: take(value, mask) for name, value in self.values.items()},
            left_out=self.left_out + Counter({reason: int((~mask).sum())}),
        )

    def without_missing(self, columns: Columns) -> "Part":
        gaps = {name.rstrip("="): is_missing(column) for name, column in columns.items()}
        counts = Counter({name: int(np.count_nonzero(gap)) for name, gap in gaps.items()})
        part = replace(self, missing=self.missing + counts)
        return part.keep(~np.any(list(gaps.values()), axis=0), "missing") if +counts else part


def single(expression: Expression, columns: Columns) -> Any:
    """The value of an expression that must be one column."""
    value = expression.evaluate(columns)
    value = value.values if isinstance(value, Labelled) else value
    if np.ndim(value) != 1:
        raise DataError(f"{expression.label} has {value.shape[1]} columns, and one is needed.")
    return value


def tidied(expression: Expression, columns: Columns) -> dict[str, Any]:
    """An expression's variables, ready for it."""
    return {
        name: tidy(columns[name], name, keep_labels=name in expression.as_labels)[0]
        for name in expression.variables
    }


def choose_rows(plan: Plan, columns: Columns) -> Part:
    """Apply the subset, drop incomplete rows, and evaluate the treatment and the instrument."""
    part = Part(columns, np.arange(len(next(iter(columns.values())))))
    if plan.subset is not None and len(part):
        part = part.without_missing(tidied(plan.subset, part.columns))
        chosen = single(plan.subset, tidied(plan.subset, part.columns))
        part = part.keep(_flags(chosen, f"subset ({plan.subset.label})") == 1, "subset")

    numeric = plan.numeric_variables
    done = {
        name: tidy(part.columns[name], name.rstrip("="), keep_labels=name not in numeric)
        for name in plan.variables
    }
    notes = tuple(note for _, converted in done.values() for note in converted)
    part = replace(part, columns={name: column for name, (column, _) in done.items()}, notes=notes)
    # A missing starting time means that treatment never started.
    optional = plan.roles["treat_time"].variables if "treat_time" in plan.roles else ()
    part = part.without_missing({k: v for k, v in part.columns.items() if k not in optional})
    if not len(part):
        return part

    roles = plan.of_kind("arms", "groups")
    part = replace(part, values={role: single(e, part.columns) for role, e in roles.items()})
    part = part.without_missing({e.label: part.values[role] for role, e in roles.items()})
    if "weights" in plan.roles and len(part):
        part = _with_weights(part, plan.roles["weights"])
    return _at_risk(part, plan) if plan.at is not None and len(part) else part


def _flags(column: Any, name: str) -> Array:
    values = as_numbers(column, name)
    if len(odd := values[(values != 0) & (values != 1)]):
        raise DataError(
            f"{name} must be 0/1 or True/False, but {counted(len(odd), 'row')} hold other values, "
            f'such as {odd[0]:g}. Use a condition, such as "status == {odd[0]:g}".'
        )
    return values


def _with_weights(part: Part, expression: Expression) -> Part:
    weights = as_numbers(single(expression, part.columns), expression.label)
    if negative := int((weights < 0).sum()):
        raise DataError(
            f"The weights {expression.label} are negative in {counted(negative, 'row')}. "
            "Sampling weights must be zero or more."
        )
    return replace(part, values={**part.values, "weights": weights}).keep(weights > 0, "weights")


def _at_risk(part: Part, plan: Plan) -> Part:
    """Sant'Anna's section 5.3: starting at ``at`` against not yet, among those still waiting."""
    outcome, starting = plan.roles["outcome"], plan.roles["treat_time"]
    duration = as_numbers(single(outcome, part.columns), outcome.label)
    given = single(starting, part.columns)
    started = ~(is_missing(given) | (given == np.inf).to_numpy())
    start = np.full(len(part), np.inf)
    if started.any():
        start[started] = as_numbers(take(given, started), starting.label)
    now = np.isclose(start, plan.at or 0, rtol=1e-12, atol=0)
    waiting = (duration > plan.at) & (now | (start > plan.at))
    if not (now & waiting).any():
        common = pd.Series(start[started]).value_counts().index[:5].tolist()
        raise DataError(
            f"Nobody still at risk starts treatment at={plan.at:g}. The commonest values of "
            f"{starting.label} are {common}; round it to periods if it is continuous."
        )
    treat = pd.Series(now.astype(float))
    return replace(part, values={**part.values, "treat": treat}).keep(waiting, "risk")


def evaluate(plan: Plan, arms: Mapping[str, Arms], row_by_row: bool, part: Part) -> Part:
    """Code the arms, leave out any others, and evaluate every factor."""
    if len(part):
        codes = {role: arms[role].codes(part.values[role]) for role in arms}
        part = replace(part, values={**part.values, **codes}).keep(codes["treat"] >= 0, "arms")
    if not len(part):
        return part
    if row_by_row:
        for expression in [*plan.roles.values(), *plan.factors]:
            expression.check_row_by_row(part.columns, "on Dask partitions")
    factors = {f.label: factor_value(f, f.evaluate(part.columns)) for f in plan.factors}
    return replace(part, factors=factors)


def to_rows(plan: Plan, designs: Mapping[str, Design], part: Part) -> Rows | None:
    """The part as arrays, or None if it has no rows."""
    if not len(part):
        return None
    numbers = {
        role: np.array(as_numbers(single(expression, part.columns), expression.label))
        for role, expression in plan.of_kind("numbers", "flags", "probability").items()
    }
    numbers |= {role: part.values[role].copy() for role in plan.of_kind("weights")}
    for role, expression in plan.of_kind("flags").items():
        _flags(numbers[role], f"The {role} flag {expression.label}")
    if plan.known_propensity is not None:
        numbers["propensity"] = np.full(len(part), plan.known_propensity)
    known = numbers.get("propensity")
    if known is not None and not 0 < known.min() <= known.max() < 1:
        raise DataError(
            f"The known propensity runs from {known.min():g} to {known.max():g}; it must lie "
            "strictly between 0 and 1. For a logit, start with a tilde: propensity='~ x1 + x2'."
        )
    return Rows(
        outcome=numbers.pop("outcome"),
        treatment=part.values["treat"],
        arm=part.values.get("instrument", part.values["treat"]),
        matrices={side: design.matrix(part.factors, len(part)) for side, design in designs.items()},
        numbers=numbers,
        groups={g: pd.factorize(part.values[g], sort=True)[0] for g in plan.of_kind("groups")},
    )
