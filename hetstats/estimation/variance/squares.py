"""Squared residuals, and a bootstrap that can imitate how skewed they are."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hetstats.estimation.covariance import FULL_LEVERAGE
from hetstats.estimation.draws import Draws
from hetstats.estimation.least_squares import Block, Regression
from hetstats.estimation.projector import Projector
from hetstats.estimation.series.fit import SeriesFit
from hetstats.estimation.series.wald import Wald
from hetstats.estimation.series.wild import WildBootstrap
from hetstats.linalg import Array

RAW, ADJUSTED = 0, 1
# An arm with this many units draws half of its errors from itself, and half from both arms.
HALF_OWN = 200
# Added to a standardised |error| before its log, to tame those near zero. It flattens the response
# to the log scale, for normal errors by the second number. The last bounds the log scale.
LOG_OFFSET, FLATTENING, MOST_LOG_SCALE = 0.3, 1.6, 3


@dataclass(frozen=True)
class MeanResiduals:
    """Residuals from the fit of the mean, in the outcome's units, each as a column.

    ``basis`` is that of the fit, ``root`` the root of the weights, and ``variance`` each arm's.
    """

    values: Array
    arm: Array
    basis: Array
    root: Array
    variance: Array

    @classmethod
    def of(cls, means: Regression, block: Block) -> "MeanResiduals":
        basis, columns = means.basis(block)
        root = block.weighted(np.ones((len(block.arm), 1)))
        values = means.residuals(block, basis, columns, np.eye(1)) / root
        variance = means.residual_products[:, 0, 0] / (means.sizes - means.fitted_df)
        return cls(values, block.arm, basis, root, variance)

    @classmethod
    def held_out(cls, errors: Array, block: Block) -> "MeanResiduals":
        """Residuals of a fit that did not see them, which a draw therefore need not repeat."""
        root = block.weighted(np.ones((len(errors), 1)))
        return cls(errors[:, None], block.arm, np.empty((len(errors), 0)), root, np.zeros(2))

    @cached_property
    def inflation(self) -> Array:
        """One over one less the leverage; zero for a row with leverage one."""
        leverage = np.einsum("ij,ij->i", self.basis, self.basis)[:, None]
        return 1 / np.where(leverage < FULL_LEVERAGE, 1 - leverage, np.inf)

    @property
    def informative(self) -> Array:
        return self.inflation > 0

    def squares(self) -> Array:
        """The columns RAW, as in Jin's (4.2), and ADJUSTED by dividing by one less the leverage."""
        raw = self.values**2
        # A row with leverage one has no residual, so it stands in with its arm's variance.
        adjusted = np.where(self.informative, raw * self.inflation, self.variance[self.arm, None])
        return np.hstack([raw, adjusted])


def _per_arm(values: Array, arm: Array) -> Array:
    """Each row's arm's mean of the values, kept above zero."""
    return (np.bincount(arm, values) / np.bincount(arm))[arm] + 1e-300


def _rough_scale(errors: Array, arm: Array, linear: Array) -> Array:
    """A log-linear standard deviation common to the arms, shrunk towards a constant."""
    size = np.log(np.abs(errors) / _per_arm(np.abs(errors), arm) + LOG_OFFSET)
    size -= size.mean()
    basis = Projector(linear, np.ones(len(arm))).basis[:, 1:]
    slopes = basis.T @ size
    noise = np.sum((basis * size[:, None]) ** 2)
    shrinkage = max(1 - noise / (slopes @ slopes + 1e-300), 0)
    return np.exp(
        np.clip(FLATTENING * shrinkage * (basis @ slopes), -MOST_LOG_SCALE, MOST_LOG_SCALE)
    )


class SquaresBootstrap(WildBootstrap):
    """Resample the errors, fit the mean again, and square the new residuals.

    Signs would make the squares symmetric, which they are far from being. The statistic is
    studentised, so the scale and shape drawn here need only be roughly right. ``linear`` holds
    the intercept and the covariates, and ``rank`` orders the rows by their values.
    A cluster takes all its errors from one cluster.
    """

    flips_signs = False

    def __init__(
        self, fit: SeriesFit, draws: Draws, first: MeanResiduals, linear: Array, rank: Array
    ) -> None:
        super().__init__(fit, draws)
        self.first, arm = first, first.arm
        errors = (first.values * np.sqrt(first.inflation))[:, 0]
        self.scale = _rough_scale(errors, arm, linear)[:, None]
        errors = errors / self.scale[:, 0]
        spread = np.sqrt(_per_arm(errors**2, arm))
        usable = first.informative[:, 0] & (spread > 1e-9 * spread.max())
        # The pool runs by arm, then by cluster; in a cluster, in an order unrelated to the data.
        run = np.unique(arm.astype(int) * draws.n_units + draws.unit, return_inverse=True)[1]
        order = np.lexsort((np.random.default_rng(draws.seed).permutation(len(arm))[rank], run))
        self._place = np.argsort(order)[:, None] - np.searchsorted(run[order], run)[:, None]
        order = order[usable[order]]
        pool = errors[order] / spread[order]
        self.pool = (pool - pool.mean()) / pool.std()
        self.scale *= np.sqrt(np.mean(errors**2))
        self._run_start = np.searchsorted(run[order], run[order])
        self._run_size = np.bincount(run[order])[run[order]]
        counts = np.bincount(arm[order], minlength=2)
        units = np.bincount(arm[order], 1 / self._run_size, minlength=2)[arm, None]
        self._count, self._start = counts[arm, None], (np.cumsum(counts) - counts)[arm, None]
        self._own_share = units / (units + HALF_OWN)

    def _donors(self, uniform: Array) -> Array:
        """For each row and draw, the place in the pool that its error comes from."""
        share = self._own_share
        own = self._start + uniform * (self._count / np.maximum(share, 1e-12))
        either = (uniform - share) * (len(self.pool) / (1 - share))
        index = np.minimum(np.where(uniform < share, own, either).astype(int), len(self.pool) - 1)
        if self.block.cluster is None:
            return index
        return self._run_start[index] + (index + self._place) % self._run_size[index]

    def errors(self, wald: Wald, rows: Array, batch: int) -> Iterator[tuple[Array, Array]]:
        first = self.first
        for uniform in self.draws.uniforms(batch):
            drawn = self.pool[self._donors(uniform[self.draws.unit])] * (self.scale * first.root)
            squares = ((drawn - first.basis @ (first.basis.T @ drawn)) / first.root) ** 2
            if self.fit.response == ADJUSTED:
                squares *= first.inflation
            errors = (squares - self.scale**2) * (first.root * first.informative)
            yield errors.take(rows, axis=0), _signs_of(uniform)


def _signs_of(uniform: Array) -> Array:
    """A random sign from a digit of each uniform number that nothing else depends on."""
    return 1 - 2 * ((uniform * 2**40).astype(np.int64) & 1)
