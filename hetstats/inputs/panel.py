"""A long panel as a sample of its units, each with its outcomes and its date of adoption."""

import re
from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.errors import DataError, Note, check_choice, counted, listing
from hetstats.inputs.cleaning import single
from hetstats.inputs.frames.columns import Given
from hetstats.inputs.frames.values import is_labels, plain
from hetstats.inputs.plan import Plan
from hetstats.inputs.reading import ROUGH_WITH_FEW, restrict
from hetstats.inputs.roles import PERIOD, SECOND_CLUSTER, UNIT, Role
from hetstats.inputs.sample import Calendar, Sample
from hetstats.linalg import Array
from hetstats.typing import ComparisonUnits

# Text that sorts as time does, when every label is as long: 2003-04, 2003Q2.
DATED = re.compile(r"\d{4}[-/ ]?[QqMmHhWw]?[\d\-/: T]*")
# What a panel cannot take, and what to do in its place.
NOT_WITH_PANELS = {
    "instrument": "Pass the instrument as treat=, for its reduced form.",
    "absorb": "Each comparison is of changes, which no unit's or period's own level enters.",
    "controls": "Move them to confounders=.",
    "select": "Leave it out.",
    "event": "Use one period's rows without panel=.",
    "horizon": "Use one period's rows without panel=.",
}


def panel_roles(options: dict[str, Given]) -> dict[Role, Given]:
    """The unit and the time, if the call has ``panel=``."""
    panel, comparison = options.get("panel"), options.get("comparison", "not_yet_treated")
    check_choice("comparison", comparison, get_args(ComparisonUnits))
    if panel is None:
        if comparison != "not_yet_treated":
            raise DataError("comparison= picks a panel's untreated units; pass panel=(unit, time).")
        return {}
    if not isinstance(panel, tuple | list) or len(panel) != 2:
        raise DataError("panel= takes the unit and the time, as in panel=('county', 'year').")
    for name, remedy in NOT_WITH_PANELS.items():
        if options.get(name) is not None:
            raise DataError(
                f"panel= compares changes since adoption, so it cannot honour {name}=. {remedy}"
            )
    return {UNIT: panel[0], PERIOD: panel[1]}


def _check_roles(sample: Sample) -> None:
    sample.require_memory("A panel")
    faults = {
        "a treatment that is not 0 or 1": (
            len(sample.treatment) != 2,
            "Pass a condition, such as treat='dose > 0'.",
        ),
        "absorbed fixed effects": (bool(sample.absorbed), NOT_WITH_PANELS["absorb"]),
        "two-way clusters": (sample.has(SECOND_CLUSTER.name), "Cluster on groups of units."),
        "a known propensity=": ("propensity" in sample.labels, "Each cohort has its own."),
    }
    for what, (found, remedy) in faults.items():
        if found:
            raise DataError(f"panel= cannot honour {what}. {remedy}")


def _periods(column: pd.Series, codes: Array, name: str) -> tuple[Array, list[str]]:
    """Each row's place among the periods, and their names. ``codes`` sort as it does."""
    row = np.empty(codes.max() + 1, dtype=int)
    row[codes] = np.arange(len(codes))
    labels = [plain(value) for value in column.iloc[row]]
    if is_labels(column) and not column.cat.ordered and isinstance(labels[0], str):
        texts = list(map(str, labels))
        if all(map(re.compile(r"-?\d+(\.\d+)?").fullmatch, texts)):
            order = np.argsort(list(map(float, texts)))
        elif all(map(DATED.fullmatch, texts)) and len(set(map(len, texts))) == 1:
            order = np.argsort(texts)
        else:
            raise DataError(
                f"The time {name} has labels such as {labels[0]!r}, whose order is not known. "
                "Convert it to numbers or dates, or to an ordered categorical."
            )
        codes, labels = np.argsort(order)[codes], [labels[place] for place in order]
    return codes, [str(label).removesuffix(" 00:00:00").removesuffix(".0") for label in labels]


def _adoption(
    sample: Sample, units: pd.Series, unit: Array, time: Array, periods: list[str]
) -> tuple[Array, Array]:
    """Each unit's row in each period, or -1; and the period of its adoption."""
    names = sample.labels[UNIT.name], sample.labels[PERIOD.name]
    shape = unit.max() + 1, len(periods)
    limits.check_matrix(*shape, f"Is {names[1]} the period? Round it to years or months.")
    row = np.full(shape, -1)
    row[unit, time] = np.arange(len(unit))
    if len(twice := np.flatnonzero(row[unit, time] != np.arange(len(unit)))):
        raise DataError(
            f"A unit appears twice in a period, {counted(len(twice), 'time')}: {names[0]} = "
            f"{plain(units.iloc[twice[0]])} in {periods[time[twice[0]]]} is one. Keep one row "
            "for each, or name the finer unit in panel= and the coarser one in cluster=."
        )
    is_on = (row >= 0) & (sample.rows.arm[row] == 1)
    start = np.where(is_on.any(axis=1), is_on.argmax(axis=1), len(periods))
    if len(off := np.flatnonzero((time > start[unit]) & (sample.rows.arm == 0))):
        count = counted(len(np.unique(unit[off])), "unit")
        raise DataError(
            f"{sample.treatment.name} switches off in {count}, such as {names[0]} = "
            f"{plain(units.iloc[off[0]])} in {periods[time[off[0]]]}. With panel= it stays on from "
            "adoption. Leave those units out with subset=, or recode it as 'ever treated so far'."
        )
    return row, start


