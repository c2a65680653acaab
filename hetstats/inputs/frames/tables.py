"""Whatever holds the user's data, as named columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hetstats.errors import DataError


def _library(value: Any) -> str:
    return type(value).__module__.split(".")[0]


def is_dask(value: Any) -> bool:
    return _library(value) in ("dask", "dask_expr")


def is_vector(value: Any) -> bool:
    """Whether a value could hold one entry for each row."""
    if isinstance(value, str | bytes | Mapping | set | type) or getattr(value, "ndim", 1) == 0:
        return False
    return hasattr(value, "__len__")


def as_column(values: Any, name: str) -> Any:
    """A Series with a fresh index, or a matrix of floats if there are several columns."""
    if _library(values) in ("polars", "pyarrow") and not hasattr(values, "columns"):
        values = np.asarray(values)
    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()
    if isinstance(values, list | tuple) and len(values) and isinstance(values[0], list):
        values = np.array(values, dtype=object)
    shape: tuple[int, ...] = getattr(values, "shape", ())
    if len(shape) == 2 and shape[1] == 1:
        values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else np.asarray(values)[:, 0]
    elif len(shape) > 1:
        try:
            return pd.DataFrame(values).to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            raise DataError(f"{name} must be one column, or a matrix of numbers.") from None
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    return pd.Series(values, copy=False).reset_index(drop=True)


def as_frame(data: Any) -> Any:
    """The data as a pandas or Dask frame with text for column names. Values are not copied."""
    if is_dask(data) and hasattr(data, "columns"):
        return data.rename(columns=str) if any(type(c) is not str for c in data.columns) else data
    if _library(data) == "polars" and hasattr(data, "collect"):
        data = data.collect()
    if _library(data) in ("polars", "pyarrow"):
        data = {name: data[name] for name in getattr(data, "column_names", None) or data.columns}
    if isinstance(data, Mapping):
        data = _from_mapping(data)
    elif isinstance(data, list) or getattr(getattr(data, "dtype", None), "names", None):
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"data is a {type(data).__name__}; pass a pandas, polars or Dask DataFrame, or a dict "
            "of columns."
        )
    frame = data.copy(deep=False)
    frame.columns = [str(name) for name in frame.columns]
    return frame


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    lengths = {name: len(values) for name, values in data.items() if is_vector(values)}
    if len(set(lengths.values())) > 1:
        raise DataError(f"The columns of data differ in length: {lengths}.")
    index = next((v.index for v in data.values() if isinstance(v, pd.Series)), None)
    columns = {}
    for name, values in data.items():
        column = as_column(aligned(values, index, name), name) if name in lengths else values
        if isinstance(column, np.ndarray) and column.ndim:
            raise DataError(f"The column {name} of data has more than one dimension.")
        columns[name] = column
    frame = pd.DataFrame(columns, index=range(max(lengths.values(), default=1)))
    return frame if index is None else frame.set_axis(index)


def aligned(values: Any, index: pd.Index | None, name: str) -> Any:
    """Values from outside the frame, in its row order. A labelled Series is matched by label."""
    if index is None or not isinstance(values, pd.Series | pd.DataFrame):
        return values
    if values.index.equals(index):
        return values
    if values.index.is_unique and index.is_unique and index.isin(values.index).all():
        return values.loc[index]
    if values.index.equals(pd.RangeIndex(len(values))) or len(values) != len(index):
        return values
    raise DataError(
        f"The index of {name} does not match the data's. Make it a column of the data, or pass "
        "its .to_numpy() to match rows by position."
    )


def frame_column(frame: pd.DataFrame, name: str) -> pd.Series:
    """One column of a frame, with a fresh index."""
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise DataError(f"The data has {column.shape[1]} columns named {name}; rename them.")
    return column.reset_index(drop=True)
