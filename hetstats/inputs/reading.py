"""From a plan to a sample: three passes over the parts, agreeing on arms, levels and scales."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hetstats.errors import DataError, Note, counted, listing
from hetstats.inputs import cleaning, partitions
from hetstats.inputs.absorbed import Absorbed, many_levelled, numbered, without_gaps
from hetstats.inputs.arms import Arms, Levels, as_dose, instrument_arms, treatment_arms
from hetstats.inputs.cleaning import Part
from hetstats.inputs.formula.design import Kind, RightHandSide
from hetstats.inputs.formula.scope import Scope
from hetstats.inputs.formula.series import ColumnSummary, Covariates
from hetstats.inputs.frames.parts import InMemory, Parts
from hetstats.inputs.frames.tables import Partitioned
from hetstats.inputs.frames.values import take
from hetstats.inputs.indicators import indicator_notes, with_indicators
from hetstats.inputs.plan import Plan
from hetstats.inputs.roles import CLUSTER, SECOND_CLUSTER
from hetstats.inputs.sample import Origin, Rows, Sample, arm_sizes
from hetstats.linalg import Array, crossed, side_by_side
from hetstats.typing import Label

#: What parts found, by name: counts, levels and summaries, each of which adds.
Survey: TypeAlias = dict[str, Any]

REASONS = {
    "subset": "outside the subset",
    "missing": "with missing values",
    "weights": "with zero weight",
    "risk": "no longer at risk or treated earlier",
    "arms": "in other arms",
    "singletons": "alone in a level of a fixed effect (singletons)",
}
# The low end of what Cameron and Miller call few clusters.
FEW_CLUSTERS = 20
# With fewer in an arm, their signs have too few patterns to give a p-value of 0.05.
FEW_IN_ARM = 6
ROUGH_WITH_FEW = "P-values are rough with so few; check them with placebo()."
# A design effect of ten: the weights leave a tenth of the information.
UNEQUAL_WEIGHTS = 10


def read_sample(
    plan: Plan,
    scope: Scope,
    treated: Label,
    reference: Label,
    *,
    several: bool,
    doses: bool = False,
) -> Sample:
    """Read and check the data. ``several`` allows more than two arms, and ``doses`` any number."""
    try:
        return _read(plan, scope, treated, reference, several, doses)
    except MemoryError:
        raise DataError(
            "The formula's columns do not fit in the memory that is free. Use fewer levels or "
            "terms, or pass a Dask DataFrame with small partitions."
        ) from None


def _read(
    plan: Plan, scope: Scope, treated: Label, reference: Label, several: bool, doses: bool
) -> Sample:
    parts, usual = _chosen_rows(plan, scope), dict[str, object]()
    hints = indicator_notes(parts.part) if isinstance(parts, InMemory) else []
    if plan.missing == "indicator" and isinstance(parts, InMemory) and len(parts.part):
        plan, part, usual = with_indicators(plan, parts.part)
        parts = InMemory(part)
    found = _total(parts.collect(_survey_rows))
    _check_rows_remain(plan, found)
    name = plan.roles.get("treat") or plan.roles["treat_time"]
    is_free = doses and treated is None and reference is None
    dose = as_dose(found["treat"], name.label) if is_free else None
    treatment, guesses = dose or treatment_arms(
        found["treat"], name.label, treated, reference, several=several
    )
    arms = {"treat": treatment}
    if "instrument" in plan.roles:
        label = plan.roles["instrument"].label
        arms["instrument"] = instrument_arms(found["instrument"], label, several=several)
    compared = arms.get("instrument", treatment)

    parts = parts.then(partial(cleaning.evaluate, plan, arms))
    seen = _total(parts.collect(partial(_survey_factors, len(compared))))
    if not seen["count"] and (alone := seen["left_out"]["singletons"]):
        names = listing(expression.label for expression in plan.of_kind("levels").values())
        raise DataError(
            f"No rows are left to test: all {alone:,} are singletons, alone in a level of {names}. "
            "Absorb a coarser grouping; a continuous variable belongs in controls=."
        )
    kinds: dict[str, Kind] = seen["kinds"]
    absorbed, levels = tuple[Absorbed, ...](), None
    if isinstance(parts, InMemory):
        plan, part = _fewer_clusters_first(plan, parts.part)
        plan, absorbed, levels = _absorb(plan, kinds, part)
        parts = InMemory(part)
    for side, terms in plan.sides.items():
        for label in dict.fromkeys(factor.label for term in terms for factor in term):
            kinds[label].check_levels(seen["count"], is_control=side == "controls")
    designs = {side: RightHandSide.build(terms, kinds) for side, terms in plan.sides.items()}
    origin = None
    if isinstance(parts, InMemory):
        assert not isinstance(scope.frame, Partitioned)
        origin = Origin(scope.frame, scope.index, parts.part.position, parts.part.columns, usual)

    parts = parts.then(partial(cleaning.to_rows, plan, designs, levels))
    labels = {role: expression.label for role, expression in plan.roles.items()}
    if plan.known_propensity is not None:
        labels["propensity"] = f"{plan.known_propensity:g}"
    fields, column_notes = _describe(parts, labels, designs, compared)

    notes = [*plan.notes, *dict.fromkeys(found["notes"]), *guesses]
    notes += _left_out_notes(seen["left_out"], found["missing"], "instrument" in arms) + hints
    for factor in designs["covariates"].factors:
        notes += kinds[factor.label].overlap_notes(compared)
    return Sample(
        labels=labels,
        treatment=treatment,
        instrument=arms.get("instrument"),
        designs=designs,
        n_dropped=seen["left_out"]["missing"],
        notes=tuple(dict.fromkeys(notes + column_notes)),
        origin=origin,
        decimal_commas=frozenset(found["commas"]),
        absorbed=absorbed,
        **fields,
    )


def _fewer_clusters_first(plan: Plan, part: Part) -> tuple[Plan, Part]:
    """Of two ways, the one with fewer clusters sets the degrees of freedom and takes the draws."""
    roles = [CLUSTER.name, SECOND_CLUSTER.name]
    if SECOND_CLUSTER.name not in plan.roles:
        return plan, part
    codes = {role: pd.factorize(part.values[role])[0] for role in roles}
    fewer, more = sorted(roles, key=lambda role: (codes[role].max(), plan.roles[role].label))
    moves = dict(zip(roles, (fewer, more), strict=True))
    expressions = {role: plan.roles[moves.get(role, role)] for role in plan.roles}
    values = {role: part.values[moves.get(role, role)] for role in part.values}
    if crossed(*codes.values()).max() == codes[more].max():
        outer, inner = expressions[CLUSTER.name].label, expressions.pop(SECOND_CLUSTER.name).label
        text = f"Each {inner} lies within one {outer}, so the clusters are those of {outer} alone."
        plan = replace(plan, notes=(*plan.notes, Note(text)))
    return replace(plan, roles=expressions), replace(part, values=values)


def _absorb(
    plan: Plan, kinds: Mapping[str, Kind], part: Part
) -> tuple[Plan, tuple[Absorbed, ...], Array | None]:
    """The plan without the controls that are absorbed; all that is absorbed; each row's levels."""
    found: list[tuple[str, int | None, Array]] = [
        (expression.label, None, without_gaps(part.values[role]))
        for role, expression in plan.of_kind("levels").items()
    ]
    if moved := many_levelled(plan.sides, kinds, part.factors, len(part)):
        found += [(label, place, codes) for label, (place, codes) in moved.items()]
        controls = tuple(term for term in plan.sides["controls"] if term[0].label not in moved)
        sides = {**plan.sides, "controls": controls}
        plan = replace(plan, sides={s: t for s, t in sides.items() if t or s != "controls"})
    return (plan, *numbered(*zip(*found, strict=True))) if found else (plan, (), None)


