"""A warning for confounding that the series is too stiff to remove."""

import numpy as np

from hetstats.errors import Note, listing
from hetstats.estimation.least_squares import Projector
from hetstats.estimation.misfit import omitted_pvalue, waves
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import Sample
from hetstats.linalg import side_by_side

MOST_ROWS, MOST_TERMS = 10_000, 200
IMBALANCE, MISFIT = 0.001, 0.005


def confounding_notes(sample: Sample, series: PowerSeries) -> list[Note]:
    """Name each covariate on which the arms differ, and along which the series misses the outcome.

    Either alone is harmless. The check runs in memory, on at most 10,000 evenly spaced rows.
    """
    columns, controls = sample.covariates, sample.columns.get("controls")
    width = len(series) * len(sample.arms) + (len(controls.used) if controls else 0)
    if not sample.in_memory or width > 2 * MOST_TERMS:
        return []
    rows = sample.rows.take(np.arange(0, sample.nobs, -(-sample.nobs // MOST_ROWS)))
    common = np.ones((len(rows), 1))
    if controls:
        common = side_by_side(common, controls.scaled(rows.matrices["controls"]))
    curves = {c: waves(rows.covariates[:, c]) for c in columns.used if not columns.is_discrete(c)}
    balance = Projector(common, rows.case_weights)
    unbalanced = [
        column
        for column, extra in curves.items()
        if omitted_pvalue(balance, rows.arm > 0, extra[:, :3], rows.cluster) < IMBALANCE
    ]
    if not unbalanced:
        return []
    terms = series(rows.covariates)
    by_arm = [terms * (rows.arm == arm)[:, None] for arm in range(len(sample.arms))]
    fit = Projector(side_by_side(*by_arm, common), rows.case_weights)
    missed = [
        columns.names[column]
        for column in unbalanced
        if omitted_pvalue(fit, rows.outcome, curves[column], rows.cluster)
        < MISFIT / len(unbalanced)
    ]
    if not missed:
        return []
    text = (
        f"The arms differ in {listing(missed)}, and the series misses how the outcome depends on "
        "it, so confounding can pass for an effect. Check the result with a higher degree."
    )
    return [Note(text, doubt=True)]
