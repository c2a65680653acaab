"""The groups within which effects are averaged."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.errors import DataError, check_count
from hetstats.inputs.frames.values import as_labels, as_numbers, is_labels, plain
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array
from hetstats.nuisance.fit import Response
from hetstats.typing import Label

# A number with no more values than this has a subgroup for each, as a rating scale would.
FEW_VALUES = 10


class Grouped(NamedTuple):
    """Each row's group, or -1; the groups' labels; and how a report prints those that are bins."""

    name: str
    codes: Array
    labels: list[Label]
    shown: Mapping[Label, str]


def make_groups(column: pd.Series, name: str, bins: int | Sequence[float] | None) -> Grouped:
    """Levels, or bins. Missing values are a group."""
    shown: dict[Label, str] = {}
    numeric = not is_labels(column) and column.dtype.kind == "f"
    if bins is not None and not numeric:
        raise DataError(f"{name} is not a number, so it cannot be cut into bins; leave out bins=.")
    if numeric and (bins is not None or column.nunique() > FEW_VALUES):
        codes, shown = _cut(column.to_numpy(), 4 if bins is None else bins)
        labels = list(shown)
    else:
        levels = as_labels(column, name).cat.remove_unused_categories().cat
        codes, labels = levels.codes.to_numpy(dtype=int), list(map(plain, levels.categories))
    limits.check(len(labels), limits.SUBGROUPS, f"subgroups of {name}", "Pool them, or pass bins=.")
    if (codes < 0).any():
        codes, labels = np.where(codes < 0, len(labels), codes), [*labels, "(missing)"]
    return Grouped(name, codes, labels, shown)


def _cut(values: Array, bins: int | Sequence[float]) -> tuple[Array, dict[Label, str]]:
    """Bins closed on the right, labelled by the values in them, so that ties stay together."""
    known = ~np.isnan(values)
    if np.ndim(bins) == 0:
        count = check_count("bins", bins, 2, limits.SUBGROUPS)
        edges = np.quantile(values[known], np.arange(1, count) / count, method="lower")
    else:
        edges = np.sort(as_numbers(as_labels(pd.Series(bins), "bins"), "bins"))
    codes = np.full(len(values), -1)
    codes[known] = np.unique(np.searchsorted(edges, values[known]), return_inverse=True)[1]
    ranges = pd.Series(values[known]).groupby(codes[known]).agg(["min", "max"]).to_numpy()
    for digits in range(4, 18):
        texts = [
            [
                np.format_float_positional(v, digits, fractional=False, trim="-")
                if v % 1
                else f"{v:.0f}"
                for v in ends
            ]
            for ends in ranges
        ]
        if len({text for ends in texts for text in ends}) == len(np.unique(ranges)):
            break
    labels = [low if low == high else f"{low} to {high}" for low, high in texts]
    if len(labels) == 1 or not np.any(values[known] % 1):
        return codes, {label: label for label in labels}
    if np.ndim(bins):
        parting = edges[np.searchsorted(edges, ranges[:-1, 1])]
    else:
        parting = np.array([_round_limit(*pair) for pair in pairwise(ranges)])
    ends = [np.format_float_positional(own, 12, fractional=False, trim="-") for own in parting]
    shown = [f"up to {ends[0]}", *map(" to ".join, pairwise(ends)), f"over {ends[-1]}"]
    is_single = ranges[:, 0] == ranges[:, 1]
    return codes, dict(zip(labels, np.where(is_single, labels, shown).tolist(), strict=True))


def _round_limit(below: Array, above: Array) -> float:
    """The shortest number that parts two bins' ranges, give or take a fiftieth of the narrower."""
    slack = min(np.ptp(below), np.ptp(above)) / 50
    return shortest_between(below[1] - slack, above[0] + slack, below[1], (below[1] + above[0]) / 2)


def shortest_between(low: float, high: float, *near: float) -> float:
    """Zero, or the first of these numbers to the fewest digits, that is in [low, high)."""
    rounded = (float(f"{own:.{digits}g}") for digits in range(1, 18) for own in near)
    return next((own for own in chain([0.0], rounded) if low <= own < high), float(near[0]))


def follow_the_fit(group: Array, predicted: Array, covariates: Array) -> bool:
    """Whether the groups are ranges of the predicted effect, and not just of one covariate."""
    known = ~np.isnan(predicted)

    def are_ranges(values: Array) -> bool:
        ordered = group[known][np.argsort(values[known], kind="stable")]
        return np.count_nonzero(np.diff(ordered)) == len(np.unique(ordered)) - 1

    # Among a few distinct predictions, as from a few cells, any groups would be ranges.
    varied = len(np.unique(predicted[known])) > FEW_VALUES * (group.max() + 1)
    return varied and are_ranges(predicted) and not any(map(are_ranges, covariates.T))


def smallest_arm(rows: Rows, group: Array, arms: tuple[int, int]) -> Array:
    """For each group, the number of independent units in the smaller of two arms."""
    unit = np.arange(len(rows)) if rows.cluster is None else rows.cluster
    size = group.max() + 1
    pairs = [pd.unique((unit * size + group)[(rows.arm == arm) & (group >= 0)]) for arm in arms]
    return np.min([np.bincount(pair % size, minlength=size) for pair in pairs], axis=0)


def arm_summaries(sample: Sample, outcome: Response, group: Array, arm: int) -> pd.DataFrame:
    """Each group's rows; and in both arms their number, their weighted mean and their events.

    A dose has no arms, a panel's unit no one outcome, and only a 0/1 outcome has events.
    """
    rows, size = sample.rows, int(group.max()) + 1
    values, weights = outcome.values(rows) + outcome.centre, outcome.weights(rows)
    is_event = outcome.observed is None and np.isin(rows.outcome, [0, 1]).all()
    columns: dict[str, Array] = {"nobs": np.bincount(group[group >= 0], minlength=size)}
    for name, code in (("treated", arm), ("reference", 0)):
        own = (group >= 0) & (rows.arm == code)
        total = partial(np.bincount, group[own], minlength=size)
        mass, unknown = total(weights[own]), np.full(size, np.nan)
        mean = total((weights * values)[own]) / np.where(mass > 0, mass, np.nan)
        has_arms, has_means = len(sample.arms) > 1, len(sample.arms) > 1 and not sample.panel
        columns[f"nobs_{name}"] = total() if has_arms else unknown
        columns[f"mean_{name}"] = mean if has_means else unknown
        columns[f"events_{name}"] = total(rows.outcome[own]) if has_means and is_event else unknown
    return pd.DataFrame(columns)


def mean_summaries(each: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Over several splits of the rows. Counts stay whole numbers."""
    mean = sum(each[1:], each[0]) / len(each)
    counts = [name for name in mean if not str(name).startswith("mean")]
    return mean.round(dict.fromkeys(counts, 0)).astype(each[0].dtypes)