def restrict(sample: Sample, keep: Callable[[Rows], Array]) -> Sample:
    """The rows that ``keep`` marks, described and checked afresh."""
    origin = sample.origin
    if origin is not None:
        mask = keep(sample.rows)
        columns = {name: take(column, mask) for name, column in origin.columns.items()}
        origin = replace(origin, position=origin.position[mask], columns=columns)
    parts = sample.parts.then(partial(_kept, keep))
    fields, notes = _describe(parts, sample.labels, sample.designs, sample.arms)
    notes = list(dict.fromkeys([*sample.notes, *notes]))
    return replace(sample, origin=origin, notes=tuple(notes), **fields)


def _kept(keep: Callable[[Rows], Array], rows: Rows | None) -> Rows | None:
    if rows is None or not len(chosen := np.flatnonzero(keep(rows))):
        return None
    return rows.alone(chosen)


def _describe(
    parts: Parts, labels: Mapping[str, str], designs: Mapping[str, RightHandSide], arms: Arms
) -> tuple[Survey, list[Note]]:
    """The last pass: the fields of a ``Sample`` that come from the values in its rows."""
    totals = _total(parts.collect(partial(_survey_values, len(arms))))
    if not totals:
        raise DataError("No rows are left to test.")
    if "weights" in totals:
        parts = parts.then(partial(_rescale_weights, totals["weights"][0] / totals["sizes"].sum()))
    columns = {side: design.covariates(totals["sides"][side]) for side, design in designs.items()}
    _check_values(totals, labels, arms, columns["covariates"])
    summary: ColumnSummary = totals["sides"]["covariates"]
    fields = {
        "parts": parts,
        "columns": columns,
        "sizes": totals["sizes"],
        "units": totals["units"],
        "mass": totals["mass"],
        "n_clusters": totals.get("clusters"),
        "outcome_mean": float(summary.mean[-1]),
        "outcome_range": float(summary.high[-1] - summary.low[-1]),
        "binary_outcome": bool(summary.two_valued[-1]),
    }
    notes = _column_notes(columns.values()) + _cluster_notes(totals, labels)
    return fields, notes + _weight_notes(totals, labels)


