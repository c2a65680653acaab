"""What the results of all the tests share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, get_args

import numpy as np
import pandas as pd

from hetstats.designs.scores import Effects
from hetstats.errors import (
    DataError,
    Note,
    check_between,
    check_choice,
    listing,
    suggestion,
    warn_of,
)
from hetstats.estimation.draws import Draws
from hetstats.estimation.propensity import Propensity
from hetstats.estimation.records import AverageEffect, HypothesisTest
from hetstats.inputs.arms import Arms, key
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.nuisance.balance import EDGES, propensity_shares, standardised_differences
from hetstats.nuisance.choice import WHOM, Chosen
from hetstats.nuisance.overlap import OUT_OF_REACH, population
from hetstats.nuisance.smooth import CHANCES
from hetstats.publishing import file_format, remarks
from hetstats.publishing.coefficients import arm_terms
from hetstats.publishing.digest import Digest, is_at_floor
from hetstats.publishing.estimates import EstimatesTable, Labelled
from hetstats.publishing.interop import MaketablesColumn
from hetstats.reporting import plots
from hetstats.reporting.files import FilePath
from hetstats.reporting.labels import Labels
from hetstats.reporting.tables import Table, advice, measured_among, probability
from hetstats.results import sensitivity
from hetstats.results.answers import stacked
from hetstats.results.answers.prediction_doubts import extrapolation_notes, range_notes
from hetstats.results.header import header
from hetstats.results.refits import Refit, SameDraws
from hetstats.series.support import Support
from hetstats.typing import Adjustment, Axes, Column, CovType, Figure, Label, Target

if TYPE_CHECKING:
    from hetstats.models.base import Model
    from hetstats.reporting.summary import Comparison, Summary

Facts = list[tuple[str, str]]

# The bars of a histogram of the draws.
BARS = 40


@dataclass(frozen=True)
class Findings:
    """What any fit found: its tests, the header's facts, and the notes beneath the tables."""

    sample: Sample
    tests: Sequence[HypothesisTest]
    draws: Draws | None
    facts: Facts
    notes: tuple[Note, ...]
    chosen: Chosen
    effects: Effects


def describe_series(series: PowerSeries, n_terms: int | None = None, adapts: bool = False) -> str:
    """A series in a few words, for the header."""
    is_written = series.covariates.as_written and series.degree == 1
    kind = "as written" if is_written else f"degree {'1 to ' * adapts}{series.degree}"
    return f"{kind}, K = {n_terms or len(series)}"


