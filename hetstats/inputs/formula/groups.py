"""The one grammar of groups: fixed effects, clusters, strata and subgroups.

``+`` and ``,`` separate sets of groups. ``:``, Stata's ``#`` and ``##`` and fixest's ``^`` cross
them, and brackets distribute. What is left is a column or an expression.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.errors import DataError, FormulaError, Note, warn_of
from hetstats.inputs.formula.expressions import Expression
from hetstats.inputs.formula.scope import Scope
from hetstats.inputs.formula.syntax import (
    from_r,
    quoted,
    split,
    too_deep,
    without_comments,
    without_tilde,
)
from hetstats.inputs.frames.columns import Given, is_dask
from hetstats.inputs.frames.tables import as_frame
from hetstats.inputs.frames.values import take, tidy
from hetstats.linalg import Array

#: One set of groups: the columns, expressions or arrays whose combinations they are.
Crossing = tuple[Given, ...]

# A list of text that has repeats, and is at least this long, is labels and not names.
MOST_NAMED = 10
# How patsy, R and Stata mark a column as a factor.
FACTOR = re.compile(r"(?:C|factor|as\.factor)\(\s*(.*?)\s*\)|i(?:b\w*)?\.(.+)")
FIRST_NAME = re.compile(r"[(\s]*(`[^`]*`|[^\W\d][\w.]*)(\(?)")


def design_groups(scope: Scope, option: str, value: Given) -> list[Crossing]:
    """The sets of groups in ``cluster=`` or ``strata=``. A list for strata gives its cells."""
    reader = _Reader(scope, option)
    each = [reader.sets(_without_tilde(scope, item)) for item in _listed(scope, value) or [value]]
    return _crossings(each) if option == "strata" else [one for sets in each for one in sets]


def absorbed_groups(scope: Scope, value: Given) -> list[Crossing]:
    """The sets of groups in ``absorb=``, where every operator but a crossing is a formula's."""
    reader, found = _Reader(scope, "absorb"), []
    for item in _listed(scope, value):
        if not isinstance(item, str) or item in scope.names:
            found.append((item,))
            continue
        for code in split(without_tilde(without_comments(item, scope.names)), "+,"):
            if code not in scope.names and (not code or _has_operator(code, "*/-|")):
                raise _cannot_absorb(code)
            found += reader.sets(code)
    return found


def subgroups(scope: Scope, by: Given, rows: Array) -> Expression:
    """The one set of groups that ``by`` names at these rows. A list gives its cells."""
    reader = _Reader(scope, "by", rows)
    if isinstance(by, str) and by not in scope.names and _has_operator(by, ":#"):
        by = without_tilde(by)  # Before a crossing it opens a formula, and elsewhere it negates.
    first, *rest = _crossings([reader.sets(item) for item in _listed(scope, by) or [by]])
    if rest:
        raise DataError(
            f"by={by!r} names several sets of groups. Write {cells_of([first, *rest])!r} for their "
            "combinations, put arithmetic in I(), or list them in stacked_subgroups."
        )
    return compiled(scope, "group", first)


def compiled(scope: Scope, role: str, crossing: Crossing) -> Expression:
    """The expression that gives each row its group."""
    if len(crossing) == 1:
        return scope.role(role, crossing[0])
    codes, labels = [], []
    for place, part in enumerate(crossing, 1):
        if isinstance(part, str):
            codes.append(quoted(part) if part in scope.names else from_r(part, scope.names))
            labels.append(part)
        else:
            array = scope.role(f"{role} {place}", part)
            codes.append(quoted(array.variables[0]))
            labels.append(array.label)
    return scope.compile(f"_cross({', '.join(codes)})", ":".join(labels))


def cells_of(sets: Sequence[Crossing]) -> str:
    """How to write the combinations of all these groups."""
    parts = (part for crossing in sets for part in crossing)
    names = (part if isinstance(part, str) else getattr(part, "name", None) for part in parts)
    return ":".join(dict.fromkeys(str(name or f"x{i}") for i, name in enumerate(names, 1)))


def _listed(scope: Scope, value: Given) -> list[Given]:
    """The names in a list, the columns of a table, or else the value alone."""
    if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
        is_short = scope.index is None or len(value) < len(scope.index)
        is_names = is_short and (len(value) < MOST_NAMED or len(set(value)) == len(value))
        return list(value) if is_names else [value]
    if is_dask(value) or len(getattr(value, "shape", ())) != 2:
        return [value]
    frame = as_frame(pd.DataFrame(value) if isinstance(value, np.ndarray) else value)
    columns = [frame.column(name).rename(None if name.isdigit() else name) for name in frame.names]
    if hasattr(value, "index"):
        return [column.set_axis(frame.index) for column in columns]
    return columns


def _without_tilde(scope: Scope, item: Given) -> Given:
    return without_tilde(item) if isinstance(item, str) and item not in scope.names else item


def _crossings(each: Sequence[Sequence[Crossing]]) -> list[Crossing]:
    """Every way to take one set of groups from each list."""
    limits.check(math.prod(map(len, each)), limits.TERMS, "sets of groups", "Cross fewer factors.")
    return [sum(chosen, ()) for chosen in product(*each)]


def _has_operator(code: str, operators: str) -> bool:
    return len(split(code.replace("//", "%"), operators)) > 1


