"""What the reader should know of how a column was read, and signs that it was not as meant."""

import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hetstats.errors import Note
from hetstats.inputs.frames.labels import is_number
from hetstats.inputs.frames.text import GAP_CODES, is_gap, reads_as_number, shared_unit
from hetstats.inputs.frames.values import Reading
from hetstats.typing import Label


def changes(name: str, reading: Reading) -> list[Note]:
    """Text that became numbers, and spellings that became one label."""
    if reading.mark and reading.used:
        return [Note(f"{name} was stored as text and is read as numbers.")]
    return [
        Note(f"Labels of {name} that look alike are read as one, such as {one!a} and {kept!a}.")
        for one, kept in reading.merged[:1]
    ]


def case_doubts(name: str, levels: Sequence[Label]) -> list[Note]:
    """Labels that differ only in case, or in width as full-width letters do."""
    first: dict[str, Label] = {}
    for level in (level for level in levels if isinstance(level, str)):
        one = first.setdefault(unicodedata.normalize("NFKC", level).casefold(), level)
        if one != level:
            text = (
                f"{name} has labels that differ only in case or width, such as {one!r} and "
                f"{level!r}, and they are kept apart. If they are the same, convert the column "
                "with .str.casefold()."
            )
            return [Note(text, doubt=True)]
    return []


def gap_doubts(name: str, levels: Sequence[Label]) -> list[Note]:
    """A label such as "NA", which may be a gap or may be Namibia."""
    gaps = [level for level in levels if isinstance(level, str) and level.lower() in GAP_CODES]
    return [
        Note(
            f"{name} has the label {gap!r}, which is used like any other. If it is a code for a "
            "missing value, replace it with None.",
            doubt=True,
        )
        for gap in gaps[:1]
    ]


def number_doubts(name: str, levels: Sequence[Label]) -> list[Note]:
    """Numbers among labels, as Stata's value labels leave them, or numbers with a unit."""
    words = [level for level in levels if not reads_as_number(level)]
    mixed = 2 * len(words) < len(levels) or any(map(is_number, levels))
    if words and mixed:
        cause = f"mixes numbers with labels such as {words[0]!r}"
        remedy = "recode those (read_stata keeps the codes with convert_categoricals=False)"
    elif len(measured := [w for w in words if not is_gap(w)]) > 2 and shared_unit(measured):
        cause, remedy = f"holds numbers with a unit, such as {measured[0]!r}", "take the unit out"
    else:
        return []
    text = (
        f"{name} {cause}, so each of its {len(levels):,} values is a level. To use it as a number, "
        f"{remedy}; to keep the levels, write C({name})."
    )
    return [Note(text, doubt=True)]


def rounding_doubts(name: str, identifiers: pd.Series) -> list[Note]:
    """Identifiers too long for the floats that hold them."""
    if identifiers.dtype not in (np.float32, np.float64) or not len(identifiers):
        return []
    if not np.spacing(np.abs(identifiers.to_numpy()).max()) > 1:
        return []
    text = (
        f"{name} holds identifiers too long for its type, {identifiers.dtype}, so different ones "
        "may have become equal. Read the column from its file as text, or as Int64."
    )
    return [Note(text, doubt=True)]