class Results(MaketablesColumn):
    """The tests of one fit, by name: ``res["constant"]`` is a ``HypothesisTest``.

    Attributes
    ----------
    model
        The model that was fitted.
    nobs : int
        The number of rows used.
    adjustment : str
        The adjustment that ran: "series", "smooth", or the names of the learners.
    reps : int
        The number of bootstrap draws.
    notes : tuple
        What the summary says beneath its tables about these data.
    """

    _title: ClassVar[str]
    _source: ClassVar[str]
    _fields: ClassVar[tuple[str, ...]] = ("statistic", "pvalue")
    # Where the rows lie in the series, if the effect function is one.
    _support: Support | None = None

    def __init__(self, model: "Model", findings: Findings) -> None:
        self.model, self.notes, self._refit = model, findings.notes, Refit(model)
        self._sample, self._facts, self._draws = findings.sample, findings.facts, findings.draws
        self._tests = {test.name: test for test in findings.tests}
        self._chosen, self._effects = findings.chosen, findings.effects
        self.nobs, self.adjustment = self._sample.nobs, findings.chosen.name
        self.reps = 0 if self._draws is None else self._draws.reps

    def __getitem__(self, name: str) -> HypothesisTest:
        if name not in self._tests:
            raise KeyError(
                f"No row {name!r}; there are {listing(self, 30)}.{suggestion(name, self)}"
            )
        return self._tests[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tests)

    def __len__(self) -> int:
        return len(self._tests)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def values(self) -> list[HypothesisTest]:
        """Every row's record."""
        return list(self._tests.values())

    def summary_frame(self) -> pd.DataFrame:
        """The tests as a frame, indexed by row name. ``pvalue`` is the one to report."""
        return self._frame(self._fields)

    def summary(self, *, title: str | None = None, alpha: float = 0.05) -> "Summary":
        """The results as a statsmodels ``Summary``.

        Parameters
        ----------
        title : str, optional
            Replaces the default title.
        alpha : float, default 0.05
            One less the coverage of the intervals shown.
        """
        return self._summary(title, self._tables(check_between("alpha", alpha, 0, 1)))

    def to_file(
        self, path: FilePath, *, caption: str | None = None, label: str | None = None
    ) -> None:
        """Write the summary to a file, in the format that its suffix names.

        Parameters
        ----------
        path : str or Path
            Ends in ``.tex``, ``.docx``, ``.html``, ``.md``, ``.csv`` or ``.txt``.
        caption : str, optional
            Replaces the title.
        label : str, optional
            The key for LaTeX's ``ref``; for a ``.tex`` file only.
        """
        self.summary().to_file(path, caption=caption, label=label)

    def save(self, path: FilePath) -> None:
        """Keep all that summaries and tables show, and no rows of data, for ``hetstats.load``.

        Parameters
        ----------
        path : str or Path
            The JSON file to write. Later versions of hetstats will read it.
        """
        digest = self._digest()
        pairs = zip(digest.tables, self._tables(0.5), strict=True)
        any_alpha = all(isinstance(own, EstimatesTable) or own == other for own, other in pairs)
        file_format.write(path, digest, any_alpha)

    def sensitivity(
        self,
        *,
        degrees: Sequence[int] | int | None = None,
        cov_types: Sequence[CovType] | CovType | None = None,
        adjustments: Sequence[Adjustment] | Adjustment | None = None,
        rows: Sequence[str] | str | None = None,
    ) -> "Comparison":
        """The tests under each combination of degree, covariance type and adjustment.

        Each is a new fit to the same rows, with the same draws. The fit's own is always among
        them, and one that cannot be fitted says why.

        Parameters
        ----------
        degrees : list of int, optional
            The default is 1, 2, 3 and the fit's own; only its own if the series is written out.
        cov_types : list of str, optional
            For the series tests. The default is "HC3", "HC1" and the fit's own.
        adjustments : list, optional
            As in ``fit``. The default is "series" and "smooth".
        rows : list of str, optional
            The tests to show, by their row names. The default is all of them.

        Returns
        -------
        Comparison
            It prints and exports like a summary; ``summary_frame()`` has the numbers.
        """
        options, digest, degree = self._fit_options(), self._digest(), self._refit.degree
        if unknown := set(self._refit.options) ^ {"adjustment", *options}:
            raise DataError(
                f"sensitivity() cannot set {listing(sorted(unknown))} for a {digest.kind}. Fit "
                "each version yourself, and pass them to compare() or table()."
            )
        own = sensitivity.Choices(degree, getattr(self, "cov_type", None), self.adjustment)
        if own.cov_type is None and cov_types is not None:
            raise DataError(f"A {digest.kind} has no covariance type; leave out cov_types=.")
        is_fixed = self._sample.covariates.as_written or not self._sample.covariates.used
        grid = sensitivity.grid(own, is_fixed, degrees, cov_types, adjustments)
        names = remarks.chosen_rows(rows, [digest])
        return sensitivity.across(self._refit, own, digest, grid, options, names)

    def stacked_subgroups(
        self,
        by: Sequence[Column] | Mapping[str, Column],
        *,
        bins: Mapping[str, int | Sequence[float]] | None = None,
        alpha: float = 0.05,
        arm: Label | None = None,
    ) -> stacked.StackedSubgroups:
        """The ``subgroups`` of each of several variables, one under another, with a test for each.

        Parameters
        ----------
        by : list or dict
            Columns, expressions or arrays, each as in ``subgroups``. A dict's keys name them.
        bins : dict, optional
            For some of them, by name, the number of quantile bins or the cut points.
        alpha : float, default 0.05
            One less the coverage of the intervals.
        arm : label, optional
            With several arms, the one to compare with the reference.

        Returns
        -------
        StackedSubgroups
            A DataFrame, with the tests in ``.equality``, and ``.summary()`` and ``.plot()``.
        """
        if not hasattr(self, "subgroups"):
            raise DataError(f"A {type(self).__name__} has no subgroups to stack; fit a HetTest.")
        options = {"alpha": alpha} if arm is None else {"alpha": alpha, "arm": arm}
        return stacked.stack(partial(self.subgroups, **options), by, bins)

    def average_effect(
        self, target: Target = "all", *, alpha: float = 0.05, arm: Label | None = None
    ) -> AverageEffect:
        """The doubly robust average of the effect; with an instrument, over compliers.

        It comes from the smoother, or from the fit's learners, even where the series ran the tests.

        Parameters
        ----------
        target : {"all", "treated", "controls", "overlap"}, default "all"
            Whom to average over. "overlap" weights each row by e (1 - e), with e its propensity,
            and is the one that poor overlap harms least.
        alpha : float, default 0.05
            One less the coverage of the interval.
        arm : label, optional
            With several arms, the one to compare with the reference.
        """
        check_choice("target", target, get_args(Target))
        sample, alpha = self._sample, check_between("alpha", alpha, 0, 1)
        if sample.instrument is not None and len(sample.arms) > 2:
            raise DataError(
                f"Each pair of levels of {sample.arms.name} has its own compliers, so there is no "
                "one average. Keep two levels with subset=."
            )
        code = self._contrast(arm) + 1
        people = self._effects.people(target, code)
        if (share := people.unsupported_share(self._effects.sample)) > OUT_OF_REACH:
            text = (
                f"The overlap is too poor for an average over {WHOM[target]}: {share:.0%} of them "
                "have few or no counterparts in the other arm, so it rests on extrapolation. Ask "
                "for another target, or pass trim='auto'."
            )
            warn_of([Note(text, doubt=True)])
        found = self._effects.averages(people, [code])
        return AverageEffect.of(target, found.estimate[0], found.std_err[0], self._df, alpha)

    def balance(self, target: Target = "overlap", *, arm: Label | None = None) -> pd.DataFrame:
        """Each column's mean in both arms, and their standardised difference.

        ``before`` is the difference as it stands, and ``after`` once the arms are weighted by the
        propensity. Under 0.1 is usually called balanced. With an instrument, the arms are its own.

        Parameters
        ----------
        target : {"overlap", "all", "treated", "controls"}, default "overlap"
            Whom the weights stand for. The default gives those of the tests.
        arm : label, optional
            With several arms, the one to compare with the reference.
        """
        check_choice("target", target, get_args(Target))
        sample, columns = self._with_chances(), self._chosen.nuisance.columns
        people = replace(population(sample, target), treated=self._contrast(arm, sample.arms) + 1)
        values = standardised_differences(sample, columns, people)
        headings = ["mean_treated", "mean_reference", "before", "after"]
        return pd.DataFrame(values, pd.Index(columns.names, name="covariate"), headings)

    def overlap_histogram(self, *, arm: Label | None = None) -> pd.DataFrame:
        """The numbers of ``plot_overlap``: each arm's share of rows in each bin of the propensity.

        Parameters
        ----------
        arm : label, optional
            With several arms, the one to set against the rest. The default is the first treated.
        """
        sample, arms = self._with_chances(), self._sample.arms
        code = 1 if arm is None else self._contrast(arm, arms) + 1
        others = listing(level for index, level in enumerate(arms.levels) if index != code)
        names = [f"{arms.name} = {others}", f"{arms.name} = {arms.levels[code]}"]
        bins = pd.IntervalIndex.from_breaks(EDGES.round(2), "left", name="propensity")
        return pd.DataFrame(propensity_shares(sample, code).T, bins, names)

    def plot_overlap(
        self,
        *,
        arm: Label | None = None,
        labels: Mapping[str, str] | None = None,
        ax: Axes | None = None,
        **keywords: object,
    ) -> Figure:
        """Plot the propensity in each arm; return the Figure.

        Parameters
        ----------
        arm : label, optional
            With several arms, the one to set against the rest. The default is the first treated.
        labels : dict, optional
            What to print for the treatment's name.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        **keywords
            For matplotlib: ``figsize``, ``title``, ``xlabel``, ``ylim``, ``color`` and so on.
        """
        shares = self.overlap_histogram(arm=arm).rename(columns=Labels(labels).within)
        return plots.overlap(shares, ax, keywords)

    def plot(
        self, *, labels: Mapping[str, str] | None = None, ax: Axes | None = None, **keywords: Any
    ) -> Figure:
        """Plot the first row's bootstrap distribution, as ``plot_null`` does; return the Figure.

        Parameters
        ----------
        labels : dict, optional
            What to print for the row's name, in place of its null.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        """
        return self.plot_null(labels=labels, ax=ax, **keywords)

    def null_histogram(self, name: str | None = None) -> pd.DataFrame:
        """The numbers of ``plot_null``: how many draws fell in each bin. The last takes outliers.

        Parameters
        ----------
        name : str, optional
            The row. The default is the first that was simulated.
        """
        test, drawn = self._simulated(name)
        # A few wild draws would squeeze the rest into one bar.
        cap = max(np.quantile(drawn, 0.995), test.statistic)
        counts, edges = np.histogram(np.minimum(drawn, cap), BARS)
        bins = pd.IntervalIndex.from_breaks(edges.astype(float), "left", name="statistic")
        return pd.DataFrame({"draws": counts}, bins)

    def plot_null(
        self,
        name: str | None = None,
        *,
        labels: Mapping[str, str] | None = None,
        ax: Axes | None = None,
        **keywords: object,
    ) -> Figure:
        """Plot a row's bootstrap distribution, with its statistic marked; return the Figure.

        Parameters
        ----------
        name : str, optional
            The row. The default is the first that was simulated.
        labels : dict, optional
            What to print for the row's name, in place of its null.
        ax : Axes, optional
            Where to draw. The default is a new figure.
        **keywords
            For matplotlib: ``figsize``, ``title``, ``xlabel``, ``ylim``, ``color`` and so on.
        """
        test, _ = self._simulated(name)
        null, bars = Labels(labels)(test.name, test.null), self.null_histogram(name)
        return plots.null_distribution(null, bars, test.statistic, test.pvalue, ax, keywords)

    def _simulated(self, name: str | None) -> tuple[HypothesisTest, Array]:
        """A row, and those of its draws that gave a number."""
        simulated = (test for test in self.values() if test.null_distribution is not None)
        test = next(simulated, self.values()[0]) if name is None else self[name]
        drawn = np.empty(0) if test.null_distribution is None else test.null_distribution
        if not np.isfinite(drawn).any():
            why = test.reason or "its p-value was not simulated; fit with reps=999"
            raise DataError(f"{test.name} has no null distribution to plot: {why}.")
        return test, drawn[np.isfinite(drawn)]

    @property
    def _df(self) -> int | None:
        """The degrees of freedom of a t statistic; None for the normal."""
        return None if self._sample.n_clusters is None else self._sample.n_clusters - 1

    @property
    def _largest_effect(self) -> float:
        """The largest effect that the observed outcomes allow; a dose's slope has no bound."""
        return np.inf if len(self._sample.treatment) == 1 else self._sample.outcome_range

    def _doubt_effects(self, covariates: Array, effects: Array) -> None:
        notes = extrapolation_notes(self._sample, covariates, self._support)
        warn_of(notes + range_notes("The predicted effect", effects, self._largest_effect))

    def _frame(self, fields: Sequence[str]) -> pd.DataFrame:
        rows = [[getattr(test, name) for name in fields] for test in self.values()]
        return pd.DataFrame(rows, index=list(self), columns=list(fields))

    def _with_chances(self) -> Sample:
        return self._chosen.nuisance.with_chances

    def _contrast(self, arm: Label | None, arms: Arms | None = None) -> int:
        levels = (arms or self._sample.treatment).levels[1:]
        if arm is None and len(levels) == 1:
            return 0
        if key(arm) not in map(key, levels):
            raise DataError(f"Say which treated arm with arm=: {listing(map(repr, levels), 20)}.")
        return list(map(key, levels)).index(key(arm))

    def _whom(self) -> str:
        who = WHOM[self._chosen.target]
        if self._sample.instrument is not None:
            who = "all the compliers" if self._chosen.target == "all" else f"compliers among {who}"
        text = f"The average describes {who}"
        poor = ": the overlap is too poor for an average over everyone"
        return text + ("." if self._chosen.target == "all" else f"{poor}.")

    def _summary(self, title: str | None, tables: Sequence[Table]) -> "Summary":
        from hetstats.reporting.summary import Summary

        return Summary(self._digest().report(title, tables))

    def _digest(self) -> Digest:
        """A subclass gets into tables and files through what its summary already shows."""
        # More draws cannot lower a p-value that counted every assignment.
        averages, is_exact = [], getattr(self, "is_enumerated", False)
        if getattr(self, "ate", None) is not None:
            values, errors = (np.ravel(getattr(self, name)).tolist() for name in ("ate", "ate_se"))
            averages = list(map(Labelled, arm_terms(self._sample.treatment), values, errors))
        return Digest(
            kind=type(self).__name__.replace("Results", "Test"),
            title=self._title,
            source=self._source,
            outcome=self._sample.labels["outcome"],
            covariates=self._covariate_labels(),
            adjustment=self.adjustment,
            nobs=self.nobs,
            reps=self.reps,
            df=self._df,
            facts=self._header(),
            fields=self._fields,
            tests=self.values(),
            simulated=[test.name for test in self.values() if test.null_distribution is not None],
            at_floor=[test.name for test in self.values() if is_at_floor(test) and not is_exact],
            tables=self._tables(0.05),
            averages=averages,
            scope=self._whom() if averages else "",
            coefficients=self._coefficients(),
            explanations=self._explanations(),
            notes=self.notes,
        )

    def _fit_options(self) -> dict[str, object]:
        """The options that repeat this fit, but for ``adjustment``. A subclass adds its own."""
        return {"reps": self.reps, "rng": SameDraws(self._draws.seed if self._draws else 0)}

    def _coefficients(self) -> list[Labelled]:
        return []

    def _covariate_labels(self) -> list[str]:
        return [factor.label for factor in self._sample.designs["covariates"].factors]

    def _header(self) -> Facts:
        return header(self._sample, self._facts, self.reps)

    def _tables(self, alpha: float) -> list[Table]:
        column = [test.statistic for test in self.values()]
        rows = [
            [test.null, measured_among(test.statistic, column), probability(test.pvalue)]
            for test in self.values()
        ]
        return [Table(["Null hypothesis", "statistic", "p-value"], rows)]

    def _explanations(self) -> list[str]:
        names = self._covariate_labels()
        covariates = f"X is {listing(names, 12)}." if names else "There are no covariates X."
        if self._sample.has("confounders"):
            covariates += " Each effect is an average over the confounders."
        meaning = advice(
            f"{covariates} A small p-value is evidence against the null hypothesis.", covariates
        )
        return (
            [meaning, self._chosen.explanation]
            if self._chosen.nuisance.columns.names
            else [meaning]
        )

    def _at_rows(self, values: Array, name: str) -> pd.Series:
        """Values for the fitted rows, under the data's index."""
        origin = self._sample.require_memory(f"The {name} of each row")
        return pd.Series(values, index=origin.index[origin.position], name=name)


def digest_of(result: object, label: object) -> Digest:
    """What a table shows of the result that the user gave this label."""
    if not isinstance(result, Results):
        remedy = "call .fit()" if hasattr(result, "fit") else "pass what a test's fit returned"
        if isinstance(result, pd.DataFrame) and hasattr(result, "to_file"):
            remedy = "it is a table already, with its own .summary() and .to_file()"
        raise DataError(f"{label!r} is a {type(result).__name__}, not a result; {remedy}.")
    return result._digest()


class PropensityResults(Results):
    """Results of a test that adjusts for the probability of each arm."""

    def __init__(self, model: "Model", findings: Findings, propensity: Propensity) -> None:
        super().__init__(model, findings)
        self._propensity = propensity

    @property
    def propensity(self) -> pd.Series:
        """Each row's probability of the treated arm (the instrument's, if there is one)."""
        return self._at_rows(self._propensity.value, "propensity")

    def _with_chances(self) -> Sample:
        if len(self._sample.arms) > 2:
            return super()._with_chances()
        value = self._propensity.value
        return self._sample.with_values(CHANCES, np.column_stack([1 - value, value]))
