"""What HetTest checks, and says, when the sample has fixed effects or two-way clusters."""

from itertools import permutations

import numpy as np

from hetstats.errors import DataError, Note
from hetstats.inputs.roles import SECOND_CLUSTER
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.results.findings import Facts

# Treatment is adopted, and not drawn afresh each period, when it starts more than this many times
# as often as it stops. Under random draws the two are equally common.
STARTS_PER_STOP = 2


def check_confounders(sample: Sample) -> None:
    if sample.is_within and sample.has("confounders"):
        raise DataError(
            "confounders= averages doubly robust scores, which need each level's own propensity, "
            "so it cannot honour absorbed fixed effects. Move the confounders to controls=, or "
            "list a factor with few levels among them."
        )
    if sample.has(SECOND_CLUSTER.name) and sample.has("confounders"):
        raise DataError(
            "confounders= regresses scores whose errors are clustered in one way, so it cannot "
            "honour two-way clusters. Move the confounders to controls=, or cluster in one way."
        )


def panel_facts(sample: Sample) -> Facts:
    """The header's line for the fixed effects, with the number of levels of each."""
    if not sample.absorbed or (levels := sample.rows.levels) is None:
        return []
    counts = (np.count_nonzero(np.bincount(own.codes(levels))) for own in sample.absorbed)
    names = (f"{own.label} ({n})" for own, n in zip(sample.absorbed, counts, strict=True))
    return [("Fixed effects", ", ".join(names))]


def uneven_factors(sample: Sample) -> tuple[str, ...]:
    """The fixed effects whose levels differ in their treated share."""
    if not sample.absorbed or (levels := sample.rows.levels) is None:
        return ()
    treated, uneven = sample.rows.arm > 0, []
    for factor in sample.absorbed:
        sizes = np.bincount(codes := factor.codes(levels))
        if np.ptp(np.bincount(codes, treated)[sizes > 0] / sizes[sizes > 0]):
            uneven.append(factor.label)
    return tuple(uneven)


def staggered_notes(sample: Sample) -> list[Note]:
    """A doubt, if two absorbed factors are the units and periods of a staggered adoption."""
    if len(sample.absorbed) < 2 or (levels := sample.rows.levels) is None:
        return []
    for unit, period in permutations(sorted(sample.absorbed, key=lambda own: own.column), 2):
        if _is_staggered(unit.codes(levels), period.codes(levels), sample.rows.arm > 0):
            text = (
                f"{sample.arms.name} starts at different dates, and the effects of {unit.label} "
                f"and {period.label} are absorbed. Under staggered adoption, units "
                "treated early then serve as controls for later ones, so an effect that changes "
                f"over time biases every row. Pass panel=({unit.label!r}, {period.label!r}) in "
                "place of the fixed effects."
            )
            return [Note(text, doubt=True)]
    return []


def _is_staggered(unit: Array, period: Array, treated: Array) -> bool:
    """Periods are taken in the order of their labels, and of their treated share."""
    share = np.bincount(period, treated) / np.maximum(np.bincount(period), 1)
    if np.array_equal(treated, (np.bincount(unit, treated) > 0)[unit] & (share > 0)[period]):
        return False  # One group, treated in one set of periods.
    for time in (period, np.argsort(np.argsort(share, kind="stable"))[period]):
        order = np.argsort(unit * len(share) + time)
        change = np.diff(treated[order].astype(np.int8)) * (np.diff(unit[order]) == 0)
        if change[np.diff(time[order]) == 0].any():
            return False  # Assigned to rows, and not to a unit in a period.
        if np.sum(change > 0) > STARTS_PER_STOP * np.sum(change < 0):
            return True
    return False
