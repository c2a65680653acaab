"""Which level of a treatment or an instrument is which arm."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.errors import DataError, Note, listing, negates, suggestion
from hetstats.inputs.frames.columns import is_vector
from hetstats.inputs.frames.labels import appearance, in_order, is_labels, is_number, plain
from hetstats.inputs.frames.values import as_numbers
from hetstats.linalg import Array
from hetstats.typing import Label

# The words that trials and surveys use for their arms.
TREATED = {"yes", "true", "treated", "treatment", "treat", "intervention", "exposed", "active"}
CONTROL = {"no", "false", "control", "ctrl", "placebo", "untreated", "unexposed", "none"}
LETTER_PAIRS = [("n", "y"), ("f", "t"), ("c", "t"), ("off", "on")]
# A treatment with more levels than this is surely continuous, and counting them is wasted.
MOST_LISTED = 1_000
# A dose with no more values than this may well be the codes of a trial's arms.
FEW_DOSES = 6


def key(level: Label) -> Label:
    """What makes two labels the same level: "Yes" and "yes ", or "1", 1.0 and True."""
    if not isinstance(level, str):
        return level
    text = str(appearance(level)).casefold()
    try:
        number = float(text)
    except ValueError:
        return {"true": 1, "false": 0}.get(text, text)
    return number if np.isfinite(number) else text


@dataclass(frozen=True)
class Levels:
    """The distinct values seen in some rows. ``order`` is the order that their dtype declares."""

    seen: frozenset[Label]
    order: tuple[Label, ...] | None = None
    ordered: bool = False

    @classmethod
    def of(cls, column: pd.Series, most: int = MOST_LISTED) -> "Levels":
        if not is_labels(column):
            return cls(frozenset(map(plain, column.unique()[: most + 1])))
        codes = pd.unique(column.cat.codes.to_numpy())[: most + 1]
        levels = column.cat.categories[np.sort(codes[codes >= 0])]
        declared = column.cat.categories if len(column.cat.categories) <= most else levels
        return cls(frozenset(map(plain, levels)), tuple(map(plain, declared)), column.cat.ordered)

    def __add__(self, other: "Levels") -> "Levels":
        order = self.order if self.order == other.order else None
        return Levels(self.seen | other.seen, order, self.ordered and other.ordered)

    def listed(self) -> list[Label]:
        if self.order is None:
            return in_order(self.seen)
        return [level for level in self.order if level in self.seen]


@dataclass(frozen=True)
class Arms:
    """A column's levels as arms 0, 1, ... Arm 0 is the reference."""

    name: str
    levels: tuple[Label, ...]

    def __len__(self) -> int:
        return len(self.levels)

    def codes(self, column: pd.Series) -> Array:
        """Each row's arm, or -1 if its level is not in the comparison."""
        place = {key(level): arm for arm, level in enumerate(self.levels)}
        if not is_labels(column):
            arm = np.full(len(column), -1, np.int8)
            for level, code in place.items():
                arm += (column.to_numpy() == level) * np.int8(code + 1)
            return arm
        codes, found = pd.factorize(column)
        return np.array([place.get(key(level), -1) for level in found] + [-1], np.int8)[codes]

    def describe(self) -> str:
        return f"{self.name} ({listing(self.levels[1:])} vs {self.levels[0]})"


@dataclass(frozen=True)
class Dose(Arms):
    """A continuous treatment. Its rows are all in one arm, and keep their values."""

    levels: tuple[Label, ...] = ("any",)

    def codes(self, column: pd.Series) -> Array:
        return np.array(as_numbers(column, self.name))

    def describe(self) -> str:
        return f"{self.name} (continuous)"


def as_dose(found: Levels, name: str) -> tuple[Arms, list[Note]] | None:
    """The treatment as a dose, if it is a number with more than two values."""
    if found.order is not None or len(found.seen) <= 2 or not all(map(is_number, found.seen)):
        return None
    text = (
        f"{name} has only the values {listing(found.listed())}, and is taken as a continuous dose. "
        "If they label arms, pick two with treated= and reference=."
    )
    return Dose(name), [Note(text, doubt=True)] * (len(found.seen) <= FEW_DOSES)


def _distinct(found: Levels, name: str, role: str) -> list[Label]:
    first: dict[Label, Label] = {}
    for level in found.listed():
        first.setdefault(key(level), level)
    levels = list(first.values())
    if len(levels) < 2:
        raise DataError(
            f"The {role} {name} is {levels[0]!r} in every row used, so one arm is empty. Check its "
            "coding, subset= and the rows dropped for missing values."
        )
    return levels


