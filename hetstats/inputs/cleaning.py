"""The steps that each part of the data goes through: choose the rows, then evaluate them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hetstats.errors import DataError, Note, counted
from hetstats.inputs.absorbed import not_singletons
from hetstats.inputs.arms import Arms, Dose
from hetstats.inputs.formula.design import Factors, RightHandSide, factor_value
from hetstats.inputs.formula.expressions import Columns, Expression, Reach, bare
from hetstats.inputs.frames import doubts
from hetstats.inputs.frames.values import (
    Reading,
    as_flags,
    as_numbers,
    is_missing,
    read_column,
    take,
    tidy,
)
from hetstats.inputs.plan import Plan
from hetstats.inputs.sample import Rows
from hetstats.linalg import Array

#: How columns are read where that was decided on more rows than a part has.
Agreed = Mapping[str, Reading]


@dataclass(frozen=True)
class Part:
    """The rows of one part that are still in use, and an account of those that are not.

    ``left_out`` counts rows by reason, and ``missing`` counts missing values by variable.
    ``fillable`` rows were left out for gaps in their covariates alone.
    """

    columns: Columns
    position: Array
    values: Columns = field(default_factory=dict)
    factors: Factors = field(default_factory=dict)
    left_out: Counter[str] = field(default_factory=Counter)
    missing: Counter[str] = field(default_factory=Counter)
    notes: tuple[Note, ...] = ()
    decimal_commas: tuple[str, ...] = ()
    fillable: int = 0

    @classmethod
    def of(cls, columns: Columns) -> "Part":
        return cls(columns, np.arange(len(next(iter(columns.values())))))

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


def single(expression: Expression, columns: Columns) -> pd.Series:
    """The value of an expression that must be one column."""
    value = bare(expression.evaluate(columns))
    if np.ndim(value) != 1:
        raise DataError(f"{expression.label} has {value.shape[1]} columns, and one is needed.")
    return value


def tidied(expression: Expression, columns: Columns, agreed: Agreed) -> Columns:
    """An expression's variables, ready for it."""
    labels = expression.as_labels
    return {
        name: tidy(columns[name], name, keep_labels=name in labels, agreed=agreed.get(name))
        for name in expression.variables
    }


def apply_subset(subset: Expression | None, agreed: Agreed, part: Part) -> Part:
    """The rows that meet the condition. One that lacks a variable of it counts as missing."""
    if subset is None or not len(part):
        return part
    columns, notes = {}, []
    for name in subset.variables:
        columns[name], reading = read_column(
            part.columns[name], name, keep_labels=name in subset.as_labels, agreed=agreed.get(name)
        )
        if subset.reach is Reach.ROW:
            notes += doubts.case_doubts(name, reading.used)
    part = replace(part, values=columns, notes=tuple(notes)).without_missing(columns)
    if len(part):
        name = "column" if not subset.is_plain else subset.label
        chosen = as_flags(single(subset, part.values), name, f"subset ({subset.label})")
        part = part.keep(chosen == 1, "subset")
    return replace(part, values={})


def _tidy_part(plan: Plan, agreed: Agreed, part: Part) -> Part:
    """Read each variable in use, and note what was converted or may be misread."""
    numeric, spelt, bare_terms = plan.numeric_variables, plan.label_variables, plan.bare_terms
    columns, notes, commas = {}, list(part.notes), []
    for name in plan.variables:
        shown = name.rstrip("=")
        columns[name], reading = read_column(
            part.columns[name], shown, keep_labels=name not in numeric, agreed=agreed.get(name)
        )
        notes += doubts.changes(shown, reading)
        if reading.mark == ",":
            commas.append(name)
        elif reading.mark is None and name in spelt:
            notes += doubts.case_doubts(shown, reading.used)
            notes += doubts.gap_doubts(shown, reading.used)
            notes += doubts.number_doubts(shown, reading.used) if name in bare_terms else []
    return replace(part, columns=columns, notes=tuple(notes), decimal_commas=tuple(commas))


