"""The public names of a release, and their arguments.

Run as a module in a checkout of commit 0495215, it printed ``names_0_2.json``.
"""

import inspect
import json
import pkgutil
import re
from pathlib import Path

import hetstats

# The API page leaves these out.
HIDDEN = ("_", "add_", "with_rows")


def arguments(function):
    """Each parameter's name, whether it may go by position, and whether it has a default."""
    return [
        "*" * (own.kind is own.KEYWORD_ONLY) + own.name + "=" * (own.default is not own.empty)
        for own in inspect.signature(function).parameters.values()
        if own.name != "self" and own.kind not in (own.VAR_KEYWORD, own.VAR_POSITIONAL)
    ]


def _is_ours(owner):
    return owner.__module__.startswith("hetstats")


def _entries(path):
    found = pkgutil.resolve_name(path)
    # Results are made by fit(), so their constructors are not public.
    is_called = inspect.isfunction(found) or path.endswith("Test") or ".simulation." in path
    yield path, arguments(found) if is_called and path != "hetstats.simulation.Study" else None
    for owner in filter(_is_ours, found.__mro__) if inspect.isclass(found) else ():
        for name in (name for name in vars(owner) if not name.startswith(HIDDEN)):
            member = getattr(found, name)
            yield f"{path}.{name}", arguments(member) if inspect.isroutine(member) else None


def public(page):
    """Every name on an API page or exported by the package, with its arguments if it is called."""
    paths = re.findall(r"^::: (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    for module in (hetstats, hetstats.simulation):
        paths += [f"{module.__name__}.{name}" for name in module.__all__]
    aliases = [name for name in vars(hetstats.typing) if name[0].isupper() and not name.isupper()]
    imported = ("Any", "Hashable", "Literal", "Mapping", "Protocol", "Sequence", "TypeAlias")
    types = {f"hetstats.typing.{name}": None for name in aliases if name not in imported}
    return dict(entry for path in paths for entry in _entries(path)) | types


if __name__ == "__main__":
    found = public(Path("docs/api.md")).items()
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in found) + "\n}")
