"""The propensity and each arm's mean at every row, from a fit that did not see that row."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.special import expit

from hetstats import limits
from hetstats.errors import DataError
from hetstats.estimation.basis import Basis, Features, Variable
from hetstats.estimation.learners import CrossFit, assign_folds, cross_fit, is_classifier
from hetstats.estimation.ranks import Ranks, order_statistics
from hetstats.estimation.smoother import (
    Observations,
    Smoother,
    Source,
    fit_plain_logit,
    fit_smoother,
)
from hetstats.inputs.absorbed import Absorbed, among_controls
from hetstats.inputs.formula.design import WORKING_COPIES
from hetstats.inputs.formula.series import ColumnSummary, Covariates
from hetstats.inputs.sample import Rows, Sample
from hetstats.linalg import Array, Sums, added, block_rows, side_by_side
from hetstats.typing import Learner

PerRow = Callable[[Rows], Array]
Piece = TypeVar("Piece")

# The name in ``Rows.fitted`` of each row's probability of every arm.
CHANCES = "chances"
# The right-hand sides that the arms are made comparable in.
ADJUSTED_FOR = ("covariates", "confounders", "controls")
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


@dataclass(frozen=True)
class Columns:
    """Some right-hand sides as one matrix of scaled columns.

    The controls include the indicators of any factors in ``spelt_out``.
    """

    sides: dict[str, Covariates]
    spelt_out: tuple[Absorbed, ...] = ()

    @classmethod
    def of(cls, sample: Sample, names: tuple[str, ...] = ADJUSTED_FOR) -> "Columns":
        sides, seen = {}, set[str]()
        for name in filter(sample.columns.__contains__, names):
            side = sample.columns[name]
            sides[name] = replace(
                side, used=tuple(c for c in side.used if side.names[c] not in seen)
            )
            seen.update(side.names)
        return cls(sides)

    @classmethod
    def with_indicators(cls, sample: Sample) -> "Columns":
        """All that is adjusted for, as if no control had been absorbed."""
        remedy = "Pass the factor as absorb=, whose smooth adjustment builds no indicators."
        limits.check_matrix(sample.nobs, sample.n_levels, remedy, WORKING_COPIES)
        side = sample.columns.get("controls")
        others = list(zip(side.names, side.variables, side.factor, strict=True)) if side else []
        names, variables, factor = zip(
            *among_controls(sample.absorbed, others, _indicator_names), strict=True
        )
        summary = ColumnSummary.of(_controls(sample.absorbed, sample.rows))
        controls = Covariates.from_summary(summary, names, variables, factor)
        whole = cls.of(replace(sample, columns={**sample.columns, "controls": controls}))
        return replace(whole, spelt_out=sample.absorbed)

    def __call__(self, rows: Rows) -> Array:
        matrices = rows.matrices
        if self.spelt_out:
            matrices = {**matrices, "controls": _controls(self.spelt_out, rows)}
        parts = [side.scaled(matrices[name]) for name, side in self.sides.items()]
        return parts[0] if len(parts) == 1 else side_by_side(*parts)

    @property
    def names(self) -> list[str]:
        return [side.names[column] for side in self.sides.values() for column in side.used]

    def label(self, variable: tuple[int, ...]) -> str:
        """The name of a column, or of the factor whose indicators these are."""
        name = self.names[variable[0]]
        return (
            name[: name.rindex("[")] if self.discrete[variable[0]] and name.endswith("]") else name
        )

    def in_own_units(self, scaled: Array) -> Array:
        centre, scale = (
            np.concatenate([getattr(side, part)[list(side.used)] for side in self.sides.values()])
            for part in ("centre", "scale")
        )
        return scaled * scale + centre

    @property
    def discrete(self) -> list[bool]:
        return [side.is_discrete(column) for side in self.sides.values() for column in side.used]

    @property
    def variables(self) -> list[tuple[int, ...]]:
        """The columns of each variable: one, or a factor's indicators."""
        keys = [(name, side.group(c)) for name, side in self.sides.items() for c in side.used]
        places: dict[object, list[int]] = {}
        for place, key in enumerate(keys):
            places.setdefault(key, []).append(place)
        return list(map(tuple, places.values()))


def _indicator_names(own: Absorbed) -> list[tuple[str, frozenset[str], Hashable]]:
    return [(f"{own.label}[{code}]", frozenset(), own.label) for code in range(1, own.count)]


def _controls(absorbed: tuple[Absorbed, ...], rows: Rows) -> Array:
    levels = rows.levels
    assert levels is not None
    others = list(rows.matrices["controls"].T) if "controls" in rows.matrices else []
    return np.array(among_controls(absorbed, others, lambda own: own.indicators(levels)), float).T


def _sketch(columns: Columns, n_rows: int, rows: Rows) -> Sums:
    values = columns(rows)
    continuous = values[:, ~np.array(columns.discrete, dtype=bool)]
    return [order_statistics(continuous, n_rows)], values.sum(axis=0)


def make_basis(sample: Sample, columns: Columns) -> Basis:
    """One pass for the ranks of the continuous columns, and the means of the indicators."""
    pieces, sums = sample.total(partial(_sketch, columns, sample.nobs), sample.nobs)
    discrete = columns.discrete
    place = np.cumsum(np.logical_not(discrete)) - 1
    variables = tuple(
        Variable(own, means=sums[list(own)] / sample.nobs)
        if discrete[own[0]]
        else Variable(own, Ranks.of([piece[:, place[own[0]]] for piece in pieces]))
        for own in columns.variables
    )
    return Basis(variables, sample.nobs)


