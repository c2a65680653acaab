"""Runs the manual's examples. ``python -m tests.manual [page ...]`` rewrites output and figures.

A page's ``python`` blocks run in order in one namespace. What a block prints stands in the
``text`` block that follows it.
"""

import contextlib
import io
import os
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

from hetstats import HetStatsWarning

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n.*?```\n)?", re.DOTALL)


def with_fresh_output(page, folder):
    """The page's text, with each example's output as it is now. Files are written to the folder."""
    from matplotlib import pyplot

    namespace = {"__name__": "__main__"}

    def run(example):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example.group(1), page.name, "exec"), namespace)
        lines = "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())
        return f"```python\n{example.group(1)}```\n" + (f"\n```text\n{lines}```\n" if lines else "")

    start = Path.cwd()
    try:
        os.chdir(folder)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HetStatsWarning)
            return EXAMPLE.sub(run, page.read_text(encoding="utf-8"))
    finally:
        os.chdir(start)
        pyplot.close("all")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder:
            page.write_text(with_fresh_output(page, folder), encoding="utf-8")
            for figure in Path(folder).glob("*.png"):
                shutil.copy(figure, page.parent)
