"""The rows of a result, and its summary."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from hetstats.errors import DataError, check_between, listing, suggestion
from hetstats.estimation.records import HypothesisTest
from hetstats.inputs.arms import Arms, Dose, arm_terms, key
from hetstats.inputs.roles import RUNNING
from hetstats.linalg import Array
from hetstats.publishing import file_format
from hetstats.publishing.digest import Digest, Published, is_at_floor
from hetstats.publishing.interop import MaketablesColumn
from hetstats.publishing.labelled import EstimatesTable, Labelled
from hetstats.questions.ratios import arm_mean
from hetstats.reporting.files import FilePath
from hetstats.reporting.tables import PrintedTable, measured_among, probability, styled
from hetstats.results.findings import Facts, Findings
from hetstats.results.header import header
from hetstats.typing import Label

if TYPE_CHECKING:
    from hetstats.reporting.summary import Summary


class Reported(Published, MaketablesColumn):
    """A fit's tests by name, and all that its summary shows."""

    _title: ClassVar[str]
    _source: ClassVar[str]
    _kind: ClassVar[str] = ""
    _fields: ClassVar[tuple[str, ...]] = ("statistic", "pvalue")
    # Whether the draws are every assignment, so that more could not lower a p-value.
    _is_exact = False

    def __init__(self, findings: Findings) -> None:
        self._findings, self._sample, self._draws = findings, findings.sample, findings.draws
        self._tests = {test.name: test for test in findings.tests}
        self._adjusted, self.notes = findings.design.adjusted, findings.notes
        self.nobs, self.adjustment = self._sample.n_rows, self._adjusted.name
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

    def summary(
        self,
        *,
        title: str | None = None,
        alpha: float = 0.05,
        digits: int | None = None,
        notes: bool = True,
    ) -> "Summary":
        """The results as a statsmodels ``Summary``.

        Parameters
        ----------
        title : str, optional
            Replaces the default title.
        alpha : float, default 0.05
            One less the coverage of the intervals shown.
        digits : int, optional
            The decimals of estimates, their errors and their intervals.
        notes : bool, default True
            False leaves out every note but the warnings.
        """
        return self._summary(
            title, self._tables(check_between("alpha", alpha, 0, 1)), digits, notes
        )

    def to_file(
        self,
        path: FilePath,
        *,
        caption: str | None = None,
        label: str | None = None,
        digits: int | None = None,
        notes: bool = True,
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
        digits : int, optional
            The decimals of estimates, their errors and their intervals.
        notes : bool, default True
            False leaves out every note but the warnings.
        """
        self.summary(digits=digits, notes=notes).to_file(path, caption=caption, label=label)

    def save(self, path: FilePath) -> None:
        """Keep all that summaries and tables show, and no rows of data, for ``hetstats.load``.

        Parameters
        ----------
        path : str or Path
            The JSON file to write. Later versions of hetstats will read it.
        """
        digest = replace(self._digest(), reference_mean=self._reference_mean())
        pairs = zip(digest.tables, self._tables(0.5), strict=True)
        any_alpha = all(isinstance(own, EstimatesTable) or own == other for own, other in pairs)
        file_format.write(path, digest, any_alpha)

    def _frame(self, fields: Sequence[str]) -> pd.DataFrame:
        rows = [[getattr(test, name) for name in fields] for test in self.values()]
        return pd.DataFrame(rows, index=list(self), columns=list(fields))

    def _arm(self, arm: Label | None, arms: Arms | None = None) -> int:
        """The code of the treated arm that the user means. A dose counts as arm 1."""
        arms = arms or self._sample.treatment
        if isinstance(arms, Dose) and arm is not None:
            raise DataError(f"{arms.describe()} has no arms; leave out arm=.")
        if arm is None and len(arms) <= 2:
            return 1
        if key(arm) not in map(key, levels := arms.levels[1:]):
            raise DataError(f"Say which treated arm with arm=: {listing(map(repr, levels), 20)}.")
        return 1 + list(map(key, levels)).index(key(arm))

    def _summary(
        self, title: str | None, tables: Sequence[PrintedTable], digits: int | None, notes: bool
    ) -> "Summary":
        from hetstats.reporting.summary import Summary

        return Summary(styled(self._digest().report(title, tables), digits, notes))

    def _digest(self) -> Digest:
        """A subclass gets into tables and files through what its summary already shows."""
        averages: list[Labelled] = []
        if self._findings.averages is not None:
            found, terms = self._findings.averages.overall, arm_terms(self._sample.treatment)
            averages = list(map(Labelled, terms, found.estimate.tolist(), found.std_err.tolist()))
        return Digest(
            kind=self._kind or type(self).__name__.replace("Results", "Test"),
            title=self._title,
            source=self._source,
            outcome=self._sample.labels["outcome"],
            covariates=self._covariate_labels(),
            adjustment=self.adjustment,
            nobs=self.nobs,
            reps=self.reps,
            df=self._sample.df,
            facts=self._header(),
            fields=self._fields,
            tests=self.values(),
            simulated=[test.name for test in self.values() if test.null_distribution is not None],
            at_floor=[
                test.name for test in self.values() if is_at_floor(test) and not self._is_exact
            ],
            tables=self._tables(0.05),
            averages=averages,
            scope=self._findings.estimand.describes() if averages else "",
            coefficients=self._coefficients(),
            explanations=self._explanations(),
            notes=self.notes,
        )

    def _reference_mean(self) -> float:
        sample = self._sample
        if len(sample.arms) == 1 or sample.panel or sample.has(RUNNING.name):
            return float("nan")
        return arm_mean(sample, self._findings.design.outcome, 0)

    def _coefficients(self) -> list[Labelled]:
        return []

    def _covariate_labels(self) -> list[str]:
        return [factor.label for factor in self._sample.designs["covariates"].factors]

    def _header(self) -> Facts:
        return header(self._sample, self._findings.facts, self.reps)

    def _tables(self, alpha: float) -> list[PrintedTable]:
        column = [test.statistic for test in self.values()]
        rows = [
            [test.null, measured_among(test.statistic, column), probability(test.pvalue)]
            for test in self.values()
        ]
        return [PrintedTable(["Null hypothesis", "statistic", "p-value"], rows)]

    def _explanations(self) -> list[str]:
        names = self._covariate_labels()
        covariates = f"X is {listing(names, 12)}." if names else "There are no covariates X."
        if self._sample.has("confounders"):
            covariates += " Each effect is an average over the confounders."
        notes = [*self._findings.evidence, covariates]
        notes += [self._adjusted.explanation] * bool(self._adjusted.nuisance.columns.names)
        is_in_question = self._sample.absorbed or not self._findings.estimand.is_usual
        if self._findings.averages and is_in_question:
            notes.append(self._findings.estimand.describes())
        return list(filter(None, notes))

    def _at_rows(self, values: Array, name: str) -> pd.Series:
        """Values for the fitted rows, under the data's index."""
        origin = self._sample.require_memory(f"The {name} of each row")
        return pd.Series(values, index=origin.index[origin.position], name=name)
