"""Where names come from: the data first, then the caller, as in R."""

import ast
import sys
import traceback
from collections.abc import Mapping
from itertools import dropwhile

import pandas as pd
from patsy import EvalEnvironment

from hetstats.errors import DataError, FormulaError, check_count, is_ours, listing, suggestion
from hetstats.inputs.formula import syntax
from hetstats.inputs.formula.binding import bind
from hetstats.inputs.formula.expressions import Expression
from hetstats.inputs.frames.columns import (
    Given,
    Values,
    aligned,
    as_column,
    detached,
    is_dask,
    is_vector,
)
from hetstats.inputs.frames.tables import Frame, Partitioned
from hetstats.typing import EvalEnv

# A file read with the wrong separator has one column, whose name holds the right one.
SEPARATORS = ";\t,|"


def caller_namespace(eval_env: EvalEnv) -> Mapping[str, object]:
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

    def __init__(self, frame: Frame | Partitioned | None, namespace: Mapping[str, Given]) -> None:
        self.frame, self.namespace = frame, namespace
        self.index = frame.index if isinstance(frame, Frame) else None
        self.outside: dict[str, Values] = {}
        self.names: list[str] = []
        if frame is not None:
            levels = [name for name in frame.levels if not self._is_callers_column(name)]
            self.names = [*frame.names, *levels]

    @property
    def is_partitioned(self) -> bool:
        return isinstance(self.frame, Partitioned)

    def role(self, role: str, value: Given) -> Expression:
        """The expression for an argument that takes a column name, an expression or an array."""
        if isinstance(value, str):
            if role == "weights" and value not in self.names:
                value = syntax.without_tilde(value)
            if value in self.names:
                return Expression.of_column(value)
            return self.compile(syntax.from_r(value, self.names))
        if not is_vector(value):
            raise DataError(f"{role}={value!r} must be a column name, an expression or an array.")
        name = getattr(value, "name", None)
        label = name if isinstance(name, str) and name else role
        self.adopt(f"{role}=", value)
        return Expression.of_column(f"{role}=", label)

    def adopt(self, name: str, values: Given) -> None:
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
        self.outside[name] = as_column(detached(values), name)

    def column(self, name: str) -> Values:
        if name in self.outside:
            return self.outside[name]
        assert isinstance(self.frame, Frame)
        return self.frame.column(name)

    def compile(self, code: str, label: str | None = None) -> Expression:
        """The expression for some Python code."""
        label = label or syntax.unquoted(code)
        syntax.check_no_hash(code)
        try:
            tree = ast.parse(syntax.with_r_logic(code), mode="eval").body
        except (SyntaxError, ValueError):
            raise FormulaError(
                f"{label!r} is not a column or a valid expression.{suggestion(label, self.names)} "
                "Put a name with spaces or symbols in backticks, compare with ==, and write "
                "`g in [...]` for %in%, % for %% and // for %/%."
            ) from None
        except (RecursionError, MemoryError):
            raise syntax.too_deep(label) from None
        try:
            expression = bind(tree, label, self)
        except RecursionError:
            raise syntax.too_deep(label) from None
        if not expression.variables:
            raise FormulaError(
                f"{label} is not a column of the data, or a variable with a value for each row."
                + suggestion(label, self.names)
            )
        return expression

    def is_variable(self, name: str) -> bool:
        """Whether a name stands for a value in each row; if it is the caller's, adopt it."""
        if name in self.names or name in self.outside:
            return True
        value = self.namespace.get(name)
        if not is_vector(value):
            return False
        self.adopt(name, value)
        return True

    def is_column(self, name: str) -> bool:
        """Whether the data has a column of this name, or the caller one as long."""
        return name in self.names or self._is_callers_column(name)

    def is_short_list(self, name: str) -> bool:
        """Whether the caller's value of this name is a list that has no value for each row."""
        if not is_vector(value := self.namespace.get(name)):
            return False
        return self.is_partitioned if self.index is None else len(value) < len(self.index)

    def _is_callers_column(self, name: str) -> bool:
        if self.is_partitioned or not is_vector(value := self.namespace.get(name)):
            return False
        return self.index is None or len(value) == len(self.index)

    def unknown(self, name: str) -> FormulaError:
        visible = self.namespace.items() if isinstance(self.namespace, Mapping) else ()
        known = self.names or [key for key, value in visible if is_vector(value)]
        hint = suggestion(name, known) or (f" There are: {listing(known, 20)}." if known else "")
        if len(self.names) == 1 and (marks := [m for m in SEPARATORS if m in self.names[0]]):
            hint = (
                f" The data has the one column {known[0]!r}: read the file with sep={marks[0]!r}."
            )
        return FormulaError(f"There is no column or variable named {name!r}.{hint}")
