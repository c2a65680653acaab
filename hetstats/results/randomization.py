"""The results of ``RandomizationTest``."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from hetstats.errors import DataError, listing
from hetstats.estimation.randomization.assignments import Assignments
from hetstats.estimation.randomization.bounds import variance_parts
from hetstats.estimation.randomization.candidates import MISS
from hetstats.linalg import RANK_TOLERANCE
from hetstats.reporting.tables import PrintedTable, advice, fixed
from hetstats.results.base import Results
from hetstats.results.findings import Facts, Findings

if TYPE_CHECKING:
    from hetstats.models.base import Model


@dataclass(frozen=True)
class R2Bounds:
    """The share of the variance of individual effects that some variables explain, linearly.

    Nobody shows both outcomes, so the share is only bounded. The bounds are estimates, which noise
    in the fitted effect raises; they are not a confidence interval.

    Attributes
    ----------
    lower, upper : float
        If the two outcomes' residuals are in opposite order, and in the same order.
    lower_sharp : float
        The lower bound if they are not negatively correlated.
    modifiers : tuple of str
        The variables.
    """

    lower: float
    lower_sharp: float
    upper: float
    modifiers: tuple[str, ...]


class RandomizationResults(Results):
    """Fisher's test, the test of a constant or linear effect, and bounds on what is explained.

    Attributes
    ----------
    is_enumerated : bool
        Whether every assignment was used, so that the p-values have no simulation error.
    reps : int
        The number of assignments used.
    """

    _title = "Randomisation Tests of Treatment Effect Variation"
    _source = (
        'Ding, Feller and Miratrix (2016), "Randomization Inference for Treatment Effect '
        'Variation".'
    )
    _invariable = (
        "sensitivity() cannot set candidates for a RandomizationTest, which has no adjustment to "
        "vary. Fit each version yourself, and pass them to compare() or table()."
    )

    def __init__(
        self, model: "Model", findings: Findings, assignments: Assignments, candidates: pd.DataFrame
    ) -> None:
        super().__init__(model, findings)
        self._experiment, self._candidates = assignments.experiment, candidates
        self.is_enumerated = self._is_exact = assignments.is_complete

    def candidates(self) -> pd.DataFrame:
        """The effects that ``homogeneous`` tried: the coefficients and ``pvalue`` of each."""
        if reason := self["homogeneous"].reason:
            raise DataError(f"No effect was tried, because {reason}.")
        return self._candidates.copy()

    def r2_bounds(self) -> R2Bounds:
        """How much of the effect's variation the modifiers explain; without any, the covariates.

        From Ding, Feller and Miratrix, "Decomposing Treatment Effect Variation".
        """
        sample, experiment = self._sample, self._experiment
        side = "modifiers" if sample.designs["modifiers"].factors else "covariates"
        names = tuple(factor.label for factor in sample.designs[side].factors)
        if not sample.columns[side].used:
            raise DataError("No variable could explain the effect's variation; pass modifiers=.")
        rows = sample.rows
        terms = sample.series(1, side)(rows.matrices[side])
        outcome = rows.outcome - sample.outcome_mean
        parts = variance_parts(outcome, rows.arm > 0, experiment.propensity, terms)
        if parts is None:
            raise DataError(
                f"One arm cannot be fitted on all of {listing(names)}, so the effect is not known "
                "at every row. Pool rare levels, or pass fewer as modifiers=."
            )
        explained, left = parts
        # An effect that is the same for all has no variation, of which no share is defined.
        least = RANK_TOLERANCE**2 * outcome.var()
        lower, lower_sharp, upper = (
            explained / total if total > least else math.nan
            for total in (explained + left).tolist()
        )
        return R2Bounds(lower, lower_sharp, upper, names)

    def _header(self) -> Facts:
        facts = [fact for fact in super()._header() if fact[0] != "Bootstrap draws"]
        count = f"all {self.reps:,}" if self.is_enumerated else f"{self.reps:,} at random"
        return [*facts, ("Assignments", count)]

    def _tables(self, alpha: float) -> list[PrintedTable]:
        tables = super()._tables(alpha)
        if self._sample.columns["modifiers"].used:
            # Where there are no bounds, the second row says why it has no statistic either.
            with suppress(DataError):
                bounds = self.r2_bounds()
                cells = map(fixed, (bounds.lower, bounds.lower_sharp, bounds.upper))
                row = ["Share of the effect's variance explained", *cells]
                tables.append(PrintedTable(["", "lower", "lower_sharp", "upper"], [row]))
        return tables

    def _explanations(self) -> list[str]:
        labels, names = self._sample.labels, self._covariate_labels()
        units = f"whole clusters of {labels['cluster']}" if "cluster" in labels else "rows"
        strata = f" within {labels['strata']}" if "strata" in labels else ""
        design = f"The treatment was reassigned at random to {units}{strata}."
        notes = [
            advice(f"{design} The p-values hold only if the experiment assigned it so.", design),
            "The first statistic is the difference in means over its standard error. The second "
            "is the largest gap between the arms' distributions of residuals"
            + (f", net of {listing(names, 12)}." if names else "."),
        ]
        if len(self._candidates):
            notes.append(
                f"The second p-value is the largest among {len(self._candidates)} effects in a "
                f"{1 - MISS:.2%} confidence region, plus {MISS:g}."
            )
        return notes