def _chosen_rows(plan: Plan, scope: Scope) -> Parts:
    if isinstance(scope.frame, Partitioned):
        if plan.missing == "indicator":
            raise DataError(
                "missing='indicator' needs all the rows at once. Pass data.compute(), or fill the "
                "gaps and add the indicators as columns."
            )
        return partitions.chosen_rows(plan, scope.frame)
    part = Part.of({name: scope.column(name) for name in plan.columns})
    return InMemory(cleaning.choose_rows(plan, {}, cleaning.apply_subset(plan.subset, {}, part)))


def _total(surveys: Iterable[Survey]) -> Survey:
    """Add up what the parts found, key by key. An empty part finds less."""
    total: Survey = {}
    for survey in surveys:
        for name, value in survey.items():
            if name not in total:
                total[name] = value
            elif type(value) is dict:
                total[name] = _total([total[name], value])
            else:
                total[name] = total[name] + value
    return total


def _survey_rows(part: Part) -> Survey:
    roles = [role for role in ("treat", "instrument") if role in part.values and len(part)]
    levels = {role: Levels.of(part.values[role]) for role in roles}
    read = {"notes": part.notes, "commas": part.decimal_commas}
    return {"left_out": part.left_out, "missing": part.missing, **read, **levels}


def _survey_factors(n_arms: int, part: Part) -> Survey:
    arm = part.values.get("instrument", part.values.get("treat", np.empty(0)))
    kinds = {label: Kind.of(label, value, arm, n_arms) for label, value in part.factors.items()}
    return {"count": len(part), "left_out": part.left_out, "kinds": kinds}


def _survey_values(n_arms: int, rows: Rows | None) -> Survey:
    if rows is None:
        return {}
    # The arm and the outcome ride along with the covariates, to be checked against them.
    extended = side_by_side(rows.covariates, rows.arm[:, None], rows.outcome[:, None])
    matrices = {**rows.matrices, "covariates": extended}
    sizes, units, mass = arm_sizes(rows, n_arms)
    sides = {side: ColumnSummary.of(matrix) for side, matrix in matrices.items()}
    survey = {"sizes": sizes, "units": units, "mass": mass, "sides": sides}
    if rows.weights is not None:
        survey["weights"] = np.array([rows.weights.sum(), rows.weights @ rows.weights])
    if rows.cluster is not None:
        survey["clusters"] = int(rows.cluster.max()) + 1
    return survey


