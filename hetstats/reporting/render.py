"""A report as text, HTML, Markdown or CSV, with every name escaped."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from itertools import zip_longest

from hetstats.reporting.layout import INDENT, Page, spans
from hetstats.reporting.tables import (
    Detail,
    Heading,
    Number,
    PrintedTable,
    Report,
    Rule,
    one_line,
    readers_notes,
    typeset_report,
)

WIDTH = 78
GAP = 2
# A screen holds more than a terminal, and its reader wraps the cells.
TERMINAL, SCREEN = Page(WIDTH, GAP, len), Page(110, GAP)
LINE = "1px solid"


def _paired(facts: Sequence[tuple[str, str]]) -> list[list[tuple[str, str]]]:
    """Facts two to a line, or one where it is too long to share."""
    lines: list[list[tuple[str, str]]] = []
    is_open = False
    for name, value in facts:
        short = len(name) + len(value) + 2 <= WIDTH // 2 - GAP
        if short and is_open:
            lines[-1].append((name, value))
        else:
            lines.append([(name, value)])
        is_open = short and not is_open
    return lines


def _numbered(report: Report) -> list[str]:
    return [f"[{number}] {one_line(note)}" for number, note in enumerate(report.notes, 1)]


def _paragraph(report: Report) -> str:
    notes = readers_notes(report)
    return one_line(" ".join(["Notes:", *notes])) if notes else ""


def _on_screen(report: Report) -> list[PrintedTable]:
    return [panel.table for table in report.tables for panel in SCREEN.panels(table)]


def flat_rows(table: PrintedTable) -> list[Sequence[str]]:
    """The rows, for formats that draw no lines."""
    return [row for row in table.rows if not isinstance(row[0], Rule)]


def flat_header(table: PrintedTable) -> list[str]:
    """One header row, for formats that cannot span columns."""
    above = [name for name, span in table.groups for _ in range(span)] or [""] * len(table.header)
    names = zip(above, table.header[1:], strict=False)
    return [table.header[0], *(": ".join(filter(None, pair)) for pair in names)]


def _indented(label: str) -> str:
    return " " * INDENT * isinstance(label, Detail) + one_line(label)


def _text_panels(table: PrintedTable) -> list[tuple[PrintedTable, list[int]]]:
    """Each panel, and the width of each column of cells with the gap before it."""
    rows = [table.header, *(row for row in table.rows if not isinstance(row[0], Heading))]
    label = max(len(_indented(row[0])) for row in rows) + GAP
    cells = [max(map(len, column)) + GAP for column in list(zip(*rows, strict=True))[1:]]
    for name, _, own in spans(table):
        cells[own.start - 1] += max(len(name) + GAP - sum(cells[c - 1] for c in own), 0)
    if sum(cells) + (label if table.groups else 12) <= WIDTH:
        spare = max(WIDTH - label - sum(cells), 0) // len(cells)
        return [(table, [cell + min(spare, 6) for cell in cells])]
    panels = TERMINAL.panels(table)
    return [(panel.table, [int(width) + GAP for width in panel.widths[1:]]) for panel in panels]


def _text_table(table: PrintedTable, cells: list[int]) -> list[str]:
    label = WIDTH - sum(cells)

    def lines(name: str, values: Sequence[str], widths: Sequence[int], last: bool) -> list[str]:
        """Cells wrap downwards, or in a header upwards, so that all end on its ``last`` line."""
        if isinstance(name, Rule):
            return ["-" * WIDTH]
        name = _indented(name)
        # A label that is too long for its column goes above its numbers, whole.
        above, name = ([], name) if len(name) <= label else (textwrap.wrap(name, WIDTH), "")
        step = -1 if last else 1
        wrapped = [
            textwrap.wrap(one_line(value), width - GAP)[::step]
            for value, width in zip(values, widths, strict=True)
        ]
        block = [
            (first.ljust(label) + "".join(map(str.rjust, rest, widths))).rstrip()
            for first, *rest in zip_longest([name], *wrapped, fillvalue="")
        ]
        return [*above, *filter(None, block[::step])]

    across = [sum(cells[column - 1] for column in own) for _, _, own in spans(table)]
    # In a paper's table, dashes show which columns a heading covers.
    groups = [
        f" {name} ".center(width - GAP, "-")
        if table.align == "center" and span > 1 and 0 < len(name) <= width - GAP - 4
        else name
        for (name, span), width in zip(table.groups, across, strict=True)
    ]
    head = lines("", groups, across, True)
    head += lines(table.header[0], table.header[1:], cells, True)
    body = [line for row in table.rows for line in lines(row[0], row[1:], cells, False)]
    return [*head, *(["-" * WIDTH] if head else []), *body, "=" * WIDTH]


def _text_facts(line: list[tuple[str, str]], width: int) -> list[str]:
    half = width // 2 - GAP
    name, value = line[0][0] + ": ", one_line(line[0][1])
    if len(line) == 2:
        right = f"{line[1][0]}: " + one_line(line[1][1]).rjust(half - len(line[1][0]) - 2)
        return [name + value.rjust(half - len(name)) + right.rjust(width - half)]
    room = half if len(name + value) <= half else width
    if len(name + value) <= room:
        return [name + value.rjust(room - len(name))]
    return textwrap.wrap(name + value, width, subsequent_indent="    ")


def as_text(report: Report) -> str:
    """78 columns wide."""
    lines = [line.center(WIDTH).rstrip() for line in textwrap.wrap(one_line(report.title), WIDTH)]
    lines.append("=" * WIDTH)
    for line in _paired(report.facts):
        lines += _text_facts(line, WIDTH)
    lines += ["=" * WIDTH] if report.facts else []
    for table in report.tables:
        for panel, cells in _text_panels(table):
            lines += _text_table(panel, cells)
    if report.for_paper and report.notes:
        return "\n".join(lines + textwrap.wrap(_paragraph(report), WIDTH, break_on_hyphens=False))
    lines += ["", "Notes:"] if report.notes else []
    for note in _numbered(report):
        lines += textwrap.wrap(note, WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(lines)


def _element(tag: str, text: str, align: str, span: int = 1, style: str = "") -> str:
    across = f' colspan="{span}"' if span > 1 else ""
    style += ";white-space:nowrap" if isinstance(text, Number) else ""
    # A notebook would take a pair of dollar signs for mathematics.
    safe = html.escape(one_line(text)).replace("$", "<span>$</span>")
    style = f"text-align:{align};vertical-align:bottom;padding:2px 8px{style}"
    return f'<{tag}{across} style="{style}">{safe}</{tag}>'


def _html_table(table: PrintedTable) -> list[str]:
    plain, below = ";font-weight:normal", f";border-bottom:{LINE}"

    def row(cells: Sequence[str]) -> str:
        label = cells[0]
        if isinstance(label, Rule):
            return "</tbody>" + f'<tbody style="border-top:{LINE}">'
        if isinstance(label, Heading):
            style = plain + ";font-style:italic;padding-top:6px"
            return f"<tr>{_element('th', label, 'left', len(cells), style)}</tr>"
        style = plain + (";padding-left:24px" if isinstance(label, Detail) else "")
        values = "".join(_element("td", value, table.align) for value in cells[1:])
        return f"<tr>{_element('th', label, 'left', style=style)}{values}</tr>"

    groups = "".join(
        _element("th", name, "center", span, below if name else "") for name, span in table.groups
    )
    names = _element("th", table.header[0], "left")
    names += "".join(_element("th", name, table.align) for name in table.header[1:])
    head = (f"<tr><td></td>{groups}</tr>" if groups else "") + f"<tr>{names}</tr>"
    thead = [f'<thead style="{below[1:]}">{head}</thead>'] if groups or any(table.header) else []
    return [*thead, "<tbody>", *map(row, table.rows), "</tbody>"]


def as_html(report: Report) -> str:
    """Only a paper's is typeset: ``pandas.read_html`` would not take its minus signs."""
    report = typeset_report(report) if report.for_paper else report
    rules = "border-collapse:collapse;border-top:2px solid;border-bottom:2px solid"
    start = f'<table class="simpletable" style="{rules};margin-bottom:8px;width:100%">'
    facts = []
    for line in _paired(report.facts):
        cells = (
            _element("th", name + ":", "left") + _element("td", value, "right")
            for name, value in line
        )
        facts.append("<tr>" + "".join(cells) + "</tr>")
    tables = ([facts] if facts else []) + list(map(_html_table, _on_screen(report)))
    if report.title and tables:
        tables[0].insert(0, _element("caption", report.title, "center"))
    parts = [part for table in tables for part in (start, *table, "</table>")]
    notes = filter(None, [_paragraph(report)] if report.for_paper else _numbered(report))
    parts += [_element("div", note, "left", style=";font-size:90%") for note in notes]
    return "\n".join(['<div style="max-width:60em">', *parts, "</div>"])


