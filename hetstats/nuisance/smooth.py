"""The propensity and each arm's mean, by the smoother."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import expit

from hetstats import limits
from hetstats.errors import Note, counted
from hetstats.estimation.propensity import LogitRows, fit_multinomial, log_probabilities
from hetstats.estimation.smoothing.basis import Basis
from hetstats.estimation.smoothing.features import Features
from hetstats.estimation.smoothing.fitted import Observations, Smoother
from hetstats.estimation.smoothing.smoother import fit_smoother
from hetstats.inputs.sample import PerRow, Rows, Sample
from hetstats.linalg import Array, Source, block_rows, side_by_side
from hetstats.nuisance.columns import ScaledColumns, make_basis
from hetstats.nuisance.fit import NuisanceFit, Response, as_propensity
from hetstats.nuisance.sources import SampleSource, source_of

# What a test's few fits cost, for each row and variable.
SMOOTHING_OPERATIONS = 150_000


@dataclass(frozen=True)
class Task:
    """What to smooth. ``codes`` holds the exposures of each arm, if the fit is to differ by arm."""

    basis: Basis
    columns: ScaledColumns
    response: Response
    codes: Array | None = None

    def __call__(self, rows: Rows) -> Observations:
        return Observations(
            self.features(rows),
            self.response.values(rows),
            np.empty((len(rows), 0)) if self.codes is None else self.codes[rows.arm],
            self.response.weights(rows),
            rows.cluster,
        )

    def features(self, rows: Rows) -> Features:
        return self.columns.features(self.basis, rows)

    def source(self, sample: Sample) -> Source[Observations]:
        return source_of(sample, self, len(self.basis.variables))


def in_arm(arm: int, rows: Rows) -> Array:
    return (rows.arm == arm).astype(float)


def _certain(rows: Rows) -> Array:
    return np.ones((len(rows), 1))


def _known(rows: Rows) -> Array:
    return as_propensity(rows.numbers["propensity"][:, None])


def _logit_rows(columns: ScaledColumns, rows: Rows) -> LogitRows:
    return LogitRows(side_by_side(_certain(rows), columns(rows)), rows.arm, rows.case_weights)


def _by_logit(columns: ScaledColumns, coefficients: Array, rows: Rows) -> Array:
    return as_propensity(np.exp(log_probabilities(_logit_rows(columns, rows).design, coefficients)))


def _by_smoothers(fits: list[tuple[Task, Smoother]], held_out: bool, rows: Rows) -> Array:
    index = [
        fit.held_out(task(rows))[0] if held_out else fit.of(task.features(rows))
        for task, fit in fits
    ]
    return as_propensity(expit(np.hstack(index)))


def _by_arm(codes: Array, components: Array) -> Array:
    return components[:, :1] + components[:, 1:] @ codes.T


def _means_and_leverage(task: Task, codes: Array, fit: Smoother, rows: Rows) -> Array:
    components, leverage = fit.held_out(task(rows))
    return np.column_stack([_by_arm(codes, components), leverage])


def _part(values: PerRow, columns: slice | int, rows: Rows) -> Array:
    return values(rows)[:, columns]


def _at_rows(task: Task, fit: Smoother, rows: Rows) -> Array:
    return fit.of(task.features(rows))[:, 0]


def _held_out(task: Task, fit: Smoother, rows: Rows) -> Array:
    return fit.held_out(task(rows))[0][:, 0]


def _means_at(codes: Array, fit: Smoother, columns: Array) -> Array:
    return _by_arm(codes, fit.at(columns))


class Nuisance:
    """Fits by the smoother, to one sample. Without ``held_out``, the propensity sees every row."""

    name = "smooth"
    takes_weights = True

    def __init__(self, sample: Sample, held_out: bool = True) -> None:
        self.sample, self.columns, self.held_out = sample, ScaledColumns.of(sample), held_out
        self.shares = sample.sizes / sample.nobs

    @cached_property
    def inputs(self) -> ScaledColumns:
        """What the fits see: ``columns``, and the indicators of any absorbed controls."""
        if self.sample.has_indicators:
            return ScaledColumns.with_indicators(self.sample)
        return self.columns

    @cached_property
    def basis(self) -> Basis:
        count, rows = len(self.inputs.variables), self.sample.nobs
        limits.announce(
            SMOOTHING_OPERATIONS * rows * count,
            f"The smooth adjustment for {counted(count, 'variable')} in {rows:,} rows",
            "Use a random sample; in an experiment, HetTest with adjustment='series' is quick.",
        )
        return make_basis(self.sample, self.inputs)

    @cached_property
    def ranked(self) -> ScaledColumns:
        return self.inputs.ranked(self.sample, self.basis)

    @cached_property
    def propensity(self) -> PerRow:
        """e_d(X) = P(D = d | X) for every arm d: known, from the user's logit, or fitted here."""
        sample, arms = self.sample, self.sample.arms
        if len(arms) == 1:
            return _certain
        if "propensity" in sample.labels:
            return _known
        if "propensity" not in sample.columns:
            return self._fit_propensity()
        columns = ScaledColumns.of(sample, ("propensity",))
        source, width = SampleSource(sample, partial(_logit_rows, columns)), 1 + len(columns.names)
        coefficients = fit_multinomial(source, width, len(arms))[0]
        return sample.evaluated(partial(_by_logit, columns, coefficients), block_rows(width))

    @property
    def propensity_source(self) -> str:
        if "propensity" in self.sample.columns:
            return f"logit, as written, K = {1 + len(self.sample.columns['propensity'].used)}"
        return "known" if self.sample.has("propensity") else self.name

    @property
    def notes(self) -> list[Note]:
        """Doubts about the fits. The smoother's own screening leaves none to raise."""
        return []

    def fit(self, response: Response) -> NuisanceFit:
        """m_d(X) = E[response | X, D = d], in one fit whose arms share what the data allow."""
        codes = (np.eye(len(self.shares)) - self.shares)[:, 1:]
        task = Task(self.basis, self.ranked, response, codes)
        fit = fit_smoother(self.basis, task.source(self.sample), codes.shape[1], undersmooth=True)
        both = self.sample.evaluated(
            partial(_means_and_leverage, task, codes, fit), block_rows(len(fit.coefficients))
        )
        means, leverage = partial(_part, both, slice(-1)), partial(_part, both, -1)
        at = partial(_means_at, codes, fit)
        return NuisanceFit(response, self.propensity, means, leverage, self.shares, at)

    def of_arms(self, sample: Sample) -> "Nuisance":
        """The same way of fitting, for the same rows in other arms."""
        other = Nuisance(sample)
        other.basis, other.ranked = self.basis, self.ranked
        return other

    def held_out_mean(self, response: Response) -> PerRow:
        """E[response | X] over all the arms, from the rows in memory that have some weight."""
        rows = self.sample.rows
        used = self.sample.with_rows(rows.take(np.flatnonzero(response.weights(rows))))
        task = Task(replace(self.basis, n_rows=used.nobs), self.ranked, response)
        fit = fit_smoother(task.basis, task.source(used), undersmooth=True)
        return self.sample.evaluated(
            partial(_held_out, task, fit), block_rows(len(fit.coefficients))
        )

    def predictor(self, response: Response) -> PerRow:
        """E[response | X], as a function of X that a regression may use.

        A leave-one-out value will not do: where the fit is flat it is just the row's own response,
        times a small negative number.
        """
        task = Task(self.basis, self.ranked, response)
        fit = fit_smoother(self.basis, task.source(self.sample))
        return self.sample.evaluated(
            partial(_at_rows, task, fit), block_rows(len(fit.coefficients))
        )

    def _fit_propensity(self) -> PerRow:
        """One ridge logit for two arms; for more, each arm against the rest."""
        arms = range(len(self.shares)) if len(self.shares) > 2 else [1]
        tasks = [Task(self.basis, self.ranked, Response(partial(in_arm, arm))) for arm in arms]
        fits = [
            (own, fit_smoother(self.basis, own.source(self.sample), logit=True)) for own in tasks
        ]
        size = block_rows(max(len(own.coefficients) for _, own in fits))
        return self.sample.evaluated(partial(_by_smoothers, fits, self.held_out), size)