def _rescale_weights(mean: float, rows: Rows | None) -> Rows | None:
    return None if rows is None else rows.with_numbers(weights=rows.case_weights / mean)


def _gaps(missing: Counter[str]) -> str:
    return listing(f"{name}: {count:,}" for name, count in missing.most_common())


def _check_rows_remain(plan: Plan, found: Survey) -> None:
    if plan.missing == "raise" and found["missing"]:
        raise DataError(
            f"There are missing values ({_gaps(found['missing'])}). Fill them in, or pass "
            "missing='drop'."
        )
    if "treat" not in found:
        reasons = [f"{counted(n, 'row')} {REASONS[why]}" for why, n in found["left_out"].items()]
        gaps = f" Missing values: {_gaps(found['missing'])}." if found["missing"] else ""
        zero = " The weights cannot all be zero." if found["left_out"]["weights"] else ""
        raise DataError(
            f"No rows are left to test: {listing(reasons) or 'the data is empty'}.{gaps}{zero}"
        )


def _check_values(
    totals: Survey, labels: Mapping[str, str], arms: Arms, covariates: Covariates
) -> None:
    summary: ColumnSummary = totals["sides"]["covariates"]
    arm, outcome = len(covariates.names), len(covariates.names) + 1
    unit = "cluster" if "clusters" in totals else "row"
    for level, units in zip(arms.levels, totals["units"], strict=True):
        if units < 2:
            raise DataError(
                f"The arm {arms.name} = {level} has {counted(units, unit)}, too few to estimate "
                f"a variance. Each arm needs at least two {unit}s, and a good many more to be "
                "trusted."
            )
    if not summary.independent([outcome]):
        raise DataError(
            f"The outcome {labels['outcome']} is constant ({summary.low[outcome]:g}) in the rows "
            "used, so there is nothing to test. Check its coding, and subset=."
        )
    saturated = len(covariates.used) + 1 >= summary.count
    if len(arms) > 1 and not saturated and arm not in summary.independent([*covariates.used, arm]):
        raise DataError(
            f"The covariates determine {arms.name} exactly (perfect separation), so the arms do "
            "not "
            f"overlap. Take the copy of it out of: {listing(covariates.names)}."
        )


def _left_out_notes(
    left_out: Counter[str], missing: Counter[str], instrumented: bool
) -> list[Note]:
    notes = [
        Note(
            f"Left out {counted(left_out[reason], 'row')} {words}"
            + (f" ({_gaps(missing)})." if reason == "missing" else ".")
        )
        for reason, words in REASONS.items()
        if left_out[reason]
    ]
    if instrumented and left_out["arms"]:
        doubt = (
            "Choosing rows by the treatment received can make an instrument invalid. Recode the "
            "treatment into two levels instead."
        )
        notes.append(Note(doubt, doubt=True))
    return notes


def _column_notes(sides: Iterable[Covariates]) -> list[Note]:
    dropped = [
        name for side in sides for index, name in enumerate(side.names) if index not in side.used
    ]
    if not dropped:
        return []
    return [Note(f"Dropped as constant or collinear: {listing(dict.fromkeys(dropped))}.")]


def _weight_notes(totals: Survey, labels: Mapping[str, str]) -> list[Note]:
    total, squares = totals.get("weights", (np.inf, 1))
    effective = total**2 / squares
    if effective >= totals["sizes"].sum() / UNEQUAL_WEIGHTS:
        return []
    text = (
        f"The weights {labels['weights']} are so unequal that the sample is worth about "
        f"{counted(round(effective), 'row')}. P-values are rough; consider trimming them."
    )
    return [Note(text, doubt=True)]


def _cluster_notes(totals: Survey, labels: Mapping[str, str]) -> list[Note]:
    if "clusters" not in totals or (
        totals["clusters"] >= FEW_CLUSTERS and totals["units"].min() >= FEW_IN_ARM
    ):
        return []
    text = (
        f"{labels['cluster']} has only {totals['clusters']} clusters, {totals['units'].min()} of "
        f"them in the smallest arm. {ROUGH_WITH_FEW}"
    )
    return [Note(text, doubt=True)]
