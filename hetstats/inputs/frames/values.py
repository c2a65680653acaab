"""Columns of any dtype made tidy: numbers, labels or times, with one kind of gap."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from hetstats.errors import DataError, counted, listing
from hetstats.inputs.frames.columns import Values
from hetstats.inputs.frames.labels import as_labels, is_labels, plain, read_labels
from hetstats.inputs.frames.text import (
    Mark,
    decimal_mark,
    is_gap,
    read_numbers,
    reads_as_number,
    time_error,
)
from hetstats.linalg import Array
from hetstats.typing import Label

__all__ = ["as_labels", "as_numbers", "is_labels", "plain", "take"]

LARGEST = 1e70  # its fourth power is still a float
# A double holds every integer up to here, and merges some beyond.
EXACT_INTEGERS = 2**53
# The answers of a questionnaire, and the logical values of R and of spreadsheets.
ANSWERS = {"yes": 1, "y": 1, "true": 1, "t": 1, "no": 0, "n": 0, "false": 0, "f": 0}


@dataclass(frozen=True)
class Reading:
    """How a column of text or categories is read: as numbers if it has a ``mark``, or as labels.

    ``used`` are the levels that occur, and ``merged`` pairs spellings with the one kept for them.
    """

    mark: Mark | None = None
    levels: tuple[Label, ...] = ()
    used: tuple[Label, ...] = ()
    merged: tuple[tuple[Label, Label], ...] = ()


def tidy(column: Values, name: str, *, keep_labels: bool, agreed: Reading | None = None) -> Values:
    """A column as numbers with NaN, as labels, or as the dates it was."""
    return read_column(column, name, keep_labels=keep_labels, agreed=agreed)[0]


def read_column(
    column: Values, name: str, *, keep_labels: bool, agreed: Reading | None = None
) -> tuple[Values, Reading]:
    """The tidy column, and how it was read. ``agreed`` is how its other rows are read.

    Text that stands for numbers becomes numbers, unless the formula uses it as labels.
    """
    if isinstance(column, np.ndarray) or is_time(column):
        return column, Reading()
    if types.is_complex_dtype(column.dtype):
        raise DataError(f"{name} holds complex numbers; pass its real part.")
    if agreed is not None and agreed.mark is None:
        return read_labels(column, name, agreed.levels)[0], agreed
    if is_numeric(column):
        return _stored_numbers(column), agreed or Reading()
    labels, merged = read_labels(column, name)
    levels, codes = labels.cat.categories.tolist(), labels.cat.codes.to_numpy()
    if not (keep_labels or is_labels(column)):
        if levels and all(type(level) is int and abs(level) < 2**63 for level in levels):
            whole = pd.arrays.IntegerArray(np.array(levels)[codes], codes < 0)
            return _stored_numbers(pd.Series(whole)), agreed or Reading(".")
        if mark := decimal_mark(levels, name, agreed.mark if agreed else None):
            texts = tuple(level for level in levels if isinstance(level, str))[:1]
            numbers = np.append(read_numbers(levels, mark), np.nan)[codes]
            return pd.Series(numbers), agreed or Reading(mark, used=texts)
    occurs = np.bincount(codes.astype(int) + 1, minlength=len(levels) + 1)[1:] > 0
    used = tuple(labels.cat.categories[occurs].tolist())
    return labels, Reading(None, tuple(levels), used, tuple(merged))


def is_numeric(column: pd.Series) -> bool:
    return types.is_numeric_dtype(column.dtype) or column.dtype.kind == "b"


def is_time(column: pd.Series) -> bool:
    return column.dtype.kind in "Mm" or isinstance(column.dtype, pd.PeriodDtype)


def _stored_numbers(column: pd.Series) -> pd.Series:
    """Doubles, except where a comparison would notice: short floats, and long integers."""
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    if dtype.kind in "iu" and getattr(dtype, "itemsize", 8) == 8 and not _fits_float(column):
        if not isinstance(column.dtype, pd.ArrowDtype):
            return column
        # In pandas 2.0, Arrow divides integers by way of floats.
        whole = column.to_numpy(dtype=dtype, na_value=0)
        return pd.Series(pd.arrays.IntegerArray(whole, column.isna().to_numpy()))
    stored = np.float32 if dtype == np.float32 else float
    if isinstance(column.dtype, np.dtype):
        return column if dtype == stored else column.astype(stored)
    return pd.Series(column.to_numpy(dtype=stored, na_value=np.nan))


def _fits_float(column: pd.Series) -> bool:
    present = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.dropna()
    return not len(present) or max(-int(present.min()), int(present.max())) < EXACT_INTEGERS


def widened(column: Values) -> Values:
    """A tidy column with doubles for numbers, so that arithmetic neither rounds nor overflows."""
    if isinstance(column, np.ndarray) or not is_numeric(column) or column.dtype == float:
        return column
    return pd.Series(column.to_numpy(dtype=float, na_value=np.nan))


def label_numbers(column: pd.Series, name: str) -> Array | None:
    """The numbers that a categorical column's labels stand for, or None if they are words."""
    used = column.cat.remove_unused_categories().cat
    levels = used.categories.tolist()
    # The levels of other partitions, or of rows left out, show which the decimal mark is.
    others = filter(reads_as_number, column.cat.categories.difference(used.categories, sort=False))
    if not any(map(reads_as_number, levels)) and decimal_mark(levels, name) is None:
        return None
    mark = decimal_mark([*levels, *others], name)
    return None if mark is None else np.append(read_numbers(levels, mark), np.nan)[used.codes]


