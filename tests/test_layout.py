"""Data flows one way: the rule of docs/architecture.md."""

import ast
from pathlib import Path

import pytest

import hetstats

PACKAGE = Path(hetstats.__file__).parent
MODULES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
BASE = {"errors", "limits", "linalg", "threads", "typing"}
MAY_IMPORT = {
    **dict.fromkeys([*BASE, "inputs", "estimation", "reporting"], BASE),
    "adjustment": BASE | {"inputs", "estimation"},
    "results": BASE | {"inputs", "estimation", "reporting", "adjustment"},
    "replication": BASE | {"estimation", "results"},
    "models": BASE | {"inputs", "estimation", "adjustment", "results", "replication"},
    "simulation": BASE | {"estimation", "reporting", "results", "replication", "models"},
}
FOLDERS = {path.parts[:2] for path in MODULES if len(path.parts) == 3}
MAY_IMPORT_FOLDER = {("variance", "series"), ("formula", "frames")}


def nodes(tree):
    """All but what only a type checker sees."""
    for node in ast.iter_child_nodes(tree):
        if not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            yield node
            yield from nodes(node)


def imported(path):
    """What a module takes from the package, as tuples of names below it."""
    names = []
    for node in nodes(ast.parse((PACKAGE / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    return [tuple(name.split(".")[1:]) for name in names if name.startswith("hetstats.")]


@pytest.mark.parametrize("path", [m for m in MODULES if m != Path("__init__.py")], ids=str)
def test_nothing_points_back(path):
    layer, folder = path.with_suffix("").parts[0], path.parts[:2]
    for name in imported(path):
        assert name[0] in {layer, *MAY_IMPORT[layer]}, name
        if name[0] != layer or name[:2] == folder:
            continue
        if layer == "estimation" and name[:2] in FOLDERS:
            assert (folder[1], name[1]) in MAY_IMPORT_FOLDER, name
        assert folder != ("inputs", "frames"), name


@pytest.mark.parametrize("path", [m for m in MODULES if m.parts[0] == "results"], ids=str)
def test_a_result_never_calls_its_model(path):
    """``sensitivity()`` alone fits again, through ``Refit``, the one holder of a model."""
    tree = ast.parse((PACKAGE / path).read_text(encoding="utf-8"))
    owners = [ast.unparse(node.value) for node in nodes(tree) if isinstance(node, ast.Attribute)]
    touches = bool({"model", "self.model", "self._model"} & set(owners))
    assert touches == (path.name == "refits.py")
