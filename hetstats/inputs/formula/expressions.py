"""One piece of a formula, such as ``log(wage)`` or ``educ > 12``, and how it is evaluated."""

import ast
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment, EvalFactor, PatsyError

from hetstats.errors import DataError, FormulaError
from hetstats.inputs.formula.transforms import FUNCTIONS, Labelled
from hetstats.inputs.frames.tables import as_column, is_vector
from hetstats.inputs.frames.values import as_labels, take, tidy

Columns = Mapping[str, Any]


class Constants(dict[str, Any]):
    """The caller's functions and values that an expression uses. Lambdas and modules pickle too."""

    def __reduce__(self) -> tuple[Any, ...]:
        if not self:
            return Constants, ()
        import cloudpickle

        return _load_constants, (cloudpickle.dumps(dict(self)),)


def _load_constants(stored: bytes) -> Constants:
    return Constants(pickle.loads(stored))


@dataclass(frozen=True, eq=False)
class Expression:
    """Code in which the variables are ``_0``, ``_1`` and so on, so that no name can clash.

    ``as_labels`` are the variables that it uses only as labels. A ``stateful`` expression, such
    as ``center(x)``, learns from the rows it was fitted to.
    """

    label: str
    code: str
    variables: tuple[str, ...]
    constants: Constants = field(default_factory=Constants)
    as_labels: frozenset[str] = frozenset()
    stateful: bool = False

    @classmethod
    def of_column(cls, name: str, label: str | None = None) -> "Expression":
        return cls(label or name, "_0", (name,))

    @property
    def is_plain(self) -> bool:
        return self.code == "_0"

    def evaluate(self, columns: Columns, training: Columns | None = None) -> Any:
        """The value on tidy columns: a tidy column, a matrix, or a ``Labelled`` column."""
        if self.is_plain:
            return columns[self.variables[0]]
        try:
            with np.errstate(all="ignore"):
                value = self._run(columns, columns if training is None else training)
        except (DataError, MemoryError):
            raise
        except Exception as error:
            cause = error.__cause__ if isinstance(error, PatsyError) and error.__cause__ else error
            if isinstance(cause, DataError):
                raise cause from None
            raise FormulaError(
                f"Cannot evaluate {self.label}: {type(cause).__name__}: {cause}. Check its "
                "arguments, and that arithmetic is done on numbers, not on labels or dates."
            ) from cause
        values = value.values if isinstance(value, Labelled) else value
        n_rows = len(columns[self.variables[0]])
        if not is_vector(values) or len(values) != n_rows:
            raise FormulaError(f"{self.label} does not give one value for each of {n_rows:,} rows.")
        column = as_column(values, self.label)
        if not isinstance(value, Labelled):
            return tidy(column, self.label, keep_labels=True)[0]
        if isinstance(column, np.ndarray):
            raise FormulaError(f"{self.label} takes one column of labels, not a matrix.")
        return Labelled(as_labels(column, self.label), value.contrast, value.levels)

    def check_row_by_row(self, columns: Columns, purpose: str) -> None:
        """Refuse an expression such as ``x - x.mean()``, whose value depends on the other rows."""
        n_rows = len(columns[self.variables[0]])
        if self.is_plain or n_rows < 2:
            return
        whole = _bare(self.evaluate(columns))
        for rows in (np.arange(min(n_rows // 2, 7)), np.array([n_rows - 1])):
            few = {name: take(columns[name], rows) for name in self.variables}
            try:
                alone, among = _bare(self.evaluate(few, columns)), take(whole, rows)
                numeric = np.asarray(among).dtype.kind == "f"
                same = np.allclose(alone, among) if numeric else list(alone) == list(among)
            except (TypeError, ValueError):
                same = False
            if not same:
                raise FormulaError(
                    f"{self.label} depends on all the rows at once, so it cannot be used "
                    f"{purpose}. Compute it as a column first."
                )

    def _run(self, columns: Columns, training: Columns) -> Any:
        def named(source: Columns) -> dict[str, Any]:
            return {f"_{index}": source[name] for index, name in enumerate(self.variables)}

        environment = EvalEnvironment([self.constants, FUNCTIONS])
        if not self.stateful:
            return environment.eval(self.code, inner_namespace=named(columns))
        factor, state = EvalFactor(self.code), dict[str, Any]()
        for step in range(factor.memorize_passes_needed(state, environment)):
            factor.memorize_chunk(state, step, named(training))
            factor.memorize_finish(state, step)
        return factor.eval(state, named(columns))


def _bare(value: Any) -> pd.Series:
    return value.values if isinstance(value, Labelled) else value


class Logic(ast.NodeTransformer):
    """Makes ``and``, ``or``, ``not``, ``~``, ``in`` and ``a < x < b`` work on whole columns."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        return _fold("logical_and" if isinstance(node.op, ast.And) else "logical_or", node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        negates = isinstance(node.op, ast.Not | ast.Invert)
        return _numpy("logical_not", node.operand) if negates else node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        pairs = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
        return _fold("logical_and", [_compare(*pair) for pair in pairs])


def _compare(left: ast.expr, operator: ast.cmpop, right: ast.expr) -> ast.expr:
    if isinstance(operator, ast.In | ast.NotIn):
        found = _numpy("isin", left, right)
        return found if isinstance(operator, ast.In) else _numpy("logical_not", found)
    return ast.Compare(left, [operator], [right])


def _numpy(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Attribute(ast.Name("_logic"), function), list(arguments), [])


def _fold(function: str, operands: list[ast.expr]) -> ast.expr:
    first, *rest = operands
    return _numpy(function, first, _fold(function, rest)) if rest else first
