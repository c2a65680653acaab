import re
import subprocess
import sys

import pytest

from hetstats.errors import optional_import
from tests.manual import PAGES, ROOT, with_fresh_output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    assert with_fresh_output(page, tmp_path).split() == text.split()
    for figure in re.findall(r"!\[.*?\]\((.*?)\)", text):
        assert (tmp_path / figure).exists() and (page.parent / figure).exists()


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
