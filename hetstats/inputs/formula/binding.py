"""From the syntax tree of an expression to code that runs on whole columns."""

import ast
import builtins
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Protocol

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.errors import FormulaError, suggestion
from hetstats.inputs.formula.expressions import Constants, Expression, Reach
from hetstats.inputs.formula.functions import BUILT_IN, FUNCTIONS, IN_PLACE_OF
from hetstats.inputs.formula.syntax import shortened
from hetstats.inputs.frames.columns import Given, detached

SPLINES = ("bs", "cr", "cc")
# A function of the caller's does not replace these, as it does the rest of the table.
RESERVED = ("C", "I", "factor", "_cross")
# Methods of a Series that take its values as labels, and those that compare them.
LABEL_METHODS = ("str", "isin", "map", "eq", "ne", "replace")
COMPARISONS = ("eq", "ne", "lt", "le", "gt", "ge", "between", "isin")
# Functions and methods of Python, numpy and pandas that read a whole column.
SUMMARIES = frozenset(
    {"mean", "median", "mode", "std", "var", "min", "max", "sum", "prod", "average", "len"}
    | {"quantile", "percentile", "nunique", "rank", "argsort", "qcut", "groupby", "value_counts"}
    | {"cumsum", "cumprod", "cummax", "cummin", "shift", "diff", "rolling", "duplicated"}
    | {"nanmean", "nanmedian", "nanstd", "nanmin", "nanmax", "nanquantile", "nanpercentile"}
)


class Names(Protocol):
    """What the binder asks of a scope."""

    names: list[str]
    namespace: Mapping[str, Given]

    def is_variable(self, name: str) -> bool: ...

    def is_short_list(self, name: str) -> bool: ...

    def adopt(self, name: str, values: Given) -> None: ...

    def unknown(self, name: str) -> FormulaError: ...


@dataclass(frozen=True)
class _Context:
    """Where in an expression a node stands.

    ``stored``: numbers keep their own dtype, because a cutoff is applied to them.
    ``foreign``: inside a call to numpy, pandas or the caller, where NaN compares as false.
    ``local``: the names that a lambda or a comprehension binds.
    """

    stored: bool = False
    foreign: bool = False
    local: frozenset[str] = frozenset()


def bind(code: ast.expr, label: str, scope: Names) -> Expression:
    """The expression for a syntax tree. It has no variables if the tree names none."""
    binder = _Binder(scope, label)
    bound = ast.unparse(binder.visit(code))
    as_labels = frozenset(binder.variables) - binder.as_numbers
    variables = tuple(binder.variables)
    return Expression(
        label, bound, variables, binder.constants, as_labels, binder.stateful, binder.reach
    )


