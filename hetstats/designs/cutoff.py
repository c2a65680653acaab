"""A discontinuity: the effect is the jump at the cutoff, which a local regression measures.

After Calonico, Cattaneo, Farrell, Palomba and Titiunik, "Treatment Effect Heterogeneity in
Regression Discontinuity Designs". With r the distance from the cutoff and T the side, Y is
regressed on R(X) times (1, r, T, T r), with weights 1 - |r| / h. The corrected fit adds r^2 and
T r^2, which is the robust bias correction at one bandwidth.
"""

from dataclasses import dataclass, replace

import numpy as np

from hetstats.errors import DataError, Note, counted, listing
from hetstats.estimation.bandwidth import (
    PARABOLA_VALUES,
    QUARTIC_VALUES,
    RunningRows,
    optimal_bandwidth,
    triangular,
)
from hetstats.estimation.estimates import Estimates
from hetstats.estimation.least_squares import Block
from hetstats.inputs.reading import restrict
from hetstats.inputs.roles import RUNNING
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, side_by_side
from hetstats.nuisance.estimand import Estimand

# The order of the polynomial in r, in the fit that estimates and in the one that tests.
CONVENTIONAL, CORRECTED = 1, 2
# A parabola and its residuals' variance need more rows on a side than this.
FEWEST_ON_A_SIDE = 10
# With fewer distinct values on a side, the fit extrapolates over a tenth of the bandwidth or more.
FEW_RUNNING_VALUES = 10
SIDE_NAMES = ("below", "above")


@dataclass(frozen=True)
class Corrected(Estimates):
    """Conventional estimates, whose covariance, tests and intervals are the ``corrected`` ones'."""

    corrected: Estimates

    @classmethod
    def around(cls, conventional: Estimates, corrected: Estimates) -> "Corrected":
        return cls(conventional.estimate, corrected.covariance, corrected, df=corrected.df)

    def inference(self, alpha: float, df: Array | None = None) -> dict[str, Array]:
        return self.corrected.inference(alpha, df)

    def mapped(self, matrix: Array) -> Estimates:
        """Combinations are made to be tested, so they are of the corrected estimates."""
        return self.corrected.mapped(matrix)


def distance_of(rows: Rows) -> Array:
    return rows.numbers[RUNNING.name]


def with_trends(block: Block, distance: Array, order: int) -> Block:
    """The block with its series times r, ..., r^order, on each side, among the controls."""
    trends = [
        block.series * (distance**power * (block.arm == arm))[:, None]
        for arm in (0, 1)
        for power in range(1, order + 1)
    ]
    return replace(block, controls=side_by_side(block.controls, *trends))


@dataclass(frozen=True)
class Window:
    """The rows within the bandwidth of the cutoff. Their weights include the kernel's."""

    sample: Sample
    cutoff: float
    bandwidth: float
    is_optimal: bool

    @classmethod
    def of(cls, whole: Sample, cutoff: float, bandwidth: float | None) -> "Window":
        """At this bandwidth, or at the one that is best for the jump of the outcome alone."""
        width = bandwidth or _optimal(whole)
        inside = np.abs(distance := distance_of(whole.rows)) < width
        for name, own in _by_side(distance[inside]).items():
            if len(own) < FEWEST_ON_A_SIDE or len(np.unique(own)) < PARABOLA_VALUES:
                raise DataError(
                    f"Too few rows {name} the cutoff: the bandwidth {width:.4g} holds "
                    f"{counted(len(own), 'row')} there, at {counted(len(np.unique(own)), 'value')} "
                    f"of {whole.labels[RUNNING.name]}. Each side needs {FEWEST_ON_A_SIDE} rows at "
                    f"{PARABOLA_VALUES} values. Pass a wider bandwidth=, and check cutoff=."
                )
        sample = restrict(whole, lambda _: inside)
        weights = sample.rows.case_weights * triangular(distance[inside], width)
        sample = sample.with_rows(sample.rows.with_numbers(weights=weights))
        return cls(sample, cutoff, width, bandwidth is None)

    @property
    def running(self) -> str:
        return self.sample.labels[RUNNING.name]

    @property
    def estimand(self) -> Estimand:
        who = f"those at the cutoff, where {self.running} is {self.cutoff:.12g}"
        return replace(Estimand.of(self.sample, "all"), who=who)

    @property
    def sides(self) -> dict[str, Array]:
        """The distances of the rows below the cutoff, and of those at or above it."""
        return _by_side(distance_of(self.sample.rows))

    @property
    def facts(self) -> list[tuple[str, str]]:
        return [
            ("Running variable", self.running),
            ("Cutoff", f"{self.cutoff:.12g}"),
            ("Discontinuity", "sharp" if self.sample.instrument is None else "fuzzy"),
            ("Bandwidth", f"{self.bandwidth:.4g}"),
            ("Rows below / above", " / ".join(str(len(own)) for own in self.sides.values())),
        ]

    def notes(self, n_read: int) -> list[Note]:
        """Which rows count, and the doubt if they lie at few values."""
        rule = "minimises the jump's mean squared error" if self.is_optimal else "was given"
        text = (
            f"The bandwidth {rule}. It holds {self.sample.nobs:,} of {counted(n_read, 'row')}, "
            "with triangular weights."
        )
        counts = {name: len(np.unique(own)) for name, own in self.sides.items()}
        if min(counts.values()) >= FEW_RUNNING_VALUES:
            return [Note(text)]
        doubt = (
            f"{self.running} has few values within the bandwidth: "
            f"{listing(f'{count} {name}' for name, count in counts.items())}. The fit must "
            "extrapolate to the cutoff, so intervals may be too short. Measure it more finely, or "
            "compare bandwidths with sensitivity()."
        )
        return [Note(text), Note(doubt, doubt=True)]

    def check_room_for(self, n_terms: int) -> None:
        """Refuse a series whose corrected fit has as many coefficients as a side has rows."""
        for name, own in self.sides.items():
            if len(own) <= (needed := (CORRECTED + 1) * n_terms):
                raise DataError(
                    f"Too few rows {name} the cutoff: the bandwidth {self.bandwidth:.4g} holds "
                    f"{len(own):,} there, for {needed:,} coefficients. Use fewer covariates, a "
                    "lower degree or a wider bandwidth=."
                )


def _by_side(distance: Array) -> dict[str, Array]:
    return dict(zip(SIDE_NAMES, (distance[distance < 0], distance[distance >= 0]), strict=True))


def _optimal(sample: Sample) -> float:
    rows = sample.rows
    for name, own in _by_side(distance_of(rows)).items():
        if (count := len(np.unique(own))) < QUARTIC_VALUES:
            raise DataError(
                f"{sample.labels[RUNNING.name]} has {counted(count, 'value')} {name} the cutoff, "
                f"and choosing a bandwidth needs {QUARTIC_VALUES}. Pass bandwidth=, and check "
                "cutoff=."
            )
    both = RunningRows(distance_of(rows), rows.outcome, rows.case_weights, rows.cluster)
    return optimal_bandwidth(both, None if sample.instrument is None else rows.treatment)
