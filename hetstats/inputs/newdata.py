"""Evaluating a fitted formula on other rows, and other columns on the fitted rows."""

import sys
import traceback
from collections.abc import Mapping

import numpy as np
import pandas as pd

from hetstats.errors import DataError, FormulaError, suggestion, warn_of
from hetstats.inputs.cleaning import Part, single, tidied
from hetstats.inputs.formula import groups
from hetstats.inputs.formula.design import factor_value
from hetstats.inputs.formula.expressions import Columns, Expression
from hetstats.inputs.formula.scope import Scope
from hetstats.inputs.frames import doubts
from hetstats.inputs.frames.columns import Given, as_column, is_dask, is_vector
from hetstats.inputs.frames.labels import is_labels, is_number
from hetstats.inputs.frames.tables import Frame, as_frame
from hetstats.inputs.frames.values import Reading, take, tidy, widened
from hetstats.inputs.indicators import filled, marker_of
from hetstats.inputs.pretreatment import check_pretreatment
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array

PURPOSE = "on new rows"


def covariate_names(sample: Sample) -> list[str]:
    """The variables on the right-hand side, in the formula's order."""
    factors = sample.designs["covariates"].factors
    return list(dict.fromkeys(name for factor in factors for name in factor.variables))


def levels_of(sample: Sample, name: str) -> pd.Series | None:
    """A covariate's values in order, unless it is a number with more than two."""
    column = sample.require_memory("A covariate's levels").columns[name]
    codings = [c for part in sample.designs["covariates"].products for c in part]
    only_labels = all(name in c.factor.as_labels for c in codings if name in c.factor.variables)
    if is_labels(column) or only_labels or column.dtype.kind != "f" or column.nunique() <= 2:
        return column.drop_duplicates().sort_values().reset_index(drop=True)
    return None


def _given(sample: Sample) -> list[str]:
    """Those that new data must have: all but the markers of gaps."""
    markers = set() if sample.origin is None else set(map(marker_of, sample.origin.usual))
    return [name for name in covariate_names(sample) if name not in markers]


def covariates_from(sample: Sample, columns: Columns, n_rows: int) -> Array:
    """The covariate matrix for tidy, complete columns."""
    design = sample.designs["covariates"]
    training = None if sample.origin is None else sample.origin.columns
    values = {f.label: factor_value(f, f.evaluate(columns, training)) for f in design.factors}
    return design.matrix(values, n_rows)


def check_predictable(sample: Sample) -> None:
    """Refuse a formula that would mean something else on other rows."""
    if sample.origin is not None:
        for factor in sample.designs["covariates"].factors:
            factor.check_row_by_row(sample.origin.columns, PURPOSE)


def covariates_at(sample: Sample, newdata: Given) -> tuple[Array, pd.Index]:
    """The covariate matrix at new rows (NaN where one is missing), or at the fitted rows."""
    matrix, _, index = rows_to_predict(sample, newdata)
    return matrix, index


def rows_to_predict(sample: Sample, newdata: Given) -> tuple[Array, Part, pd.Index]:
    """The same, with the variables of the complete rows between the matrix and the index."""
    if newdata is None:
        origin = sample.require_memory("Predicting without newdata")
        part = Part(origin.columns, np.arange(sample.nobs))
        return sample.rows.covariates, part, origin.index[origin.position]
    check_predictable(sample)
    frame, design = _new_frame(sample, newdata), sample.designs["covariates"]
    matrix = np.full((len(frame.index), design.width), np.nan)
    if _is_dasks_trial(newdata):
        return matrix, Part({}, np.arange(0)), frame.index
    usual = {} if sample.origin is None else sample.origin.usual
    columns = filled({name: _new_column(sample, frame, name) for name in _given(sample)}, usual)
    part = Part(columns, np.arange(len(matrix))).without_missing(columns)
    if len(part):
        matrix[part.position] = covariates_from(sample, part.columns, len(part))
        for factor in design.factors:
            if sample.origin is None:
                factor.check_row_by_row(part.columns, PURPOSE)
            else:
                factor.check_among(part.columns, sample.origin.columns, PURPOSE)
    return matrix, part, frame.index


