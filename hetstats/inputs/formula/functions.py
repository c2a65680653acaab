"""The functions that a formula can call without importing them, with R's signatures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from hetstats.errors import DataError, listing
from hetstats.inputs.formula.operators import Operand, counting, truth
from hetstats.inputs.formula.transforms import Poly, powers
from hetstats.inputs.frames.columns import as_column, is_vector
from hetstats.inputs.frames.labels import appearance, as_labels, from_codes, is_labels, plain
from hetstats.inputs.frames.values import as_numbers, tidy
from hetstats.linalg import Array
from hetstats.typing import Label


@dataclass(frozen=True)
class LabelledValues:
    """What ``C(x)`` and ``factor(x)`` return: values to be read as labels, and how to code them."""

    values: Operand
    contrast: object = None
    levels: Sequence[Label] | None = None


def factor(x: Operand, *arguments: Operand, **options: Operand) -> LabelledValues:
    """R's ``factor(x, levels, labels)``; given a contrast in place of the levels, patsy's ``C``."""
    is_contrast = arguments and not (is_vector(arguments[0]) and np.ndim(arguments[0]) == 1)  # type: ignore[arg-type]
    if is_contrast or "contrast" in options:
        return LabelledValues(x, *arguments, **options)
    return _factor(x, *arguments, **options)


def _factor(
    x: Operand, levels: Sequence[Label] | None = None, labels: Sequence[Label] | None = None
) -> LabelledValues:
    if labels is None:
        return LabelledValues(x, None, levels)
    if levels is None or len(levels) != len(labels):
        raise DataError("factor() needs levels=[...] beside labels=[...], one for each label.")
    found = as_labels(as_column(x, "factor()"), "factor()").cat.remove_unused_categories().cat
    names = list(dict.fromkeys(labels))
    place = {appearance(old): names.index(new) for old, new in zip(levels, labels, strict=True)}
    if unlisted := [plain(v) for v in found.categories if appearance(v) not in place]:
        raise DataError(f"factor() has values outside its levels: {listing(unlisted)}.")
    codes = np.array([place[appearance(level)] for level in found.categories] + [-1])
    return LabelledValues(from_codes(codes[found.codes], names), None, names)


def crossed_labels(*columns: Operand) -> pd.Series:
    """``a:b``: a label for each combination that occurs."""
    values = (column.values if isinstance(column, LabelledValues) else column for column in columns)
    labels = [as_labels(as_column(column, "a:b"), "a:b").cat for column in values]
    places = np.column_stack([own.codes for own in labels])
    known = (places >= 0).all(axis=1)
    codes = np.where(known, 0, -1)
    for own, place in zip(labels, places[known].T, strict=True):
        codes[known] = pd.factorize(codes[known] * len(own.categories) + place, sort=True)[0]
    example = np.zeros(codes.max(initial=-1) + 1, dtype=int)
    example[codes[known]] = np.flatnonzero(known)
    parts = [map(plain, own.categories[own.codes.to_numpy()[example]]) for own in labels]
    return from_codes(codes, list(zip(*parts, strict=True)))


def log(x: Operand, base: Operand = None) -> Operand:
    return np.log(counting(x)) if base is None else np.log(counting(x)) / np.log(base)


def round_(x: Operand, digits: int = 0, *, ndigits: int = 0) -> Operand:
    """Halves go to the even digit. ``ndigits`` is Python's name for ``digits``."""
    return np.round(counting(x), digits or ndigits)


def pmin(*values: Operand) -> Operand:
    return reduce(np.minimum, values)


def pmax(*values: Operand) -> Operand:
    return reduce(np.maximum, values)


def ifelse(test: Operand, yes: Operand, no: Operand) -> Array:
    """Undefined where the test is."""
    holds, undefined = truth(test)
    if any(np.asarray(value).dtype.kind in "OU" for value in (yes, no)):
        # Otherwise numpy turns a number or a NaN that stands beside text into text.
        yes, no = np.asarray(yes, dtype=object), np.asarray(no, dtype=object)
    result = np.asarray(np.where(holds, yes, no))
    return np.asarray(np.where(undefined, np.nan, result)) if undefined.any() else result


def as_numeric(x: Operand) -> Array:
    """The numbers that labels spell. R would give a factor's codes, so that is refused."""
    if isinstance(x, LabelledValues):
        raise DataError(
            "as.numeric(factor(x)) gives level codes in R, which hetstats does not match. Compute "
            "the codes as a column first, with pandas.factorize."
        )
    if not is_vector(x):
        return np.asarray(x, dtype=float)
    column = tidy(as_column(x, "as.numeric()"), "as.numeric()", keep_labels=True)
    if is_labels(column) or column.dtype.kind not in "fiu":
        return as_numbers(column, "The variable in as.numeric()")
    return np.asarray(column, dtype=float)


def as_integer(x: Operand) -> Array:
    """Towards zero."""
    return np.trunc(as_numeric(x))


def _of_one(function: np.ufunc) -> Callable[[Operand], Operand]:
    """A numpy function that takes no second argument, which numpy would write its result into."""

    def call(x: Operand) -> Operand:
        return function(counting(x))

    call.__qualname__ = function.__name__
    return call


_OF_ONE = {"ceiling": np.ceil, "asinh": np.arcsinh, "abs": np.absolute} | {
    name: getattr(np, name)
    for name in ("log2", "log10", "log1p", "exp", "expm1", "sqrt", "sign", "floor", "trunc")
    + ("sin", "cos", "tan", "tanh")
}

#: Each either works row by row, or is a patsy transform that remembers what it learns.
FUNCTIONS: dict[str, Callable[..., Operand]] = {
    **{name: _of_one(function) for name, function in _OF_ONE.items()},
    **{
        f.__name__.rstrip("_"): f for f in (log, round_, pmin, pmax, ifelse, as_numeric, as_integer)
    },
    **{
        name: getattr(patsy.builtins, name)
        for name in ("I", "center", "standardize", "scale", "bs", "cr", "cc", "te")
        + ("Treatment", "Sum", "Helmert", "Diff", "Poly", "ContrastMatrix")
    },
    "C": LabelledValues,
    "factor": factor,
    "poly": patsy.stateful_transform(Poly),
    "powers": powers,
}
#: All that a formula can name without the caller's help.
BUILT_IN: dict[str, object] = {**FUNCTIONS, "np": np, "pd": pd, "TRUE": True, "FALSE": False}
BUILT_IN["_cross"] = crossed_labels

#: Functions of R that have no match here, and what to write for them.
IN_PLACE_OF = {
    "Surv": "Put the time on the left, and pass the flag as DistributionTest's event=.",
    "ns": "For a natural spline write cr(x, df=4).",
    "cut": "Write pd.cut(x, [0, 30, 60]).",
    "offset": "Subtract it from the outcome: I(y - x).",
    "relevel": "Write C(g, Treatment('level')).",
    "c": "Write a list in square brackets.",
    "i": "Write C(g).",
    "interaction": "Write a:b.",
    "ordered": "Write C(g, Poly).",
    "mean": "Write x.mean().",
    "median": "Write x.median().",
    "sd": "Write x.std().",
    "quantile": "Write x.quantile(0.25).",
    "is_na": "A row that lacks a variable is dropped first, so compute this as a column.",
}
