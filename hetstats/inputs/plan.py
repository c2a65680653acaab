"""What a call asks for: every formula and role as expressions, before any row is read."""

import numbers
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hetstats.errors import DataError, FormulaError, Note, check_between, check_choice, listing
from hetstats.inputs.formula import groups
from hetstats.inputs.formula.design import Term
from hetstats.inputs.formula.expressions import Expression, Reach
from hetstats.inputs.formula.scope import Scope
from hetstats.inputs.formula.syntax import (
    Parsed,
    ParsedTerms,
    no_bar,
    parse,
    quoted,
    to_r,
    too_deep,
)
from hetstats.inputs.frames.columns import Given, as_column, is_dask, is_vector
from hetstats.inputs.frames.tables import as_frame, as_table
from hetstats.inputs.roles import ABSORB, CLUSTER, OUTCOME_ROLE, SECOND_CLUSTER, Role, RoleKind

# Arrow and Parquet keep a pandas index as a column of this name.
ARROW_INDEX = "__index_level_0__"


@dataclass(frozen=True)
class Formula:
    """A formula, with the data and the caller's names to read it against."""

    text: str
    data: Given = None
    namespace: Mapping[str, object] = field(default_factory=dict)

    @classmethod
    def from_arrays(cls, endog: Given, exog: Given) -> "Formula":
        """The formula for an outcome and a matrix of covariates, which keep their pandas names."""
        if not is_vector(endog):
            raise DataError("endog must be an array. For a formula, call from_formula.")
        name = getattr(endog, "name", None)
        outcome = name if isinstance(name, str) and name else "y"
        covariates = _matrix_columns(exog, "x")
        if outcome in covariates:
            raise FormulaError(f"The outcome {outcome} is also a column of exog; take it out.")
        terms = " + ".join(map(quoted, covariates)) or "1"
        return cls(f"{quoted(outcome)} ~ {terms}", {outcome: endog, **covariates})


def _matrix_columns(matrix: Given, prefix: str) -> dict[str, pd.Series]:
    """The columns of an array or frame by name, less the constant that add_constant gives."""
    if matrix is None:
        return {}
    if is_dask(matrix):
        raise DataError("Dask data goes through from_formula.")
    if isinstance(matrix, pd.Series) or not hasattr(matrix, "columns"):
        try:
            is_foreign_column = hasattr(matrix, "null_count")
            matrix = pd.DataFrame(as_column(matrix, prefix) if is_foreign_column else matrix)
        except (TypeError, ValueError):
            raise DataError("Covariates must be an array with a row for each person.") from None
    frame = as_frame(matrix, detach=True)
    if len(set(frame.names)) < len(frame.names):
        raise DataError("Two covariates have the same name; rename one.")
    columns = {name: frame.column(name).set_axis(frame.index) for name in frame.names}
    names = [name for name, c in columns.items() if not (c.iloc[:1].eq(1).all() and c.eq(1).all())]
    return {
        f"{prefix}{index}" if name.isdigit() else name: columns[name]
        for index, name in enumerate(names, 1)
    }


@dataclass(frozen=True)
class Plan:
    """The expressions to evaluate. ``roles`` give one column each, and ``sides`` a matrix each."""

    roles: Mapping[str, Expression]
    kinds: Mapping[str, RoleKind]
    sides: Mapping[str, tuple[Term, ...]]
    subset: Expression | None
    missing: str
    at: float | None = None
    known_propensity: float | None = None
    notes: tuple[Note, ...] = ()

    def of_kind(self, *kinds: RoleKind) -> dict[str, Expression]:
        """The roles that are read in any of these ways."""
        return {role: e for role, e in self.roles.items() if self.kinds[role] in kinds}

    @property
    def factors(self) -> list[Expression]:
        return list(
            {f.label: f for terms in self.sides.values() for t in terms for f in t}.values()
        )

    @property
    def variables(self) -> list[str]:
        """Every variable that the test uses, apart from those that only choose the subset."""
        expressions = [*self.roles.values(), *self.factors]
        return list(dict.fromkeys(name for e in expressions for name in e.variables))

    @property
    def fillable(self) -> list[str]:
        """The variables that are on a right-hand side, and have no other role."""
        taken = {name for expression in self.roles.values() for name in expression.variables}
        return [name for name in self.variables if name not in taken]

    @property
    def expressions(self) -> list[Expression]:
        return [*self.roles.values(), *self.factors, *filter(None, [self.subset])]

    @property
    def columns(self) -> list[str]:
        """Every variable that must be read."""
        return list(dict.fromkeys(name for e in self.expressions for name in e.variables))

    @property
    def bare_terms(self) -> set[str]:
        """The variables that stand alone as a term, where their dtype decides how they enter."""
        return {factor.variables[0] for factor in self.factors if factor.is_plain}

    @property
    def label_variables(self) -> set[str]:
        """The variables whose labels count as they are spelt. Those of the arms ignore case."""
        arms = self.of_kind("arms", "flags")
        roles = [e for role, e in self.roles.items() if not (role in arms and e.is_plain)]
        return {name for e in roles + self.factors if e.reach is Reach.ROW for name in e.variables}

    @property
    def numeric_variables(self) -> set[str]:
        """The variables whose text, if it stands for numbers, is to be read as numbers."""
        labels = self.of_kind("arms", "groups", "levels")
        roles = [e for role, e in self.roles.items() if not (role in labels and e.is_plain)]
        return {
            name for e in roles + self.factors for name in e.variables if name not in e.as_labels
        }


