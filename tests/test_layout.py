"""Data flows one way: the rule of docs/architecture.md."""

import ast
import pickle
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import hetstats
from hetstats import RandomizationTest
from tests.helpers import each_test, people, quickly

PACKAGE = Path(hetstats.__file__).parent
MODULES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
BASE = {"errors", "limits", "linalg", "threads", "typing"}
# Each layer may import those before it, but the first three stand side by side.
LAYERS = ["inputs", "estimation", "reporting", "publishing", "nuisance", "designs", "questions"]
LAYERS += ["series", "results", "replication", "models", "simulation", "aliases"]
MAY_IMPORT = dict.fromkeys([*BASE, *LAYERS[:3]], BASE) | {
    layer: BASE | set(LAYERS[:place]) for place, layer in enumerate(LAYERS) if place > 2
}
for layer in ("nuisance", "designs", "questions", "series"):
    MAY_IMPORT[layer] -= {"reporting", "publishing"}
FOLDERS = {path.parts[:2] for path in MODULES if len(path.parts) == 3}
# The folders of estimation that several tests share, and the one test that builds on another.
SHARED, MAY_IMPORT_FOLDER = {"fixed_effects", "smoothing"}, {("variance", "series")}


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
            assert name[1] in SHARED or (folder[1], name[1]) in MAY_IMPORT_FOLDER, name
        assert folder != ("inputs", "frames"), name


@pytest.mark.parametrize("path", [m for m in MODULES if m.parts[0] == "results"], ids=str)
def test_a_result_never_calls_its_model(path):
    """``sensitivity()`` alone fits again, through ``Refit``, the one holder of a model."""
    tree = ast.parse((PACKAGE / path).read_text(encoding="utf-8"))
    owners = [ast.unparse(node.value) for node in nodes(tree) if isinstance(node, ast.Attribute)]
    touches = bool({"model", "self.model", "self._model"} & set(owners))
    assert touches == (path.name == "refits.py")


def test_no_module_imports_itself_by_way_of_others():
    modules = {path.with_suffix("").parts: path for path in MODULES}
    graph = {
        own: {name if name in modules else name[:-1] for name in imported(path)}
        for own, path in modules.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) >= len(modules)


@each_test
@pytest.mark.parametrize("adjustment", ["auto", "smooth"])
def test_a_result_stores_nothing_that_leads_back_to_the_models(test, adjustment):
    options = quickly(test) | ({} if test is RandomizationTest else {"adjustment": adjustment})
    res = test.from_formula("y ~ x1 + x2", people(), treat="w").fit(**options)
    stored = {name: own for name, own in vars(res).items() if name not in ("model", "_refit")}
    assert (
        b"hetstats.designs" in (found := pickle.dumps(stored)) and b"hetstats.models" not in found
    )


def test_no_folder_is_a_pile():
    assert max(Counter(path.parent for path in MODULES).values()) < 25


def test_no_two_classes_or_constants_share_a_name():
    names = Counter()
    for path in MODULES:
        own = set()
        for node in ast.parse((PACKAGE / path).read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ClassDef):
                own.add(node.name)
            elif isinstance(node, ast.Assign | ast.AnnAssign) and "TypeVar" not in ast.unparse(
                node
            ):
                found = (leaf for leaf in ast.walk(node) if isinstance(leaf, ast.Name))
                own |= {leaf.id for leaf in found if isinstance(leaf.ctx, ast.Store)}
        names.update(name for name in own if name[0].isupper())
    assert [name for name, count in names.items() if count > 1] == []
