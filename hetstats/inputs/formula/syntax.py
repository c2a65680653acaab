"""Formula text: R's habits, and the terms that a formula stands for."""

import keyword
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from patsy import PatsyError
from patsy.parse_formula import parse_formula

from hetstats import limits
from hetstats.errors import FormulaError, Note

Term = tuple[str, ...]

STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
TOKEN = re.compile(rf"{STRING}|`[^`]*`|(?<![\w.)\]])[^\W\d][\w.]*|\^|!(?!=)|\s+")
DOT = re.compile(rf"""{STRING}|(?<![\w.)\]'"])\.(?![\w.])""")
R_FUNCTIONS = {"as.factor": "factor", "as.numeric": "as_numeric", "as.integer": "as_numeric"}
EVERYTHING = "__all_other_columns__"


def quoted(name: str) -> str:
    """The code that stands for a column, whatever its name."""
    plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if plain else f"Q({name!r})"


def from_r(text: str, columns: Collection[str]) -> str:
    """Python for R's backticks, ``^``, ``!`` and dotted names, and for keywords as columns."""

    def translate(match: re.Match[str]) -> str:
        token = match.group()
        if token.startswith("`"):
            return quoted(token[1:-1])
        if token.isspace():
            return " "
        if token in columns and token[0] not in "'\"^!" and token not in ("and", "or", "not"):
            return quoted(token)
        return {"^": "**", "!": " not ", **R_FUNCTIONS}.get(token, token)

    return TOKEN.sub(translate, text).strip()


@dataclass
class Terms:
    """Reads the right-hand side of a formula: patsy's grammar, with the work bounded.

    ``others`` are the columns that ``.`` stands for.
    """

    others: Sequence[str] | None
    notes: list[Note] = field(default_factory=list)

    def read(self, node: Any) -> list[Term]:
        """The terms of a node of patsy's parse tree, without the intercept."""
        # A long sum is a deep tree: walk down its left side, to stay clear of the recursion limit.
        steps = []
        while node.type in ("+", "-") and len(node.args) == 2:
            steps.append((node.type, node.args[1]))
            node = node.args[0]
        terms = _distinct(self._operand(node))
        for operator, operand in reversed(steps):
            if operator == "-" and operand.type == "ONE":
                raise _no_intercept()
            for key, term in _distinct(self.read(operand)).items():
                if operator == "+":
                    terms.setdefault(key, term)
                else:
                    terms.pop(key, None)
        _check_size(len(terms))
        return list(terms.values())

    def _operand(self, node: Any) -> list[Term]:
        if node.type == "ONE":
            return []
        if node.type in ("ZERO", "-"):
            raise _no_intercept()
        if node.type == "PYTHON_EXPR":
            return self._factor(node.token.extra)
        if node.type in ("NUMBER", "~"):
            raise FormulaError("A formula has one ~ and no bare numbers; put arithmetic in I().")
        left = self.read(node.args[0])
        if node.type == "+":
            return left
        if node.type == "**":
            return self._power(left, node.args[1])
        right = self.read(node.args[1])
        if node.type == "/":
            return left + _interact([tuple(dict.fromkeys(sum(left, ())))], right)
        return (left + right if node.type == "*" else []) + _interact(left, right)

    def _factor(self, code: str) -> list[Term]:
        if code != EVERYTHING:
            return [(code,)]
        if self.others is None:
            raise FormulaError("The . in a formula stands for the columns of data; pass data.")
        return [(quoted(name),) for name in self.others]

    def _power(self, base: list[Term], exponent: Any) -> list[Term]:
        power = {"ONE": "1", "NUMBER": exponent.token and exponent.token.extra}.get(exponent.type)
        if not power or not power.isdigit():
            raise FormulaError("A power of terms needs a whole number; for arithmetic use I().")
        if len(base) == 1:
            name = ":".join(base[0])
            self.notes.append(
                Note(
                    f"In a formula {name}**{power} means just {name}. "
                    f"For the power write I({name}**{power}).",
                    doubt=True,
                )
            )
        terms = base
        for _ in range(min(int(power), len(base)) - 1):
            terms = list(_distinct(terms + _interact(terms, base)).values())
            _check_size(len(terms))
        return terms


def _distinct(terms: Iterable[Term]) -> dict[frozenset[str], Term]:
    result: dict[frozenset[str], Term] = {}
    for term in terms:
        result.setdefault(frozenset(term), term)
    return result


def _interact(left: list[Term], right: list[Term]) -> list[Term]:
    _check_size(max(len(left), len(right), len(left) * len(right) // 50))
    return [tuple(dict.fromkeys(first + second)) for first in left for second in right]


def _check_size(count: int) -> None:
    limits.check(count, limits.TERMS, "terms in the formula", "Use fewer interactions.")


def _no_intercept() -> FormulaError:
    return FormulaError(
        "The formula removes the intercept, and these tests need it: take out the '- 1' or '+ 0'."
    )


def parse(text: Any, columns: Collection[str]) -> tuple[str | None, Any]:
    """The code of a formula's outcome (None if it has none), and the tree of its right side."""
    if not isinstance(text, str):
        raise FormulaError(f'A formula is text such as "y ~ x1 + x2", not a {type(text).__name__}.')
    code = DOT.sub(lambda m: EVERYTHING if m.group() == "." else m.group(), from_r(text, columns))
    try:
        tree = parse_formula(code)
    except (PatsyError, SyntaxError, AssertionError, ValueError) as error:
        reason = getattr(error, "message", "it is not valid Python")
        raise FormulaError(f"Cannot read the formula {text!r}: {reason}.") from None
    if len(tree.args) == 1:
        return None, tree.args[0]
    if tree.args[0].type != "PYTHON_EXPR":
        raise FormulaError(
            f"The left side of {text!r} must be one outcome; put arithmetic in I(), as in "
            "I(after - before)."
        )
    return tree.args[0].token.extra, tree.args[1]
