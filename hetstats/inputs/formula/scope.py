"""Where names come from: the data first, then the caller, as in R."""

import ast
import builtins
import re
import sys
import traceback
from collections.abc import Mapping
from itertools import dropwhile
from types import ModuleType
from typing import Any

import pandas as pd
from patsy import EvalEnvironment

from hetstats import limits
from hetstats.errors import DataError, FormulaError, check_count, is_ours, listing, suggestion
from hetstats.inputs.formula.expressions import Constants, Expression, Logic
from hetstats.inputs.formula.syntax import STRING, from_r
from hetstats.inputs.formula.transforms import FUNCTIONS
from hetstats.inputs.frames.tables import aligned, as_column, frame_column, is_dask, is_vector
from hetstats.typing import EvalEnv

LOGICAL = re.compile(rf"{STRING}|&&?|\|\|?")
QUOTED = re.compile(rf"\bQ\(({STRING})\)")
SPLINES = ("bs", "cr", "cc")
IN_PLACE_OF = {
    "Surv": " Put the time on the left, and pass the flag as DistributionTest's event=.",
    "ns": " For a natural spline write cr(x, df=4).",
    "cut": " Write pd.cut(x, [0, 30, 60]).",
    "offset": " Subtract it from the outcome: I(y - x).",
    "relevel": " Write C(g, Treatment('level')).",
    "c": " Write a list in square brackets.",
}


def caller_namespace(eval_env: EvalEnv) -> Mapping[str, Any]:
    """The names seen by the code that called hetstats, or those that ``eval_env`` gives."""
    if isinstance(eval_env, EvalEnvironment):
        return eval_env.namespace
    if isinstance(eval_env, Mapping):
        return eval_env
    stack = [frame for frame, _ in traceback.walk_stack(sys._getframe())]
    stack = list(dropwhile(is_ours, stack))
    depth = check_count("eval_env", eval_env, -1, len(stack) - 1)
    return {} if depth < 0 else {**stack[depth].f_globals, **stack[depth].f_locals}


class Scope:
    """Compiles expressions, and collects the columns from outside the frame that they use."""

    def __init__(self, frame: Any, namespace: Mapping[str, Any]) -> None:
        self.frame, self.namespace = frame, namespace
        self.names: list[str] = [] if frame is None else list(frame.columns)
        self.outside: dict[str, Any] = {}
        self.index = frame.index if isinstance(frame, pd.DataFrame) else None

    @property
    def is_partitioned(self) -> bool:
        return is_dask(self.frame)

    def role(self, role: str, value: Any) -> Expression:
        """The expression for an argument that takes a column name, an expression or an array."""
        if isinstance(value, str):
            if value not in self.names and role in ("cluster", "weights"):
                value = value.strip().removeprefix("~").strip()  # as fixest and survey write them
            if value in self.names:
                return Expression.of_column(value)
            expression = self.compile(from_r(value, self.names))
            if role == "cluster" and re.fullmatch(r"_0( [+*] _\d+)+", expression.code):
                raise DataError(
                    f"cluster={value!r} names several columns, and clustering is one-way. Pass "
                    "the coarser one, or a column that labels their combinations."
                )
            return expression
        if not is_vector(value):
            raise DataError(f"{role}={value!r} must be a column name, an expression or an array.")
        name = getattr(value, "name", None)
        label = name if isinstance(name, str) and name else role
        self.adopt(f"{role}=", value)
        return Expression.of_column(f"{role}=", label)

    def adopt(self, name: str, values: Any) -> None:
        """Add a column from outside the frame."""
        if self.is_partitioned or is_dask(values):
            raise DataError(f"With Dask data, {name} must name a column of the frame.")
        if self.index is None:
            labelled = isinstance(values, pd.Series | pd.DataFrame)
            self.index = values.index if labelled else pd.RangeIndex(len(values))
        values = aligned(values, self.index, name)
        if len(values) != len(self.index):
            raise DataError(
                f"{name} has {len(values):,} values, but the data has {len(self.index):,} rows."
            )
        self.outside[name] = as_column(values, name)

    def column(self, name: str) -> Any:
        return self.outside[name] if name in self.outside else frame_column(self.frame, name)

    def compile(self, code: str) -> Expression:
        """The expression for some Python code."""
        label = QUOTED.sub(lambda match: ast.literal_eval(match.group(1)), code)
        # R's & and | bind more loosely than comparisons, as Python's `and` and `or` do.
        words = {"&": " and ", "|": " or "}
        logical = LOGICAL.sub(lambda match: words.get(match.group()[0], match.group()), code)
        try:
            tree = ast.parse(logical.strip(), mode="eval")
        except (SyntaxError, ValueError):
            raise FormulaError(
                f"{label!r} is not a column or a valid expression.{suggestion(label, self.names)} "
                "Put a name with spaces or symbols in backticks, compare with ==, and write "
                "`g in [...]` for %in%."
            ) from None
        binder = _Binder(self)
        bound = ast.unparse(Logic().visit(binder.visit(tree)))
        if not binder.variables:
            raise FormulaError(
                f"{label} is not a column of the data, or a variable with a value for each row."
                + suggestion(label, self.names)
            )
        as_labels = frozenset(binder.variables) - binder.as_numbers
        variables = tuple(binder.variables)
        return Expression(label, bound, variables, binder.constants, as_labels, binder.stateful)

    def is_variable(self, name: str) -> bool:
        """Whether a name stands for a value in each row; if it is the caller's, adopt it."""
        if name in self.names or name in self.outside:
            return True
        value = self.namespace.get(name)
        if not is_vector(value):
            return False
        self.adopt(name, value)
        return True

    def unknown(self, name: str) -> FormulaError:
        visible = self.namespace.items() if isinstance(self.namespace, Mapping) else ()
        known = self.names or [key for key, value in visible if is_vector(value)]
        hint = suggestion(name, known) or (f" There are: {listing(known, 20)}." if known else "")
        return FormulaError(f"There is no column or variable named {name!r}.{hint}")