def _changes(sample: Sample, first: Array, is_late: Array) -> list[Note]:
    """What differs from its unit's ``first`` row; ``is_late`` marks the rows after adoption."""
    rows, notes = sample.rows, []
    if rows.cluster is not None and (rows.cluster != rows.cluster[first]).any():
        raise DataError(
            f"A unit lies in several clusters of {sample.labels['cluster']}. Cluster on the units, "
            "or on groups of them that never change."
        )
    if rows.weights is not None and (rows.weights != rows.weights[first]).any():
        notes.append(Note(f"Each unit keeps its first period's {sample.labels['weights']}."))
    for side, matrix in rows.matrices.items():
        moved = np.array([own != own[first] for own in matrix.T]).reshape(-1, len(first))
        if moved.any():
            late = len(np.unique(first[moved.any(axis=0) & is_late]))
            names = listing(np.array(sample.columns[side].names)[moved.any(axis=1)], 4)
            when = f"after adoption in {counted(late, 'unit')}" if late else "over time"
            text = (
                f"{names} changes {when}. Only each unit's first value is used, since the "
                "treatment may move later ones. Pass that value to say so."
            )
            notes.append(Note(text, doubt=bool(late)))
    return notes


def _used(seen: Array, start: Array, never: bool) -> tuple[Array, Array]:
    """How many comparisons each unit is treated in, and whether it is ever a control."""
    seen, last = np.ascontiguousarray(seen.T), seen.shape[1] - 1
    count, is_control = np.zeros(len(start), int), np.zeros(len(start), bool)
    for g in np.flatnonzero(np.bincount(start)[1 : last + 1]) + 1:
        both = seen[g:] & seen[g - 1]
        control = both & (start > (last if never else np.arange(g, last + 1)[:, None]))
        treated = both & (start == g)
        kept = treated.any(axis=1) & control.any(axis=1)
        count += treated[kept].sum(axis=0)
        is_control |= control[kept].any(axis=0)
    return count, is_control


def as_panel(sample: Sample, plan: Plan, comparison: ComparisonUnits) -> Sample:
    """One row for each unit: its first, with the treated as arm 1 and ``treatment`` their adoption.

    Its ``outcome``, which only orders and screens the rows, is its mean change in a period.
    """
    _check_roles(sample)
    rows, columns = sample.rows, sample.require_memory("A panel").columns
    units, times = (single(plan.roles[role.name], columns) for role in (UNIT, PERIOD))
    unit = rows.groups[UNIT.name]
    time, periods = _periods(times, rows.groups[PERIOD.name], sample.labels[PERIOD.name])
    row, start = _adoption(sample, units, unit, time, periods)
    seen, each = row >= 0, np.arange(len(row))
    begins, ends = seen.argmax(axis=1), len(periods) - 1 - seen[:, ::-1].argmax(axis=1)
    count, is_control = _used(seen, start, comparison == "never_treated")
    _check_comparisons(sample, start, begins, count, is_control, comparison)

    is_kept, first = (count > 0) | is_control, row[each, begins]
    notes = _changes(sample, first[unit], rows.arm == 1)
    left_out = {
        "treated from their first period, with no earlier outcome to compare": start == begins,
        "in no comparison": ~is_kept & (start != begins),
    }
    notes += [
        Note(f"Left out {counted(own.sum(), 'unit')} {why}.")
        for why, own in left_out.items()
        if own.any()
    ]
    if unmatched := int(rows.arm[is_kept[unit]].sum() - count.sum()):
        text = (
            "have no comparison units, or no outcome just before adoption, and are in no average."
        )
        notes.append(Note(f"{counted(unmatched, 'treated row')} {text}"))

    drift = (rows.outcome[row[each, ends]] - rows.outcome[first]) / np.maximum(ends - begins, 1)
    groups = {role: codes for role, codes in rows.groups.items() if role == "cluster"}
    by_unit = replace(
        rows,
        outcome=drift[unit],
        arm=(count > 0).astype(np.int8)[unit],
        treatment=start[unit],
        groups=groups,
    )
    is_first = np.zeros(len(rows), bool)
    is_first[first[is_kept]] = True
    earlier = (note for note in sample.notes if not note.text.endswith(ROUGH_WITH_FEW))
    found = restrict(
        replace(sample.with_rows(by_unit), notes=(*earlier, *notes)), lambda _: is_first
    )
    own = row[unit[is_first]]
    found = found.with_rows(
        replace(found.rows, paths=np.where(own >= 0, rows.outcome[own], np.nan))
    )
    panel = Calendar(tuple(periods), comparison == "never_treated", int(np.sum(own >= 0)))
    return replace(
        found, panel=panel, outcome_range=sample.outcome_range, binary_outcome=sample.binary_outcome
    )


def _check_comparisons(
    sample: Sample, start: Array, begins: Array, count: Array, is_control: Array, comparison: str
) -> None:
    name = sample.treatment.name
    if (
        np.all((start == begins) | (start == start.max()))
        and (start == begins).any()
        and not count.any()
    ):
        raise DataError(
            f"{name} never turns on within a unit. With panel= it is 0 before adoption and 1 from "
            "then on; pass a condition, such as treat='(first > 0) & (year >= first)'."
        )
    if np.sum(is_control & (count == 0)) < 2:
        other = (
            "Pass comparison='not_yet_treated', or add" if comparison == "never_treated" else "Add"
        )
        raise DataError(
            f"There are no comparison units: at least two must stay untreated while others adopt. "
            f"{other} units that adopt later or never."
        )
