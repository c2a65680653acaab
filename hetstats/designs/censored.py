"""A censored outcome: the horizon, and the mean up to it from the rows whose outcome is seen."""

from functools import partial

import numpy as np

from hetstats.errors import DataError, Note, check_between, counted
from hetstats.estimation.dual import Dual
from hetstats.estimation.durations.kaplan_meier import CensoringWeights
from hetstats.inputs.sample import Rows, Sample, Stored
from hetstats.linalg import Array
from hetstats.nuisance.fit import Response

# By default a tenth of every cell outlasts the horizon, which keeps the censoring weights small.
HORIZON_QUANTILE = 0.9
# A smaller cell, such as a few crossovers, has no such quantile, and no say in the horizon.
FEWEST_ROWS = 10


def check_horizon(horizon: float | None) -> float | None:
    if horizon is None or horizon == np.inf:
        return horizon
    return check_between("horizon", horizon, -np.inf, np.inf)


def ended(rows: Rows) -> Array:
    """Whether each spell was seen to end."""
    return np.ones(len(rows), bool) if rows.event is None else rows.event == 1


def _cells(rows: Rows) -> Array:
    """Censoring may differ by the arm and the treatment; by a dose, between its two halves."""
    if rows.treatment.dtype.kind == "f":
        return 2 * rows.arm + (rows.treatment > np.median(rows.treatment))
    return 2 * rows.arm + rows.treatment


def _up_to(horizon: float, trimmed: bool, centre: float, rows: Rows) -> Array:
    if trimmed:
        return rows.outcome * (rows.outcome <= horizon) * ended(rows)
    return np.minimum(rows.outcome, horizon) - centre


def restricted_outcome(sample: Sample, horizon: float, trimmed: bool = False) -> Response:
    """min(Q, horizon), weighted by delta / (1 - G(Q-)): one over the chance of being seen so long.

    If ``trimmed``, an outcome past the horizon is zero, as in Sant'Anna's paper.
    """
    rows, mass = sample.rows, sample.rows.case_weights[:, None]
    seen = ended(rows) | (rows.outcome >= horizon)
    censoring = CensoringWeights(np.minimum(rows.outcome, horizon), seen, _cells(rows))
    observed = (censoring.applied_to(Dual(mass, mass[:, :0])).value / mass)[:, 0]
    centre = 0.0 if trimmed else min(sample.outcome_mean, horizon)
    return Response(partial(_up_to, horizon, trimmed, centre), centre, Stored(observed))


def censoring_facts(sample: Sample) -> list[tuple[str, str]]:
    if not sample.has("event"):
        return []
    return [("Event", sample.labels["event"]), ("Censored", f"{1 - ended(sample.rows).mean():.1%}")]


def negative_time_notes(sample: Sample) -> list[Note]:
    """A doubt about negative durations. A transform, such as a log, may well give them."""
    name, negative = sample.labels["outcome"], int(np.sum(sample.rows.outcome < 0))
    if not negative or not sample.has("event") or name not in sample.require_memory(name).columns:
        return []
    text = (
        f"The duration {name} is negative in {counted(negative, 'row')}. If that is a code for "
        "missing, or an end before the start, recode it or leave those rows out with subset=."
    )
    return [Note(text, doubt=True)]


def choose_horizon(rows: Rows, given: float | None) -> tuple[float, list[Note]]:
    """The horizon, infinite if there is none, checked against follow-up."""
    event, cell = ended(rows), _cells(rows)
    cells = [cell == code for code in np.unique(cell)]
    cells = [own for own in cells if own.sum() >= FEWEST_ROWS] or cells
    limit = np.inf if given is None else given
    if given is None and rows.event is not None:
        limit = min(float(np.quantile(rows.outcome[own], HORIZON_QUANTILE)) for own in cells)
    if not np.any(event & (rows.outcome < limit)):
        raise DataError(
            f"No event is seen before the horizon, {limit:g}. Check that event= is 1 where the "
            "spell ended and 0 where it is censored, or pass a later horizon=."
        )
    ends = [rows.outcome[own].max() for own in cells]
    cut_short = [
        end
        for own, end in zip(cells, ends, strict=True)
        if end < limit and not event[own & (rows.outcome == end)].all()
    ]
    if not cut_short:
        return limit, []
    if max(ends) < limit < np.inf:
        raise DataError(
            f"horizon={limit:g} is past the end of follow-up, {max(ends):g}, and nothing is "
            "known of that time. Pass an earlier horizon."
        )
    text = (
        f"Follow-up in one arm ends at {min(cut_short):g}, before the horizon. Means beyond it "
        "are not identified, and the tests reject too often; pass an earlier horizon."
    )
    return limit, [Note(text, doubt=True)]
