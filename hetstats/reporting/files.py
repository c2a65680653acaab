"""Writing a report to a file, in the format that its suffix names."""

import html
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from hetstats.errors import DataError, listing, suggestion
from hetstats.reporting import latex, render, word
from hetstats.reporting.safe_writing import write_whole
from hetstats.reporting.tables import Report, one_line

FilePath: TypeAlias = str | os.PathLike[str]


def _web_page(report: Report) -> str:
    title = html.escape(one_line(report.title) or "Table")
    head = f'<head><meta charset="utf-8"/><title>{title}</title></head>'
    content = render.as_html(replace(report, for_paper=True))
    body = f'<body style="font-family:serif">\n{content}\n</body>'
    return f'<!DOCTYPE html>\n<html lang="en">\n{head}\n{body}\n</html>\n'


FORMATS: dict[str, Callable[[Report], str | bytes]] = {
    ".tex": lambda report: latex.as_latex(replace(report, for_paper=True)) + "\n",
    ".docx": word.as_word,
    ".html": _web_page,
    ".md": render.as_markdown,
    # Without the byte order mark, Excel reads UTF-8 as the local code page.
    ".csv": lambda report: render.as_csv(report).encode("utf-8-sig"),
    ".txt": lambda report: render.as_text(report) + "\n",
}


def as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be a file's name or a Path, not a {type(path).__name__}.")
    return Path(path).expanduser()


def write(report: Report, path: FilePath, caption: str | None, label: str | None) -> None:
    """The report in the format that the path's suffix names."""
    path = as_path(path)
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        raise DataError(
            f"{path.name!r} has no suffix that names a format; end it with one of "
            f"{listing(FORMATS)}.{suggestion(suffix, FORMATS)}"
        )
    if label is not None and suffix != ".tex":
        raise DataError(f"label= is a key for LaTeX, and a {suffix} file has none; leave it out.")
    title = report.title if caption is None else str(caption)
    label = latex.check_label(label) or report.label
    content = FORMATS[suffix](replace(report, title=title, label=label))
    write_whole(path, content if isinstance(content, bytes) else content.encode("utf-8"))
