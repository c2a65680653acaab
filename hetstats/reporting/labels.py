"""The user's labels for variables, in place of their names."""

import re
from collections.abc import Collection, Mapping

from hetstats.errors import DataError

POWERS = {"2": "²", "3": "³"}
# A colon that is in no brackets, and so joins the parts of a product.
PRODUCT = r":(?![^\[(]*[\])])"
# Text that is a level and holds no variable: in square brackets, in quotes, or as in "arm = b".
LEVEL = r"""\[.*?\](?![^:\[]*\])|(?<!\w)(?:'[^']*'|"[^"]*")|(?<= = )(?P<arms>.+?)(?= on |$)"""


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
