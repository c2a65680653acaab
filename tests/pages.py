"""Rewriting the measured tables of a manual page, and leaving its prose alone."""

import re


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
