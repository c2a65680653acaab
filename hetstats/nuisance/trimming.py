"""Leaving out the rows whose propensity is extreme."""

from dataclasses import replace
from functools import partial

import numpy as np

from hetstats.errors import DataError, Note, counted
from hetstats.estimation.smoothing.ranks import order_statistics
from hetstats.inputs.reading import restrict
from hetstats.inputs.sample import PerRow, Rows, Sample
from hetstats.linalg import Array, Sums
from hetstats.nuisance.estimand import overlap_weight
from hetstats.nuisance.smooth import Nuisance
from hetstats.typing import Trim


def _variance_sketch(propensity: PerRow, n_rows: int, rows: Rows) -> Sums:
    return ([order_statistics(1 / overlap_weight(propensity(rows)), n_rows)],)


def optimal_bound(sample: Sample, propensity: PerRow) -> float:
    """The largest sum of 1 / e to keep, by Crump, Hotz, Imbens and Mitnik's rule.

    It is the largest value that is at most twice the mean of the values up to it.
    """
    (pieces,) = sample.total(partial(_variance_sketch, propensity, sample.nobs), sample.nobs)
    values = np.sort(np.concatenate(pieces))
    bounds = 2 * np.cumsum(values) / np.arange(1, len(values) + 1)
    return float(np.inf if values[-1] <= bounds[-1] else bounds[values <= bounds][-1])


def _inside(propensity: PerRow, least: float, most: float, rows: Rows) -> Array:
    values = propensity(rows)
    return (values.min(axis=1) >= least - 1e-12) & (1 / overlap_weight(values) <= most)


def trimmed(sample: Sample, trim: Trim) -> Sample:
    """The sample without the rows whose propensity is extreme, and a note that counts them."""
    if len(sample.arms) == 1:
        raise DataError(
            f"{sample.treatment.describe()} has no propensity to trim= by; use subset=."
        )
    # Who stays must depend on X alone: a held-out propensity would trim a lone treated row, and
    # keep the controls around it.
    propensity = Nuisance(sample, held_out=False).propensity
    least, most = (
        (0.0, optimal_bound(sample, propensity)) if trim == "auto" else (float(trim), np.inf)
    )
    try:
        kept = restrict(sample, partial(_inside, propensity, least, most))
    except DataError as error:
        raise DataError(f"trim={trim!r} leaves too little overlap. {error}") from None
    if trim == "auto" and len(sample.arms) == 2:
        least = 0.5 - np.sqrt(max(0.25 - 1 / most, 0))
    rule = (
        f"outside {least:.3g} to {1 - least:.3g}"
        if len(sample.arms) == 2
        else "near zero for some arm"
    )
    lost = sample.sizes - kept.sizes
    by_arm = ", ".join(
        f"{n:,} with {sample.arms.name} = {level}"
        for n, level in zip(lost, sample.arms.levels, strict=True)
    )
    text = (
        f"Trimming left out {counted(lost.sum(), 'row')} with a propensity {rule} ({by_arm}). "
        "Every result describes the rows that remain."
        if lost.any()
        else "Trimming left out no rows."
    )
    return replace(kept, notes=(*kept.notes, Note(text)))