def _new_column(sample: Sample, frame: Frame, name: str) -> pd.Series:
    """A variable at new rows, read as it was at the fitted ones."""
    if name not in frame.names + frame.levels:
        raise FormulaError(f"newdata has no column {name!r}.{suggestion(name, frame.names)}")
    column = frame.column(name)
    if name in sample.decimal_commas:
        return tidy(column, name, keep_labels=False, agreed=Reading(","))
    if sample.origin is None:
        codings = [c for part in sample.designs["covariates"].products for c in part]
        labelled = any(
            name in c.factor.as_labels or (c.factor.is_plain and c.levels is not None)
            for c in codings
            if name in c.factor.variables
        )
        return tidy(column, name, keep_labels=labelled)
    fitted: pd.Series = sample.origin.columns[name]
    if not is_labels(fitted):
        numbers: pd.Series = tidy(column, name, keep_labels=False)
        is_short = fitted.dtype == np.float32 and numbers.dtype == float
        return numbers.astype(np.float32) if is_short and _picks_level(sample, name) else numbers
    levels = tuple(fitted.cat.categories.tolist())
    keep = not all(map(is_number, levels))
    labels: pd.Series = tidy(
        tidy(column, name, keep_labels=keep), name, keep_labels=True, agreed=Reading(levels=levels)
    )
    is_known = is_labels(labels) and len(labels.cat.categories) == len(levels)
    return labels.cat.as_ordered() if is_known and fitted.cat.ordered else labels


def _picks_level(sample: Sample, name: str) -> bool:
    """Whether a variable's exact value picks a level, so that 0.1 must be the fitted 0.1."""
    return any(name in factor.as_labels for factor in sample.designs["covariates"].factors)


def _is_dasks_trial(newdata: object) -> bool:
    """Whether these are the two made-up rows on which ``map_partitions`` tries a function."""
    if not isinstance(newdata, pd.DataFrame) or len(newdata) != 2:
        return False
    stack = traceback.walk_stack(sys._getframe())
    if not any(frame.f_globals.get("__name__", "").startswith("dask") for frame, _ in stack):
        return False
    from dask.dataframe.utils import meta_nonempty

    made_up = meta_nonempty(newdata.iloc[:0]).reset_index(drop=True)
    return made_up.astype(str).equals(newdata.reset_index(drop=True).astype(str))


def _new_frame(sample: Sample, newdata: Given) -> Frame:
    names = _given(sample)
    if isinstance(newdata, pd.Series):
        newdata = newdata.to_frame() if newdata.name in names else newdata.to_dict()
    listed = isinstance(newdata, list) and not any(isinstance(row, dict) for row in newdata)
    if listed or (isinstance(newdata, np.ndarray) and not newdata.dtype.names):
        matrix = np.asarray(newdata)
        matrix = (
            matrix.reshape(-1, 1) if len(names) == 1 and matrix.ndim < 2 else np.atleast_2d(matrix)
        )
        if matrix.shape[1] == len(names) + 1 and (matrix[:, 0] == 1).all():
            matrix = matrix[:, 1:]
        if matrix.shape[1:] != (len(names),):
            raise DataError(f"newdata needs a column for each of {names}, in that order.")
        newdata = pd.DataFrame(matrix, columns=names)
    if is_dask(newdata):
        raise DataError("newdata must be in memory; for a Dask frame use map_partitions(predict).")
    return as_frame(newdata)


def column_at_rows(
    sample: Sample, by: Given, namespace: Mapping[str, object]
) -> tuple[str, pd.Series]:
    """Any groups, expression or array at the fitted rows, with its name. Missing values stay."""
    expression, raw = _variables_at_rows(sample, by, namespace)
    columns = tidied(expression, raw, {})
    check_pretreatment(sample, columns)
    if not expression.is_plain:
        part = Part(columns, np.arange(sample.nobs)).without_missing(columns)
        column = single(expression, part.columns).set_axis(part.position)
        if not is_labels(column) and column.isin([0, 1]).all():
            column = column.astype(bool).astype(object)
        column = column.reindex(range(sample.nobs))
    elif (column := raw[expression.variables[0]]).dtype.kind == "b":
        column = column.astype(object)
    else:
        column = single(expression, columns)
    if is_labels(column):
        levels = column.cat.remove_unused_categories().cat.categories
        warn_of(doubts.case_doubts(expression.label, levels))
    return expression.label, widened(column) if column.dtype.kind == "f" else column


def _variables_at_rows(
    sample: Sample, by: Given, namespace: Mapping[str, object]
) -> tuple[Expression, Columns]:
    origin = sample.require_memory("Grouping the rows")
    if is_vector(by) and len(by) == sample.nobs != len(origin.index) and not hasattr(by, "iloc"):
        column = tidy(as_column(by, "by"), "by", keep_labels=True)
        return Expression.of_column("group=", "group"), {"group=": column}
    scope = Scope(origin.frame, namespace)
    scope.index = origin.index
    if isinstance(by, str) and by not in scope.names and by in origin.columns:
        return Expression.of_column(by), {by: origin.columns[by]}
    expression = groups.subgroups(scope, by, origin.position)
    return expression, {
        name: take(scope.column(name), origin.position) for name in expression.variables
    }
