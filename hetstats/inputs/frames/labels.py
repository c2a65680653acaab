"""Columns of labels, in which those that look alike are one."""

import numbers
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np
import pandas as pd
from pandas.api import types

from hetstats import limits
from hetstats.errors import DataError
from hetstats.linalg import Array
from hetstats.typing import Label

# Ten times what a factor may have: so many labels are identifiers, and not worth sorting.
MANY = 10 * limits.LEVELS
# An empty cell, and the missing value of Stata, SAS and SPSS.
BLANK = {"", "."}
# NUL, the soft hyphen, zero-width space, direction marks, word joiner and byte-order mark.
INVISIBLE = dict.fromkeys([0, 0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF])


def is_labels(column: object) -> bool:
    return isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real | Decimal | np.bool_)


def plain(value: Label) -> Label:
    """A label as people write it: a Python value, and 2 for 2.0."""
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def in_order(levels: Iterable[Label]) -> list[Label]:
    """Levels sorted, with numbers before text."""
    return sorted(levels, key=lambda v: (0, v, "") if is_number(v) else (1, 0, str(v)))


def appearance(label: Label) -> Label:
    """What a reader sees: the same for every Unicode form, and every kind and run of spaces."""
    if not isinstance(label, str):
        return label
    if not label.isascii() or "\0" in label:
        label = unicodedata.normalize("NFC", label.translate(INVISIBLE))
    return " ".join(label.split())


def factorize(column: pd.Series) -> tuple[Array, pd.Index]:
    """pandas' own, but for older releases' habit of reading text only as far as a NUL."""
    in_python = column.dtype == object or getattr(column.dtype, "storage", None) == "python"
    if not (in_python and len(column) and isinstance(column.iloc[0], str)):
        return pd.factorize(column)
    # They do so only where every value is text.
    codes, found = pd.factorize(np.append(column.to_numpy(dtype=object), [None]))
    return codes[:-1], pd.Index(found, dtype=object, tupleize_cols=False)


def distinct(column: pd.Series, name: str) -> tuple[Array, pd.Index]:
    """Each row's place among the column's values, or -1 if it is missing; and those values."""
    if is_labels(column):
        return column.cat.codes.to_numpy(), column.cat.categories
    try:
        return factorize(column)
    except (TypeError, NotImplementedError):
        from pandas.io.stata import StataMissingValue

        if (coded := np.array([isinstance(v, StataMissingValue) for v in column])).any():
            return distinct(column.mask(coded), name)
        raise DataError(f"{name} holds lists or other objects, not single values.") from None


def from_codes(codes: Array, levels: Sequence[Label], ordered: bool = False) -> pd.Series:
    index = pd.Index(levels, dtype=object, tupleize_cols=False)
    return pd.Series(pd.Categorical.from_codes(codes, index, ordered=ordered))


def as_labels(column: pd.Series, name: str) -> pd.Series:
    """A categorical column, without stray spaces, in which blank text is missing."""
    return read_labels(column, name)[0]


def read_labels(
    column: pd.Series, name: str, known: Sequence[Label] = ()
) -> tuple[pd.Series, list[tuple[Label, Label]]]:
    """The column as labels, and each spelling that was merged, with the one it was merged into.

    The levels start with those ``known`` from other rows, and are spelt as they are.
    """
    codes, found = distinct(column, name)
    ordered = is_labels(column) and column.cat.ordered
    if types.is_numeric_dtype(found.dtype) and not known:
        index = pd.Index(np.asarray(found.tolist()))
        labels = pd.Series(pd.Categorical.from_codes(codes, index, ordered=ordered))
        if not is_labels(column):
            labels = labels.cat.reorder_categories(index.sort_values())
        return labels, []
    written = [v.strip() if isinstance(v, str) else v for v in np.asarray(found, object).tolist()]
    looks = list(map(appearance, written))
    spelling = dict(zip(looks, written, strict=True))
    merged = []
    if len(spelling) < len(written):
        # The plainest spelling stands for the rest, whatever the order of the rows.
        for look, text in zip(looks, written, strict=True):
            spelling[look] = min(text, spelling[look], key=lambda v: (v != look, str(v)))  # noqa: B023
        pairs = ((text, spelling[look]) for look, text in zip(looks, written, strict=True))
        merged = sorted({p for p in pairs if p[0] != p[1] and appearance(p[0]) not in BLANK})
    for blank in BLANK:
        spelling.pop(blank, None)
    if not is_labels(column) and len(spelling) <= MANY:
        spelling = {appearance(level): level for level in in_order(spelling.values())}
    if known:
        given = {appearance(level): level for level in known}
        spelling = {**given, **spelling, **given}
    place = {look: index for index, look in enumerate(spelling)}
    codes = np.array([place.get(look, -1) for look in looks] + [-1])[codes]
    return from_codes(codes, list(spelling.values()), ordered), merged
