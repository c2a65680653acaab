"""A report as LaTeX that needs only booktabs, and stays within the page."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from hetstats.errors import DataError
from hetstats.reporting.layout import INDENT, Page, Panel, facts_table, spans
from hetstats.reporting.tables import (
    DAGGER,
    UNBROKEN,
    Detail,
    Heading,
    Number,
    Report,
    Rule,
    readers_notes,
    typeset,
)

# In \footnotesize, the article class holds at least 77 digits across and 45 lines down, at any
# of its three sizes. Most journals' pages hold more.
DIGITS, LINES = 77, 44
PAGE = Page(DIGITS - 1, 1.2)
# The lines that a caption takes, and those that a tabular's rules take.
CAPTION, RULES = 3, 1.5

GREEK = {
    letter: f"${command}$"
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
    for name in [unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")]
    for command in ["\\" + (name.title() if letter.isupper() else name)]
}
# LaTeX's default font encoding lacks these. Every installation has T1, with no package.
IN_T1 = {
    **{"«": "guillemotleft", "»": "guillemotright", "‹": "guilsinglleft", "›": "guilsinglright"},
    **{"„": "quotedblbase", "‚": "quotesinglbase", "Þ": "TH", "þ": "th", "Ð": "DH", "ð": "dh"},
    **{"Đ": "DJ", "đ": "dj", "Ŋ": "NG", "ŋ": "ng"},
}
# Zero-width spaces and marks of direction, which come with pasted text.
UNPRINTED = "\u200b\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\ufeff"
ESCAPES = {
    **GREEK,
    **{letter: rf"\UseTextSymbol{{T1}}{{\{name}}}" for letter, name in IN_T1.items()},
    **{
        letter: rf"\UseTextAccent{{T1}}{{\k}}{{{base}}}"
        for letter, base in zip("ĄąĘęĮįŲų", "AaEeIiUu", strict=True)
    },
    **{mark: f"$^{digit}$" for digit, mark in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{mark: f"$_{digit}$" for digit, mark in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **dict.fromkeys(UNPRINTED, ""),
    **dict.fromkeys("\u2000\u2001\u2002\u2003\u2004\u2005\u2008\u205f", " "),
    **dict.fromkeys("\u2006\u2009\u200a\u202f", r"\,"),
    "\N{FIGURE SPACE}": "~",
    "Ŀ": r"L\textperiodcentered{}",
    "ŀ": r"l\textperiodcentered{}",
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
    "`": r"\textasciigrave{}",
    '"': "''",
    **dict.fromkeys("“‟", "``"),
    **dict.fromkeys("‘‛", "`"),
    "ʼ": "'",
    "′": "$'$",
    "″": "$''$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≠": r"$\neq$",
    "×": r"$\times$",
    DAGGER: r"\dag{}",
    UNBROKEN: "~",
}
ALIGN = {"right": r"\raggedleft", "center": r"\centering", "left": r"\raggedright"}


def check_label(label: str | None) -> str | None:
    """A key that TeX reads as it stands."""
    if label is not None and not (
        isinstance(label, str) and re.fullmatch(r"(?a)[\w:./+-]+", label)
    ):
        raise DataError(
            f"label={label!r} cannot be a LaTeX key. Use letters, digits and : . / + - _, as in "
            "'tab:main'. For the names of variables, the option is labels=."
        )
    return label


def escaped(text: str, width: float = PAGE.room / 2) -> str:
    """Text that prints as itself. A word wider than this may break; quotes face the right way."""
    if isinstance(text, Number):
        body = text.rstrip("*" + DAGGER)
        marks = text[len(body) :].replace(DAGGER, r"\dagger")
        number = "".join(ESCAPES.get(c, c) for c in typeset(Number(body)))
        return number + (f"$^{{{marks}}}$" if marks else "")
    composed = unicodedata.normalize("NFC", typeset(text))
    opened = re.sub(r"""(?<![^\s(\[])["'](?=\S)""", _opening, composed)
    words = (_word(word, width) for word in opened.split(" "))
    # TeX would join -- into a dash, and the end of „Nein?“ into an upside-down question mark.
    parted = re.sub("-(?=-)|[!?](?=`)|,(?=,)", r"\g<0>{}", " ".join(words))
    return parted.replace(r"$\chi$$^2$", r"$\chi^2$")


def _opening(quote: re.Match[str]) -> str:
    return "“" if quote.group() == '"' else "‘"


def _word(word: str, width: float) -> str:
    # TeX hyphenates only plain words, and those only after a space or a skip.
    is_plain = re.fullmatch(r"\W?[A-Za-z][a-z]{0,19}\W{0,2}", word)
    parts = [ESCAPES.get(character, character) for character in word]
    if is_plain or PAGE.measure(word) <= width:
        return "".join(parts)
    pieces, run = [], 0.0
    for character, part in zip(word, parts, strict=True):
        if run + PAGE.measure(character) > width:
            pieces.append(r"\allowbreak{}")
            run = 0
        pieces.append(part)
        run = width if character in "_:/" else run + PAGE.measure(character)
    return "".join(pieces)


def _length(width: float) -> str:
    return rf"{width / DIGITS:.3f}\linewidth"


def _box(text: str, width: float, align: str, anchor: str = "t") -> str:
    # TeX hyphenates no word that touches a box, and a strut is one.
    content = rf"{ALIGN[align]}\hspace{{0pt}}{escaped(text, width)}\nobreak\strut"
    return rf"\parbox[{anchor}]{{{_length(width)}}}{{{content}}}"


def _cell(text: str, width: float, align: str, anchor: str = "t") -> str:
    fits = isinstance(text, Number) or PAGE.lines(text, width) == 1
    return escaped(text, width) if fits else _box(text, width, align, anchor)


def _row(row: Sequence[str], panel: Panel) -> tuple[str, float]:
    """A row, and its height in lines."""
    label, (first, *widths) = row[0], panel.widths
    if isinstance(label, Rule):
        return r"\midrule", 0.5
    if isinstance(label, Heading):
        text = _cell(label, PAGE.room, "left")
        line = rf"\addlinespace[2pt]\multicolumn{{{len(row)}}}{{@{{}}l@{{}}}}{{\itshape {text}}} \\"
        return line, PAGE.lines(label, PAGE.room) + 0.2
    indent = isinstance(label, Detail)
    sized = [(label, first - INDENT * indent), *zip(row[1:], widths, strict=True)]
    # Numbers go on a label's last line, and so stay next to the standard errors beneath them.
    anchor = "b" if any(isinstance(text, Number) for text in row) else "t"
    cells = [r"\quad " * indent + _cell(*sized[0], "left", anchor)]
    cells += [_cell(text, width, panel.table.align) for text, width in sized[1:]]
    return " & ".join(cells) + r" \\", max(PAGE.lines(*own) for own in sized)


def _head(panel: Panel) -> tuple[list[str], float]:
    """The header, whose boxes give the columns their widths, and its height in lines."""
    table, lines, height = panel.table, [], 0
    if not table.groups and not any(table.header):
        return [], 0
    if groups := spans(table):
        across = [(name, PAGE.across(panel.widths, own)) for name, _, own in groups]
        cells = [
            rf"\multicolumn{{{span}}}{{c{'@{}' * (own.stop == len(table.header))}}}"
            f"{{{_box(*sized, 'center', 'b')}}}"
            for (_, span, own), sized in zip(groups, across, strict=True)
        ]
        rules = [rf"\cmidrule(lr){{{own.start + 1}-{own.stop}}}" for name, _, own in groups if name]
        lines += ["  & " + "\n  & ".join(cells) + r" \\", "".join(rules)]
        height += max(PAGE.lines(*sized) for sized in across)
    sized = list(zip(table.header, panel.widths, strict=True))
    cells = [_box(*sized[0], "left", "b"), *(_box(*own, table.align, "b") for own in sized[1:])]
    lines += ["\n  & ".join(cells) + r" \\", r"\midrule"]
    return lines, height + max(PAGE.lines(*own) for own in sized)


def _runs(panel: Panel) -> Iterator[list[tuple[str, float]]]:
    """Rows that should not be parted: a label, and the details and errors beneath it."""
    run: list[tuple[str, float]] = []
    for row in panel.table.rows:
        continues = isinstance(row[0], Detail) or not (row[0] or isinstance(row[0], Rule))
        if run and run[-1][0] != r"\midrule" and (not continues or len(run) >= LINES // 4):
            yield run
            run = []
        run.append(_row(row, panel))
    yield run


def _pages(report: Report) -> list[list[str]]:
    """The tabulars and the notes, in pieces that each fit down a page."""
    pages: list[list[str]] = [[]]
    used: float = CAPTION
    end = [r"\bottomrule", r"\end{tabular*}\par\smallskip"]
    for table in [*facts_table(report), *report.tables]:
        for panel in PAGE.panels(table):
            columns = "l" + table.align[0] * (len(panel.widths) - 1)
            head, head_height = _head(panel)
            begin = rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{columns}@{{}}}}"
            is_open = False
            for run in _runs(panel):
                lines, height = [line for line, _ in run], sum(height for _, height in run)
                if pages[-1] and used + height + (0 if is_open else head_height + RULES) > LINES:
                    pages[-1] += end if is_open else []
                    pages.append([])
                    used, is_open = CAPTION, False
                if not is_open:
                    pages[-1] += [begin, r"\toprule", *head]
                    lines = lines[1:] if lines[:1] == [r"\midrule"] else lines
                    used, is_open = used + head_height + RULES, True
                pages[-1] += lines
                used += height
            pages[-1] += end
    if notes := readers_notes(report):
        if used + PAGE.measure(" ".join(notes)) / PAGE.room + 1 > LINES:
            pages.append([])
        pages[-1] += [r"\begin{minipage}{\linewidth}\sloppy", r"\textit{Notes:}"]
        pages[-1] += [*map(escaped, notes), r"\end{minipage}"]
    return pages


def as_latex(report: Report, centred: bool = True) -> str:
    """A float if the report is for a paper; one too long for a page continues in another."""
    size = rf"\footnotesize\setlength{{\tabcolsep}}{{{_length(PAGE.gap / 2)}}}"
    title, (first, *rest) = escaped(report.title), _pages(report)
    if not report.for_paper:
        body = [line for page in (first, *rest) for line in page]
        heading = [rf"\textbf{{{title}}}\par\smallskip"] if title else []
        setting = "{center}" if centred else "{flushleft}"
        return "\n".join([rf"\begin{setting}{size}", *heading, *body, rf"\end{setting}"])
    heading = [rf"\caption{{{title}}}"] if title or report.label else []
    continued = [r"\tablename~\thetable{} (continued)\par\smallskip"] if heading else []
    heading += [rf"\label{{{report.label}}}"] if report.label else []
    floats = [[*heading, r"\smallskip" + size, *first], *([*continued, size, *own] for own in rest)]
    begin, end = [r"\begin{table}[htbp]", r"\centering"], r"\end{table}"
    return "\n".join(line for body in floats for line in (*begin, *body, end))