class _Binder(ast.NodeTransformer):
    """Numbers the variables, gathers what else is named, and turns operators into calls."""

    def __init__(self, scope: Names, label: str) -> None:
        self.scope, self.label = scope, label
        self.variables: list[str] = []
        self.as_numbers: set[str] = set()
        self.constants = Constants()
        self.stateful = False
        self.reach = Reach.ROW
        self._context = _Context()
        self._uses = 0

    @contextmanager
    def _within(self, context: _Context) -> Iterator[None]:
        outer, self._context = self._context, context
        yield
        self._context = outer

    def _reaches(self, reach: Reach) -> None:
        self.reach = max(self.reach, reach)

    # Names

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._context.local:
            return node
        return self._column(node) or self._constant(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if column := self._column(node):
            return column
        uses, stored = self._uses, self._context.stored or node.attr in COMPARISONS
        with self._within(replace(self._context, stored=stored, foreign=True)):
            visit = self._labels if node.attr in LABEL_METHODS else self.visit
            node.value = visit(node.value)
        if self._uses > uses:
            self._reaches(Reach.UNKNOWN)
        return node

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        if column := self._column(node):
            return column
        self._reaches(Reach.UNKNOWN)
        with self._within(replace(self._context, foreign=True)):
            return self.generic_visit(node)

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        return self._with_locals(node, {argument.arg for argument in node.args.args})

    def visit_ListComp(self, node: ast.ListComp | ast.GeneratorExp | ast.SetComp) -> ast.AST:
        targets = [part for loop in node.generators for part in ast.walk(loop.target)]
        return self._with_locals(node, {part.id for part in targets if isinstance(part, ast.Name)})

    visit_GeneratorExp = visit_SetComp = visit_ListComp

    def _with_locals(self, node: ast.expr, names: set[str]) -> ast.AST:
        self._reaches(Reach.UNKNOWN)
        with self._within(replace(self._context, foreign=True, local=self._context.local | names)):
            return self.generic_visit(node)

    def _column(self, node: ast.expr, *, as_labels: bool = False) -> ast.expr | None:
        """The variable that a node stands for, if it stands for one."""
        if (name := self._column_name(node)) is None:
            return None
        if name not in self.variables:
            self.variables.append(name)
        if not as_labels:
            self.as_numbers.add(name)
        self._uses += 1
        prefix = "_stored" if self._context.stored or as_labels else "_"
        return ast.Name(f"{prefix}{self.variables.index(name)}")

    def _column_name(self, node: ast.expr) -> str | None:
        """For ``x``, ``Q("x")``, and ``frame.x`` or ``frame["x"]`` of a frame of the caller's."""
        match node:
            case ast.Name(name) if name not in self._context.local:
                return name if self.scope.is_variable(name) else None
            case ast.Call(ast.Name("Q"), [ast.Constant(value)]):
                if not self.scope.is_variable(str(value)):
                    raise self.scope.unknown(str(value))
                return str(value)
            case ast.Attribute(ast.Name(owner), key) | ast.Subscript(
                ast.Name(owner), ast.Constant(key)
            ):
                frame = self.scope.namespace.get(owner)
                if isinstance(frame, pd.DataFrame) and key in frame.columns:
                    self.scope.adopt(ast.unparse(node), frame[key])
                    return ast.unparse(node)
        return None

    def _constant(self, node: ast.Name) -> ast.expr:
        if node.id in self.scope.namespace:
            if (value := self.scope.namespace[node.id]) is not BUILT_IN.get(node.id, node):
                self.constants[node.id] = detached(value)
        elif node.id not in BUILT_IN and not hasattr(builtins, node.id):
            raise self.scope.unknown(node.id)
        return node

    def _labels(self, node: ast.expr) -> ast.expr:
        """A node whose text, if it is a column, is not to be read as numbers."""
        return self._column(node, as_labels=True) or self.visit(node)

    def _option(self, node: ast.expr) -> ast.expr:
        """An argument that may be a short list of the caller's, such as knots or levels."""
        match node:
            case ast.Name(name) if self._is_callers(node) and self.scope.is_short_list(name):
                return self._constant(node)
        return self.visit(node)

    def _members(self, node: ast.expr) -> ast.expr:
        """The right side of ``in``. A list of the caller's is values to look for, however long."""
        match node:
            case ast.Name() if self._is_callers(node):
                return self._constant(node)
        uses, bound = self._uses, self.visit(node)
        if self._uses > uses:
            self._reaches(Reach.ALL)
        return bound

    def _is_callers(self, node: ast.expr) -> bool:
        name = node.id if isinstance(node, ast.Name) else None
        return name is not None and name not in (*self.scope.names, *self._context.local)

    # Operators

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        # A long sum is a deep tree: walk down its left side, to stay clear of the recursion limit.
        chain = [node]
        while isinstance(chain[-1].left, ast.BinOp):
            chain.append(chain[-1].left)
        cuts = isinstance(chain[-1].op, ast.FloorDiv | ast.Mod)
        with self._within(replace(self._context, stored=self._context.stored or cuts)):
            first = [
                self.visit(chain[-1].left),
                _name_of(chain[-1].op),
                self.visit(chain[-1].right),
            ]
        rest = [
            part for link in chain[-2::-1] for part in (_name_of(link.op), self.visit(link.right))
        ]
        if any(isinstance(link.op, ast.MatMult) for link in chain):
            self._reaches(Reach.UNKNOWN)
        return _call("_calculate", *first, *rest)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        if self._context.local:  # On single values, `v or 5` is Python's.
            return self.generic_visit(node)
        function = "_every" if isinstance(node.op, ast.And) else "_some"
        return _call(function, *map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not | ast.Invert):
            return _call("_negate", operand)
        is_literal = isinstance(operand, ast.Constant)
        return ast.UnaryOp(node.op, operand if is_literal else _call("_counting", operand))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides, text = [node.left, *node.comparators], shortened(self.label)
        with_text = any(map(self._is_text, sides))
        # What a method such as .shift() leaves as NaN compares as it does in pandas.
        strict = not self._context.foreign and not any(map(self._calls_method, ast.walk(node)))
        with self._within(replace(self._context, stored=True)):
            bound = []
            for before, side in zip([None, *node.ops], sides, strict=True):
                if isinstance(before, ast.In | ast.NotIn):
                    bound.append(self._members(side))
                elif with_text and not self._is_text(side):
                    bound.append(self._labels(side))
                else:
                    bound.append(self._option(side))
        tests = [
            _call("_compare", left, _name_of(op), right, ast.Constant(text), ast.Constant(strict))
            for left, op, right in zip(bound, node.ops, bound[1:], strict=False)
        ]
        return tests[0] if len(tests) == 1 else _call("_every", *tests)

    def _is_text(self, node: ast.expr) -> bool:
        """Whether a node is text, or a list with some, that is written out or is the caller's."""
        if isinstance(node, ast.Name):
            value = self.scope.namespace.get(node.id) if self._is_callers(node) else None
            listed = isinstance(value, set | frozenset) or self.scope.is_short_list(node.id)
            return isinstance(value, str) or (
                listed and value is not None and any(isinstance(member, str) for member in value)
            )
        if isinstance(node, ast.List | ast.Tuple | ast.Set):
            return any(map(self._is_text, node.elts))
        return isinstance(node, ast.Constant) and isinstance(node.value, str)

    def _calls_method(self, node: ast.AST) -> bool:
        match node:
            case ast.Call(ast.Attribute() as path):
                return self._resolved(path) is None
        return False

    # Calls

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if column := self._column(node):
            return column
        name: str = getattr(node.func, "id", "") or getattr(node.func, "attr", "")
        function, uses = self._resolved(node.func), self._uses
        summarises = self._is_summary(node, name, function)
        self._check_arguments(node, name, function)
        remembers = hasattr(function, "__patsy_stateful_transform__")
        is_ours = name == "_cross" or (function is not None and function is FUNCTIONS.get(name))
        self.stateful |= remembers
        if not (is_ours or remembers or isinstance(function, np.ufunc) and not function.signature):
            self._reaches(Reach.UNKNOWN)
        if remembers and isinstance(node.func, ast.Attribute):
            # patsy sees a stateful transform only under a bare name, not as hetstats.powers.
            self.constants[f"_{name}"], node.func = function, ast.Name(f"_{name}")
        elif not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        elif not is_ours and node.func.id not in self._context.local:
            self._constant(node.func)
        with self._within(replace(self._context, foreign=self._context.foreign or not is_ours)):
            node.args = [self._argument(name, *placed) for placed in enumerate(node.args)]
            for keyword in node.keywords:
                keyword.value = self._option(keyword.value)
        if summarises and self._uses > uses:
            self._reaches(Reach.ALL)
        return node

    def _argument(self, function: str, place: int, node: ast.expr) -> ast.expr:
        if function == "_cross" or (function in ("C", "factor") and place == 0):
            return self._labels(node)
        return self._option(node)

    def _resolved(self, node: ast.expr) -> object:
        """The function that a name, or a path through modules, stands for; None for a method."""
        if isinstance(node, ast.Attribute):
            owner = self._module(node.value)
            return getattr(owner, node.attr, None) if owner else None
        if not isinstance(node, ast.Name) or node.id in self._context.local or node.id == "_cross":
            return None
        name, own = node.id, self.scope.namespace.get(node.id)
        # After `from numpy import *` or `from math import *`, log(x, 2) still means R's.
        borrowed = getattr(own, "__module__", None) == "math" or (
            isinstance(own, np.ufunc) and own is getattr(np, name, None)
        )
        if name in FUNCTIONS and (name in RESERVED or borrowed or not callable(own)):
            return FUNCTIONS[name]
        if own is None and not hasattr(builtins, name):
            hint = f" {IN_PLACE_OF[name]}" if name in IN_PLACE_OF else suggestion(name, FUNCTIONS)
            raise FormulaError(f"There is no function named {name!r}.{hint}")
        return getattr(builtins, name) if own is None else own

    def _module(self, node: ast.expr) -> ModuleType | None:
        if isinstance(node, ast.Attribute):
            found = getattr(self._module(node.value), node.attr, None)
        elif isinstance(node, ast.Name) and self._is_callers(node):
            found = self.scope.namespace.get(node.id, BUILT_IN.get(node.id))
        else:
            return None
        return found if isinstance(found, ModuleType) else None

    def _is_summary(self, node: ast.Call, name: str, function: object) -> bool:
        """Whether a call surely reads all of a column. With ``axis=`` it may read across a row."""
        if name not in SUMMARIES or self._context.local or "axis" in (k.arg for k in node.keywords):
            return False
        if function is None:
            owner = getattr(node.func, "value", None)
            return _is_one_column(owner) and (name == "quantile" or not node.args)
        library = str(getattr(function, "__module__", "")).partition(".")[0]
        takes_second = "quantile" in name or "percentile" in name or name == "qcut"
        is_standard = library in ("builtins", "numpy", "pandas")
        return is_standard and len(node.args) == 1 + takes_second and _is_one_column(node.args[0])

    def _check_arguments(self, node: ast.Call, name: str, function: object) -> None:
        if isinstance(function, np.ufunc) and len(node.args) > function.nin:
            raise FormulaError(
                f"In {self.label}, numpy's {name} takes {function.nin} argument"
                f"{'s' * (function.nin > 1)}, and would overwrite the next with its result. R's "
                "functions take more: log(x, 2), pmax(x, 0, z)."
            )
        is_extreme = function is builtins.min or function is builtins.max
        if is_extreme and len(node.args) > 1 and any(map(self._column_name, node.args)):
            raise FormulaError(f"In {self.label}, write p{name}() to compare row by row.")
        if name in SPLINES:
            for size in node.args[1:2] + [k.value for k in node.keywords if k.arg == "df"]:
                named = self.scope.namespace.get(getattr(size, "id", ""))
                if isinstance(value := getattr(size, "value", named), int):
                    limits.check(value, limits.TERMS, f"terms in {name}()", "Lower its df.")


def _is_one_column(node: ast.AST | None) -> bool:
    """False for what may be several side by side, as in ``sum([a, b])``."""
    is_call = isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("Q", *FUNCTIONS)
    return is_call or isinstance(node, ast.Name | ast.BinOp | ast.Compare)


def _name_of(operator: ast.AST) -> ast.expr:
    return ast.Constant(type(operator).__name__)


def _call(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function), list(arguments), [])
