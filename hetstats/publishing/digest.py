"""All that summaries and tables show of a fit, with none of its rows."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from hetstats.errors import DataError, Note, listing
from hetstats.estimation.records import HypothesisTest
from hetstats.publishing.labelled import EstimatesTable, Labelled
from hetstats.reporting.tables import Advice, Phrase, PrintedTable, Report, fixed, paragraph

COUNTED = r"(?s)(.+?) \((\d[\d,]{0,24})\)(?:, |\Z)"


@dataclass(frozen=True)
class Digest:
    """What ``table``, ``compare`` and ``save`` read, whatever the class of the result.

    Attributes
    ----------
    kind : the name of the test, such as ``HetTest``
    df : the degrees of freedom of a t statistic; None for the normal
    simulated : the names of the tests whose p-value is from draws
    at_floor : the names of the tests whose statistic no draw reached
    tables : the summary's, with 95% intervals
    averages : each treated arm's average, under its name in a regression
    scope : the sentence that says whom the averages describe
    reference_mean : the outcome's in the reference arm, which only a saved file holds here
    """

    kind: str
    title: str
    source: str
    outcome: str
    covariates: Sequence[str]
    adjustment: str
    nobs: int
    reps: int
    df: int | None
    facts: Sequence[tuple[str, str]]
    fields: Sequence[str]
    tests: Sequence[HypothesisTest]
    simulated: Sequence[str]
    at_floor: Sequence[str]
    tables: Sequence[PrintedTable]
    averages: Sequence[Labelled]
    scope: str
    coefficients: Sequence[Labelled]
    explanations: Sequence[str]
    notes: Sequence[Note]
    reference_mean: float = math.nan

    def fact(self, *names: str) -> str:
        """The value of the first of these facts that the header has; empty if it has none."""
        facts = dict(self.facts)
        return next((facts[name] for name in names if name in facts), "")

    def counts(self, fact: str) -> dict[str, int]:
        """The variables in a fact, each with its number of levels: "state (51), year (10)"."""
        entries = re.findall(COUNTED, self.fact(fact))
        return {name: int(count.replace(",", "")) for name, count in entries}

    @property
    def clusters(self) -> dict[str, int]:
        return self.counts("Clusters")

    @property
    def fixed_effects(self) -> list[str]:
        return list(self.counts("Fixed effects"))

    @property
    def estimates(self) -> list[Labelled]:
        """The estimates that the summary shows; failing those, the averages."""
        shown = [own for t in self.tables if isinstance(t, EstimatesTable) for own in t.estimates]
        several = len(self.averages) > 1
        return shown or [
            own._replace(label="Average effect" + f": {own.label}" * several)
            for own in self.averages
        ]

    def numbers(self) -> pd.Series:
        """Each estimate and test, indexed by its name and field."""
        numbers = {
            (own.label, field): getattr(own, field)
            for own in self.estimates
            for field in ("estimate", "std_err")
        }
        numbers |= {(t.name, field): getattr(t, field) for t in self.tests for field in self.fields}
        return pd.Series(numbers, dtype=float)

    def report(self, title: str | None, tables: Sequence[PrintedTable]) -> Report:
        """The summary, around these tables."""
        ours = [replace(t, header=[t.header[0], *map(_phrase, t.header[1:])]) for t in tables]
        return Report(title or self.title, self.facts, ours, [*self._doubts(), *self._remarks()])

    def _doubts(self) -> list[str]:
        """Each warning, and why any row was not computed."""
        failed: dict[str, list[str]] = {}
        for test in self.tests:
            if test.reason:
                failed.setdefault(test.reason, []).append(test.name)
        return [str(note) for note in self.notes if note.doubt] + [
            f"{listing(names)}: not computed, because {why}." for why, names in failed.items()
        ]

    def _remarks(self) -> list[str]:
        """At most three notes: what was found and done, how to read the table, and the source."""
        reading = [own for own in self.explanations if _is_advice(own)]
        done = [own for own in self.explanations if not _is_advice(own)]
        done += [note.text for note in self.notes if not note.doubt]
        if self.at_floor:
            least = min(test.pvalue for test in self.tests if test.name in self.at_floor)
            shown = fixed(least) if least >= 0.001 else f"{least:.2g}"
            reading.append(f"A p-value of {shown} is the least that {self.reps:,} draws can give.")
        return [*map(paragraph, filter(None, [done, reading])), self.source]


def _is_advice(note: str) -> bool:
    """Every note of a saved file has the class, and a plain one has the same words twice."""
    return isinstance(note, Advice) and note.for_readers != note


def _phrase(heading: str) -> str:
    return Phrase(heading) if heading in ("chi2", "P>chi2") else heading


def is_at_floor(test: HypothesisTest) -> bool:
    """Whether a simulated p-value is the least that its draws can give."""
    drawn = test.null_distribution
    return drawn is not None and test.pvalue * (len(drawn) + 1) < 1.5


class Published:
    """What tables, comparisons and files can be made of: any result, fitted or loaded."""

    def _digest(self) -> Digest:
        raise NotImplementedError

    def _reference_mean(self) -> float:
        return self._digest().reference_mean


def digest_of(result: object, label: object) -> Digest:
    """What a table shows of the result that the user gave this label."""
    if not isinstance(result, Published):
        remedy = "call .fit()" if hasattr(result, "fit") else "pass what a test's fit returned"
        if isinstance(result, pd.DataFrame) and hasattr(result, "to_file"):
            remedy = "it is a table already, with its own .summary() and .to_file()"
        raise DataError(f"{label!r} is a {type(result).__name__}, not a result; {remedy}.")
    return result._digest()