def make_plan(
    formula: Formula, given: Mapping[Role, Given], *, at: float | None, subset: Given, missing: str
) -> tuple[Plan, Scope]:
    """Compile a call's arguments. A role whose value is None was not given.

    Where ``SECOND_CLUSTER`` is among the roles, ``cluster=`` may name two sets of groups.
    """
    check_choice("missing", missing, ("drop", "raise", "indicator"))
    scope = Scope(None if formula.data is None else as_table(formula.data), formula.namespace)
    parsed = parse(formula.text, scope.names)
    if parsed.outcome is None:
        raise FormulaError(f'The formula {formula.text!r} has no outcome; write "y ~ x1 + x2".')

    compiled, sides, known = {OUTCOME_ROLE.name: scope.compile(parsed.outcome)}, {}, None
    kinds = {role.name: role.kind for role in (OUTCOME_ROLE, *given)}
    if ABSORB in given and len(parsed.after_bars) < 2:
        absorbed = _absorbed([*map(to_r, parsed.after_bars), given[ABSORB]], scope)
        compiled |= absorbed
        kinds |= dict.fromkeys(absorbed, ABSORB.kind)
        parsed = replace(parsed, after_bars=())
    for role, value in given.items():
        value = role.default if value is None else value
        is_logit = isinstance(value, str) and value.lstrip().startswith("~")
        if value is None or role == ABSORB:
            continue
        if role.kind == "terms" or (role.kind == "probability" and is_logit):
            sides[role.name] = value
        elif role.kind == "probability" and isinstance(value, numbers.Real):
            known = check_between(role.name, value, 0, 1)
        elif role.kind == "groups":
            compiled |= _groups(role, value, scope, role == CLUSTER and SECOND_CLUSTER in given)
        else:
            compiled[role.name] = scope.role(role.name, value)

    taken = {name for expression in compiled.values() for name in expression.variables}
    taken |= {expression.label for expression in compiled.values()}
    reader = _SideReader(scope, taken)
    terms = {side: reader.option(side, value) for side, value in sides.items()}
    reader.taken |= _variables((*terms.get("controls", ()), *terms.get("confounders", ())))
    terms["covariates"] = reader.read(parsed)
    _check_roles_are_apart(compiled, terms)
    chosen = None if subset is None else scope.role("subset", _as_mask(subset, scope))
    return Plan(compiled, kinds, terms, chosen, missing, at, known, tuple(reader.notes)), scope


def _absorbed(values: list[Given], scope: Scope) -> dict[str, Expression]:
    """The factors after the formula's bar and in ``absorb=``, each as a role of its own."""
    found: dict[str, Expression] = {}
    for value in (value for value in values if value is not None):
        for crossing in groups.absorbed_groups(scope, value):
            if scope.is_partitioned:
                raise DataError(
                    "Absorbing fixed effects needs all the rows at once, so it does not take a "
                    'Dask DataFrame. Pass data.compute(), or controls="C(site)" for a few levels.'
                )
            role = f"{ABSORB.name} {len(found) + 1}"
            expression = groups.compiled(scope, role, crossing)
            labels = (other.label for other in found.values())
            if expression.label not in labels or is_vector(crossing[0]):
                found[role] = expression
    return found


