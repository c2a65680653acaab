"""The one smoother: a ridge regression or ridge logit, with a penalty for each block of columns.

It models ``baseline(X) + sum of exposure_k * effect_k(X)``. It has no folds and no seed, and needs
only sums over the rows, so it is linear in them and can stream.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from hetstats.estimation.smoothing.basis import SIZES, Basis, BasisBlock
from hetstats.estimation.smoothing.fitted import Observations, Smoother
from hetstats.estimation.smoothing.screening import (
    Search,
    discovered,
    is_redundant,
    screen,
    searches,
)
from hetstats.linalg import Array, Source, Sums, sum_by

# Screening stops when it finds nothing new, or after this many rounds.
ROUNDS = 4
# With no more columns than this in the covariates' lines, they start in the model unscreened.
STARTING_COLUMNS = 60
# The model may grow to this multiple of the root of the rows, and no further than the second.
COLUMNS_PER_ROOT, MOST_COLUMNS = 10, 800
# The penalties are updated until no block's degrees of freedom move by this much, or so many times.
SETTLED, PENALTY_UPDATES = 0.1, 12
# A block that screening picked looks better than it is, so its penalty is set as if it had so many
# more degrees of freedom. One that chance alone picked then shrinks away.
SELECTION_DF = 2.0
# The penalty that predicts best leaves a bias that a test can see. So much of it is kept where the
# baseline is to be subtracted: that cut the bias by a third on the development designs, and cost
# under 1% in variance.
UNDERSMOOTHING = 0.15
# A block whose effective degrees of freedom fall below this leaves the model.
NEGLIGIBLE_DF = 0.05
# The least penalty of a logit, a prior standard deviation of 5, keeps separated rows finite.
LEAST_LOGIT_PENALTY = 0.04
# A penalty this small, relative to the information, only guards against exact collinearity.
NO_PENALTY = 1e-9
# Newton's method stops when a step gains less log likelihood than this; while the model is still
# growing, than the second. It tries these fractions of each step, since a whole one can diverge.
CONVERGED, ROUGHLY, MOST_STEPS = 0.05, 5.0, 25
STEP_SIZES = 0.5 ** np.arange(8)


def _moments(model: Smoother, n_old: int, n_known: int, rows: Observations) -> Sums:
    """The information and the score, the new columns' scores' variance, and the sum of squares.

    The information lacks its first ``n_known`` rows.
    """
    design = model.design(rows)[1]
    index = design.combined(model.coefficients)
    residual, information = model.working(index, rows)
    variance = np.zeros(len(model.owner))
    if rows.cluster is None:
        variance[n_old:] = design.squares(residual**2, n_old)
    else:
        scores = design.values(np.arange(n_old, len(variance))) * residual
        variance[n_old:] = np.square(sum_by(rows.cluster, scores.T)).sum(0)
    squares = residual @ (rows.response - index)
    return design.gram(information, n_known), design.sums(residual), variance, squares


def _losses(model: Smoother, step: Array, sizes: Array, rows: Observations) -> Sums:
    """A logit's loss after each of these fractions of a step."""
    start, change = model.indices(np.array([model.coefficients, step]), rows)
    index = (start + sizes[:, None] * change) * (1 - 2 * rows.response)
    # This is logaddexp(0, index), and several times as fast.
    return ((np.maximum(index, 0) + np.log(1 + np.exp(-np.abs(index)))) @ rows.weights,)


def _screening_sums(
    model: Smoother, wanted: Sequence[Search], scale: float, rows: Observations
) -> Sums:
    (index,) = model.indices(model.coefficients[None], rows)
    residuals = model.working(index, rows)[0] / scale * rows.multipliers
    return screen(wanted, rows.features, residuals)


