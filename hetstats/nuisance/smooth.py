"""The propensity and each arm's mean at every row, from a fit that did not see that row."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.special import expit

from hetstats.errors import DataError
from hetstats.estimation.smoothing.basis import Basis, Features, Variable
from hetstats.estimation.smoothing.smoother import (
    Observations,
    Smoother,
    Source,
    fit_plain_logit,
    fit_smoother,
)
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, Sums, added, block_rows
from hetstats.nuisance.columns import Columns, make_basis

PerRow = Callable[[Rows], Array]
Piece = TypeVar("Piece")

# The name in ``Rows.fitted`` of each row's probability of every arm.
CHANCES = "chances"
# No probability is taken to be nearer than this to zero, so that every weight is a number.
LEAST_CHANCE = 1e-9
# The functions of a sample are kept while they are so many numbers, 140 MB; in pieces of so many
# rows. A variable has about the third number of them, and each of the twelve strongest the fourth.
KEPT_CELLS, KEPT_ROWS, FEW_FUNCTIONS, MANY_FUNCTIONS = 17_000_000, 2_000, 20, 150


class Means(NamedTuple):
    """A response's fit at some rows. ``baseline`` is the part that the arms share."""

    baseline: Array
    leverage: Array
    by_arm: Array

    @classmethod
    def of(cls, rows: Rows, name: str) -> "Means":
        values = rows.fitted[name]
        return cls(values[:, 0], values[:, 1], values[:, 2:])


def own_arm(by_arm: Array, rows: Rows) -> Array:
    """Each row's entry for the arm that it is in."""
    return by_arm[np.arange(len(rows)), rows.arm]


def sampling_weights(rows: Rows) -> Array:
    return rows.case_weights


def in_arm(arm: int, rows: Rows) -> Array:
    return (rows.arm == arm).astype(float)


@dataclass(frozen=True)
class Task:
    """What to smooth. ``codes`` holds the exposures of each arm."""

    basis: Basis
    columns: Columns
    response: PerRow
    codes: Array
    weights: PerRow = sampling_weights

    def __call__(self, rows: Rows) -> Observations:
        exposures = self.codes[rows.arm]
        return Observations(
            Features(self.basis, self.columns(rows)),
            self.response(rows),
            exposures,
            self.weights(rows),
            rows.cluster,
        )

    def source(self, sample: Sample) -> Source:
        return source_of(sample, self, len(self.basis.variables))


@dataclass(frozen=True)
class Kept(Generic[Piece]):
    pieces: list[Piece]

    def total(self, function: Callable[[Piece], Sums], width: int) -> Sums:
        return added(map(function, self.pieces))


@dataclass(frozen=True)
class SampleSource(Generic[Piece]):
    """A sample's rows, in the form that an engine sums over."""

    sample: Sample
    prepare: Callable[[Rows], Piece]

    def total(self, function: Callable[[Piece], Sums], width: int) -> Sums:
        return self.sample.total(partial(_after, self.prepare, function), block_rows(width))


def source_of(
    sample: Sample, prepare: Callable[[Rows], Piece], n_variables: int
) -> Kept[Piece] | SampleSource[Piece]:
    """The rows to sum over. A small sample keeps its functions from one pass to the next."""
    functions = FEW_FUNCTIONS * n_variables + MANY_FUNCTIONS * min(n_variables, 12)
    if not sample.in_memory or sample.nobs * functions > KEPT_CELLS:
        return SampleSource(sample, prepare)
    rows = sample.rows
    return Kept(list(map(prepare, [rows] if len(rows) <= KEPT_ROWS else rows.chunks(KEPT_ROWS))))


def _after(prepare: Callable[[Rows], Piece], function: Callable[[Piece], Sums], rows: Rows) -> Sums:
    return function(prepare(rows))


def as_chances(values: Array) -> Array:
    """Each arm's probability, from that of every arm, or of the second of two."""
    if values.shape[1] == 1:
        values = np.hstack([1 - values, values])
    values = np.clip(values, LEAST_CHANCE, 1)
    return values / values.sum(axis=1, keepdims=True)


def _certain(rows: Rows) -> Array:
    return np.ones((len(rows), 1))


def _known_chances(rows: Rows) -> Array:
    return as_chances(rows.numbers["propensity"][:, None])


def _logit_chances(fits: list[tuple[Task, Smoother]], held_out: bool, rows: Rows) -> Array:
    index = [
        fit.held_out(task(rows))[0] if held_out else fit.at(task.columns(rows))
        for task, fit in fits
    ]
    return as_chances(expit(np.hstack(index)))


def _smooth_means(task: Task, fit: Smoother, rows: Rows) -> Array:
    components, leverage = fit.held_out(task(rows))
    return np.column_stack([components[:, 0], leverage, _by_arm(task.codes, components)])


