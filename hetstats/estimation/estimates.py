"""Estimates with their covariance: the one place where they become intervals and tests."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from hetstats.errors import check_between
from hetstats.estimation.draws import Draws
from hetstats.estimation.tails import critical_value, two_sided
from hetstats.linalg import Array

# A first stage below this is rounding error.
ZERO_FIRST_STAGE = 1e-9


class Untestable(Exception):
    """A hypothesis has no statistic on these data. The message says why."""


@dataclass(frozen=True)
class Estimates:
    """Some estimates, their covariance, and the degrees of freedom of their t ratios.

    ``df`` is one less than the clusters; None, for independent rows, means the normal.
    """

    estimate: Array
    covariance: Array
    df: int | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, estimate: ArrayLike, std_err: ArrayLike, df: int | None) -> "Estimates":
        """Estimates that are only ever read one at a time."""
        return cls(np.ravel(estimate), np.diag(np.square(np.ravel(std_err))), df=df)

    @property
    def std_err(self) -> Array:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    @property
    def strength(self) -> float:
        """The first estimate's squared t ratio: of a first stage, its F statistic."""
        return float(np.nan_to_num(self.estimate[0] ** 2 / max(self.covariance[0, 0], 1e-20)))

    def inference(self, alpha: float, df: Array | None = None) -> dict[str, Array]:
        """The columns ``std_err``, ``ci_lower``, ``ci_upper`` and ``pvalue``.

        The interval is the estimate +- t(1 - alpha / 2) std_err. ``df`` gives each its own.
        """
        error, freedom = self.std_err, self.df if df is None else df
        margin = critical_value(check_between("alpha", alpha, 0, 1), freedom) * error
        pvalue = two_sided(self.estimate / np.where(error > 0, error, np.nan), freedom)
        ends = {"ci_lower": self.estimate - margin, "ci_upper": self.estimate + margin}
        return {"std_err": error, **ends, "pvalue": pvalue}

    def band(self, alpha: float) -> dict[str, Array]:
        """The same without the p-values."""
        return {name: own for name, own in self.inference(alpha).items() if name != "pvalue"}

    def mapped(self, matrix: Array) -> "Estimates":
        """Some linear combinations. One that gives weight to an unknown estimate is NaN."""
        known = np.where(np.abs(matrix) @ np.isnan(self.estimate) > 0, np.nan, 1)
        covariance = matrix @ np.nan_to_num(self.covariance) @ matrix.T * np.outer(known, known)
        return Estimates(matrix @ np.nan_to_num(self.estimate) * known, covariance, df=self.df)


def mean_over_splits(each: Sequence[Estimates]) -> Estimates:
    """The mean of estimates from several splits of the same rows, with their mean covariance.

    By Cauchy and Schwarz that is at least the mean's own, however the splits are correlated.
    """
    if len(each) == 1:
        return each[0]
    estimate = np.mean([own.estimate for own in each], axis=0)
    return Estimates(estimate, np.mean([own.covariance for own in each], axis=0), df=each[0].df)


def quadratic_form(distance: Array, covariance: Array, n_clusters: int | None) -> float:
    """``distance' covariance^-1 distance``, where the covariance can bear it."""
    if not len(distance):
        raise Untestable("no term that both arms identify is left to test")
    if n_clusters is not None and n_clusters <= len(distance):
        raise Untestable(
            f"{n_clusters} clusters cannot test {len(distance)} restrictions; "
            "use fewer covariates or a lower degree"
        )
    variances, axes = np.linalg.eigh(covariance)
    if not variances[0] > 1e-13 * variances[-1]:
        raise Untestable(
            "its covariance is singular, because the outcome does not vary in some cell or too "
            "few clusters inform some term; pool small levels or use fewer terms"
        )
    return float(np.sum((distance @ axes) ** 2 / variances))


def complier_ratio(both: Estimates) -> Estimates:
    """The reduced forms over the first stages, which follow them in ``both``: the delta method."""
    reduced, first = np.split(both.estimate, 2)
    first = np.where(np.abs(first) > ZERO_FIRST_STAGE, first, np.nan)
    slopes = np.nan_to_num(np.hstack([np.diag(1 / first), np.diag(-reduced / first**2)]))
    known = np.where(np.isnan(first), np.nan, 1)
    covariance = both.mapped(slopes).covariance * np.outer(known, known)
    return Estimates(reduced / first, covariance, df=both.df)


def zero_mean_draws(estimate: Array, influence: Array, share: Array, draws: Draws) -> Array:
    """The Wald statistic that some means are zero, with a random sign on each unit's scores.

    ``influence`` is each unit's part in the error of each estimate, and ``share`` its weight.
    """
    scores = influence + share[:, None] * estimate
    total, along = np.hsplit(draws.signed_sums(np.hstack([scores, scores * share[:, None]])), 2)
    cross = total[:, :, None] * (along - total * (share @ share) / 2)[:, None]
    variance = scores.T @ scores - cross - cross.transpose(0, 2, 1)
    return np.einsum("bi,bi->b", total, (np.linalg.pinv(variance) @ total[:, :, None])[:, :, 0])
