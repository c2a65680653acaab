"""Whatever holds the user's data, as named columns that are converted only when they are used."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hetstats.errors import DataError
from hetstats.inputs.frames.columns import (
    Given,
    aligned,
    as_column,
    detached,
    from_narwhals,
    is_dask,
    is_vector,
)

#: Dask is optional, so its types cannot be named.
DaskFrame: TypeAlias = Any


@dataclass(frozen=True)
class Frame:
    """Data in memory. ``levels`` are the named levels of its index, which serve as columns too."""

    native: Given
    names: list[str]
    index: pd.Index

    @property
    def levels(self) -> list[str]:
        return _level_names(self.index.names, self.names)

    def column(self, name: str) -> pd.Series:
        """One column, with a fresh index."""
        if (count := self.names.count(name)) > 1:
            raise DataError(f"The data has {count} columns named {name}; rename them.")
        values = self._values(name) if count else self.index.get_level_values(name)
        column = as_column(values, name)
        if isinstance(column, np.ndarray):
            raise DataError(f"The column {name} of data has more than one dimension.")
        return column

    def _values(self, name: str) -> Given:
        if isinstance(self.native, pd.DataFrame):
            return self.native.iloc[:, self.names.index(name)]
        if isinstance(self.native, dict):
            values = self.native[name]
            return aligned(values, self.index, name) if is_vector(values) else self._filled(values)
        import narwhals as nw

        return from_narwhals(nw.from_native(self.native, eager_only=True).get_column(name), name)

    def _filled(self, value: object) -> pd.Series:
        return pd.Series(value, index=range(len(self.index)))


@dataclass(frozen=True)
class Partitioned:
    """A Dask frame, whose rows are never all in one place."""

    native: DaskFrame
    names: list[str]

    @property
    def levels(self) -> list[str]:
        return _level_names(self.native._meta.index.names, self.names)

    def select(self, names: list[str]) -> DaskFrame:
        """Just these columns, so that Dask need not read the others."""
        frame = self.native if set(names) <= set(self.names) else self.native.reset_index()
        return frame[names]


def _level_names(levels: list[object], columns: list[str]) -> list[str]:
    named = [name for name in levels if isinstance(name, str) and levels.count(name) == 1]
    return [name for name in named if name not in columns]


def as_table(data: Given) -> Frame | Partitioned:
    """The data with text for column names. Later edits of the original do not reach it."""
    if not (is_dask(data) and hasattr(data, "columns")):
        return as_frame(data, detach=True)
    if any(type(name) is not str for name in data.columns):
        data = data.rename(columns=str)
    return Partitioned(data.copy(), list(data.columns))


def as_frame(data: Given, *, detach: bool = False) -> Frame:
    """Data that is in memory, or lazy and to be collected. No column is converted yet."""
    if isinstance(data, Mapping):
        return _from_mapping({str(k): detached(v) if detach else v for k, v in data.items()})
    if isinstance(data, list) or getattr(getattr(data, "dtype", None), "names", None):
        data = pd.DataFrame(data, copy=True)
    if isinstance(data, pd.DataFrame):
        return Frame(detached(data) if detach else data, list(map(str, data.columns)), data.index)
    import narwhals as nw

    found = nw.from_native(data, pass_through=True)
    if isinstance(found, nw.LazyFrame):
        # Once and whole: a second query, for another column, may order its rows differently.
        found = found.collect()
    elif found is data and hasattr(data, "__arrow_c_array__") and hasattr(data, "columns"):
        found = nw.from_arrow(data, backend="pyarrow")
    if not isinstance(found, nw.DataFrame):
        raise DataError(
            f"data is a {type(data).__name__}; pass a pandas, polars or Dask DataFrame, an Arrow "
            "table, or a dict of columns."
        )
    return Frame(detached(found.to_native()), found.columns, pd.RangeIndex(len(found)))


def _from_mapping(data: dict[str, Given]) -> Frame:
    lengths = {name: len(values) for name, values in data.items() if is_vector(values)}
    if len(set(lengths.values())) > 1:
        raise DataError(f"The columns of data differ in length: {lengths}.")
    indexes = (values.index for values in data.values() if isinstance(values, pd.Series))
    return Frame(data, list(data), next(indexes, pd.RangeIndex(max(lengths.values(), default=1))))
