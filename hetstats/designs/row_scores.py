"""A design's scores as one pair for each row."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hetstats.errors import DataError
from hetstats.estimation.estimates import ZERO_FIRST_STAGE
from hetstats.inputs.sample import PerRow, Rows, Sample
from hetstats.linalg import Array, Sums, block_rows


class ScorePairs(NamedTuple):
    """Some rows' weighted scores: given X, E[signal] = tau(X) E[exposure].

    ``expected`` is E[exposure | X]. Were the row's arm drawn again, its signal would be ``noise``
    times a variable with variance one and this ``skewness``.
    """

    signal: Array
    exposure: Array
    expected: Array
    first_stage: Array
    noise: Array
    skewness: Array


CHUNK = block_rows(len(ScorePairs._fields))


def _stacked(pairs: Callable[[Rows], ScorePairs], rows: Rows) -> Array:
    return np.array(pairs(rows)).T


def _totals(columns: PerRow, rows: Rows) -> Sums:
    pairs = ScorePairs(*columns(rows).T)
    return pairs.signal.sum(), pairs.exposure.sum(), np.abs(pairs.signal).sum()


@dataclass(frozen=True)
class RowScores:
    """The pairs of any rows of a sample.

    ``effect`` is the constant that solves sum(signal - effect exposure) = 0. ``exposure`` and
    ``size`` are the mean exposure and the mean |signal|, which carry the scores' units. ``strata``
    are the signal and the exposure by stratum, where each has a constant effect of its own.
    """

    sample: Sample
    columns: PerRow
    effect: float
    exposure: float
    size: float
    strata: tuple[PerRow, PerRow] | None = None

    @classmethod
    def of(cls, sample: Sample, pairs: Callable[[Rows], ScorePairs]) -> "RowScores":
        return cls.among(sample, sample.evaluated(partial(_stacked, pairs)))

    @classmethod
    def among(cls, sample: Sample, columns: PerRow) -> "RowScores":
        """From another's ``columns``, for some of its rows: the constant then sees only those."""
        signal, exposure, size = np.divide(
            sample.total(partial(_totals, columns), CHUNK), sample.nobs
        )
        if sample.instrument is not None and not abs(exposure) > ZERO_FIRST_STAGE:
            names = sample.arms.name, sample.treatment.name
            raise DataError("There is no first stage: {} does not move {}.".format(*names))
        return cls(sample, columns, signal / exposure, exposure, size or 1.0)

    def __call__(self, rows: Rows) -> ScorePairs:
        return ScorePairs(*self.columns(rows).T)

    def by_stratum(self, rows: Rows) -> tuple[Array, Array]:
        """The signal and the exposure, with a column for each stratum."""
        if self.strata is not None:
            return self.strata[0](rows), self.strata[1](rows)
        pairs = self(rows)
        return pairs.signal[:, None], pairs.exposure[:, None]

    def unit_free(self, rows: Rows) -> tuple[Array, Array]:
        """The same near one in size, so that single precision can hold them."""
        signal, exposure = self.by_stratum(rows)
        return signal / self.size, exposure / abs(self.exposure)

    def own_effects(self, rows: Rows) -> Array:
        """tau + (signal - tau exposure) / expected, whose mean given X is tau(X)."""
        pairs = self(rows)
        expected = np.where(pairs.expected != 0, pairs.expected, np.inf)
        return self.effect + (pairs.signal - self.effect * pairs.exposure) / expected