def _markdown(text: str) -> str:
    entities = {"<": "&lt;", ">": "&gt;", "&": "&amp;", "~": "&#126;", "$": "&#36;", "^": "&#94;"}
    # A note starts an item of a list, where "# a", "- a" and "1. a" would be markup too.
    special = r"[\\`*_\[\]|<>&~$^#]|^[-+](?=[-\s])"
    safe = re.sub(special, lambda m: entities.get(m[0], "\\" + m[0]), one_line(text).strip())
    return re.sub(r"^(\d+)([.)] )", r"\1\\\2", safe)


def as_markdown(report: Report) -> str:
    def line(cells: Sequence[str]) -> str:
        label, *values = map(_markdown, cells)
        if isinstance(cells[0], Heading):
            label = f"*{label.strip()}*"
        indent = "&emsp;" if isinstance(cells[0], Detail) else ""
        return "| " + " | ".join([indent + label, *values]) + " |"

    def pipe_table(table: PrintedTable) -> str:
        marks = {"right": " --: |", "center": " :-: |", "left": " :-- |"}
        rule = "| :-- |" + marks[table.align] * (len(table.header) - 1)
        return "\n".join([line(flat_header(table)), rule, *map(line, flat_rows(table))])

    parts = [f"**{_markdown(report.title)}**"] if report.title else []
    parts += [pipe_table(PrintedTable(["", ""], report.facts))] if report.facts else []
    parts += map(pipe_table, _on_screen(report))
    notes = "\n".join(f"{number}. {_markdown(note)}" for number, note in enumerate(report.notes, 1))
    notes = _markdown(_paragraph(report)) if report.for_paper else notes
    return "\n\n".join([*parts, notes]).rstrip() + "\n"


def _inert(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    runs = text.lstrip().startswith(("=", "+", "-", "@")) and not isinstance(text, Number)
    return "'" + text if runs else text


def as_csv(report: Report) -> str:
    """A spreadsheet has no margin, so nothing is folded."""
    blocks: list[list[Sequence[str]]] = [
        [*([[report.title]] if report.title else []), *report.facts],
        *([*filter(any, [flat_header(table)]), *flat_rows(table)] for table in report.tables),
        [[note] for note in (report.notes if report.for_paper else _numbered(report))],
    ]
    rows = [row for block in blocks if block for row in ([], *block)][1:]
    output, width = io.StringIO(), max(map(len, rows))
    padded = ([*map(_inert, row), *[""] * (width - len(row))] for row in rows)
    # With this terminator the writer would not quote a carriage return, which ends a row too.
    cleaned = ([re.sub("[\r\0\ud800-\udfff]", " ", text) for text in row] for row in padded)
    csv.writer(output, lineterminator="\n").writerows(cleaned)
    return output.getvalue()
