"""What the results of all five tests share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from hetstats.errors import DataError, Note, check_between, listing, suggestion
from hetstats.estimation.draws import Draws
from hetstats.estimation.propensity import Propensity
from hetstats.inputs.formula.series import PowerSeries
from hetstats.inputs.sample import Sample
from hetstats.linalg import Array
from hetstats.reporting import plots
from hetstats.reporting.tables import Report, Table, fixed, measured
from hetstats.results.records import HypothesisTest
from hetstats.typing import Axes, Figure

if TYPE_CHECKING:
    from hetstats.models.base import Model
    from hetstats.reporting.summary import Summary

Facts = list[tuple[str, str]]


@dataclass(frozen=True)
class Findings:
    """What any fit found: its tests, the header's facts, and the notes beneath the tables."""

    sample: Sample
    tests: Sequence[HypothesisTest]
    draws: Draws | None
    facts: Facts
    notes: tuple[Note, ...]


def describe_series(series: PowerSeries, n_terms: int | None = None) -> str:
    """A series in a few words, for the header."""
    kind = (
        "as written"
        if series.covariates.as_written and series.degree == 1
        else f"degree {series.degree}"
    )
    return f"{kind}, K = {n_terms or len(series)}"


class Results:
    """The tests of one fit, by name: ``res["constant"]`` is a ``HypothesisTest``.

    Attributes
    ----------
    model
        The model that was fitted.
    nobs : int
        The number of rows used.
    reps : int
        The number of bootstrap draws.
    notes : tuple
        What the summary says beneath its tables about these data.
    """

    _title: ClassVar[str]
    _source: ClassVar[str]
    _fields: ClassVar[tuple[str, ...]] = ("statistic", "pvalue")

    def __init__(self, model: "Model", findings: Findings) -> None:
        self.model, self.notes = model, findings.notes
        self._sample, self._facts, self._draws = findings.sample, findings.facts, findings.draws
        self._tests = {test.name: test for test in findings.tests}
        self.nobs = self._sample.nobs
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
        rows = [[getattr(test, name) for name in self._fields] for test in self.values()]
        return pd.DataFrame(rows, index=list(self), columns=list(self._fields))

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

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Plot the first row's bootstrap distribution; return the Figure."""
        return self.plot_null(ax=ax)

    def plot_null(self, name: str | None = None, *, ax: Axes | None = None) -> Figure:
        """Plot a row's bootstrap distribution, with its statistic marked; return the Figure."""
        simulated = (test for test in self.values() if test.null_distribution is not None)
        test = next(simulated, self.values()[0]) if name is None else self[name]
        if test.null_distribution is None:
            why = test.reason or "its p-value was not simulated; fit with reps=999"
            raise DataError(f"{test.name} has no null distribution to plot: {why}.")
        return plots.null_distribution(
            test.null, test.null_distribution, test.statistic, test.pvalue, ax
        )

    def _summary(self, title: str | None, tables: Sequence[Table]) -> "Summary":
        from hetstats.reporting.summary import Summary

        failed: dict[str, list[str]] = {}
        for test in self.values():
            if test.reason:
                failed.setdefault(test.reason, []).append(test.name)
        notes = [*self._explanations()]
        notes += [
            f"{listing(names)}: not computed, because {why}." for why, names in failed.items()
        ]
        notes += [("Warning: " if note.doubt else "") + note.text for note in self.notes]
        return Summary(Report(title or self._title, self._header(), tables, [*notes, self._source]))

    def _header(self) -> Facts:
        sample, labels = self._sample, self._sample.labels
        treatment, order = sample.treatment, [*range(1, len(sample.arms)), 0]
        sizes = " / ".join(f"{sample.sizes[arm]}" for arm in order)
        facts = [
            ("Dep. Variable", labels["outcome"]),
            ("No. Observations", str(self.nobs)),
            ("Treatment", treatment.name),
            (
                "Treated / reference",
                " / ".join(map(str, [*treatment.levels[1:], treatment.levels[0]])),
            ),
        ]
        if sample.instrument is not None:
            facts.append(("Instrument", sample.instrument.describe()))
        facts += [("Arm sizes" if sample.instrument is None else "Instrument arms", sizes)]
        facts += [("Rows dropped (missing)", str(sample.n_dropped)), *self._facts]
        if "cluster" in labels:
            facts.append(("Clusters", f"{labels['cluster']} ({sample.n_clusters})"))
        if "weights" in labels:
            facts.append(("Weights", labels["weights"]))
        return [*facts, ("Bootstrap draws", str(self.reps or "none"))]

    def _tables(self, alpha: float) -> list[Table]:
        rows = [[test.null, measured(test.statistic), fixed(test.pvalue)] for test in self.values()]
        return [Table(["Null hypothesis", "statistic", "p-value"], rows)]

    def _explanations(self) -> list[str]:
        names = [factor.label for factor in self._sample.designs["covariates"].factors]
        covariates = f"X is {listing(names, 12)}." if names else "There are no covariates X."
        return [f"{covariates} A small p-value is evidence against the null hypothesis."]

    def _at_rows(self, values: Array, name: str) -> pd.Series:
        """Values for the fitted rows, under the data's index."""
        origin = self._sample.require_memory(f"The {name} of each row")
        return pd.Series(values, index=origin.index[origin.position], name=name)


class PropensityResults(Results):
    """Results of a test that adjusts for the probability of each arm."""

    def __init__(self, model: "Model", findings: Findings, propensity: Propensity) -> None:
        super().__init__(model, findings)
        self._propensity = propensity

    @property
    def propensity(self) -> pd.Series:
        """Each row's probability of the treated arm (the instrument's, if there is one)."""
        return self._at_rows(self._propensity.value, "propensity")

    def plot_overlap(self, *, ax: Axes | None = None) -> Figure:
        """Plot the distribution of the propensity in each arm; return the Figure."""
        arms, propensity = self._sample.arms, self._propensity
        others = f"{arms.name} = {listing(arms.levels[:1] + arms.levels[2:])}"
        names = (others, f"{arms.name} = {arms.levels[1]}")
        return plots.overlap(propensity.value, propensity.in_arm, names, ax)
