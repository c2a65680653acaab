"""What help(), an editor and a type checker see."""

import inspect
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import hetstats
from hetstats import DataError
from tests.helpers import each_test, people


def described(docstring):
    """The parameters that a numpydoc docstring names and then says something about."""
    entries = re.findall(r"^(\w[\w, ]*) : .*\n {4}\S", inspect.cleandoc(docstring), re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


@each_test
def test_every_option_is_spelt_out_typed_and_described(test):
    for call in (test, test.from_formula, test.fit):
        parameters = [p for p in inspect.signature(call).parameters.values() if p.name != "self"]
        assert {p.name for p in parameters} == described(call.__doc__)
        for parameter in parameters:
            assert parameter.annotation is not parameter.empty
            assert "typing.Any" not in str(parameter.annotation)


@each_test
def test_both_ways_in_take_the_same_options(test):
    arrays, formula = (dict(inspect.signature(c).parameters) for c in (test, test.from_formula))
    assert list(arrays)[3:] == list(formula)[3:-1]
    assert all(arrays[name] == formula[name] for name in list(arrays)[3:])


@each_test
def test_a_misplaced_or_misspelt_option_is_named(test):
    data = people()
    with pytest.raises(DataError, match="Did you mean 'cluster'"):
        test(data.y, data.x1, data.w, clustr=data.site)
    with pytest.raises(DataError, match="cluster= is an option of .from_formula"):
        test(data.y, data.x1, data.w).fit(cluster=data.site)


@each_test
def test_the_results_class_is_exported(test):
    results = inspect.signature(test.fit).return_annotation
    assert getattr(hetstats, results.__name__) is results and results.__name__ in hetstats.__all__


SCRIPT = """\
import numpy as np
from hetstats import HetTest
data = {"y": np.zeros(9)}
res = HetTest.from_formula("y ~ x", data, treat="w", cluster="id", degree=2).fit(cov_type="HC1")
p: float = res["constant"].pvalue + HetTest(np.zeros(9), [[1.0]], [0, 1]).fit(reps="auto").nobs
HetTest.from_formula("y ~ x", data, treat="w", clustr="id")
HetTest.from_formula("y ~ x", data, treat="w").fit(cov_type="HC9")
HetTest.from_formula("y ~ x", data, treat="w", missing="skip")
HetTest.from_formula("y ~ x", data, treat="w", weights=3)
"""


@pytest.mark.slow
def test_mypy_finds_the_typos_in_a_users_script_and_nothing_else(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "-m", "mypy", str(tmp_path / "script.py")]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parent.parent)
    assert re.findall(r"script.py:(\d+): error", done.stdout) == ["6", "7", "8", "9"], done.stdout


def api():
    """Every class, function and method that the API page shows."""
    page = (Path(__file__).parent.parent / "docs/api.md").read_text(encoding="utf-8")
    found = [pkgutil.resolve_name(name) for name in re.findall(r"^::: (.*)", page, re.MULTILINE)]
    bare = map(
        pkgutil.resolve_name,
        re.findall(r"^::: (.*)\n(?: .*\n)* +members: false", page, re.MULTILINE),
    )
    without_members = set(bare)
    found += [getattr(hetstats.simulation, name) for name in hetstats.simulation.__all__]
    for own in filter(callable, found):
        yield own
        members = vars(own).items() if inspect.isclass(own) and own not in without_members else ()
        for name, member in members:
            if (
                inspect.isroutine(member)
                and name[0] != "_"
                and not name.startswith(("add_", "with_rows"))
            ):
                yield getattr(own, name)


def test_no_parameter_or_attribute_on_the_api_page_lacks_a_description():
    lacking = {}
    for own in api():
        text = inspect.getdoc(own) or ""
        names = set(re.findall(r"^(\w[\w, ]*) : .*$(?!\n {4}\S)", text, re.MULTILINE))
        if not inspect.isclass(own):
            parameters = inspect.signature(own).parameters.values()
            named = {p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
            names |= named - {"self"} - described(text)
        if names:
            lacking[own.__qualname__] = sorted(names)
    assert lacking == {}
