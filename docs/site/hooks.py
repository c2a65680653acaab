"""What the site adds to plain Markdown: typeset mathematics, and a page for each notebook.

The mathematics becomes MathML as the site is built, so that reading it needs no script or network.
"""

import html
import json
import posixpath
import re

from latex2mathml.converter import convert
from mkdocs.structure.files import File

MATH_FENCE = re.compile(r"^```math\n(.*?)```$", re.DOTALL | re.MULTILINE)
MARKED_MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _output(output):
    if picture := output.get("data", {}).get("image/png"):
        return f"![A figure from the code above](data:image/png;base64,{''.join(picture).strip()})"
    return f"```text\n{''.join(output['text'])}```"


def _page(notebook):
    parts = []
    for cell in json.loads(notebook.content_string)["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "code":
            parts += [f"```python\n{source}\n```"] * bool(source) + list(
                map(_output, cell["outputs"])
            )
        elif source != "*Your answer.*":
            parts.append(source)
    link = f"[Download the notebook]({posixpath.basename(notebook.src_uri)})"
    return "\n\n".join(parts).replace("\n\n", f"\n\n{link}\n\n", 1)


def on_files(files, config):
    for notebook in [own for own in files if own.src_uri.endswith(".ipynb")]:
        name = notebook.src_uri.removesuffix("ipynb") + "md"
        files.append(File.generated(config, name, content=_page(notebook)))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "concepts.md":
        # A search for a term should find its definition first.
        page.meta["search"] = {"boost": 10}
    if page.file.src_uri in ("validation/size.md", "validation/designs.md"):
        # Their tables need the room.
        page.meta["hide"] = ["toc"]
    return MATH_FENCE.sub(lambda fence: f"$$\n{fence[1]}$$", markdown)


def _typeset(marked):
    display = "block" if marked[1] == "div" else "inline"
    found = convert(html.unescape(marked[2]), display=display)
    # The converter takes these operators for letters, which get no space around them.
    found = found.replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")
    return re.sub(r"<mi>(log|exp)</mi>", r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', found)


def on_page_content(content, **_):
    return MARKED_MATH.sub(_typeset, content)
