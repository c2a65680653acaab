"""Rewriting the measured tables of a manual page, and leaving its prose alone."""

import re
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def holding(name):
    """The page of the validation that has this table."""
    pages = [DOCS / "validation.md", *(DOCS / "validation").glob("*.md")]
    (page,) = (own for own in pages if f"<!-- {name} -->" in own.read_text(encoding="utf-8"))
    return page


def read(name):
    """A table's header and rows, as text."""
    text = holding(name).read_text(encoding="utf-8").split(f"<!-- {name} -->")[1]
    lines = text.split("<!-- end -->")[0].strip().splitlines()
    header, _, *rows = (line[2:-2].split(" | ") for line in lines)
    return header, rows


def fill(path, tables):
    """Replace what stands between ``<!-- name -->`` and ``<!-- end -->`` for each named table."""
    text = path.read_text(encoding="utf-8")
    for name, table in tables.items():
        block = re.compile(rf"<!-- {re.escape(name)} -->\n(.*?)<!-- end -->", re.DOTALL)
        start, end = block.search(text).span(1)
        text = f"{text[:start]}\n{table}\n\n{text[end:]}"
    path.write_text(text, encoding="utf-8")


def table(header, rows):
    def line(cells):
        return (
            "| " + " | ".join(f"{c:.1f}" if isinstance(c, float) else str(c) for c in cells) + " |"
        )

    return "\n".join([line(header), "| --- |" + " --: |" * (len(header) - 1), *map(line, rows)])
