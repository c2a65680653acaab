"""Rewriting the measured tables of a manual page, and leaving its prose alone."""

import re


def fill(path, tables):
    """Replace what stands between ``<!-- name -->`` and ``<!-- end -->`` for each named table."""
    text = path.read_text(encoding="utf-8")
    for name, table in tables.items():
        block = re.compile(rf"(<!-- {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
        start, end = block.search(text).span(1)[1], block.search(text).start(2)
        text = f"{text[:start]}\n{table}\n\n{text[end:]}"
    path.write_text(text, encoding="utf-8")