def choose_rows(plan: Plan, agreed: Agreed, part: Part) -> Part:
    """Drop incomplete rows, and evaluate the treatment and the instrument."""
    part = _tidy_part(plan, agreed, part)
    # A missing starting time means that treatment never started.
    optional = plan.roles["treat_time"].variables if "treat_time" in plan.roles else ()
    needed = {name: own for name, own in part.columns.items() if name not in optional}
    others = {name: own for name, own in needed.items() if name not in plan.fillable}
    part = part.without_missing(others if plan.missing == "indicator" else needed)
    if part.left_out["missing"]:
        complete = np.sum(~np.any(list(map(is_missing, others.values())), axis=0))
        part = replace(part, fillable=int(complete) - len(part))
    if not len(part):
        return part

    roles = plan.of_kind("arms", "groups", "levels")
    part = replace(part, values={role: single(e, part.columns) for role, e in roles.items()})
    part = part.without_missing({e.label: part.values[role] for role, e in roles.items()})
    for role, expression in plan.of_kind("groups", "levels").items():
        rounded = doubts.rounding_doubts(expression.label, part.values[role])
        part = replace(part, notes=(*part.notes, *rounded))
    if "weights" in plan.roles and len(part):
        part = _with_weights(part, plan.roles["weights"])
    return _at_risk(part, plan) if plan.at is not None and len(part) else part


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
    time = single(outcome, part.columns)
    duration = as_numbers(time, outcome.label)
    given = single(starting, part.columns)
    started = ~(is_missing(given) | (given == np.inf).to_numpy())
    start = np.full(len(part), np.inf)
    if started.any():
        start[started] = as_numbers(take(given, started), starting.label)
    now = np.isclose(start, as_stored(plan.at, given), rtol=1e-12, atol=0)
    waiting = (duration > as_stored(plan.at, time)) & (now | (start > plan.at))
    if not (now & waiting).any():
        common = pd.Series(start[started]).value_counts().index[:5].tolist()
        raise DataError(
            f"Nobody still at risk starts treatment at={plan.at:g}. The commonest values of "
            f"{starting.label} are {common}; round it to periods if it is continuous."
        )
    treat = pd.Series(now.astype(float))
    return replace(part, values={**part.values, "treat": treat}).keep(waiting, "risk")


def as_stored(at: float | None, column: pd.Series) -> float:
    """The moment as a column would hold it: 0.1 is a little more in float32."""
    return float(np.float32(at or 0) if column.dtype == np.float32 else at or 0)


def evaluate(plan: Plan, arms: Mapping[str, Arms], part: Part) -> Part:
    """Code the arms, leave out any others, and evaluate every factor."""
    if len(part):
        codes = {role: arms[role].codes(part.values[role]) for role in arms}
        part = replace(part, values={**part.values, **codes})
        if isinstance(arms["treat"], Dose):
            part = replace(part, values={"instrument": np.zeros(len(part), np.int8), **part.values})
        else:
            part = part.keep(codes["treat"] >= 0, "arms")
    if len(part) and (absorbed := plan.of_kind("levels")):
        levels = {role: pd.factorize(part.values[role], sort=True)[0] for role in absorbed}
        part = replace(part, values={**part.values, **levels})
        part = part.keep(not_singletons(list(levels.values())), "singletons")
    if not len(part):
        return part
    factors = {f.label: factor_value(f, f.evaluate(part.columns)) for f in plan.factors}
    return replace(part, factors=factors)


def to_rows(
    plan: Plan, designs: Mapping[str, RightHandSide], levels: Array | None, part: Part
) -> Rows | None:
    """The part as arrays, or None if it has no rows."""
    if not len(part):
        return None
    numbers = {
        role: np.array(as_numbers(single(expression, part.columns), expression.label))
        for role, expression in plan.of_kind("numbers", "probability").items()
    }
    numbers |= {role: part.values[role].copy() for role in plan.of_kind("weights")}
    for role, expression in plan.of_kind("flags").items():
        name, column = expression.label, single(expression, part.columns)
        example = name if expression.is_plain else "column"
        numbers[role] = np.array(as_flags(column, example, f"The {role} flag {name}"))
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
        levels=levels,
    )
