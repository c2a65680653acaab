"""Making the partitions of a Dask frame read as one pandas frame would."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.errors import DataError
from hetstats.inputs import cleaning
from hetstats.inputs.arms import key
from hetstats.inputs.cleaning import Part
from hetstats.inputs.formula.expressions import Expression
from hetstats.inputs.frames.labels import MANY, distinct, in_order, is_labels
from hetstats.inputs.frames.parts import Partitions
from hetstats.inputs.frames.tables import DaskFrame, Partitioned, as_frame
from hetstats.inputs.frames.text import telling
from hetstats.inputs.frames.values import Reading, is_numeric, is_time, read_column
from hetstats.inputs.plan import Plan
from hetstats.typing import Label

ON_PARTITIONS = "on Dask partitions"
# No column of the user's can have this name and be in a formula.
CLUSTER_KEY = "`cluster`"


def chosen_rows(plan: Plan, table: Partitioned) -> Partitions:
    """The partitions after ``choose_rows``. Agreeing on text takes a pass of its own."""
    for expression in plan.expressions:
        expression.check_not_learning(ON_PARTITIONS, remembered=False)
    frame = table.select(plan.columns)
    text = {name for name, column in frame._meta.items() if not _reads_one_way(column)}
    if cluster := plan.roles.get("cluster"):
        frame = _whole_clusters(frame, cluster)
    parts = Partitions(frame).then(partial(_as_part, plan.columns))
    if subset := plan.subset:
        agreed = _agree(parts, text.intersection(subset.variables), subset.as_labels.__contains__)
        parts = parts.then(partial(_apply_subset, subset, agreed))
    numeric = plan.numeric_variables
    agreed = _agree(parts, text.intersection(plan.variables), lambda name: name not in numeric)
    return parts.then(partial(cleaning.choose_rows, plan, agreed)).then(partial(_checked, plan))


def _reads_one_way(column: pd.Series) -> bool:
    return is_numeric(column) or is_time(column)


def _as_part(names: Sequence[str], partition: pd.DataFrame) -> Part:
    return Part.of(dict(zip(names, map(as_frame(partition).column, names), strict=True)))


def _apply_subset(subset: Expression, agreed: dict[str, Reading], part: Part) -> Part:
    columns = cleaning.tidied(subset, part.columns, agreed)
    subset.check_row_by_row(Part.of(columns).without_missing(columns).columns, ON_PARTITIONS)
    return cleaning.apply_subset(subset, agreed, part)


def _checked(plan: Plan, part: Part) -> Part:
    for expression in [*plan.roles.values(), *plan.factors]:
        expression.check_row_by_row(part.columns, ON_PARTITIONS)
    return part


def _whole_clusters(frame: DaskFrame, cluster: Expression) -> DaskFrame:
    """Move rows so that no cluster is split, however its label is spelt."""
    if not (cluster.is_plain or cluster.is_crossing):
        raise DataError("With Dask data, cluster= must name a column, or columns joined by ':'.")
    meta = frame._meta.assign(**{CLUSTER_KEY: np.zeros(0, np.uint64)})
    keyed = frame.map_partitions(_with_key, cluster.variables, meta=meta, enforce_metadata=False)
    return keyed.shuffle(on=CLUSTER_KEY)


def _with_key(partition: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    keys = pd.DataFrame({name: _hashed(partition[name], name) for name in names})
    hashes = pd.util.hash_pandas_object(keys, index=False).to_numpy()
    return partition.assign(**{CLUSTER_KEY: hashes})


def _hashed(column: pd.Series, name: str) -> np.ndarray:
    """Equal for equal labels, even where one partition holds integers and another floats."""
    if is_numeric(column):
        return pd.util.hash_array(column.to_numpy(dtype=float, na_value=np.nan) + 0.0)
    codes, found = distinct(column, name)
    keys = [key(str(level)) for level in found]
    texts = np.array([*map(str, keys), ""], dtype=object)
    return pd.util.hash_array(texts)[codes]


@dataclass(frozen=True)
class _Found:
    """The values of one column in one partition, and its categories if it declares any."""

    used: list[Label]
    declared: list[Label] | None


def _survey(names: Collection[str], part: Part) -> dict[str, _Found]:
    found = {}
    for name in names:
        codes, levels = distinct(part.columns[name], name)
        used = telling(levels[np.unique(codes[codes >= 0])].tolist(), limits.LEVELS)
        declares = is_labels(part.columns[name])
        found[name] = _Found(used, levels[:MANY].tolist() if declares else None)
    return found


def _agree(
    parts: Partitions, names: Collection[str], keeps_labels: Callable[[str], bool]
) -> dict[str, Reading]:
    """How each column is read, decided on the values of all the partitions together."""
    surveys = parts.collect(partial(_survey, sorted(names))) if names else []
    return {
        name: read_column(
            _pooled([survey[name] for survey in surveys]), name, keep_labels=keeps_labels(name)
        )[1]
        for name in sorted(names)
    }


def _pooled(found: Sequence[_Found]) -> pd.Series:
    """A short column that reads as the whole one does."""
    used = telling(list(dict.fromkeys(level for own in found for level in own.used)), MANY)
    orders = {tuple(own.declared) for own in found if own.declared}
    if not orders:
        return pd.Series(used, dtype=object)
    declared = orders.pop() if len(orders) == 1 else in_order(set().union(*orders))
    levels = pd.Index(list(dict.fromkeys([*declared, *used])), dtype=object, tupleize_cols=False)
    return pd.Series(pd.Categorical(used, levels))
