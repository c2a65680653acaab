"""Where a predicted effect should not be believed: far from the data, or impossibly large."""

import numpy as np

from hetstats.errors import Note, listing
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array


def _some(marked: Array) -> str:
    return f"{np.count_nonzero(marked):,} of {len(marked):,} values"


def extrapolation_notes(sample: Sample, covariates: Array, is_thin: Array) -> list[Note]:
    """A doubt about rows outside a covariate's range, or far from some arm's rows in a series."""
    side = sample.covariates
    margin = 1e-6 * (side.high - side.low)
    outside = (covariates < side.low - margin) | (covariates > side.high + margin)
    far, reasons = outside.any(axis=1), []
    if far.any():
        names = (side.names[column] for column in np.flatnonzero(outside.any(axis=0)))
        reasons.append(f"the fitted rows do not reach so far in {listing(names, 4)}")
    if (is_thin & ~far).any():
        far = far | is_thin
        reasons.append("one arm has no rows near those covariates")
    text = (
        f"The effect is extrapolated at {_some(far)}: {', or '.join(reasons)}. Its band does not "
        "show the error of that. Predict where both arms have rows."
    )
    return [Note(text, doubt=True)] if reasons else []


def range_notes(what: str, values: Array, limit: float) -> list[Note]:
    """A doubt about effects, or ends of a band, that no two observed outcomes could give."""
    beyond = np.fmax.reduce(np.abs(np.column_stack([values])), axis=1) > limit * (1 + 1e-9)
    if not beyond.any():
        return []
    text = (
        f"{what} leaves the range that the outcome allows, {-limit:.4g} to {limit:.4g}, at "
        f"{_some(beyond)}. The fit rests on too few rows there: do not report them."
    )
    return [Note(text, doubt=True)]
