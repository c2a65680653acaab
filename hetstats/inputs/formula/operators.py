"""What the operators of an expression do on whole columns: what R's do.

A condition is a column of booleans, or of 0, 1 and NaN if it is undefined in some rows.
"""

import operator
from collections.abc import Callable, Iterable
from datetime import date
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hetstats.errors import DataError, listing
from hetstats.inputs.frames.columns import as_column, is_vector
from hetstats.inputs.frames.labels import appearance, distinct, is_labels, is_number, plain
from hetstats.inputs.frames.text import POINT, is_gap
from hetstats.inputs.frames.values import is_time, label_numbers
from hetstats.linalg import Array
from hetstats.typing import Label

#: A column, a matrix or a single value: an expression can compute anything.
Operand: TypeAlias = Any

#: By the names that ``ast`` gives them.
OPERATORS: dict[str, Callable[[Operand, Operand], Operand]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": operator.pow,
    "MatMult": operator.matmul,
    "BitXor": operator.xor,
    "LShift": operator.lshift,
    "RShift": operator.rshift,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
    "Is": operator.is_,
    "IsNot": operator.is_not,
}


def _kind(value: Operand) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "")


def counting(value: Operand) -> Operand:
    """A condition as 0 and 1, ready for arithmetic. numpy would add two of them as OR."""
    return value.astype(float) if _kind(value) == "b" else value


def calculate(first: Operand, *steps: Operand) -> Operand:
    """A chain such as ``a + b - c``, given as ``a, "Add", b, "Sub", c``."""
    for name, operand in zip(steps[::2], steps[1::2], strict=True):
        if name != "Mult":  # A product of conditions is right as it is, and can still be a mask.
            first, operand = counting(first), counting(operand)
        first = OPERATORS[name](first, operand)
    return first


def _condition(holds: Operand, undefined: Operand, *operands: Operand) -> Operand:
    """A Series if any operand is one, so that its methods can follow."""
    result = np.where(undefined, np.nan, holds) if np.any(undefined) else np.asarray(holds)
    like = next((value for value in operands if isinstance(value, pd.Series)), None)
    return result[()] if like is None or result.ndim != 1 else pd.Series(result, like.index)


def truth(value: Operand) -> tuple[Array, Array]:
    """Where a value is true, and where it is undefined."""
    if is_labels(value):
        numbers = label_numbers(pd.Series(value), "A condition")
        if numbers is None:
            raise TypeError(f"labels such as {pd.Series(value).iloc[0]!r} are not true or false")
        value = numbers
    undefined = np.asarray(pd.isna(value))
    known = np.where(undefined, 0, value) if undefined.any() else np.asarray(value)
    return known.astype(bool), undefined


def every(*conditions: Operand) -> Operand:
    """R's ``&``: false if any is false, even where another is undefined."""
    truths = list(map(truth, conditions))
    possible = reduce(operator.and_, (holds | undefined for holds, undefined in truths))
    unsure = reduce(operator.or_, (undefined for _, undefined in truths))
    return _condition(possible, possible & unsure, *conditions)


def some(*conditions: Operand) -> Operand:
    """R's ``|``: true if any is true."""
    return negate(every(*map(negate, conditions)))


def negate(condition: Operand) -> Operand:
    holds, undefined = truth(condition)
    return _condition(~holds, undefined, condition)


def compare(left: Operand, name: str, right: Operand, text: str, strict: bool) -> Operand:
    """One comparison, written as ``text``. If ``strict``, it is undefined where a side is NaN."""
    left, right = _as_times(left), _as_times(right)
    left, right = _as_moment(left, right), _as_moment(right, left)
    if name in ("In", "NotIn"):
        holds = _among(left, right, text) if is_vector(left) else np.bool_(left in right)
        holds, sides = (holds if name == "In" else ~holds), [left]
    elif name in ("Eq", "NotEq"):
        holds, sides = _equal(left, right, text), [left, right]
        holds = holds if name == "Eq" else np.logical_not(holds)
    else:
        if any(isinstance(side, str) for side in (left, right)) and (
            _is_numeric(left) or _is_numeric(right)
        ):
            raise DataError(f"{text} orders numbers against text. Take the quotes off the number.")
        holds, sides = OPERATORS[name](left, right), [left, right]
    gaps = [np.asarray(pd.isna(side)) for side in sides if strict and _kind(side) == "f"]
    if isinstance(holds, pd.Series) and holds.hasnans:
        holds, unknown = truth(holds)
        gaps.append(unknown)
    dtype = bool if isinstance(holds, pd.Series) else None
    return _condition(np.asarray(holds, dtype), reduce(operator.or_, gaps, False), *sides)


