"""Makes each lab's two notebooks from its source: ``python -m tests.labs [name ...]``."""

import json
import os
import re
import sys
from pathlib import Path

LABS = Path(__file__).parent.parent / "docs" / "labs"
NAMES = sorted(path.stem for path in (LABS / "source").glob("*.md"))
SOLUTION = "### Solution\n"
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}


def _cells(text):
    """Each piece of prose and of code, as (type, source)."""
    pieces = enumerate(re.split(r"```python\n(.*?)```\n", text, flags=re.DOTALL))
    return [("code" if i % 2 else "markdown", own.strip()) for i, own in pieces if own.strip()]


def cells(name, solved):
    found = []
    text = (LABS / "source" / f"{name}.md").read_text(encoding="utf-8")
    for section in re.split(r"^(?=## )", text, flags=re.MULTILINE):
        question, heading, answer = section.partition(SOLUTION)
        found += _cells(question)
        if heading and solved:
            found += _cells(heading + answer)
        elif heading:
            found += [("code", "")] * ("```python" in answer) + [("markdown", "*Your answer.*")]
    return found


def path_of(name, solved):
    return (LABS / "solutions" if solved else LABS) / f"{name}.ipynb"


def stored(name, solved):
    return json.loads(path_of(name, solved).read_text(encoding="utf-8"))


def notebook(name, solved):
    from nbformat import v4

    make = {"code": v4.new_code_cell, "markdown": v4.new_markdown_cell}
    made = [make[kind](own, id=f"cell-{i}") for i, (kind, own) in enumerate(cells(name, solved))]
    return v4.new_notebook(cells=made, metadata={"kernelspec": KERNEL})


def executed(book):
    """The notebook, run in a kernel of its own. Warnings name local paths, and are dropped."""
    from nbclient import NotebookClient

    # A kernel shows figures only through its own backend.
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    NotebookClient(book, record_timing=False, coalesce_streams=True).execute(env=environment)
    book.metadata = {"kernelspec": KERNEL}
    for cell in book.cells:
        if cell.cell_type == "code":
            cell.outputs = [own for own in cell.outputs if own.get("name") != "stderr"]
    return book


def shown(book):
    """The words that each cell printed, and how many figures it drew."""
    outputs = [cell.get("outputs", []) for cell in book["cells"]]
    return [
        (
            "".join(line for one in own for line in one.get("text", "")).split(),
            sum("image/png" in one.get("data", {}) for one in own),
        )
        for own in outputs
    ]


if __name__ == "__main__":
    import nbformat

    for name in sys.argv[1:] or NAMES:
        nbformat.write(notebook(name, False), path_of(name, False))
        nbformat.write(executed(notebook(name, True)), path_of(name, True))
