"""Text that stands for numbers, in the forms that files hold them."""

import datetime
import re
import string
from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from hetstats.errors import DataError
from hetstats.inputs.frames.labels import BLANK, MANY, is_number
from hetstats.linalg import Array
from hetstats.typing import Label

Mark: TypeAlias = Literal[".", ","]

# How R, SQL, pandas and spreadsheets write a gap, and Stata's extended missing values.
GAP_CODES = {"na", "n/a", "#n/a", "nan", "null", "<na>", "\\n"}
GAP_CODES |= {f".{letter}" for letter in string.ascii_lowercase}
# Among numbers these are gaps too, though among labels they may mean something.
NOT_A_NUMBER = BLANK | GAP_CODES | {"-", "--", "–", "—", "?", "none"}
# Text with a unit is a measurement past this many values, and may be a list of doses up to it.
MOST_DOSES = 10
# The same where the units differ, since "1a" and "2b" name classes.
MOST_CLASSES = 20

CURRENCY = re.compile(r"^([+-]?)[$€£¥]\s*|\s*[$€£¥]$")
SPACED_THOUSANDS = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
POINT = re.compile(r"[+-]?(([1-9]\d{0,2}(,\d{3})+|\d+)(\.\d*)?|\.\d+)(e[+-]?\d+)?|[+-]?inf", re.I)
COMMA = re.compile(r"[+-]?([1-9]\d{0,2}(\.\d{3})+|\d+)(,\d+)?(e[+-]?\d+)?", re.I)
NUMBER_LIKE = re.compile(r"[<>(]?[+-]?[\d.,]*\d[\d.,]*\s*[%)]?")
WITH_WORD = re.compile(r"[+-]?[\d.,]+\s?[^\W\d]+\.?")
WITH_UNIT = re.compile(
    r"[+-]?[\d.,]*\d\s*(?P<after>[^\d\s.,+-]\D{0,15}?[23]?)s?"
    r"|(?P<before>USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|CNY|[SND][EOK]K|kr\.?|Rs\.?|\w{1,2}\$|[₹₩₽₦])"
    r"\s*[+-]?[\d.,]*\d"
)
PADDED = re.compile(r"0\d+")
MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATES = (
    r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}",
    r"\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}",
    rf"\d{{1,2}}[-/. ]*{MONTH}[-/., ]*\d{{2,4}}",
    rf"{MONTH}\.? \d{{1,2}},? \d{{4}}",
)
DATE_LIKE = re.compile(f"({'|'.join(DATES)})([ T].*)?", re.I)
SPANS = (datetime.timedelta, np.timedelta64)
TIMES = (datetime.date, datetime.time, pd.Period, np.datetime64, *SPANS)


def _bare(level: Label) -> str:
    """The text without a currency sign, or spaces between thousands."""
    return SPACED_THOUSANDS.sub("", CURRENCY.sub(r"\1", str(level).replace("−", "-")))


def _reads(text: str) -> bool:
    return bool(POINT.fullmatch(text) or COMMA.fullmatch(text))


def _is_word(text: str) -> bool:
    return not (_reads(text) or NUMBER_LIKE.fullmatch(text))


def is_gap(level: Label) -> bool:
    """Whether this, found among numbers, means that one is missing."""
    return isinstance(level, str) and level.lower() in NOT_A_NUMBER


def reads_as_number(level: Label) -> bool:
    return is_number(level) or _reads(_bare(level))


def _texts(levels: Sequence[Label]) -> dict[Label, str]:
    return {level: _bare(level) for level in levels if not (is_number(level) or is_gap(level))}


def shared_unit(levels: Sequence[Label]) -> str | None:
    """The unit, if each level is a number with the same one, as in "12 EUR"."""
    units = set()
    for level in levels:
        if not (match := WITH_UNIT.fullmatch(_bare(level))):
            return None
        units.add(match["after"] or match["before"])
    return units.pop() if len(units) == 1 else None