def _as_times(side: Operand) -> Operand:
    """Dates in numpy's dtypes. As Arrow's, or as objects, they would equal no text."""
    if not isinstance(side, pd.Series):
        return side
    if isinstance(side.dtype, pd.ArrowDtype) and is_time(side):
        return pd.Series(as_column(side.array.__arrow_array__(), "A date")).set_axis(side.index)
    if is_labels(side) and side.cat.categories.inferred_type in ("date", "datetime"):
        return pd.to_datetime(side.astype(object))
    return side


def _as_moment(value: Operand, other: Operand) -> Operand:
    """A date as its midnight, if the other side has timestamps, which would never equal it."""
    if type(value) is date and isinstance(other, pd.Series) and other.dtype.kind == "M":
        return pd.Timestamp(value, tz=other.dt.tz)
    return value


def _is_numeric(value: Operand) -> bool:
    return _kind(value) in ("b", "i", "u", "f")


def _is_text(value: Operand) -> bool:
    """Whether a column holds labels or other objects."""
    return is_vector(value) and _kind(value) in ("O", "U") and not is_time(value)


def _equal(left: Operand, right: Operand, text: str) -> Operand:
    if not is_vector(left):
        left, right = right, left
    if not is_vector(left):
        return appearance(left) == appearance(right)
    if not is_vector(right):
        if getattr(left, "ndim", 1) == 1 and (
            _is_text(left) or _is_numeric(left) == isinstance(right, str)
        ):
            return _among(left, [right], text)
        return left == right
    if not (_is_text(left) or _is_text(right)):
        return left == right
    (codes, levels), (other_codes, others) = (_levels(side, text) for side in (left, right))
    if len(codes) != len(other_codes):
        raise DataError(f"{text} compares a column with a list. To match any of them, use `in`.")
    if any(map(is_number, levels)) or any(map(is_number, others)):
        levels, others = list(map(_as_number, levels)), list(map(_as_number, others))
        _check_comparable(levels, others, text)
        _check_comparable(others, levels, text)
    place = {level: index for index, level in enumerate(others)}
    own = np.array([place.get(level, -1) for level in levels] + [-1])[codes]
    return own == np.array([place[level] for level in others] + [-2])[other_codes]


def _levels(column: Operand, text: str) -> tuple[Array, list[Label]]:
    codes, levels = distinct(as_column(column, text), text)
    return codes, [appearance(level) for level in levels.tolist()]


def _as_number(level: Label) -> Label:
    """The number that text such as "1" spells, as R compares them; anything else as it is."""
    if not isinstance(level, str) or "," in level or not POINT.fullmatch(level):
        return level
    return int(level) if level.lstrip("+-").isdigit() else float(level)


def _check_comparable(levels: list[Label], values: list[Label], text: str) -> None:
    words = [level for level in levels if isinstance(level, str) and not is_gap(level)]
    if words and any(map(is_number, values)) and not any(map(is_number, levels)):
        raise DataError(
            f"{text} compares numbers with text ({listing(map(repr, words), 4)}), and they are "
            "never equal. Compare labels with a label in quotes, and numbers with a number."
        )


def _among(column: Operand, given: Operand, text: str) -> Array:
    """Which rows hold one of some values."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    values = [appearance(value) for value in (given if several else [given])]
    if np.ndim(column) != 1:
        return np.isin(column, values)  # type: ignore[arg-type]
    column = as_column(column, text)
    if is_time(column):
        if any(map(is_number, values)):
            raise DataError(
                f"{text} compares dates or time spans with a number. Compare a part of them, such "
                "as .dt.year or .dt.days, or write a date in quotes."
            )
        values = [_as_moment(value, column) for value in values]
        matches = ((column == value).to_numpy(bool, na_value=False) for value in values)
        return reduce(operator.or_, matches, np.zeros(len(column), bool))
    if _is_numeric(column):
        values = list(map(_as_number, values))
        for value in values:
            _check_comparable([value], [0], text)
        numbers = [plain(value) for value in values if is_number(value)]
        # In the column's own precision, as pandas compares: a float32 0.1 is 0.1.
        short = column.dtype == np.float32
        return column.isin(np.array(numbers, np.float32) if short else numbers).to_numpy(bool)
    codes, levels = _levels(column, text)
    spelt = list(map(_as_number, levels)) if any(map(is_number, values)) else levels
    _check_comparable(spelt, values, text)
    if any(map(is_number, levels)) and not any(isinstance(level, str) for level in levels):
        values = list(map(_as_number, values))
        for value in values:
            _check_comparable([value], levels, text)
    wanted = set(values)
    hits = [
        level in wanted or number in wanted for level, number in zip(levels, spelt, strict=True)
    ]
    return np.array([*hits, False])[codes]


#: Under the names that compiled expressions call them by.
RUNTIME = {f"_{f.__name__}": f for f in (counting, calculate, every, some, negate, compare)}