def _many(levels: Sequence[Label], name: str, role: str, remedy: str) -> DataError:
    shown = listing(map(repr, levels), limits.ARMS)
    if len(levels) > limits.ARMS:
        shown = listing(map(repr, levels[:3])) + " and more"
        remedy = f'If it is continuous, compare two groups, as in "{name} > cutoff".'
    if role == "treatment" and all(map(is_number, levels)):
        remedy += " AdaptiveTest takes a continuous dose as it is."
    count = f"over {MOST_LISTED:,}" if len(levels) > MOST_LISTED else len(levels)
    return DataError(f"The {role} {name} has {count} levels: {shown}. {remedy}")


def _reference_first(pair: list[Label], ordered: bool) -> list[Label] | None:
    """The two levels with the control first, if their labels say which it is."""
    keys = [key(level) for level in pair]
    if not any(isinstance(k, str) for k in keys):
        return pair if str(keys[0]) == str(in_order(keys)[0]) else pair[::-1]
    if tuple(keys) in LETTER_PAIRS or tuple(keys[::-1]) in LETTER_PAIRS:
        return pair if tuple(keys) in LETTER_PAIRS else pair[::-1]
    leaning = [_leaning(str(k), str(other)) for k, other in zip(keys, keys[::-1], strict=True)]
    if leaning[0] != leaning[1]:
        return pair if leaning[0] < leaning[1] else pair[::-1]
    return pair if ordered else None


def _leaning(word: str, other: str) -> int:
    return -1 if word in CONTROL or negates(word, other) else int(word in TREATED)


def _find(option: str, value: Label, levels: list[Label], name: str) -> Label:
    for level in levels if not is_vector(value) else ():
        if key(level) == key(value):
            return level
    # A float32 column holds 0.1 as 0.10000000149.
    if isinstance(value, float) and (short := np.float32(value).item()) in levels:
        return short
    raise DataError(
        f"{option}={value!r} is not a level of {name}, which has {listing(map(repr, levels))}."
        + suggestion(value, levels)
    )


def treatment_arms(
    found: Levels, name: str, treated: Label, reference: Label, *, several: bool
) -> tuple[Arms, list[Note]]:
    """The arms of a treatment. ``several`` says whether the test can take more than two."""
    levels = _distinct(found, name, "treatment")
    given = [
        _find(option, value, levels, name)
        for option, value in (("reference", reference), ("treated", treated))
        if value is not None
    ]
    rest = [level for level in levels if level not in given]
    if len(given) == 2:
        if given[0] == given[1]:
            raise DataError(f"treated= and reference= are both {given[0]!r}; name two levels.")
        return Arms(name, tuple(given)), []
    if len(levels) > 2 and not (several and reference is not None and len(levels) <= limits.ARMS):
        keep_all = ", or keep all the arms with reference= alone" if several else ""
        raise _many(levels, name, "treatment", f"Pick two with treated= and reference={keep_all}.")
    if given:
        return Arms(name, tuple(given + rest if treated is None else rest + given)), []
    if pair := _reference_first(levels, found.ordered):
        return Arms(name, tuple(pair)), []
    guess = (
        f"The labels of {name} do not say which arm is treated, so {levels[1]!r} is taken as "
        f"treated and {levels[0]!r} as the reference. Say which with treated=."
    )
    return Arms(name, tuple(levels)), [Note(guess, doubt=True)]


def instrument_arms(found: Levels, name: str, *, several: bool) -> Arms:
    """The arms of an instrument. Effects on compliers do not depend on their order."""
    levels = _distinct(found, name, "instrument")
    if len(levels) > (limits.ARMS if several else 2):
        remedy = (
            f'This test needs two: use subset=, or an expression like "{name} == {levels[1]!r}".'
        )
        raise _many(levels, name, "instrument", remedy)
    pair = _reference_first(levels, found.ordered) if len(levels) == 2 else None
    return Arms(name, tuple(pair or levels))


def arm_terms(arms: Arms) -> list[str]:
    """What a statsmodels formula calls each treated arm's indicator."""
    are_labels = all(isinstance(level, str | bool | np.bool_) for level in arms.levels)
    if len(arms) == 1 or (not are_labels and tuple(arms.levels) == (0, 1)):
        return [arms.name]
    name = arms.name if are_labels else f"C({arms.name})"
    whole = (int(x) if isinstance(x, float) and x.is_integer() else x for x in arms.levels[1:])
    return [f"{name}[T.{level}]" for level in whole]