def _groups(role: Role, value: Given, scope: Scope, two_way: bool) -> dict[str, Expression]:
    """One set of groups, or with ``two_way`` perhaps the second way of clustering too."""
    ways = groups.design_groups(scope, role.name, value)
    if len(ways) > 1 and not two_way:
        more = " Or pass the coarser one. HetTest takes two ways, as cluster=['a', 'b']."
        raise DataError(
            f"{role.name}= names several columns, and here the groups are one-way. Pass "
            f"{role.name}={groups.cells_of(ways)!r} for their combinations."
            + more
            * (role == CLUSTER)
        )
    if len(ways) > 2:
        raise DataError(
            f"cluster= names {len(ways)} sets of groups, and at most two are supported. Pass the "
            "two along which the errors are most dependent."
        )
    if len(ways) == 2 and scope.is_partitioned:
        raise DataError(
            "Two-way clusters need all the rows at once, so they do not take a Dask DataFrame. "
            "Pass data.compute(), or cluster in one way."
        )
    names = role.name, SECOND_CLUSTER.name
    return {name: groups.compiled(scope, name, way) for name, way in zip(names, ways, strict=False)}


def read_terms(scope: Scope, side: str, value: Given) -> tuple[Term, ...]:
    """A right-hand side on its own, apart from any call."""
    return _SideReader(scope, set()).option(side, value)


@dataclass
class _SideReader:
    """Reads right-hand sides. ``taken`` are the columns that ``.`` leaves out."""

    scope: Scope
    taken: set[str]
    notes: list[Note] = field(default_factory=list)

    def read(self, parsed: Parsed) -> tuple[Term, ...]:
        if parsed.after_bars:
            raise no_bar()
        frame = self.scope.frame
        skipped = {*self.taken, ARROW_INDEX}
        others = None if frame is None else [name for name in frame.names if name not in skipped]
        try:
            terms = ParsedTerms(others, self.taken, self.notes).read(parsed.terms)
        except RecursionError:
            raise too_deep("The formula") from None
        codes = dict.fromkeys(code for term in terms for code in term)
        factors = {code: self.scope.compile(code) for code in codes}
        return tuple(tuple(factors[code] for code in term) for term in terms)

    def option(self, side: str, value: Given) -> tuple[Term, ...]:
        """An option given as a right-hand side, a list of names, or an array."""
        if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
            value = " + ".join(quoted(v) if v in self.scope.names else v for v in value)
        elif isinstance(value, str) and value in self.scope.names:
            value = quoted(value)
        elif is_vector(value):
            columns = _matrix_columns(value, side.removesuffix("s"))
            labelled = isinstance(value, pd.Series | pd.DataFrame)
            names = [self._name(n, c if labelled else c.array) for n, c in columns.items()]
            value = " + ".join(map(quoted, names))
        parsed = parse(value, self.scope.names)
        if parsed.outcome is not None:
            raise FormulaError(f'{side}={value!r} takes no outcome; write it like "~ x1 + x2".')
        return self.read(parsed)

    def _name(self, name: str, values: Given) -> str:
        """The name of the data's column that holds these values, or a new one for them."""
        new = f"{name} (array)" if name in self.scope.names else name
        self.scope.adopt(new, values)
        for own in self.scope.frame.names if self.scope.frame else ():
            with suppress(DataError):  # A column that cannot be read is not this one.
                if pd.Series(self.scope.column(own)).equals(self.scope.column(new)):
                    return own
        return new


def _variables(terms: tuple[Term, ...]) -> set[str]:
    return {name for term in terms for factor in term for name in factor.variables}


def _check_roles_are_apart(
    roles: Mapping[str, Expression], sides: Mapping[str, tuple[Term, ...]]
) -> None:
    words = {"treat": "treatment", "treat_time": "treatment", "instrument": "instrument"}
    absorbed = [(e.label, e.variables) for role, e in roles.items() if role.startswith(ABSORB.name)]
    for role, word in {"outcome": "outcome", "running": "running variable", **words}.items():
        if role in roles and (roles[role].label, roles[role].variables) in absorbed:
            raise FormulaError(f"The {word} {roles[role].label} is also in absorb=. Take it out.")
        for side, terms in sides.items():
            if role in roles and set(roles[role].variables) <= _variables(terms):
                where = "on the right-hand side" if side == "covariates" else f"in {side}="
                raise FormulaError(
                    f"The {word} {roles[role].label} is also {where}. Take "
                    f"{listing(roles[role].variables)} out: list only covariates there, and the "
                    "test compares the arms itself."
                )


def _as_mask(subset: Given, scope: Scope) -> Given:
    """``subset`` as an expression or a mask. As in statsmodels, it may list index labels."""
    if not is_vector(subset) or scope.index is None:
        return subset
    values: pd.Series = as_column(subset, "subset")
    if pd.api.types.infer_dtype(values) == "boolean":
        return subset
    if len(values) == len(scope.index) > 2 and np.isin(values, [0, 1]).all():
        return subset
    if np.ndim(values) != 1 or not values.isin(scope.index).all() or values.duplicated().any():
        raise DataError(
            "subset must be a condition, a mask, or distinct labels of the data's index."
        )
    return scope.index.isin(values)
