"""The one renderer: a report as text, HTML, LaTeX, Markdown or CSV, with every name escaped."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence

from hetstats.reporting.tables import Number, Report, Table

WIDTH = 78
GAP = 2
LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    '"': "{''}",
    "`": r"\textasciigrave{}",
}


def _one_line(text: str) -> str:
    return " ".join(text.splitlines())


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
    return [f"[{number}] {_one_line(note)}" for number, note in enumerate(report.notes, 1)]


def _flat_header(table: Table) -> list[str]:
    """One header row, for formats that cannot span columns."""
    above = [name for name, span in table.groups for _ in range(span)] or [""] * len(table.header)
    names = zip(above, table.header[1:], strict=False)
    return [table.header[0], *(f"{group}: {name}" if group else name for group, name in names)]


def _column_widths(table: Table) -> list[int]:
    widths = [max(map(len, column)) + GAP for column in zip(table.header, *table.rows, strict=True)]
    start = 1
    for name, span in table.groups:
        widths[start] += max(len(name) + GAP - sum(widths[start : start + span]), 0)
        start += span
    return widths


def _text_table(table: Table, width: int) -> list[str]:
    label, *cells = _column_widths(table)
    spare = max(width - label - sum(cells), 0) // len(cells)
    cells = [cell + min(spare, 6) for cell in cells]
    label = width - sum(cells)

    def lines(row: Sequence[str]) -> list[str]:
        name = _one_line(row[0])
        # A label that is too long for its column goes above its numbers, whole.
        above, name = ([], name) if len(name) <= label else (textwrap.wrap(name, width), "")
        values = (_one_line(value).rjust(cell) for value, cell in zip(row[1:], cells, strict=True))
        return [*above, (name.ljust(label) + "".join(values)).rstrip()]

    spans, start = "", 0
    for name, span in table.groups:
        spans += _one_line(name).rjust(sum(cells[start : start + span]))
        start += span
    head = [(" " * label + spans).rstrip()] if spans else []
    body = [line for row in table.rows for line in lines(row)]
    return [*head, *lines(table.header), "-" * width, *body, "=" * width]


def _text_facts(line: list[tuple[str, str]], width: int) -> list[str]:
    half = width // 2 - GAP
    name, value = line[0][0] + ": ", _one_line(line[0][1])
    if len(line) == 2:
        right = f"{line[1][0]}: " + _one_line(line[1][1]).rjust(half - len(line[1][0]) - 2)
        return [name + value.rjust(half - len(name)) + right.rjust(width - half)]
    room = half if len(name + value) <= half else width
    if len(name + value) <= room:
        return [name + value.rjust(room - len(name))]
    return textwrap.wrap(name + value, width, subsequent_indent="    ")


def as_text(report: Report) -> str:
    """78 columns wide, unless the numbers of a table need more."""
    columns = [(widths[0], sum(widths[1:])) for widths in map(_column_widths, report.tables)]
    width = max(
        [WIDTH] + [min(label, 32) + cells for label, cells in columns if cells > WIDTH - 12]
    )
    lines = [line.center(width).rstrip() for line in textwrap.wrap(report.title, width)]
    lines.append("=" * width)
    for line in _paired(report.facts):
        lines += _text_facts(line, width)
    lines += ["=" * width] if report.facts else []
    for table in report.tables:
        lines += _text_table(table, width)
    lines += ["", "Notes:"] if report.notes else []
    for note in _numbered(report):
        lines += textwrap.wrap(note, width, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(lines)


def as_html(report: Report) -> str:
    def cell(tag: str, text: str, align: str = "right", span: int = 1) -> str:
        spans = f' colspan="{span}"' if span > 1 else ""
        # A notebook would take a pair of dollar signs for mathematics.
        safe = html.escape(text).replace("$", "<span>$</span>")
        return f'<{tag}{spans} style="text-align:{align};padding:2px 8px">{safe}</{tag}>'

    def row(tag: str, cells: Sequence[str]) -> str:
        return (
            "<tr>"
            + cell("th", cells[0], "left")
            + "".join(cell(tag, c) for c in cells[1:])
            + "</tr>"
        )

    start = '<table class="simpletable" style="border-top:1px solid;margin-bottom:8px;width:100%">'
    parts = [
        '<div style="max-width:60em">',
        start,
        f"<caption>{html.escape(report.title)}</caption>",
    ]
    for line in _paired(report.facts):
        cells = (cell("th", name + ":", "left") + cell("td", value) for name, value in line)
        parts.append("<tr>" + "".join(cells) + "</tr>")
    parts.append("</table>")
    for table in report.tables:
        spans = "".join(cell("th", name, "center", span) for name, span in table.groups)
        head = (f"<tr><td></td>{spans}</tr>" if spans else "") + row("th", table.header)
        parts += [start, f"<thead>{head}</thead>", *(row("td", r) for r in table.rows), "</table>"]
    parts += [cell("div", note, "left") for note in _numbered(report)]
    return "\n".join([*parts, "</div>"])


def _latex(text: str) -> str:
    if isinstance(text, Number):
        return re.sub(r"\*+", lambda stars: f"$^{{{stars.group()}}}$", re.sub("^-", "$-$", text))
    return "".join(LATEX.get(character, character) for character in _one_line(text)).replace(
        "--", "-{}-"
    )


def as_latex(report: Report) -> str:
    """Needs the booktabs package."""

    def row(cells: Sequence[str]) -> str:
        return " & ".join(map(_latex, cells)) + r" \\"

    def tabular(columns: str, lines: list[str]) -> list[str]:
        return [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}\par\smallskip",
        ]

    parts = [
        r"\begin{center}\small\setlength{\tabcolsep}{4pt}",
        rf"\textbf{{{_latex(report.title)}}}\par\smallskip",
    ]
    facts = []
    for line in _paired(report.facts):
        if len(line) == 2:
            facts.append(row([text for name, value in line for text in (name + ":", value)]))
        else:
            ((name, value),) = line
            facts.append(
                rf"{_latex(name)}: & \multicolumn{{3}}{{p{{0.6\linewidth}}}}{{{_latex(value)}}} \\"
            )
    parts += tabular("llll", facts) if facts else []
    for table in report.tables:
        spans, rules, start = "", "", 2
        for name, span in table.groups:
            spans += rf" & \multicolumn{{{span}}}{{c}}{{{_latex(name)}}}"
            rules += rf"\cmidrule(lr){{{start}-{start + span - 1}}}" if name else ""
            start += span
        head = [spans + r" \\", rules] if spans else []
        lines = [*head, row(table.header), r"\midrule", *map(row, table.rows)]
        parts += tabular("l" + "r" * (len(table.header) - 1), lines)
    if report.notes:
        notes = [_latex(note) + r"\par" for note in _numbered(report)]
        parts += [r"\begin{minipage}{\linewidth}\footnotesize", *notes, r"\end{minipage}"]
    return "\n".join([*parts, r"\end{center}"])


def _markdown(text: str) -> str:
    entities = {"<": "&lt;", ">": "&gt;", "&": "&amp;", "~": "&#126;", "$": "&#36;", "^": "&#94;"}
    special = r"[\\`*_\[\]|<>&~$^]"
    return re.sub(special, lambda m: entities.get(m.group(), "\\" + m.group()), _one_line(text))


def as_markdown(report: Report) -> str:
    def pipe_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
        lines = ["| " + " | ".join(map(_markdown, cells)) + " |" for cells in (header, *rows)]
        return "\n".join([lines[0], "| :-- |" + " --: |" * (len(header) - 1), *lines[1:]])

    parts = [f"**{_markdown(report.title)}**"]
    parts += [pipe_table(["", ""], report.facts)] if report.facts else []
    parts += [pipe_table(_flat_header(table), table.rows) for table in report.tables]
    notes = "\n".join(f"{number}. {_markdown(note)}" for number, note in enumerate(report.notes, 1))
    return "\n\n".join([*parts, notes]).rstrip() + "\n"


def _inert(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    runs = text.lstrip().startswith(("=", "+", "-", "@")) and not isinstance(text, Number)
    return "'" + text if runs else text


def as_csv(report: Report) -> str:
    rows: list[Sequence[str]] = [[report.title], *report.facts]
    for table in report.tables:
        rows += [[], _flat_header(table), *table.rows]
    rows += [[], *([note] for note in _numbered(report))] if report.notes else []
    output, width = io.StringIO(), max(map(len, rows))
    padded = ([*map(_inert, row), *[""] * (width - len(row))] for row in rows)
    csv.writer(output, lineterminator="\n").writerows(padded)
    return output.getvalue()
