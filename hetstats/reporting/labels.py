"""The user's labels for variables, in place of their names."""

import math
import re
from collections.abc import Collection, Iterable, Mapping

from hetstats.errors import DataError

POWERS = {"2": "²", "3": "³"}
# A colon that is in no brackets, and so joins the parts of a product.
PRODUCT = r":(?![^\[(]*[\])])"
# Text that is a level and holds no variable: in square brackets, in quotes, or as in "arm = b".
LEVEL = r"""\[.*?\](?![^:\[]*\])|(?<!\w)(?:'[^']*'|"[^"]*")|(?<= = )(?P<arms>.+?)(?= on |$)"""
# Single precision misses a decimal by up to this share of it, with its own printing included.
SINGLE_ROUNDING = 2e-7


def short_forms(levels: Iterable[object]) -> list[object]:
    """The levels with 0.2 for single precision's 0.19999999, unless two would then be one."""
    given = list(levels)
    short = list(map(_short, given))
    return short if len(set(short)) == len(set(given)) else given


def _short(level: object) -> object:
    if isinstance(level, tuple):
        return tuple(map(_short, level))
    if not isinstance(level, float):
        return level
    rounded = float(f"{level:.5g}")
    return rounded if math.isclose(rounded, level, rel_tol=SINGLE_ROUNDING) else level


class Labels:
    """Any name without a label stays, and a label for a name that does not appear is unused."""

    def __init__(self, labels: Mapping[str, str] | None) -> None:
        if not isinstance(labels, Mapping | None):
            raise DataError(
                "labels= takes a dict from names to labels, such as {'re78': 'Earnings'}, not a "
                f"{type(labels).__name__}."
            )
        self._labels = {str(name): str(label) for name, label in (labels or {}).items()}

    def __call__(self, *names: str) -> str:
        """The label of the first name that has one, or else the last name."""
        return next((self._labels[name] for name in names if name in self._labels), names[-1])

    def within(self, text: str) -> str:
        """A list of variables, or an expression, with each variable under its label."""
        if text in self._labels or not self._labels:
            return self(text)
        names = "|".join(map(re.escape, sorted(filter(None, self._labels), key=len, reverse=True)))
        return re.sub(rf"{LEVEL}|(?<![\w.])(?P<name>{names})(?![\w(.])", self._replaced, text)

    def _replaced(self, found: re.Match[str]) -> str:
        if found["arms"]:
            return self(found[0], ", ".join(map(self, found[0].split(", "))))
        return self(found[0]) if found["name"] else found[0]

    def level(self, variable: str, level: object) -> str:
        """A level, labelled as "married = 1" or by itself. Crossed levels are listed."""
        if isinstance(level, tuple) and str(level) not in self._labels:
            names = re.split(PRODUCT, variable)
            names = names if len(names) == len(level) else [variable] * len(level)
            return ", ".join(map(self.level, names, level))
        return self(f"{variable} = {level}", str(level))

    def levels(self, variable: str, levels: Collection[object]) -> list[str]:
        """All the levels of a variable: each under its label, or else in its short form."""
        plain = Labels(None)
        return [
            self.level(variable, short) if text == plain.level(variable, own) else text
            for own, short in zip(levels, short_forms(levels), strict=True)
            for text in [self.level(variable, own)]
        ]

    def term(self, name: str, variables: Collection[str]) -> str:
        """A term in these variables as a paper writes it: ``age^2:g[T.b]`` is "Age² × g = b"."""
        if name in self._labels or name in variables:
            return self.within(name)
        parts = []
        for part in re.split(PRODUCT, name.removesuffix(":Intercept")):
            found = re.fullmatch(r"(.*?)(?:\[(?:T\.)?(.*)\]|\^(\d+))?", part, re.DOTALL)
            assert found is not None
            variable, level, power = (part, None, None) if part in variables else found.groups()
            if variable not in variables:
                return name
            text = self.within(re.sub(r"^(?:C|factor)\((\w+)\)$", r"\1", self(variable)))
            text += f" = {level}" if level else POWERS.get(power, f"^{power}") if power else ""
            parts.append(self(part, text))
        return " × ".join(parts)
