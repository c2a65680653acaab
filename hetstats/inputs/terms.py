"""Any right-hand side, at the rows that were fitted."""

from collections.abc import Mapping

import numpy as np

from hetstats.errors import DataError, counted
from hetstats.inputs.cleaning import tidied
from hetstats.inputs.formula.design import Kind, RightHandSide, factor_value
from hetstats.inputs.formula.scope import Scope
from hetstats.inputs.formula.series import ColumnSummary
from hetstats.inputs.frames.values import is_missing, take
from hetstats.inputs.plan import read_terms
from hetstats.inputs.pretreatment import check_pretreatment
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.typing import Terms


def terms_at_rows(
    sample: Sample, terms: Terms, namespace: Mapping[str, object]
) -> tuple[list[str], Array]:
    """The names of its columns, and their values."""
    origin = sample.require_memory("A projection")
    scope = Scope(origin.frame, namespace)
    scope.index = origin.index
    read, values = read_terms(scope, "terms", terms), {}
    for factor in {factor for term in read for factor in term}:
        raw = {name: take(scope.column(name), origin.position) for name in factor.variables}
        columns = tidied(factor, raw, {})
        check_pretreatment(sample, columns, refuse=True)
        for name, column in columns.items():
            if gaps := int(is_missing(column).sum()):
                raise DataError(
                    f"{name} is missing in {counted(gaps, 'fitted row')}. Fill it in, or leave "
                    "those rows out of the fit with subset=."
                )
        values[factor.label] = factor_value(factor, factor.evaluate(columns))
    kinds = {
        label: Kind.of(label, value, np.zeros(sample.nobs), 1) for label, value in values.items()
    }
    for kind in kinds.values():
        kind.check_levels(sample.nobs, is_control=False)
    design = RightHandSide.build(read, kinds)
    matrix = design.matrix(values, sample.nobs)
    return list(design.covariates(ColumnSummary.of(matrix)).names), matrix
