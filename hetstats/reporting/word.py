"""A report as a Word document, with real tables that can be pasted into another."""

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING

from hetstats.errors import optional_import
from hetstats.reporting.layout import Page, Panel, facts_table, spans
from hetstats.reporting.tables import Detail, Heading, Number, Report, Rule, readers_notes, typeset

if TYPE_CHECKING:
    from docx.document import Document
    from docx.table import _Cell, _Row

FONT, SIZE, NOTE_SIZE = "Times New Roman", 10, 9
# In points: what fits between inch margins on both A4 and letter paper, and a digit of the font.
TEXT_WIDTH, DIGIT = 450, 5
# Word pads each side of a cell by 5.4 points.
# Where the font is missing, Word and LibreOffice take one whose digits are up to 28% wider.
WORD_PAGE = Page(TEXT_WIDTH / DIGIT - 2.2, 2.2, number=1.28)
# In eighths of a point.
THICK, THIN = 8, 4


def as_word(report: Report) -> bytes:
    document: Document = optional_import("docx", "word").Document()
    from docx.shared import Emu, Pt, RGBColor

    document.core_properties.author = document.core_properties.comments = ""
    section = document.sections[0]
    section.left_margin = section.right_margin = Emu(
        ((section.page_width or 0) - Pt(TEXT_WIDTH)) // 2
    )
    for name, size in (("Normal", SIZE), ("Caption", SIZE + 1)):
        style = document.styles[name]
        style.font.name, style.font.size, style.font.color.rgb = FONT, Pt(size), RGBColor(0, 0, 0)
        style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(1), 1
    if report.title:
        caption = document.add_paragraph(typeset(report.title), "Caption").paragraph_format
        caption.keep_with_next, caption.space_after = True, Pt(6)
    panels = [
        own for table in [*facts_table(report), *report.tables] for own in WORD_PAGE.panels(table)
    ]
    for index, panel in enumerate(panels):
        if index:
            document.add_paragraph()  # or Word would join the two tables
        _add_table(document, panel)
    if notes := readers_notes(report):
        paragraph = document.add_paragraph()
        paragraph.paragraph_format.space_before = Pt(4)
        paragraph.add_run("Notes: ").italic = True
        paragraph.add_run(" ".join(map(typeset, notes)))
        for run in paragraph.runs:
            run.font.size = Pt(NOTE_SIZE)
    output = io.BytesIO()
    document.save(output)
    return output.getvalue()


def _add_table(document: "Document", panel: Panel) -> None:
    from docx.shared import Pt

    own = panel.table
    table = document.add_table(0, len(own.header))
    table.autofit = False
    for column, width in zip(table.columns, panel.widths, strict=True):
        column.width = Pt((width + WORD_PAGE.gap) * DIGIT)

    # The line above each row. Word's schema wants a cell's borders before its alignment.
    above: int | None = THICK
    if own.groups:
        row = table.add_row()
        cells = row.cells
        merged = [cells[at[0]].merge(cells[at[-1]]) for _, _, at in spans(own)]
        for cell, name in zip([cells[0], *merged], ["", *(n for n, _ in own.groups)], strict=True):
            _fill(cell, name, "center", top=THICK, bottom=THIN if name else None, is_low=True)
        _keep(row, is_header=True)
        above = None
    if own.groups or any(own.header):
        _add_row(table.add_row(), own.header, own.align, above, THIN, is_header=True)
        above = None
    for index, values in enumerate(own.rows, 1):
        if isinstance(values[0], Rule):
            above = THIN
        else:
            below = THICK if index == len(own.rows) else None
            _add_row(table.add_row(), values, own.align, above, below)
            above = None


def _add_row(
    row: "_Row",
    values: Sequence[str],
    align: str,
    top: int | None,
    bottom: int | None,
    is_header: bool = False,
) -> None:
    cells = row.cells
    is_low = is_header or any(isinstance(value, Number) for value in values)
    if isinstance(values[0], Heading):
        cells = (cells[0].merge(cells[-1]),)
    for index, (cell, value) in enumerate(zip(cells, values, strict=False)):
        _fill(cell, value, align if index else "left", top, bottom, is_low)
    _keep(row, is_header)


def _keep(row: "_Row", is_header: bool) -> None:
    """A row stays on one page, and a header is repeated on each."""
    from docx.oxml import OxmlElement

    for tag in ("w:cantSplit", "w:tblHeader")[: 1 + is_header]:
        row._tr.get_or_add_trPr().append(OxmlElement(tag))


def _fill(
    cell: "_Cell", text: str, align: str, top: int | None, bottom: int | None, is_low: bool
) -> None:
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn
    from docx.shared import Pt

    paragraph = cell.paragraphs[0]
    paragraph.alignment = getattr(WD_ALIGN_PARAGRAPH, align.upper())
    run = paragraph.add_run(typeset(text))
    if isinstance(text, Heading):
        run.italic = paragraph.paragraph_format.keep_with_next = True
        paragraph.paragraph_format.space_before = Pt(3)
    if isinstance(text, Detail):
        paragraph.paragraph_format.left_indent = Pt(SIZE)
    if top or bottom:
        borders = OxmlElement("w:tcBorders")
        for side, size in (("top", top), ("bottom", bottom)):
            if size:
                look = {qn("w:val"): "single", qn("w:sz"): str(size), qn("w:color"): "000000"}
                borders.append(OxmlElement(f"w:{side}", look))
        cell._tc.get_or_add_tcPr().append(borders)
    if is_low:
        cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