def sampling_weights(rows: Rows) -> Array:
    return rows.case_weights


def _in_arm(arm: int, rows: Rows) -> Array:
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


def _as_chances(values: Array) -> Array:
    """Each arm's probability, from that of every arm, or of the second of two."""
    if values.shape[1] == 1:
        values = np.hstack([1 - values, values])
    values = np.clip(values, LEAST_CHANCE, 1)
    return values / values.sum(axis=1, keepdims=True)


def _certain(rows: Rows) -> Array:
    return np.ones((len(rows), 1))


def _known_chances(rows: Rows) -> Array:
    return _as_chances(rows.numbers["propensity"][:, None])


def _logit_chances(fits: list[tuple[Task, Smoother]], held_out: bool, rows: Rows) -> Array:
    index = [
        fit.held_out(task(rows))[0] if held_out else fit.at(task.columns(rows))
        for task, fit in fits
    ]
    return _as_chances(expit(np.hstack(index)))


def _smooth_means(task: Task, fit: Smoother, rows: Rows) -> Array:
    components, leverage = fit.held_out(task(rows))
    return np.column_stack([components[:, 0], leverage, _by_arm(task.codes, components)])


def _smooth_baseline(task: Task, fit: Smoother, rows: Rows) -> Array:
    return fit.at(task.columns(rows))[:, 0]


def _by_arm(codes: Array, components: Array) -> Array:
    return components[:, :1] + components[:, 1:] @ codes.T


def _smooth_at(codes: Array, fit: Smoother, columns: Array) -> Array:
    return _by_arm(codes, fit.at(columns))


def _learnt_at(fits: list[CrossFit], columns: Array) -> Array:
    return np.column_stack([fit.at(columns) for fit in fits])


def _at_hand(values: Array, rows: Rows) -> Array:
    return values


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
        tasks = [Task(basis, columns, partial(_in_arm, arm), np.zeros((n_arms, 0))) for arm in arms]
        fit = fit_plain_logit if plain else partial(fit_smoother, logit=True)
        fits = [(task, fit(basis, task.source(self.sample))) for task in tasks]
        size = block_rows(max(len(own.coefficients) for _, own in fits))
        return partial(_logit_chances, fits, self.held_out and not plain), size


class LearntNuisance(Nuisance):
    """Fits by the user's learners: a regressor in each arm, and one for the propensity."""

    def __init__(self, sample: Sample, regressor: Learner, classifier: Learner, seed: int) -> None:
        super().__init__(sample)
        sample.require_memory("A scikit-learn learner")
        if sample.is_within:
            raise DataError(
                "A scikit-learn learner cannot be fitted net of absorbed fixed effects. Use "
                "adjustment='smooth', or pass a factor with few levels as controls=."
            )
        self.regressor, self.classifier, self.seed = regressor, classifier, seed
        self.name = " and ".join(
            dict.fromkeys(type(one).__name__ for one in (regressor, classifier))
        )
        self._fold = assign_folds(sample.unit, sample.rows.arm, seed)
        matrix = self.inputs(sample.rows)
        if not matrix.shape[1]:
            raise DataError("A learner needs covariates to learn from; use adjustment='auto'.")
        self._matrix = np.ascontiguousarray(matrix)

    def regress(
        self, sample: Sample, name: str, response: PerRow, weights: PerRow = sampling_weights
    ) -> tuple[Sample, Callable[[Array], Array]]:
        rows, order = sample.rows, self.sample.order
        values, mass = response(rows), weights(rows)
        fits = [
            self._fit(
                self.regressor, values, mass, order[(rows.arm == arm)[order] & (mass[order] > 0)]
            )
            for arm in range(len(sample.arms))
        ]
        by_arm = np.column_stack([fit.held_out(self._matrix, self._fold) for fit in fits])
        # Each arm's fit counts where that arm has rows, once the constant gap between them is gone.
        chances = self.with_chances.rows.fitted[CHANCES]
        levels = np.average(by_arm, axis=0, weights=rows.case_weights / (1 / chances).sum(axis=1))
        baseline = (chances * (by_arm - levels)).sum(axis=1) + levels[0]
        found = np.column_stack([baseline, np.zeros(len(rows)), by_arm])
        return sample.with_values(name, found), partial(_learnt_at, fits)

    def with_predictor(
        self, sample: Sample, name: str, response: PerRow, weights: PerRow = sampling_weights
    ) -> Sample:
        mass, order = weights(sample.rows), self.sample.order
        fit = self._fit(self.regressor, response(sample.rows), mass, order[mass[order] > 0])
        return sample.with_values(name, fit.held_out(self._matrix, self._fold))

    def _fit_chances(self) -> tuple[PerRow, int]:
        rows, n_arms = self.sample.rows, len(self.sample.arms)
        indicators = [_in_arm(arm, rows) for arm in (range(n_arms) if n_arms > 2 else [1])]
        fits = [
            self._fit(self.classifier, response, rows.case_weights, self.sample.order)
            for response in ([rows.arm] if is_classifier(self.classifier) else indicators)
        ]
        values = np.column_stack([fit.held_out(self._matrix, self._fold) for fit in fits])
        return partial(_at_hand, _as_chances(values)), len(rows)

    def _fit(self, learner: Learner, response: Array, weights: Array, rows: Array) -> CrossFit:
        given = None if np.all(weights == 1) else weights
        return cross_fit(learner, self._matrix, response, given, self._fold, rows, self.seed)