class _Binder(ast.NodeTransformer):
    """Numbers the variables of an expression, and gathers what else it names."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.variables: list[str] = []
        self.as_numbers: set[str] = set()
        self.constants = Constants()
        self.stateful = False
        self._as_labels = False
        self._local: set[str] = set()

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._local:
            return node
        if self.scope.is_variable(node.id):
            return self._variable(node.id)
        return self._constant(node)

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        self._local |= {argument.arg for argument in node.args.args}
        return self.generic_visit(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if node.attr in ("str", "isin", "map", "eq", "ne", "replace"):
            node.value = self._visit_as_labels(node.value)
            return node
        return self._frame_column(node, node.attr) or self.generic_visit(node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        key = node.slice.value if isinstance(node.slice, ast.Constant) else None
        return self._frame_column(node, key) or self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        with_text = any(_is_text(part) for part in [node.left, *node.comparators])
        node.left = self._visit_as_labels(node.left) if with_text else self.visit(node.left)
        node.comparators = [self._option(part) for part in node.comparators]
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = node.func.id if isinstance(node.func, ast.Name) else None
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            column = str(node.args[0].value)
            if not self.scope.is_variable(column):
                raise self.scope.unknown(column)
            return self._variable(column)
        node.func = self._function(node.func)
        first = self._visit_as_labels if name in ("C", "factor") else self._option
        node.args = [*map(first, node.args[:1]), *map(self._option, node.args[1:])]
        for keyword in node.keywords:
            keyword.value = self._option(keyword.value)
        if name in SPLINES:
            for size in node.args[1:2] + [k.value for k in node.keywords if k.arg == "df"]:
                value = self.constants.get(getattr(size, "id", ""), getattr(size, "value", None))
                if isinstance(value, int):
                    limits.check(value, limits.TERMS, f"terms in {name}()", "Lower its df.")
        return node

    def _option(self, node: ast.expr) -> ast.expr:
        """An argument that may be a short list of the caller's, such as knots or levels."""
        if isinstance(node, ast.Name) and node.id not in self.scope.names:
            value, index = self.scope.namespace.get(node.id), self.scope.index
            known = index is not None or self.scope.is_partitioned
            if known and is_vector(value) and (index is None or len(value) < len(index)):  # type: ignore[arg-type]
                return self._constant(node)
        return self.visit(node)

    def _function(self, node: ast.expr) -> ast.expr:
        if isinstance(node, ast.Name):
            own = self.scope.namespace.get(node.id)
            scalar_only = getattr(own, "__module__", None) == "math"
            reserved = node.id in ("C", "I", "factor") or scalar_only or not callable(own)
            if not (reserved and node.id in FUNCTIONS):
                if own is None and not hasattr(builtins, node.id):
                    hint = IN_PLACE_OF.get(node.id) or suggestion(node.id, FUNCTIONS)
                    raise FormulaError(f"There is no function named {node.id!r}.{hint}")
                self._constant(node)
            function = self.constants.get(node.id, FUNCTIONS.get(node.id))
            self.stateful |= hasattr(function, "__patsy_stateful_transform__")
            return node
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            # patsy sees a stateful transform only under a bare name, not as hetstats.powers.
            module = self.scope.namespace.get(node.value.id)
            function = getattr(module, node.attr, None) if isinstance(module, ModuleType) else None
            if hasattr(function, "__patsy_stateful_transform__"):
                self.constants[f"_{node.attr}"], self.stateful = function, True
                return ast.Name(f"_{node.attr}")
        return self.visit(node)

    def _frame_column(self, node: ast.Attribute | ast.Subscript, key: Any) -> ast.expr | None:
        """The variable for ``frame.x`` or ``frame["x"]``, where the frame is the caller's."""
        frame = self.scope.namespace.get(getattr(node.value, "id", ""))
        if not isinstance(frame, pd.DataFrame) or key not in frame.columns:
            return None
        self.scope.adopt(ast.unparse(node), frame[key])
        return self._variable(ast.unparse(node))

    def _visit_as_labels(self, node: ast.expr) -> ast.expr:
        self._as_labels = isinstance(node, ast.Name) or ast.unparse(node).startswith("Q(")
        node = self.visit(node)
        self._as_labels = False
        return node

    def _variable(self, name: str) -> ast.expr:
        if name not in self.variables:
            self.variables.append(name)
        if not self._as_labels:
            self.as_numbers.add(name)
        return ast.Name(f"_{self.variables.index(name)}")

    def _constant(self, node: ast.Name) -> ast.expr:
        if node.id in self.scope.namespace:
            if self.scope.namespace[node.id] is not FUNCTIONS.get(node.id):
                self.constants[node.id] = self.scope.namespace[node.id]
        elif node.id not in FUNCTIONS and not hasattr(builtins, node.id):
            raise self.scope.unknown(node.id)
        return node


def _is_text(node: ast.expr) -> bool:
    parts = node.elts if isinstance(node, ast.List | ast.Tuple) else [node]
    return any(isinstance(part, ast.Constant) and isinstance(part.value, str) for part in parts)
