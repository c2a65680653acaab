import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from hetstats import HetTest
from hetstats.errors import optional_import
from tests.manual import PAGES, ROOT, with_fresh_output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    assert with_fresh_output(page, tmp_path).split() == text.split()
    for figure in re.findall(r"!\[.*?\]\((.*?)\)", text):
        is_drawn_here = "/" not in figure
        assert (page.parent / figure).exists() and (tmp_path / figure).exists() == is_drawn_here


def test_no_line_of_code_runs_out_of_its_box():
    pages = (page.read_text(encoding="utf-8") for page in (ROOT / "docs").rglob("*.md"))
    blocks = (own for page in pages for own in re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    assert [line for block in blocks for line in block.splitlines() if len(line) > 84] == []


def test_the_readmes_five_designs_run():
    rng, row = np.random.default_rng(0), np.arange(1200)
    data = pd.DataFrame(rng.normal(size=(1200, 3)), columns=["y", "a", "b"])
    data = data.assign(state=row // 6, year=row % 6, score=rng.uniform(0, 100, 1200))
    data = data.assign(x=data.state % 7, w=data.year > data.state % 9)
    data["z"] = data.w ^ (rng.random(1200) < 0.2)
    code = re.search(r"```py\n(.*?)```", PAGES[0].read_text(encoding="utf-8"), re.DOTALL)[1]
    models = [eval(line, {"HetTest": HetTest, "data": data}) for line in code.splitlines()]
    assert [0 < own.fit(reps=0)["constant"].pvalue < 1 for own in models] == [True] * 5


def run(*arguments):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)


def test_the_quickstart_prints_both_summaries():
    printed = run(str(ROOT / "docs/examples/quickstart.py")).stdout
    assert printed.count("Null hypothesis") == 2 and "First stage" in printed


def test_importing_loads_nothing_heavy_or_optional():
    loaded = run("-c", "import sys, hetstats; print(*sys.modules)").stdout.split()
    assert not {"statsmodels", "scipy.stats", "matplotlib", "dask", "joblib", "tqdm"} & set(loaded)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install ".\[plot\]"'):
        optional_import("matplotlib.pyplot", "plot")
