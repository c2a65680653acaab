"""One column from any library, as a pandas Series with the same values, gaps and categories."""

import sys
from collections.abc import Mapping, Sized
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd

from hetstats.errors import DataError
from hetstats.inputs.frames.labels import factorize
from hetstats.linalg import Array

if TYPE_CHECKING:
    import narwhals as nw

#: A variable: one value for each row, or one row of floats.
Values: TypeAlias = pd.Series | Array
#: Whatever a user passes for a variable. Any library's column or matrix may turn up.
Given: TypeAlias = Any

FAMILIAR = (pd.Series, pd.DataFrame, pd.Index, np.ndarray, list, tuple, range)


def is_dask(value: object) -> bool:
    dask = sys.modules.get("dask")
    return dask is not None and dask.is_dask_collection(value)


def is_vector(value: object) -> TypeGuard[Sized]:
    """Whether a value could hold one entry for each row."""
    if isinstance(value, str | bytes | Mapping | set | frozenset | type):
        return False
    return getattr(value, "ndim", 1) != 0 and hasattr(value, "__len__")


def as_column(values: Given, name: str) -> Values:
    """A Series with a fresh index, or a matrix of floats if there are several columns."""
    if not isinstance(values, FAMILIAR):
        values = _from_other_library(values, name)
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
    if isinstance(values, list | tuple) and _is_whole_with_gaps(values):
        values = pd.array(values)  # As floats, long identifiers would merge.
    column = pd.Series(values, copy=False)
    if isinstance(column.dtype, pd.ArrowDtype) and hasattr(column.dtype.pyarrow_dtype, "ordered"):
        column = _from_arrow_dictionary(column.array.__arrow_array__())
    return column.reset_index(drop=True)


def _is_whole_with_gaps(values: list[object] | tuple[object, ...]) -> bool:
    is_whole = pd.api.types.infer_dtype(values, skipna=True) in ("integer", "integer-na")
    return is_whole and pd.isna(np.array(values, dtype=object)).any()


def _from_other_library(values: Given, name: str) -> Given:
    import narwhals as nw

    if hasattr(values, "__arrow_c_array__") and not hasattr(values, "columns"):
        import pyarrow

        values = pyarrow.chunked_array([pyarrow.array(values)])
    found = nw.from_native(values, allow_series=True, pass_through=True)
    if isinstance(found, nw.DataFrame):
        return pd.DataFrame({own: from_narwhals(found[own], own) for own in found.columns})
    return from_narwhals(found, name) if isinstance(found, nw.Series) else values


def from_narwhals(series: "nw.Series[Any]", name: str) -> pd.Series:
    """A polars or Arrow column. polars' own ``to_pandas`` would need pyarrow."""
    import narwhals as nw

    dtype = series.dtype
    if dtype.is_nested():
        raise DataError(f"{name} holds lists or records, not single values. Unnest it first.")
    if dtype == nw.Categorical and series.implementation.is_pyarrow():
        return _from_arrow_dictionary(series.to_native())
    if dtype in (nw.Categorical, nw.Enum):
        text, is_ordered = series.cast(nw.String).to_numpy(), isinstance(dtype, nw.Enum)
        order = dtype.categories if isinstance(dtype, nw.Enum) else sorted(set(text) - {None})
        return pd.Series(pd.Categorical(text, list(order), ordered=is_ordered))
    if dtype == nw.Boolean or (dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)):
        if not series.null_count():
            return pd.Series(series.to_numpy())
        masked = pd.arrays.BooleanArray if dtype == nw.Boolean else pd.arrays.IntegerArray
        filled = series.fill_null(False if dtype == nw.Boolean else 0)
        return pd.Series(masked(filled.to_numpy(), series.is_null().to_numpy(), copy=True))
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:  # numpy has the instants, in UTC.
        return pd.Series(series.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if dtype.is_float() or dtype in (nw.Date, nw.Datetime, nw.Duration):
        return pd.Series(series.to_numpy())
    return pd.Series(series.to_list(), dtype=object)


def _from_arrow_dictionary(chunks: Given) -> pd.Series:
    """Arrow's own conversion refuses a dictionary with a null, or a repeat, among its values."""
    whole = chunks.unify_dictionaries().combine_chunks()
    place, levels = factorize(pd.Series(whole.dictionary.to_pylist()))
    codes = whole.indices.cast("int64").fill_null(-1).to_numpy()
    return pd.Series(
        pd.Categorical.from_codes(np.append(place, -1)[codes], levels, ordered=whole.type.ordered)
    )


def aligned(values: Given, index: pd.Index | None, name: str) -> Given:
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


def detached(values: Given) -> Given:
    """The same values, safe from later edits of the original."""
    if isinstance(values, pd.Series | pd.DataFrame):
        copies_on_write = not pd.__version__.startswith("2.") or (
            pd.get_option("mode.copy_on_write") is True
        )
        return values.copy(deep=not copies_on_write)
    if isinstance(values, np.ndarray | list | set | dict):
        return values.copy()
    return values.clone() if is_vector(values) and hasattr(values, "clone") else values
