"""Columns of any dtype as plain floats or labels, and text that stands for numbers."""

import datetime
import numbers
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from hetstats import limits
from hetstats.errors import DataError, Note, counted
from hetstats.linalg import Array

LARGEST = 1e70  # its fourth power is still a float
MANY = 10 * limits.LEVELS
BLANK = {"", "."}
NOT_A_NUMBER = BLANK | {"-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
CURRENCY = re.compile(r"^([+-]?)[$€£¥]\s*|\s*[$€£¥]$")
SPACED_THOUSANDS = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
POINT = re.compile(r"[+-]?(([1-9]\d{0,2}(,\d{3})+|\d+)(\.\d*)?|\.\d+)(e[+-]?\d+)?|[+-]?inf", re.I)
COMMA = re.compile(r"[+-]?([1-9]\d{0,2}(\.\d{3})+|\d+)(,\d+)?(e[+-]?\d+)?", re.I)
NUMBER_LIKE = re.compile(r"[<>(]?[+-]?[\d.,]*\d[\d.,]*\s*[%)]?")
WITH_UNIT = re.compile(r"[+-]?[\d.,]+ ?[^\W\d]+\.?")
PADDED = re.compile(r"0\d+")
MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATES = (
    r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}",
    r"\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}",
    rf"\d{{1,2}}[-/. ]*{MONTH}[-/., ]*\d{{2,4}}",
    rf"{MONTH}\.? \d{{1,2}},? \d{{4}}",
)
DATE_LIKE = re.compile(f"({'|'.join(DATES)})([ T].*)?", re.I)
TIMES = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)


def is_labels(column: Any) -> bool:
    return isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real | Decimal | np.bool_)