def _are_labels(levels: Sequence[Label], texts: dict[Label, str], name: str) -> bool:
    for level, text in texts.items():
        if isinstance(level, TIMES) or DATE_LIKE.fullmatch(text):
            raise time_error(name, level)
    words = [text for text in texts.values() if _is_word(text)]
    if not words or 2 * len(words) < len(texts) + sum(map(is_number, levels)):
        return False
    if len(words) > MOST_DOSES and shared_unit(words):
        return False
    return not (len(words) > MOST_CLASSES and all(map(WITH_WORD.fullmatch, words)))


def decimal_mark(levels: Sequence[Label], name: str, usual: Mark | None = None) -> Mark | None:
    """The decimal mark of distinct values; None if they are labels; an error if that is unclear.

    ``usual`` is the mark in the column's other rows. It settles "1,500" and "1.500".
    """
    some = levels[:: max(len(levels) // 100, 1)]
    if len(levels) > MANY and _are_labels(some, _texts(some), name):
        return None
    texts = _texts(levels)
    if _are_labels(levels, texts, name):
        return None
    by_point = all(map(POINT.fullmatch, texts.values()))
    by_comma = all(map(COMMA.fullmatch, texts.values()))
    if by_point and by_comma and usual:
        by_point, by_comma = usual == ".", usual == ","
    doubts: dict[str, Callable[[str], object]] = {
        "is not a number": lambda text: not _reads(text),
        "starts with a zero, like a code": PADDED.fullmatch,
        "has a comma that could mark thousands or decimals": (
            lambda text: "," in text and by_point == by_comma
        ),
        "has points between thousands, and other values have a decimal point": (
            lambda text: not by_comma and not POINT.fullmatch(text)
        ),
    }
    for problem, applies in doubts.items():
        if unclear := [level for level, text in texts.items() if applies(text)]:
            unit = shared_unit(unclear) if len(unclear) > 1 else None
            first = f"Take out {unit!r} with .str.replace, and convert" if unit else "Convert"
            raise DataError(
                f"{name} is text that looks like numbers, but {unclear[0]!r} {problem}. {first} "
                f"the column with pandas.to_numeric, or write C({name}) to use it as labels."
            )
    return "." if by_point else ","


def read_numbers(levels: Sequence[Label], mark: Mark) -> Array:
    """The numbers that values stand for, once ``decimal_mark`` has accepted them."""
    marks = str.maketrans("", "", ",") if mark == "." else str.maketrans(",", ".", ".")
    texts = {level: text.translate(marks) for level, text in _texts(levels).items()}
    return np.array([v if is_number(v) else texts.get(v, "nan") for v in levels], object).astype(
        float
    )


def telling(levels: Sequence[Label], most: int) -> list[Label]:
    """At most about so many of the values, among them one of each form that decides the mark."""
    if len(levels) <= most:
        return list(levels)
    texts = _texts([level.strip() if isinstance(level, str) else level for level in levels])
    forms: list[Callable[[str], object]] = [
        lambda text: not POINT.fullmatch(text),
        lambda text: not COMMA.fullmatch(text),
        lambda text: not _reads(text),
        lambda text: "," in text,
        PADDED.fullmatch,
    ]
    examples = [next((v for v, text in texts.items() if form(text)), levels[0]) for form in forms]
    return list(dict.fromkeys([*levels[:: -(-len(levels) // most)], *examples]))


def time_error(name: str, example: object) -> DataError:
    """The refusal of dates and time spans, which have no unit until the user picks one."""
    if isinstance(example, SPANS):
        return DataError(
            f"{name} holds time spans such as {str(example)!r}, which need a unit. Convert the "
            "column to days with pandas.to_timedelta(column) / pandas.Timedelta(days=1)."
        )
    return DataError(
        f"{name} holds dates or times such as {str(example)!r}. Turn them into a number (the year, "
        f"or days since a start), or, for a covariate, write C({name}) to use each as a label."
    )
