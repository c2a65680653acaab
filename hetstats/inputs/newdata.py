"""Evaluating a fitted formula on other rows, and other columns on the fitted rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hetstats.errors import DataError, FormulaError, suggestion
from hetstats.inputs.cleaning import Part, single, tidied
from hetstats.inputs.formula.design import factor_value
from hetstats.inputs.formula.expressions import Columns
from hetstats.inputs.formula.scope import Scope
from hetstats.inputs.frames.tables import as_column, as_frame, frame_column, is_dask, is_vector
from hetstats.inputs.frames.values import is_labels, take, tidy
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array


def covariate_names(sample: Sample) -> list[str]:
    """The variables on the right-hand side, in the formula's order."""
    factors = sample.designs["covariates"].factors
    return list(dict.fromkeys(name for factor in factors for name in factor.variables))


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
            factor.check_row_by_row(sample.origin.columns, "on new rows")


def covariates_at(sample: Sample, newdata: Any) -> tuple[Array, pd.Index]:
    """The covariate matrix at new rows (NaN where one is missing), or at the fitted rows."""
    if newdata is None:
        origin = sample.require_memory("Predicting without newdata")
        return sample.rows.covariates, origin.index[origin.position]
    check_predictable(sample)
    frame = _new_frame(sample, newdata)
    design = sample.designs["covariates"]
    codings = [coding for part in design.products for coding in part]
    labelled = {v for c in codings for v in c.factor.as_labels}
    labelled |= {
        c.factor.variables[0] for c in codings if c.factor.is_plain and c.levels is not None
    }
    columns = {}
    for name in covariate_names(sample):
        if name not in frame.columns:
            raise FormulaError(f"newdata has no column {name!r}.{suggestion(name, frame.columns)}")
        was_text = sample.origin is None or is_labels(sample.origin.columns[name])
        keep = name in labelled and was_text
        columns[name] = tidy(frame_column(frame, name), name, keep_labels=keep)[0]
    part = Part(columns, np.arange(len(frame))).without_missing(columns)
    matrix = np.full((len(frame), design.width), np.nan)
    if len(part):
        matrix[part.position] = covariates_from(sample, part.columns, len(part))
    return matrix, frame.index


def _new_frame(sample: Sample, newdata: Any) -> pd.DataFrame:
    names = covariate_names(sample)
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


def column_at_rows(sample: Sample, by: Any, namespace: Mapping[str, Any]) -> tuple[str, pd.Series]:
    """Any column, expression or array at the fitted rows, with its name. Missing values stay."""
    origin = sample.require_memory("Grouping the rows")
    if is_vector(by) and len(by) == sample.nobs != len(origin.index) and not hasattr(by, "iloc"):
        return "group", tidy(as_column(by, "by"), "by", keep_labels=True)[0]
    scope = Scope(origin.frame, namespace)
    scope.index = origin.index
    if isinstance(by, str) and by not in scope.names and by in origin.columns:
        return by, origin.columns[by]
    expression = scope.role("group", by)
    raw = {name: take(scope.column(name), origin.position) for name in expression.variables}
    if expression.is_plain:
        (column,) = raw.values()
        boolean = getattr(column.dtype, "kind", "") == "b"
        return expression.label, column.astype(object) if boolean else single(
            expression, tidied(expression, raw)
        )
    columns = tidied(expression, raw)
    part = Part(columns, np.arange(sample.nobs)).without_missing(columns)
    value = single(expression, part.columns).set_axis(part.position)
    if not is_labels(value) and value.isin([0, 1]).all():
        value = value.astype(bool).astype(object)
    return expression.label, value.reindex(range(sample.nobs))
