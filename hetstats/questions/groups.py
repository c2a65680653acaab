"""The groups within which effects are averaged."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.errors import DataError, check_count
from hetstats.inputs.frames.values import as_labels, as_numbers, is_labels, plain
from hetstats.inputs.sample import Rows
from hetstats.linalg import Array
from hetstats.typing import Label

# A number with no more values than this has a subgroup for each, as a rating scale would.
FEW_VALUES = 10


def make_groups(
    column: pd.Series, name: str, bins: int | Sequence[float] | None
) -> tuple[Array, list[Label]]:
    """Each row's group and the groups' labels: levels, or bins. Missing values are a group."""
    numeric = not is_labels(column) and column.dtype.kind == "f"
    if bins is not None and not numeric:
        raise DataError(f"{name} is not a number, so it cannot be cut into bins; leave out bins=.")
    if numeric and (bins is not None or column.nunique() > FEW_VALUES):
        codes, labels = _cut(column.to_numpy(), name, 4 if bins is None else bins)
    else:
        levels = as_labels(column, name).cat.remove_unused_categories().cat
        codes, labels = levels.codes.to_numpy(dtype=int), list(map(plain, levels.categories))
    limits.check(len(labels), limits.SUBGROUPS, f"subgroups of {name}", "Pool them, or pass bins=.")
    if (codes < 0).any():
        codes, labels = np.where(codes < 0, len(labels), codes), [*labels, "(missing)"]
    return codes, labels


def _cut(values: Array, name: str, bins: int | Sequence[float]) -> tuple[Array, list[Label]]:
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
    return codes, [low if low == high else f"{low} to {high}" for low, high in texts]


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