def _in_brackets(code: str) -> bool:
    return code.startswith("(") and split(code, ")")[1:] == [""]


def _cannot_absorb(code: str) -> FormulaError:
    return FormulaError(
        f"Cannot absorb {code!r}. Join factors with +, as in site + year, and write site:year for "
        'their combinations. A slope for each level goes in controls="C(site):x".'
    )


@dataclass(frozen=True)
class _Reader:
    """Reads an option's text. Subgroups, which have ``rows``, are often a sum or a condition."""

    scope: Scope
    option: str
    rows: Array | None = None

    def sets(self, item: Given) -> list[Crossing]:
        if not isinstance(item, str) or item in self.scope.names:
            return [(item,)]
        try:
            return self._read(without_comments(item, self.scope.names).strip(), is_crossed=False)
        except RecursionError:
            raise too_deep(item) from None

    def _read(self, code: str, is_crossed: bool) -> list[Crossing]:
        if name := self._column(code):
            # Alone, C(a) keeps the name that the user gave it.
            return [(code if code.endswith(")") and not is_crossed else name,)]
        if terms := self._terms(code, is_crossed):
            return [one for term in terms for one in self._read(term, is_crossed)]
        if parts := self._parts(code):
            return _crossings([self._read(part, is_crossed=True) for part in parts])
        if _in_brackets(code):
            inner = self._read(code[1:-1].strip(), is_crossed)
            return [(code,)] if inner == [(code[1:-1].strip(),)] else inner
        self._check_expression(code)
        return [(code,)]

    def _column(self, code: str) -> str | None:
        """The column that this is, perhaps in backticks or marked as a factor."""
        marked = FACTOR.fullmatch(code)
        name = (marked[1] or marked[2] or "") if marked else code
        return next(filter(self.scope.is_column, (code, name.strip("`"))), None)

    def _columns(self, codes: Sequence[str]) -> list[str]:
        """The columns, if there are several codes and each is one."""
        names = [name for code in codes if (name := self._column(code))]
        return names if len(names) == len(codes) > 1 else []

    def _terms(self, code: str, is_crossed: bool) -> list[str]:
        """The sets of groups in a sum; none if it is arithmetic."""
        if len(terms := split(code, "+,")) == 1:
            return []
        if _has_operator(code, ",") or any(self._parts(t) for t in terms if not self._column(t)):
            return terms
        if self.rows is not None:
            return terms if is_crossed and self._columns(terms) else []
        are_factors = (
            self._column(term) or (self._is_variable(term) and not _has_operator(term, "*/-<>=&|"))
            for term in terms
        )
        return terms if all(are_factors) else []

    def _parts(self, code: str) -> list[str]:
        """What a crossing joins; nothing if this is none. ``x^2`` is a power."""
        for parts in (split(code, ":"), split(code, "#")):
            if len(parts) > 1:
                if not (parts[0] and parts[-1]):
                    raise FormulaError(f"In {self.option}=, {code!r} lacks a factor to cross.")
                return list(filter(None, parts))
        parts = split(code, "^")
        return parts if len(parts) > 1 and all(map(self._is_variable, parts)) else []

    def _is_variable(self, code: str) -> bool:
        """Whether code starts with a column or a call, and not with a constant."""
        if not (first := FIRST_NAME.match(code)):
            return self._column(code) is not None
        return bool(first[2]) or any(map(self._column, (code, first[1], first[1].split(".")[0])))

    def _check_expression(self, code: str) -> None:
        """Refuse what other packages read as a crossing, and Python would as something else."""
        is_slope = code.startswith("c.") and self._column(code[2:])
        if self.option == "absorb" and (is_slope or self._column(code.partition("[")[0].strip())):
            raise _cannot_absorb(code)
        if is_slope:
            raise FormulaError(f"{code} is a slope, and {self.option}= takes groups. Drop the c.")
        operands = split(code, "&|")
        named = [name for own in operands if len(operands) > 1 and (name := self._column(own))]
        if not self.scope.is_partitioned and (odd := [n for n in named if not self._is_flag(n)]):
            cause = f"is a condition, but {odd[0]} holds other values than 0 and 1"
            raise self._refusal(code, cause, list(filter(None, operands)))
        if self.rows is not None:
            if names := self._columns(split(code, "+*")):
                text = (
                    f"{code!r} is arithmetic here, so rows with the same result are one group. For "
                    f"each combination of the columns write {':'.join(names)!r}."
                )
                warn_of([Note(text, doubt=True)])
            return
        base = split(code.replace("**", "^"), "^")[0]
        for own in [*split(code, "+"), *([base[1:-1]] if _in_brackets(base) else [])]:
            if names := self._columns(list(filter(None, split(own, "+*/&|")))):
                raise self._refusal(code, "would be computed as a number", names)

    def _is_flag(self, name: str) -> bool:
        self.scope.is_variable(name)
        column = self.scope.column(name)
        column = column if self.rows is None else take(column, self.rows)
        values = pd.Series(np.ravel(tidy(column, name, keep_labels=True))).dropna()
        return set(values.unique().tolist()) <= {0, 1, "0", "1"}

    def _refusal(self, code: str, cause: str, names: Sequence[str]) -> DataError:
        return DataError(
            f"In {self.option}=, {code!r} {cause}. For one-way groups, one for each combination, "
            f"write {':'.join(names)!r}; to group by the result, write 'I({code})'."
        )
