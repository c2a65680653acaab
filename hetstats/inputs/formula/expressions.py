"""One piece of a formula, such as ``log(wage)`` or ``educ > 12``, and how it is evaluated."""

import enum
import pickle
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd
from patsy import EvalEnvironment, EvalFactor, PatsyError

from hetstats.errors import DataError, FormulaError
from hetstats.inputs.formula.functions import BUILT_IN, LabelledValues
from hetstats.inputs.formula.operators import RUNTIME, Operand
from hetstats.inputs.frames.columns import Values, as_column, is_vector
from hetstats.inputs.frames.labels import as_labels, is_labels
from hetstats.inputs.frames.values import take, tidy, widened

#: Variables by name. Only a matrix from the caller is an array in place of a Series.
Columns: TypeAlias = Mapping[str, pd.Series]

# To see whether a function reads other rows, they are sorted by a variable and cut into so many
# blocks. Any mean, quantile, extreme or rank of a block is then far from that of the whole.
BLOCKS = 4
# The rows are sorted in turn by this many variables at most, to bound the work.
SORTED_VARIABLES = 5
# Values that differ by less than this share of the largest differ by rounding.
ROUNDING = 1e-9


class Reach(enum.IntEnum):
    """Which rows the value in one row depends on, as far as the expression's text shows."""

    ROW = enum.auto()
    UNKNOWN = enum.auto()
    ALL = enum.auto()


class Constants(dict[str, object]):
    """The caller's functions and values that an expression uses. Lambdas and modules pickle too."""

    def __reduce__(self) -> tuple[Callable[..., "Constants"], tuple[bytes, ...]]:
        if not self:
            return Constants, ()
        import cloudpickle

        return _load_constants, (cloudpickle.dumps(dict(self)),)


def _load_constants(stored: bytes) -> Constants:
    return Constants(pickle.loads(stored))


