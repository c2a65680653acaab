"""A censored outcome: the horizon, and the mean up to it from the rows whose outcome is seen."""

from bisect import bisect
from decimal import ROUND_FLOOR, Context
from functools import cached_property, partial

import numpy as np

from hetstats.errors import DataError, Note, check_between, counted, listing
from hetstats.estimation.dual import Dual
from hetstats.estimation.durations.hazards import ConditionalWeights, by_interval
from hetstats.estimation.durations.kaplan_meier import CensoringWeights
from hetstats.inputs.sample import Rows, Sample, Stored
from hetstats.linalg import Array
from hetstats.nuisance.censoring import relative_risks
from hetstats.nuisance.columns import ADJUSTED_FOR, ScaledColumns
from hetstats.nuisance.estimand import Estimand
from hetstats.nuisance.fit import Response
from hetstats.nuisance.follow_up import censoring_depends_on

# By default a tenth of every cell outlasts the horizon, which keeps the censoring weights small.
HORIZON_QUANTILE = 0.9
# A smaller cell, such as a few crossovers, has no such quantile, and no say in the horizon.
FEWEST_ROWS = 10
# A horizon is doubted when this share of the rows is censored, with under that chance of being
# followed to it: grf warns at the same chance. The horizon that is offered meets the second pair,
# to leave room for the new fit's error.
OUT_OF_SIGHT, WELL_IN_SIGHT = (0.01, 0.05), (0.005, 0.25)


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


class FollowUp:
    """Who is seen up to a horizon, and the weights that let them stand for the rest.

    ``depends_on`` names the variables that predict censoring, if the check finds any.
    """

    def __init__(self, sample: Sample, horizon: float) -> None:
        rows, self.sample, self.horizon = sample.rows, sample, horizon
        self.time, self.cell = np.minimum(rows.outcome, horizon), _cells(rows)
        # Whoever reaches the horizon has a known capped time.
        self.seen = ended(rows) | (rows.outcome >= horizon)
        self.by_cell = CensoringWeights(self.time, self.seen, self.cell)
        self.columns = ScaledColumns.of(sample, (*ADJUSTED_FOR, "propensity"))
        self.depends_on: list[str] = []
        if self.by_cell.cells and self.columns.names:
            self.intervals = by_interval(self.time, self.seen, self.cell)
            self.depends_on = censoring_depends_on(sample, self.columns, self.cell, self.intervals)

    @property
    def doubt(self) -> str | None:
        """Why the paper's weights cannot be trusted, if they cannot."""
        text = f"censoring depends on {listing(self.depends_on, 4)}, which biases Kaplan-Meier"
        return f"{text} estimates" if self.depends_on else None

    def weights(self, is_series: bool = False) -> CensoringWeights:
        """Given X where censoring depends on it, but the series keeps the paper's."""
        return self._given_x if self.depends_on and not is_series else self.by_cell

    def restricted_outcome(self, is_series: bool = False, trimmed: bool = False) -> Response:
        """min(Q, horizon), weighted by delta / (1 - G(Q-)): one over the chance of being seen.

        If ``trimmed``, an outcome past the horizon is zero, as in Sant'Anna's paper.
        """
        mass = self.sample.rows.case_weights[:, None]
        observed = (self.weights(is_series).applied_to(Dual(mass, mass[:, :0])).value / mass)[:, 0]
        centre = 0.0 if trimmed else min(self.sample.outcome_mean, self.horizon)
        return Response(partial(_up_to, self.horizon, trimmed, centre), centre, Stored(observed))

    def notes(self, is_series: bool = False) -> list[Note]:
        """That censoring was modelled, and a doubt if some X are not followed to the horizon."""
        if not self.depends_on or is_series:
            return []
        names = listing(self.depends_on, 4)
        notes = [Note(f"Censoring depends on {names}, so the smoother fitted its weights given X.")]
        share, chance = OUT_OF_SIGHT
        if (lost := self._lost(chance, self.horizon)) <= share:
            return notes
        times = np.unique(self.time[~self.seen])
        share, chance = WELL_IN_SIGHT
        last = times[bisect(times, share, 1, key=partial(self._lost, chance)) - 1]
        offered = float(Context(4, ROUND_FLOOR).create_decimal(str(last)))
        text = (
            f"Follow-up is too short for some values of {names}: {lost:.0%} of the rows are "
            "censored with next to nobody like them followed to the horizon. Their effect is not "
            f"identified, and can pass for heterogeneity. Pass an earlier horizon, such as "
            f"horizon={offered:g}, or leave such people out with subset=."
        )
        return [*notes, Note(text, doubt=True)]

    @cached_property
    def _given_x(self) -> ConditionalWeights:
        """The chance of being followed has the floor that a propensity has."""
        risks = relative_risks(self.sample, self.columns, self.cell, self.intervals)
        floor = Estimand.of(self.sample, "all").floor.max()
        return ConditionalWeights(self.seen, self.cell, self.intervals, risks, floor)

    def _lost(self, chance: float, until: float) -> float:
        """The share censored before a time, with under this chance of being followed to it."""
        weights = self.sample.rows.case_weights
        unlikely = self._given_x.followed(weights, until) < chance
        return float(np.average(unlikely & ~self.seen & (self.time < until), weights=weights))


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