def _smooth_baseline(task: Task, fit: Smoother, rows: Rows) -> Array:
    return fit.at(task.columns(rows))[:, 0]


def _by_arm(codes: Array, components: Array) -> Array:
    return components[:, :1] + components[:, 1:] @ codes.T


def _smooth_at(codes: Array, fit: Smoother, columns: Array) -> Array:
    return _by_arm(codes, fit.at(columns))


class Nuisance:
    """Fits by the smoother. Each is made when it is first needed.

    Without ``held_out``, the propensity is the fit to all the rows.
    """

    name = "smooth"

    def __init__(self, sample: Sample, held_out: bool = True) -> None:
        self.sample, self.columns, self.held_out = sample, Columns.of(sample), held_out

    @cached_property
    def inputs(self) -> Columns:
        """What the fits see: ``columns``, and the indicators of any absorbed controls."""
        return Columns.with_indicators(self.sample) if self.sample.has_indicators else self.columns

    @cached_property
    def basis(self) -> Basis:
        return make_basis(self.sample, self.inputs)

    @cached_property
    def with_chances(self) -> Sample:
        """The sample with the propensity of every arm."""
        return self.sample.with_fitted(CHANCES, *self._chances)

    def add_chances(self, sample: Sample) -> Sample:
        """The same for a sample that holds other fits. Dask runs each fit again in each pass."""
        if sample.in_memory:
            return sample.with_values(CHANCES, self.with_chances.rows.fitted[CHANCES])
        return sample.with_fitted(CHANCES, *self._chances)

    @cached_property
    def _chances(self) -> tuple[PerRow, int]:
        """The user's propensity or a fitted one, and the size of the chunks that it takes."""
        sample, arms = self.sample, self.sample.arms
        if len(arms) == 1:
            return _certain, sample.nobs
        if "propensity" in sample.labels:
            if len(arms) > 2:
                raise DataError(
                    f"A known propensity needs two arms, and {arms.name} has {len(arms)}."
                )
            return _known_chances, sample.nobs
        if "propensity" not in sample.columns:
            return self._fit_chances()
        columns = Columns.of(sample, ("propensity",))
        lines = (Variable((place,), means=np.zeros(1)) for place in range(len(columns.names)))
        return self._logits(Basis(tuple(lines), sample.nobs), columns, plain=True)

    @property
    def propensity_source(self) -> str:
        if "propensity" in self.sample.columns:
            return f"logit, as written, K = {1 + len(self.sample.columns['propensity'].used)}"
        return "known" if self.sample.has("propensity") else self.name

    def regress(
        self, sample: Sample, name: str, response: PerRow, weights: PerRow = sampling_weights
    ) -> tuple[Sample, Callable[[Array], Array]]:
        """The sample with a response's ``Means``, and each arm's mean at any other columns."""
        shares = self.sample.sizes / self.sample.nobs
        task = Task(
            self.basis, self.inputs, response, (np.eye(len(shares)) - shares)[:, 1:], weights
        )
        fit = fit_smoother(self.basis, task.source(sample), len(shares) - 1, undersmooth=True)
        size = block_rows(len(fit.coefficients))
        extended = sample.with_fitted(name, partial(_smooth_means, task, fit), size)
        return extended, partial(_smooth_at, task.codes, fit)

    def with_predictor(
        self, sample: Sample, name: str, response: PerRow, weights: PerRow = sampling_weights
    ) -> Sample:
        """The sample with a response's baseline, as a function of X that a regression may use.

        A leave-one-out value will not do: where the fit is flat it is just the row's own response,
        times a small negative number.
        """
        task = Task(self.basis, self.inputs, response, np.zeros((len(sample.arms), 0)), weights)
        fit = fit_smoother(self.basis, task.source(sample))
        size = block_rows(len(fit.coefficients))
        return sample.with_fitted(name, partial(_smooth_baseline, task, fit), size)

    def predictor(
        self, sample: Sample, response: PerRow, weights: PerRow = sampling_weights
    ) -> Array:
        """The same values, of a sample in memory."""
        return self.with_predictor(sample, "", response, weights).rows.fitted[""]

    def _fit_chances(self) -> tuple[PerRow, int]:
        return self._logits(self.basis, self.inputs, plain=False)

    def _logits(self, basis: Basis, columns: Columns, plain: bool) -> tuple[PerRow, int]:
        """One logit for two arms; for more, each arm against the rest."""
        n_arms = len(self.sample.arms)
        arms = range(n_arms) if n_arms > 2 else [1]
        tasks = [Task(basis, columns, partial(in_arm, arm), np.zeros((n_arms, 0))) for arm in arms]
        fit = fit_plain_logit if plain else partial(fit_smoother, logit=True)
        fits = [(task, fit(basis, task.source(self.sample))) for task in tasks]
        size = block_rows(max(len(own.coefficients) for _, own in fits))
        return partial(_logit_chances, fits, self.held_out and not plain), size
