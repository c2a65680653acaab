"""Fitting a table to a page: the widths of its columns, and the panels that it folds into."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from hetstats.reporting.tables import Detail, Heading, Number, PrintedTable, Report, Rule

INDENT = 2
# A squeezed page breaks words at the widest of these that saves a panel, and wraps labels at the
# last. Six columns then fit.
SQUEEZED_WORDS, SQUEEZED_LABEL = (12, 11, 10, 9, 8), 14
# Widths in Computer Modern, rounded up; Times is narrower.
WIDTHS = {
    **dict.fromkeys(" .,:;'!|[]fijl", 0.66),
    **dict.fromkeys("()rst", 0.8),
    **dict.fromkeys("*bdhknpquvxy", 1.12),
    **dict.fromkeys("ABCDEFGHKLNOPQRTUVXYZmw%&#@<>=+-", 1.6),
    **dict.fromkeys("MW", 2.0),
}


def printed_width(text: str) -> float:
    """The width of text in a proportional font."""
    return sum(WIDTHS.get(character, 1 if character.isascii() else 1.4) for character in text)


@dataclass(frozen=True)
class Panel:
    """Some of a table's columns, and the width of each with the labels' first."""

    table: PrintedTable
    widths: Sequence[float]


@dataclass(frozen=True)
class Page:
    """The room across a page, the gap between columns, and how text is measured, all in digits.

    A column is kept wide enough for a ``word`` of so many, and the labels' for a ``label``.
    A number, which must never wrap, gets its width times ``number``.
    """

    room: float
    gap: float
    measure: Callable[[str], float] = printed_width
    word: float = 12
    label: float = 16
    number: float = 1

    def panels(self, table: PrintedTable) -> list[Panel]:
        """The table in as few panels as fit, of about the same width. Groups stay whole."""
        panels = self._folded(table)
        if len(panels) == 1:
            return panels
        pages = (replace(self, word=word, label=SQUEEZED_LABEL) for word in SQUEEZED_WORDS)
        return min(panels, *(page._folded(table) for page in pages), key=len)

    def _folded(self, table: PrintedTable) -> list[Panel]:
        least, _ = self._needs(table)
        blocks: list[list[int]] = []
        for _, _, own in spans(table) or [("", c, range(c, c + 1)) for c in range(1, len(least))]:
            fits = self._total(least, own) <= self.room
            blocks += [list(own)] if fits else [[column] for column in own]

        def packed(room: float) -> list[list[int]]:
            parts: list[list[int]] = []
            for block in blocks:
                if parts and self._total(least, parts[-1] + block) <= room:
                    parts[-1] = parts[-1] + block
                else:
                    parts.append(block)
            return parts

        room, count = self.room, len(packed(self.room))
        if count <= 1:
            return [self._fitted(table)]
        while room > 0 and len(packed(room - 1)) == count:
            room -= 1
        return [self._fitted(_only(table, columns)) for columns in packed(room)]

    def across(self, widths: Sequence[float], columns: range) -> float:
        """The width of a cell that spans some columns."""
        return sum(widths[column] + self.gap for column in columns) - self.gap

    def lines(self, text: str, width: float) -> int:
        """About how many lines text takes. Words seldom fill a line."""
        size = self.measure(text)
        return 1 if size <= width + 1e-6 else math.ceil(size / (0.85 * width))

    def _total(self, widths: Sequence[float], columns: Sequence[int]) -> float:
        return widths[0] + sum(widths[column] + self.gap for column in columns)

    def _word(self, text: str) -> float:
        if isinstance(text, Number):
            return self.number * self.measure(text)
        return min(max(map(self.measure, text.split()), default=0), self.word)

    def _needs(self, table: PrintedTable) -> tuple[list[float], list[float]]:
        """The least that each column can take, and what it takes with nothing wrapped."""
        rows = [table.header, *(row for row in table.rows if not isinstance(row[0], Heading))]
        labels, *columns = zip(*rows, strict=True)
        label = max(self.measure(text) + INDENT * isinstance(text, Detail) for text in labels)
        least = [min(label, self.label), *(max(1, *map(self._word, own)) for own in columns)]
        full = [label, *(max(1, *map(self.measure, own)) for own in columns)]
        for name, span, own in spans(table):
            for widths, need in ((least, self._word(name)), (full, self.measure(name))):
                short = max(need - self.across(widths, own), 0) / span
                widths[own.start : own.stop] = [widths[column] + short for column in own]
        return least, list(map(max, least, full))

    def _fitted(self, table: PrintedTable) -> Panel:
        """Spare room goes first to the columns that lack least, so that fewest of them wrap."""
        widths, full = self._needs(table)
        spare = max(self.room - self._total(widths, range(1, len(widths))), 0)
        order = sorted(range(len(widths)), key=lambda column: full[column] - widths[column])
        for done, column in enumerate(order):
            extra = max(min(full[column] - widths[column], spare / (len(order) - done)), 0)
            widths[column] += extra
            spare -= extra
        return Panel(table, [width + spare / len(widths) for width in widths])


def spans(table: PrintedTable) -> list[tuple[str, int, range]]:
    """Each group's name, its number of columns, and their places in a row."""
    found, start = [], 1
    for name, span in table.groups:
        found.append((name, span, range(start, start + span)))
        start += span
    return found


def facts_table(report: Report) -> list[PrintedTable]:
    """A report's facts, two to a row, as a table without a header; nothing if it has none."""
    cells = [text for name, value in report.facts for text in (name + ":", value)]
    rows = [[*cells[start : start + 4], "", ""][:4] for start in range(0, len(cells), 4)]
    return [PrintedTable([""] * 4, rows, align="left")] if rows else []


def _only(table: PrintedTable, columns: Sequence[int]) -> PrintedTable:
    """The labels and some columns, without the rows that have nothing in them."""
    rows: list[list[str]] = []
    for row in reversed(table.rows):
        label, cells = row[0], [row[column] for column in columns]
        heads = not isinstance(label, Detail) and bool(rows) and isinstance(rows[-1][0], Detail)
        divides = isinstance(label, Rule) and bool(rows) and not isinstance(rows[-1][0], Rule)
        if any(cells) or heads or divides:
            rows.append([label, *cells])
    if rows and isinstance(rows[-1][0], Rule):
        rows.pop()
    owners = [(own.start, name) for name, _, own in spans(table) for c in own if c in columns]
    groups = [(name, len(list(same))) for (_, name), same in groupby(owners)]
    header = [table.header[column] for column in (0, *columns)]
    return replace(table, header=header, rows=rows[::-1], groups=groups)