def as_numbers(column: Values, name: str) -> Array:
    """Finite floats, from a column that has no missing values."""
    if isinstance(column, pd.Series) and is_time(column):
        raise time_error(name, column.iloc[0])
    if isinstance(column, pd.Series) and is_labels(column):
        if (numbers := label_numbers(column, name)) is None:
            words = [v for v in column.unique().sort_values() if not reads_as_number(v)]
            example = max(words, key=lambda word: ANSWERS.get(str(word).lower(), 0))
            raise DataError(
                f"{name} must be numbers, but holds {example!r}. Recode it, or use an expression "
                f"such as I({name} == {example!r})."
            )
        column = numbers
    values = np.asarray(column, dtype=float)
    if values.size and not -LARGEST < values.min() <= values.max() < LARGEST:
        bad = int((~(np.abs(values) < LARGEST)).reshape(len(values), -1).any(axis=1).sum())
        raise DataError(
            f"{name} is infinite or undefined in {counted(bad, 'row')} (as after a log of zero or "
            "of a negative number). Change the expression, or leave those rows out with subset=."
        )
    return values


def as_ranks(column: pd.Series, name: str) -> Array:
    """Numbers to sort by: the column's own, or the places of words that have an order."""
    is_ordered = is_labels(column) and column.cat.ordered
    if is_ordered and not all(map(reads_as_number, column.unique())):
        return column.cat.codes.to_numpy(dtype=float)
    return np.asarray(as_numbers(column, name))


def as_flags(column: pd.Series, name: str, what: str) -> Array:
    """Zeros and ones, from those, True and False, or Yes and No. ``what`` opens an error."""
    if is_labels(column):
        used = column.cat.remove_unused_categories().cat
        answers = [ANSWERS.get(str(level).lower()) for level in used.categories]
        if None not in answers:
            column = pd.Series(np.array([*answers, np.nan])[used.codes])
        elif not all(reads_as_number(level) or is_gap(level) for level in used.categories):
            raise DataError(
                f"{what} must be 0/1, True/False or Yes/No, but holds "
                f"{listing(map(repr, used.categories))}. Say which counts, with a condition: "
                f"\"{name} == '...'\"."
            )
    values = as_numbers(column, what)
    if len(odd := values[(values != 0) & (values != 1)]):
        raise DataError(
            f"{what} must be 0/1 or True/False, but {counted(len(odd), 'row')} hold other values, "
            f'such as {odd[0]:g}. Use a condition, such as "{name} == {odd[0]:g}".'
        )
    return values


def is_missing(column: Values) -> Array:
    """Which rows of a tidy column are missing."""
    if isinstance(column, np.ndarray):
        return np.asarray(np.isnan(column).any(axis=1))
    return column.isna().to_numpy()


def take(column: Values, rows: Array) -> Values:
    """Some rows of a column, by position or by mask."""
    if isinstance(column, np.ndarray):
        return column[rows]
    return column.iloc[rows].reset_index(drop=True)
