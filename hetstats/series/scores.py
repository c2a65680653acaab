"""HetTest's rows from a design's scores, where the design has no two arms to regress."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from hetstats.designs.row_scores import RowScores
from hetstats.errors import NO_COVARIATES
from hetstats.estimation.adaptive.partialling import NetScores
from hetstats.estimation.draws import Draws, batch_size
from hetstats.estimation.estimates import Estimates
from hetstats.estimation.projector import Projector
from hetstats.estimation.reassignment import Reassignments
from hetstats.estimation.records import HypothesisTest
from hetstats.inputs.formula.series import PowerSeries
from hetstats.linalg import Array, orthonormalize, sum_by, symmetric_root, triangle
from hetstats.questions.effect import Band, Where
from hetstats.series.support import Support

# A fitted ratio past e^10 has run off, as it does where an arm has no events.
NEWTON_STEPS, LARGEST_LOG = 50, 10
# The sample's V is the identity. So much is added to a draw's, which may be singular.
RIDGE = 1e-10


@dataclass(frozen=True)
class ScoreTests:
    """Tests of some ``scores`` against a series.

    With a ``propensity`` each score is a multiple of D - e(X), and the draws assign the arms again.
    Unlike random signs, that repeats the skew which a rare arm gives to a skewed outcome's scores.
    """

    scores: RowScores
    propensity: Array | None = None

    def __call__(
        self, name: str, null: str, series: PowerSeries, tested: Array, draws: Draws | None
    ) -> HypothesisTest:
        """Q = u'V^-1 u, where u sums the scores times the ``tested`` terms, net of the others.

        V sums the squares of each independent unit's part in u.
        """
        sample, rows = self.scores.sample, self.scores.sample.rows
        if not tested.any():
            return HypothesisTest(name, null, reason=NO_COVARIATES)
        terms, (signal, exposure) = series(rows.covariates), self.scores.unit_free(rows)
        if tested[0]:
            by_row, scale = terms * signal.sum(axis=1, keepdims=True), None
        else:
            net = NetScores(signal, exposure, terms[:, ~tested][:, 1:])
            by_row = net.against(terms[:, tested].T).T
            scale = np.sqrt(np.square(net.residual).sum(axis=1) @ terms[:, tested] ** 2)
        parts = sum_by(rows.cluster if draws is None else draws.unit, by_row)
        kept = orthonormalize(triangle(parts), scale)[1]
        if not 0 < len(kept) < len(parts):
            return HypothesisTest(name, null, reason="too few units inform its terms; use fewer")
        frame, drawn = Projector(parts[:, kept], np.ones(len(parts))), None
        if draws is not None and self.propensity is not None:
            drawn = self._reassigned(by_row[:, kept] @ frame.transform, self.propensity, draws)
        elif draws is not None:
            drawn = np.square(draws.signed_sums(frame.basis)).sum(axis=1)
        statistic = float(np.square(frame.basis.sum(axis=0)).sum())
        return HypothesisTest.chi_square(
            name, null, statistic, len(kept), n_clusters=sample.n_clusters, drawn=drawn
        )

    def _reassigned(self, by_row: Array, propensity: Array, draws: Draws) -> Array:
        """Q with each row's part times (D* - e) / (D - e)."""
        sample, rows = self.scores.sample, self.scores.sample.rows
        assignments = Reassignments(draws, rows.arm, propensity, np.argsort(sample.order))
        chance, drawn = propensity[:, 1], []
        by_row, ridge = by_row / (rows.arm - chance)[:, None], RIDGE * np.eye(by_row.shape[1])
        for arms in assignments.arms(batch_size(len(by_row))):
            for residual in np.ascontiguousarray(arms.T) - chance:
                parts = sum_by(rows.cluster, by_row * residual[:, None])
                total = parts.sum(axis=0)
                drawn.append(total @ np.linalg.solve(parts.T @ parts + ridge, total))
        return np.array(drawn)


def effect_coefficients(
    efficient: RowScores, averaged: RowScores, series: PowerSeries
) -> Estimates:
    """tau(x) = average + (R(x) - mean R)'b, with b the slopes within strata."""
    sample, rows = efficient.sample, efficient.sample.rows
    terms = series(rows.covariates)[:, 1:]
    net, (signal, exposure, *_) = NetScores(*efficient.by_stratum(rows), terms), averaged(rows)
    mean, slopes = exposure @ terms / exposure.sum(), net.influence()
    intercept = averaged.effect - mean @ net.slopes
    level = (signal - exposure * (intercept + terms @ net.slopes)) / exposure.sum() - slopes @ mean
    parts = sum_by(rows.cluster, np.column_stack([level, slopes]))
    return Estimates(np.append(intercept, net.slopes), parts.T @ parts, df=sample.df)


def log_ratio_coefficients(relative: RowScores, series: PowerSeries) -> Estimates | None:
    """log rho(x) = R(x)'b, from sum of R (S_1 - rho S_0) / (1 + rho) = 0; None if b has no end.

    S_d is the score of arm d's mean. The weight 1 / (1 + rho) makes this a logit's equation.
    """
    sample, rows = relative.sample, relative.sample.rows
    terms, (difference, both, *_) = series(rows.covariates), relative(rows)
    treated = (difference + both) / 2
    coefficients = np.zeros(len(series))
    for _ in range(NEWTON_STEPS):
        share = expit(terms @ coefficients)
        residual, curvature = treated - both * share, both * share * (1 - share)
        inverse = np.linalg.pinv(terms.T * curvature @ terms, 1e-11, hermitian=True)
        step = inverse @ (residual @ terms)
        if (size := np.abs(terms @ step).max()) < 1e-8:
            break
        coefficients += step / max(size / 2, 1)
    else:
        return None
    if np.abs(terms @ coefficients).max() > LARGEST_LOG:
        return None
    moved = terms @ inverse
    leverage = np.clip(curvature * np.einsum("ij,ij->i", moved, terms), 0, 0.9)
    parts = sum_by(rows.cluster, moved * (residual / (1 - leverage))[:, None])
    return Estimates(coefficients, parts.T @ parts, df=sample.df)


@dataclass(frozen=True)
class ScoreSeriesEffect:
    """tau(x) = R(x)'b, or the same of log rho(x)."""

    support: Support
    series: PowerSeries
    coefficients: Estimates

    def at(self, covariates: Array) -> Array:
        return self.series(covariates) @ self.coefficients.estimate

    def is_far(self, covariates: Array) -> Array:
        return self.support.is_far(covariates)

    def band(self, where: Where, along: str | None) -> Band:
        terms = where(self.series)
        loadings = terms @ symmetric_root(self.coefficients.covariance)
        return Band(terms @ self.coefficients.estimate, np.linalg.norm(loadings, axis=1), loadings)