class _Fitting:
    """A model as it grows. Each block has a penalty, and a design effect fixed when it entered.

    The design effect is the variance of the block's score over what independent rows of equal
    weight and variance would give. Without it, noise that a cluster shares would pass for signal.
    """

    def __init__(
        self, basis: Basis, source: Source[Observations], logit: bool, free: Sequence[BasisBlock]
    ) -> None:
        self.source, self.n_free = source, len(free)
        self.model = Smoother(basis, logit, (), np.zeros(0), np.zeros((0, 0)))
        self.penalty: Array = np.zeros(0)
        self.design_effect: Array = np.zeros(0)
        self.strength: Array = np.zeros(0)
        self.gram: Array = np.zeros((0, 0))
        self.tried: set[BasisBlock] = set()
        self.add(free)

    def add(self, blocks: Sequence[BasisBlock]) -> None:
        """Bring blocks in, and fit again."""
        self._append(blocks)
        self.converge(ROUGHLY)

    def converge(self, tolerance: float) -> None:
        """Newton's method, with the penalties chosen afresh at each step."""
        for _ in range(MOST_STEPS):
            target, covariance, kept = self._shrink(*self._measure())
            model = self._keep(kept, covariance)
            target, gain = self._best_step(model, target) if model.logit else (target, 0.0)
            self.model = replace(model, coefficients=target)
            if gain < tolerance:
                return

    def _best_step(self, model: Smoother, target: Array) -> tuple[Array, float]:
        """The loss is convex, so where a whole step beats half of one, no other need be tried."""
        step = target - model.coefficients
        for sizes in (np.append(STEP_SIZES[:2], 0), np.append(STEP_SIZES, 0)):
            trials = model.coefficients + np.outer(sizes, step)
            (losses,) = self.source.total(partial(_losses, model, step, sizes), len(target))
            losses = losses + trials**2 @ self.penalty[model.owner] / 2
            if losses.argmin() == 0:
                break
        return trials[losses.argmin()], losses[-1] - losses.min()

    def undersmoothed(self) -> Smoother:
        """The regression with a lighter penalty on its baseline, and a bend in every covariate.

        Curves too faint to be screened still add up to a bias, where the propensity has them too.
        The bends go to the strongest covariates, and have at most the root of the rows in columns.
        """
        basis, old = self.model.basis, self.model.blocks
        curved = [v for v in self._strongest_first() if basis.variables[v].ranks]
        bends = [BasisBlock("bend", (v,)) for v in curved if BasisBlock("curve", (v,)) not in old]
        self.penalty *= [1 if block.component else UNDERSMOOTHING for block in old]
        self._append(bends[: int(np.sqrt(basis.n_rows) / SIZES["bend"])])
        gram, score, _ = self._measure()
        model = self.model
        root = _inverse_root(gram, self.penalty[model.owner])
        coefficients = root @ ((score + gram @ model.coefficients) @ root)
        return replace(model, coefficients=coefficients, covariance=root @ root.T)

    def candidates(self, n_components: int) -> list[BasisBlock]:
        """The untried blocks that the residuals ask for, as many as there is room for."""
        model, basis = self.model, self.model.basis
        wanted = searches(basis, self._strongest_first(), n_components)
        # Its sums are many, and small pieces would spend their time in adding those up.
        width = (len(model.owner) + 20 * len(basis.variables)) // 3
        sums = self.source.total(partial(_screening_sums, model, wanted, self.scale), width)
        room = min(COLUMNS_PER_ROOT * np.sqrt(basis.n_rows), MOST_COLUMNS)
        room -= sum(basis.width(block) for block in model.blocks if block.shape != "line")
        chosen = []
        for _, block in sorted(discovered(basis, wanted, sums), key=lambda pair: pair[0]):
            cost = 0 if block.shape == "line" and not block.component else basis.width(block)
            if cost <= max(room, 0) and block not in self.tried and not is_redundant(basis, block):
                chosen.append(block)
                self.tried.add(block)
                room -= cost
        return chosen

    def _strongest_first(self) -> list[int]:
        strength = np.zeros(len(self.model.basis.variables))
        for block, own in zip(self.model.blocks, self.strength, strict=True):
            strength[list(block.variables)] += own
        return list(map(int, np.argsort(-strength, kind="stable")))

    def _append(self, blocks: Sequence[BasisBlock]) -> None:
        model, new = self.model, np.full(len(blocks), np.nan)
        zeros = np.zeros(sum(map(model.basis.width, blocks)))
        coefficients = np.append(model.coefficients, zeros)
        self.model = replace(model, blocks=(*model.blocks, *blocks), coefficients=coefficients)
        self.penalty = np.append(self.penalty, new)
        self.design_effect = np.append(self.design_effect, new)
        self.tried.update(blocks)

    def _measure(self) -> tuple[Array, Array, float]:
        """One pass: the information, the score and the residual sum of squares.

        A regression's information does not change, so only that of a few new columns is summed.
        """
        model, old = self.model, self.gram
        n_known = len(old) if not model.logit and 2 * len(old) > len(model.owner) else 0
        moments = partial(_moments, model, len(old), n_known)
        gram, score, variance, squares = self.source.total(moments, len(model.owner))
        known = np.hstack([old[:n_known, :n_known], gram[:, :n_known].T])
        self.gram = gram = np.vstack([known, gram])
        self._admit(np.diag(gram), variance, squares)
        return gram, score, squares

    def _admit(self, information: Array, variance: Array, squares: float) -> None:
        """Give new blocks their design effect, and a penalty that starts them half shrunk."""
        model, new = self.model, np.isnan(self.penalty)
        information, variance = (np.bincount(model.owner, v) for v in (information, variance))
        noise = 1.0 if model.logit else abs(squares) / model.basis.n_rows
        self.scale = np.sqrt(noise) or 1.0
        effect = np.maximum(variance / np.maximum(noise * information, 1e-300), 1)
        self.design_effect = np.where(new, effect, self.design_effect)
        start = 0.1 * information / np.bincount(model.owner) + NO_PENALTY
        self.penalty = np.where(new, start, self.penalty)
        self.penalty[: self.n_free] = NO_PENALTY * start[: self.n_free]

    def _shrink(self, gram: Array, score: Array, squares: float) -> tuple[Array, Array, Array]:
        """Choose the penalties by marginal likelihood, with MacKay's updates.

        Returns the coefficients and their covariance, for the blocks that are kept.
        """
        model, n_blocks = self.model, len(self.model.blocks)
        start, least = (
            model.coefficients,
            LEAST_LOGIT_PENALTY if model.logit else NO_PENALTY * gram[0, 0],
        )
        moment, free = score + gram @ start, np.arange(n_blocks) < self.n_free
        picked = SELECTION_DF * np.array(
            [b.shape != "line" or b.component > 0 for b in model.blocks]
        )
        kept, df = np.ones(n_blocks, bool), np.full(n_blocks, np.inf)
        for update in range(PENALTY_UPDATES + 1):
            used = kept[model.owner]
            owner, own = model.owner[used], gram if kept.all() else gram[np.ix_(used, used)]
            root = _inverse_root(own, self.penalty[owner])
            target = root @ (moment[used] @ root)
            size = np.bincount(owner, target**2, n_blocks)
            shrinkage = self.penalty[owner] * np.einsum("ij,ij->i", root, root)
            before, df, noise = df, np.bincount(owner, 1 - shrinkage, n_blocks), 1.0
            if update == PENALTY_UPDATES or np.abs(df - before).max() < SETTLED:
                break
            if not model.logit:
                step = -start
                step[used] += target
                remaining = max(squares - 2 * step @ score + step @ gram @ step, 0)
                noise = remaining / max(model.basis.n_rows - df.sum(), 1)
            # A dropped block has no size, and what stands in for it must have the noise's units.
            size = size + 1e-200 * noise + 1e-300
            wanted = np.maximum(noise * self.design_effect * (df + picked) / size, least)
            kept &= free | (df * np.minimum(self.penalty / wanted, 1) > NEGLIGIBLE_DF)
            self.penalty = np.where(free | ~kept, self.penalty, wanted)
        self.strength = np.bincount(owner, target**2 * np.diag(own), n_blocks)
        return target, root @ root.T, kept

    def _keep(self, kept: Array, covariance: Array) -> Smoother:
        model = self.model
        self.penalty, self.design_effect = self.penalty[kept], self.design_effect[kept]
        self.strength = self.strength[kept]
        blocks = tuple(block for block, keep in zip(model.blocks, kept, strict=True) if keep)
        used = kept[model.owner]
        coefficients, self.gram = model.coefficients[used], self.gram[np.ix_(used, used)]
        return Smoother(model.basis, model.logit, blocks, coefficients, covariance)


def _inverse_root(gram: Array, penalty: Array) -> Array:
    """The upper triangle R with R R' the inverse of the penalised information."""
    factor = linalg.cholesky(gram + np.diag(penalty), check_finite=False)
    return np.asarray(linalg.lapack.dtrtri(factor)[0])


def fit_smoother(
    basis: Basis,
    source: Source[Observations],
    n_exposures: int = 0,
    logit: bool = False,
    undersmooth: bool = False,
) -> Smoother:
    """Start from straight lines, and add the curves and surfaces that the residuals ask for."""
    constants = [BasisBlock("line", (), component) for component in range(1 + n_exposures)]
    fitting = _Fitting(basis, source, logit, constants)
    lines = [BasisBlock("line", (variable,)) for variable in range(len(basis.variables))]
    if 0 < sum(map(basis.width, lines)) <= STARTING_COLUMNS:
        fitting.add(lines)
    for _ in range(ROUNDS if lines else 0):
        if not (blocks := fitting.candidates(len(constants))):
            break
        fitting.add(blocks)
    if logit:
        fitting.converge(CONVERGED)
    return fitting.undersmoothed() if undersmooth else fitting.model