@dataclass(frozen=True, eq=False)
class Expression:
    """Code in which the variables are numbered, so that no name can clash.

    ``_0`` is the first variable in double precision, and ``_stored0`` is the same in its own
    dtype. ``as_labels`` are the variables that it uses only as labels. A ``stateful`` expression,
    such as ``center(x)``, remembers what it learns from the rows it was fitted to.
    """

    label: str
    code: str
    variables: tuple[str, ...]
    constants: Constants = field(default_factory=Constants)
    as_labels: frozenset[str] = frozenset()
    stateful: bool = False
    reach: Reach = Reach.ROW

    @classmethod
    def of_column(cls, name: str, label: str | None = None) -> "Expression":
        return cls(label or name, "_0", (name,))

    @property
    def is_plain(self) -> bool:
        return self.code == "_0"

    @property
    def is_crossing(self) -> bool:
        """Whether it is just columns, joined by colons."""
        return bool(re.fullmatch(r"_cross\((_stored\d+(, )?)+\)", self.code))

    def evaluate(
        self, columns: Columns, training: Columns | None = None
    ) -> Values | LabelledValues:
        """The value on tidy columns: a tidy column, a matrix, or a ``LabelledValues`` column."""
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
        values, n_rows = bare(value), len(columns[self.variables[0]])
        if not is_vector(values) or len(values) != n_rows:
            raise FormulaError(f"{self.label} does not give one value for each of {n_rows:,} rows.")
        column = as_column(values, self.label)
        if not isinstance(value, LabelledValues):
            return tidy(column, self.label, keep_labels=True)
        if isinstance(column, np.ndarray):
            raise FormulaError(f"{self.label} takes one column of labels, not a matrix.")
        return LabelledValues(as_labels(column, self.label), value.contrast, value.levels)

    def check_not_learning(self, purpose: str, *, remembered: bool = True) -> None:
        """Refuse what is seen to read all the rows. ``remembered`` allows patsy's transforms."""
        if self.reach is Reach.ALL:
            raise self._reads_all_rows(purpose)
        if self.stateful and not remembered:
            raise FormulaError(
                f"{self.label} learns from all the rows at once, so it cannot be used {purpose}. "
                "Use degree= for a series, or compute it as a column first."
            )

    def check_row_by_row(self, columns: Columns, purpose: str) -> None:
        """Refuse an expression such as ``x - x.mean()``, whose value depends on the other rows.

        Where its text does not tell, every row must keep its value in other company.
        """
        self.check_not_learning(purpose)
        if self.reach is Reach.ROW or len(columns[self.variables[0]]) < 2:
            return
        whole = bare(self.evaluate(columns))
        for name in self.variables[:SORTED_VARIABLES]:
            order = _ascending(columns[name])
            for rows in np.array_split(order, min(BLOCKS, len(order))):
                block = {name: take(columns[name], rows) for name in self.variables}
                self._check_equal(block, columns, take(whole, rows), purpose)

    def check_among(self, new: Columns, training: Columns, purpose: str) -> None:
        """Refuse new rows whose values would be others among the fitted rows."""
        if self.reach is Reach.ROW:
            return
        joined = {name: _joined(training[name], new[name]) for name in self.variables}
        whole, n_fitted = bare(self.evaluate(joined, training)), len(training[self.variables[0]])
        self._check_equal(new, training, take(whole, np.arange(n_fitted, len(whole))), purpose)
        self._check_equal(training, training, take(whole, np.arange(n_fitted)), purpose)

    def _check_equal(
        self, rows: Columns, training: Columns, expected: Values, purpose: str
    ) -> None:
        try:
            same = _same(bare(self.evaluate(rows, training)), expected)
        except (TypeError, ValueError):
            same = False
        if not same:
            raise self._reads_all_rows(purpose)

    def _reads_all_rows(self, purpose: str) -> FormulaError:
        return FormulaError(
            f"{self.label} depends on all the rows at once, so it cannot be used {purpose}. "
            "Compute it as a column first."
        )

    def _run(self, columns: Columns, training: Columns) -> Operand:
        environment = EvalEnvironment([self.constants, BUILT_IN, RUNTIME])
        if not self.stateful:
            # As globals, which a lambda or a comprehension can see too.
            return eval(
                self.code, {**BUILT_IN, **RUNTIME, **self.constants, **self._named(columns)}
            )
        factor, state = EvalFactor(self.code), dict[str, object]()
        for step in range(factor.memorize_passes_needed(state, environment)):
            factor.memorize_chunk(state, step, self._named(training))
            factor.memorize_finish(state, step)
        return factor.eval(state, self._named(columns))

    def _named(self, columns: Columns) -> dict[str, Values]:
        """The variables under their numbers: copies, since a function may write into them."""
        named = {}
        for prefix, index in set(re.findall(r"\b(_|_stored)(\d+)\b", self.code)):
            if int(index) < len(self.variables):
                column = columns[self.variables[int(index)]]
                ready = widened(column) if prefix == "_" else column
                named[prefix + index] = column.copy() if ready is column else ready
        return named


def bare(value: Values | LabelledValues) -> Values:
    """The column or matrix, without any instructions on coding it."""
    return value.values if isinstance(value, LabelledValues) else value


def _ascending(column: Values) -> np.ndarray:
    if isinstance(column, np.ndarray):
        return np.argsort(column[:, 0])
    return np.argsort((column.cat.codes if is_labels(column) else column).to_numpy())


def _joined(first: Values, second: Values) -> Values:
    if isinstance(first, np.ndarray):
        return np.vstack([first, second])
    if is_labels(first) and is_labels(second):
        first = first.astype(second.dtype)
    return pd.concat([first, second], ignore_index=True)


def _same(found: Values, expected: Values) -> bool:
    if found.shape != expected.shape:
        return False
    if found.dtype.kind == expected.dtype.kind == "f":
        size = np.abs(np.asarray(expected))
        tolerance = ROUNDING * size[np.isfinite(size)].max(initial=0)
        return np.allclose(found, expected, rtol=1e-6, atol=tolerance, equal_nan=True)
    return pd.Series(found, dtype=object).equals(pd.Series(expected, dtype=object))
