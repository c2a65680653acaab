"""The log of a ratio of means, or of odds: on average, and as a function of the covariates."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hetstats.designs.ratio import ArmMeans
from hetstats.designs.scores import Scores
from hetstats.errors import DataError
from hetstats.estimation.estimates import Estimates
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, Sums, block_rows
from hetstats.nuisance.fit import Response
from hetstats.questions.averages import averages_of
from hetstats.questions.effect import Band, ShrunkenEffect, Where
from hetstats.typing import Scale


def log_ratios(scores: Scores, arm: int, scale: Scale, group: Array | None = None) -> Estimates:
    """log(m_1 / m_0) in each group, or the log of their odds' ratio, by the delta method.

    It is NaN where a mean is not inside its range.
    """
    means = ArmMeans.of(scores)
    both = averages_of(scores.sample, [partial(means, own) for own in (arm, 0)], group)
    mean = both.estimate
    rest = 1 - mean if scale == "odds" else np.ones(len(mean))
    known = np.where((mean > 1e-9 * scores.sample.outcome_range) & (rest > 1e-9), 1, np.nan)
    slopes = np.nan_to_num(1 / (mean * rest * known))
    logs = Estimates(
        np.log(mean * known / rest), both.covariance * np.outer(slopes, slopes), df=both.df
    )
    return logs.mapped(np.kron([1, -1], np.eye(len(mean) // 2)))


def _total(outcome: Response, arm: int, rows: Rows) -> Sums:
    values, weights = (
        outcome.values(rows) + outcome.centre,
        outcome.weights(rows) * (rows.arm == arm),
    )
    return weights @ values, weights.sum()


def arm_mean(sample: Sample, outcome: Response, arm: int) -> float:
    """An arm's weighted mean, not adjusted for X."""
    total, mass = sample.total(partial(_total, outcome, arm), block_rows(4))
    return float(total / mass)


def check_events(sample: Sample, outcome: Response, arm: int, found: Estimates) -> None:
    """A fit may give an arm with no events a mean that is not quite zero."""
    least = min(arm_mean(sample, outcome, own) for own in (0, arm))
    if np.isnan(found.estimate[0]) or least < 1e-12 * sample.outcome_range:
        raise DataError(
            f"An arm has too few events in {sample.labels['outcome']} for a ratio, or nothing "
            "else. Use scale='difference'."
        )


def _log_ratio(relative: Array) -> Array:
    return 2 * np.arctanh(np.where(np.abs(relative) < 1, relative, np.nan))


@dataclass(frozen=True)
class ShrunkenLogRatio:
    """log rho(x), from the smoother's fit of (rho - 1) / (rho + 1); NaN where that is no ratio."""

    relative: ShrunkenEffect

    def at(self, covariates: Array) -> Array:
        return _log_ratio(self.relative.at(covariates))

    def is_far(self, covariates: Array) -> Array:
        return self.relative.is_far(covariates)

    def band(self, where: Where, along: str | None) -> Band:
        found = self.relative.band(where, along)
        slope = 1 + np.cosh(logs := _log_ratio(found.effect))
        return Band(logs, found.std_err * slope, found.loadings * slope[:, None])