def plain(value: Any) -> Any:
    """A label as people write it: a Python value, and 2 for 2.0."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def in_order(levels: Any) -> list[Any]:
    """Levels sorted, with numbers before text."""
    return sorted(levels, key=lambda v: (0, v, "") if is_number(v) else (1, 0, str(v)))


def as_labels(column: pd.Series, name: str) -> pd.Series:
    """A categorical column, without stray spaces, in which blank text is missing."""
    if is_labels(column):
        codes, found = column.cat.codes.to_numpy(), column.cat.categories
    else:
        try:
            codes, found = pd.factorize(column)
        except (TypeError, NotImplementedError):
            raise DataError(f"{name} holds lists or other objects, not single values.") from None
    ordered = is_labels(column) and column.cat.ordered
    if types.is_numeric_dtype(found.dtype):
        index = pd.Index(np.asarray(found.tolist()))
        labels = pd.Series(pd.Categorical.from_codes(codes, index, ordered=ordered))
        return labels if is_labels(column) else labels.cat.reorder_categories(index.sort_values())
    levels = np.asarray(found, dtype=object).tolist()
    cleaned = [value.strip() if isinstance(value, str) else value for value in levels]
    # More levels than a factor may have are identifiers, whose order is not worth sorting.
    to_sort = not is_labels(column) and len(levels) <= MANY
    if to_sort or cleaned != levels or not BLANK.isdisjoint(cleaned):
        levels = list(dict.fromkeys(value for value in cleaned if value not in BLANK))
        levels = in_order(levels) if to_sort else levels
        place = {level: index for index, level in enumerate(levels)}
        codes = np.array([place.get(value, -1) for value in cleaned] + [-1])[codes]
    index = pd.Index(levels, dtype=object, tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(codes, index, ordered=ordered))


def tidy(column: Any, name: str, *, keep_labels: bool) -> tuple[Any, list[Note]]:
    """A column as floats with NaN, as labels, or as the dates it was; and what was converted.

    Text that stands for numbers becomes numbers, unless the formula uses it as labels.
    """
    if isinstance(column, np.ndarray) or _is_time(column):
        return column, []
    if types.is_complex_dtype(column.dtype):
        raise DataError(f"{name} holds complex numbers; pass its real part.")
    if types.is_numeric_dtype(column.dtype) or column.dtype.kind == "b":
        if keep_labels and column.dtype.kind != "f" and not _fits_float(column):
            return as_labels(column, name), []
        if isinstance(column.dtype, np.dtype):
            return column if column.dtype == float else column.astype(float), []
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan)), []
    labels = as_labels(column, name)
    if keep_labels or is_labels(column):
        return labels, []
    levels = labels.cat.categories.tolist()
    values = read_numbers(levels, name)
    if values is None:
        return labels, []
    notes = []
    if any(isinstance(level, str) for level in levels):
        notes.append(Note(f"{name} was stored as text and is read as numbers."))
    return pd.Series(np.append(values, np.nan)[labels.cat.codes.to_numpy()]), notes


def _is_time(column: pd.Series) -> bool:
    return column.dtype.kind in "Mm" or isinstance(column.dtype, pd.PeriodDtype)


def _fits_float(column: pd.Series) -> bool:
    """Whether integers survive as floats; long identifiers do not."""
    present = column.dropna()
    return present.empty or max(abs(int(present.min())), abs(int(present.max()))) < 2**53


def read_numbers(levels: list[Any], name: str) -> Array | None:
    """The numbers that distinct values stand for; None if they are labels; an error if unclear."""
    if len(levels) > MANY and read_numbers(levels[:: len(levels) // 100], name) is None:
        return None
    values = np.array([float(level) if is_number(level) else np.nan for level in levels])
    texts = {
        index: SPACED_THOUSANDS.sub("", CURRENCY.sub(r"\1", str(level).replace("−", "-")))
        for index, level in enumerate(levels)
        if not is_number(level) and str(level).lower() not in NOT_A_NUMBER
    }
    for index, text in texts.items():
        if isinstance(levels[index], TIMES) or DATE_LIKE.fullmatch(text):
            raise _date_error(name, levels[index])
    words = [text for text in texts.values() if not (_reads(text) or NUMBER_LIKE.fullmatch(text))]
    measurements = len(words) > 20 and all(WITH_UNIT.fullmatch(word) for word in words)
    if words and 2 * len(words) >= len(texts) + np.isfinite(values).sum() and not measurements:
        return None

    by_point = all(POINT.fullmatch(text) for text in texts.values())
    by_comma = all(COMMA.fullmatch(text) for text in texts.values())
    doubts: dict[str, Callable[[str], Any]] = {
        "is not a number": lambda text: not _reads(text),
        "starts with a zero, like a code": PADDED.fullmatch,
        "has a comma that could mark thousands or decimals": (
            lambda text: "," in text and by_point == by_comma
        ),
    }
    for problem, applies in doubts.items():
        if unclear := [levels[index] for index, text in texts.items() if applies(text)]:
            raise DataError(
                f"{name} is text that looks like numbers, but {unclear[0]!r} {problem}. Convert "
                f"the column with pandas.to_numeric, or write C({name}) to use it as labels."
            )
    marks = {ord(","): None} if by_point else {ord("."): None, ord(","): ord(".")}
    values[list(texts)] = [float(text.translate(marks)) for text in texts.values()]
    return values


def _reads(text: str) -> bool:
    return bool(POINT.fullmatch(text) or COMMA.fullmatch(text))


def _date_error(name: str, example: Any) -> DataError:
    return DataError(
        f"{name} holds dates or times such as {str(example)!r}. Turn them into a number (the year, "
        f"or days since a start), or write C({name}) to use each one as a label."
    )


def as_numbers(column: Any, name: str) -> Array:
    """Finite floats, from a column that has no missing values."""
    if is_labels(column):
        column = column.cat.remove_unused_categories()
        levels = column.cat.categories.tolist()
        values = read_numbers(levels, name)
        if values is None:
            example = next(level for level in levels if not _reads(str(level)))
            raise DataError(
                f"{name} must be numbers, but holds {example!r}. Recode it, or use an expression "
                f"such as I({name} == {example!r})."
            )
        column = np.append(values, np.nan)[column.cat.codes.to_numpy()]
    elif isinstance(column, pd.Series) and _is_time(column):
        raise _date_error(name, column.iloc[0])
    values = np.asarray(column, dtype=float)
    if values.size and not -LARGEST < values.min() <= values.max() < LARGEST:
        bad = int((~(np.abs(values) < LARGEST)).reshape(len(values), -1).any(axis=1).sum())
        raise DataError(
            f"{name} is infinite or undefined in {counted(bad, 'row')} (as after a log of zero or "
            "of a negative number). Change the expression, or leave those rows out with subset=."
        )
    return values


def is_missing(column: Any) -> Array:
    """Which rows of a tidy column are missing."""
    if isinstance(column, np.ndarray):
        return np.asarray(np.isnan(column).any(axis=1))
    return column.isna().to_numpy()


def take(column: Any, rows: Array) -> Any:
    """Some rows of a column, by position or by mask."""
    if isinstance(column, np.ndarray):
        return column[rows]
    return column.iloc[rows].reset_index(drop=True)
