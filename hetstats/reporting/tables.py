"""What a report holds, whatever format it is rendered in, and how its numbers are written."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from hetstats.errors import DataError, check_count

# The notes that no table may lose.
DOUBT = r"Warning: |[Nn]ot computed|Not fitted: |^No estimate"
# Marks a p-value that no draw exceeded.
DAGGER = "†"
UNBROKEN = "\N{NO-BREAK SPACE}"


class Number(str):
    """Text that hetstats wrote for a number. It needs no defence against spreadsheets."""


class Measured(Number):
    """A number in the user's units, which keeps its ``value`` so that ``digits=`` can reset it."""

    value: float = math.nan

    @classmethod
    def of(cls, text: str, value: float) -> "Measured":
        number = cls(text)
        number.value = value
        return number


class Phrase(str):
    """Words that hetstats wrote, in which ``chi2`` may be typeset as a symbol."""


class Heading(str):
    """The label of a row without cells, which heads the ``Detail`` rows beneath it."""


class Detail(str):
    """An indented label."""


class Symbolic(Detail, Phrase):
    """An indented label that hetstats wrote."""


class Rule(str):
    """The empty label of a row that is only a horizontal line."""


class Advice(str):
    """A note to the analyst. A typeset table says ``for_readers`` in its place."""

    for_readers: str = ""


def advice(text: str, for_readers: str = "") -> Advice:
    note = Advice(text)
    note.for_readers = for_readers
    return note


def _for_readers(notes: Iterable[str]) -> list[str]:
    return list(filter(None, (n.for_readers if isinstance(n, Advice) else n for n in notes)))


def paragraph(notes: Sequence[str]) -> Advice:
    """Some notes as one, for the analyst and for readers."""
    return advice(" ".join(notes), " ".join(_for_readers(notes)))


@dataclass(frozen=True)
class PrintedTable:
    """A label and some cells in each row. ``groups`` span the columns after the labels."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    groups: Sequence[tuple[str, int]] = ()
    align: Literal["right", "center", "left"] = "right"


@dataclass(frozen=True)
class Report:
    """A title, named facts, tables and notes.

    One that is ``for_paper`` has its notes in a paragraph, and floats in LaTeX under its ``label``.
    """

    title: str
    facts: Sequence[tuple[str, str]]
    tables: Sequence[PrintedTable]
    notes: Sequence[str]
    label: str | None = None
    for_paper: bool = False


def one_line(text: str) -> str:
    """Text without line breaks, or the control characters that XML and TeX refuse."""
    return re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", " ".join(text.splitlines()))


def typeset(text: str) -> str:
    """Text with real minus signs and Greek letters, where they are ours to set."""
    if isinstance(text, Number):
        return text.replace("-", "−")
    if isinstance(text, Phrase):
        text = re.sub(r"chi2(?= ?\(|$)", "χ²", text)
        text = re.sub(r"(\*+ )?\bp [<=] \d", lambda own: own[0].replace(" ", UNBROKEN), text)
    return one_line(text)


def readers_notes(report: Report) -> list[str]:
    """The notes of a typeset table."""
    return _for_readers(report.notes)


def typeset_report(report: Report) -> Report:
    """The report with its cells typeset, each still of its kind, and its reader's notes."""

    def row(cells: Sequence[str]) -> list[str]:
        return [type(text)(typeset(text)) for text in cells]

    tables = [
        replace(table, header=row(table.header), rows=list(map(row, table.rows)))
        for table in report.tables
    ]
    return replace(report, tables=tables, notes=row(readers_notes(report)))


def styled(report: Report, digits: int | None, notes: bool) -> Report:
    """The report with so many decimals in its estimates, and perhaps no notes but its warnings."""
    if not isinstance(notes, bool):
        raise DataError("notes= is True or False here. Add your own with add_extra_txt([...]).")
    if not notes:
        report = replace(report, notes=[own for own in report.notes if re.search(DOUBT, own)])
    if digits is None:
        return report
    count = check_count("digits", digits, 0, 12)

    def row(cells: Sequence[str]) -> list[str]:
        return [fixed(own.value, count) if isinstance(own, Measured) else own for own in cells]

    tables = [replace(table, rows=list(map(row, table.rows))) for table in report.tables]
    return replace(report, tables=tables)


def cell(text: str) -> str:
    """Text from elsewhere: a ``Number`` only if it can be nothing else."""
    digits = r"[-+<]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf)"
    return Number(text) if re.fullmatch(digits, text, re.ASCII | re.IGNORECASE) else text


def fixed(value: float, decimals: int = 3, suffix: str = "") -> Number:
    """A number with fixed decimals, or an exponent if that would be very long."""
    if math.isnan(value):
        return Number("nan")
    is_short = abs(value) < (1e5 if decimals else 1e12)
    return Number((f"{value:.{decimals}f}" if is_short else f"{value:.2e}") + suffix)


def decimals_for(size: float, significant: int) -> int:
    """The decimals that show so many digits of a number."""
    return max(significant - 1 - math.floor(math.log10(size)), 0) if 0 < size < math.inf else 0


def measured(value: float) -> Number:
    """A number in the user's units, which may be of any size."""
    tiny = 0 < abs(value) < 1e-3
    return Measured.of(
        f"{value:.2e}" if tiny else fixed(value, 4 if abs(value) < 100 else 2), value
    )


def measured_among(value: float, sizes: Iterable[float]) -> Number:
    """A number with the decimals that suit all of its table: two if the sizes are large."""
    known = [abs(size) for size in sizes if abs(size) > 0]
    if known and min(known) >= 1 and max(known) >= 100:
        return Measured.of(fixed(value, 2), value)
    return measured(value) if abs(value) < 100 else Measured.of(fixed(value, 4), value)


def probability(value: float, suffix: str = "") -> Number:
    """A p-value, which is never printed as zero."""
    return Number("<0.001" + suffix) if value < 0.001 else fixed(value, 3, suffix)


def stated(pvalue: float) -> str:
    """A p-value in a sentence."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
