"""The rows of a paper's table of whole results: estimates, tests, and how each was fitted."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hetstats.errors import DataError, check_choice
from hetstats.estimation.records import HypothesisTest
from hetstats.estimation.tails import holm
from hetstats.publishing import remarks
from hetstats.publishing.digest import Digest
from hetstats.publishing.labelled import Labelled
from hetstats.reporting.labels import PRODUCT, Labels
from hetstats.reporting.tables import (
    Detail,
    Heading,
    Number,
    Symbolic,
    decimals_for,
    fixed,
)

Lines = list[list[str]]

# Beyond so many decimals, a number is easier to read with an exponent.
MOST_DECIMALS = 6
UNKNOWN = "n/a"
# DistributionTest's estimates, named so that they share a row with another test's where they can.
ESTIMATES = {
    "Effect, mean": "Average effect",
    "Complier effect, mean": "Average complier effect",
    **{
        f"{effect}, {kind} mean": f"{effect} on {kind} mean"
        for effect in ("Effect", "Complier effect")
        for kind in ("restricted", "trimmed")
    },
}
# Facts that get a row where some column's differs from this, their usual value.
UNUSUAL = {
    "Scale": "difference",
    "Horizon": "none",
    "Alternative": "two-sided",
    "Method": "series",
    "Score": "aipw",
    "Cutoff": "",
    "Bandwidth": "1 x rule of thumb",
}


@dataclass(frozen=True)
class Digests:
    """The results, and how the user wants them shown. Each method gives one block of rows."""

    digests: list[Digest]
    labels: Labels
    digits: int | None
    levels: list[float]
    is_adjusted: bool

    def averages(self) -> Lines:
        found = [
            {ESTIMATES.get(own.label, own.label): own for own in digest.estimates}
            for digest in self.digests
        ]
        known = _union(found)
        found = [{_shared(name, known): own[name] for name in own} for own in found]
        return [
            row
            for name in _union(found)
            for row in self._estimates(self.labels(name), [own.get(name) for own in found])
        ]

    def means(self, means: Sequence[float]) -> Lines:
        if np.isnan(means).all():
            raise DataError(
                "These results have no reference arm's mean: a dose, a panel, a discontinuity and "
                "a file from an earlier release hold none. Leave out reference_mean=."
            )
        styles = (
            decimals_for(abs(own), 3) if self.digits is None else self.digits for own in means
        )
        cells = [
            "" if math.isnan(own) else Number(f"{own:{_format(style, own)}}")
            for own, style in zip(means, styles, strict=True)
        ]
        return [[self.labels("Reference mean"), *cells]]

    def coefficients(self, params: bool | Sequence[str]) -> Lines:
        known = _union([own.label for own in digest.coefficients] for digest in self.digests)
        if params is False:
            return []
        if not known:
            raise DataError("None of these results has coefficients; leave out params=.")
        names = (
            known if params is True else params if isinstance(params, list | tuple) else [params]
        )
        variables = {
            name for own in self.digests for name in (*own.covariates, own.fact("Treatment"))
        }

        def parts(name: str) -> tuple[str, ...]:
            return (name,) if name in variables else tuple(sorted(re.split(PRODUCT, name)))

        found = [{parts(own.label): own for own in digest.coefficients} for digest in self.digests]
        terms: dict[tuple[str, ...], str] = {}
        for name in names:
            check_choice("params", name, known)
            terms.setdefault(parts(str(name)), str(name))
        rows = [self._heading(self.labels("Coefficients of the effect"))]
        for key, name in terms.items():
            term = Detail(self.labels.term(name, variables))
            rows += self._estimates(term, [own.get(key) for own in found])
        return rows if names else []

    def tests(self, names: Sequence[str]) -> Lines:
        """A heading for each null. Those that differ only in their statistic share one."""
        rows: Lines = []
        last = None
        for (name, null), tests in self._hypotheses(names).items():
            words, kind = re.findall(r"(?s)\A(.*?)(?: \((KS|CvM)\))?\Z", null)[0]
            heading = self.labels(name, null, words, f"Null: {words}")
            rows += [self._heading(heading)] if heading != last or not kind else []
            if kind and all(test is None or test.reason for test in tests):
                # No row of statistics would say which of the heading's tests this is.
                cells = ["" if test is None else UNKNOWN for test in tests]
                rows.append([Detail(self.labels(f"{kind} statistic")), *cells])
            else:
                rows += self._test(tests, f"{kind} statistic" if kind else "Statistic")
            last = heading
        return rows

    def fitting(self) -> Lines:
        """The sample's size, and how each column was fitted."""
        series = [
            re.findall(r"(?:degree )?(.*), K = (\d+)", own.fact("Series", "Variance series"))
            or [("", "")]
            for own in self.digests
        ]
        counts = ([f"{count:,}" for count in own.clusters.values()] for own in self.digests)
        absorbed = [", ".join(map(self.labels.within, own.fixed_effects)) for own in self.digests]
        facts: dict[str, Sequence[str]] = {
            "Observations": [Number(f"{own.nobs:,}") for own in self.digests],
            "Clusters": [Number(" / ".join(own)) for own in counts],
            "Series degree": [own[0][0] for own in series],
            "Series terms": [own[0][1] for own in series],
            "Adjustment": [own.adjustment * bool(own.fact("Adjustment")) for own in self.digests],
            "Fixed effects": [names or "none" for names in absorbed] if any(absorbed) else [],
        }
        for name, usual in UNUSUAL.items():
            values = [own.fact(name) for own in self.digests]
            facts[name] = values if set(values) - {"", usual} else []
        return [[self.labels(name), *values] for name, values in facts.items() if any(values)]

    def key(self, names: Sequence[str], has_estimates: bool) -> list[str]:
        """The notes that explain the marks."""
        notes = ["Standard errors in parentheses."] if has_estimates else []
        if has_estimates and self.levels:
            notes.append(remarks.star_key(self.levels))
        if self.is_adjusted:
            what = "p-values and stars" if has_estimates and self.levels else "p-values"
            notes.append(f"Holm {what} are by row.")
        if any(name in names for own in self.digests for name in own.at_floor):
            notes.append(remarks.FLOOR)
        return notes

    def frame(self, keys: Sequence[object]) -> pd.DataFrame:
        frame = pd.DataFrame([digest.numbers() for digest in self.digests])
        frame.index = pd.Index(keys, tupleize_cols=False)
        if self.is_adjusted:
            adjusted: dict[str, list[float]] = {}
            for (name, _), tests in self._hypotheses(
                remarks.chosen_rows(None, self.digests)
            ).items():
                own = holm(np.array([test.pvalue if test else math.nan for test in tests]))
                adjusted[name] = np.fmin(adjusted.get(name, own), own).tolist()
            for name, values in adjusted.items():
                frame[name, "pvalue_adjusted"] = values
        return frame[_union([frame.columns.get_level_values(0)])]

    def _hypotheses(
        self, names: Sequence[str]
    ) -> dict[tuple[str, str], list[HypothesisTest | None]]:
        """Each null's test in every column: in the order of ``names`` within each kind of test."""
        found: dict[tuple[str, str], list[HypothesisTest | None]] = {}
        known = [test.null for digest in self.digests for test in digest.tests]
        for column, digest in enumerate(self.digests):
            tests = {test.name: test for test in digest.tests}
            for test in (tests[name] for name in names if name in tests):
                key = test.name, _shared(test.null, known)
                found.setdefault(key, [None] * len(self.digests))[column] = test
        return found

    def _heading(self, text: str) -> list[str]:
        return [Heading(text), *[""] * len(self.digests)]

    def _estimates(self, name: str, estimates: Sequence[Labelled | None]) -> Lines:
        pairs = list(zip(estimates, self.digests, strict=True))
        pvalues = np.array([own.pvalue(digest.df) if own else math.nan for own, digest in pairs])
        pvalues = holm(pvalues) if self.is_adjusted else pvalues
        values, errors = [name], [""]
        for (own, digest), pvalue in zip(pairs, pvalues, strict=True):
            if own is None or math.isnan(own.estimate):
                values.append("" if own is None else UNKNOWN)
                errors.append("")
                continue
            style = self._style(own, digest.outcome)
            values.append(Number(f"{own.estimate:{style}}" + remarks.starred(pvalue, self.levels)))
            errors.append(Number(f"({own.shown_error:{style}})"))
        return [values, errors]

    def _style(self, estimate: Labelled, outcome: str) -> str:
        """One outcome's columns share their decimals, but an error always shows two digits."""
        if self.digits is not None:
            return f".{self.digits}f"
        same = [
            own.estimates[0] for own in self.digests if own.outcome == outcome and own.estimates
        ]
        least = min((own.shown_error for own in same if own.shown_error > 0), default=1)
        shared = 3 if least < 10 else 1 if least < 100 else 0
        return _format(max(shared, decimals_for(estimate.shown_error, 2)), estimate.estimate)

    def _test(self, tests: Sequence[HypothesisTest | None], statistic: str) -> Lines:
        sizes = [abs(test.statistic) for test in tests if test and not test.df > 0]
        decimals = decimals_for(min((size for size in sizes if size > 0), default=1), 3)
        adjusted = holm(np.array([test.pvalue if test else math.nan for test in tests]))
        cells: list[dict[str, str]] = []
        for test, digest, corrected in zip(tests, self.digests, adjusted, strict=True):
            own: dict[str, str] = {}
            cells.append(own)
            if test is None or test.reason:
                own["p-value"] = "" if test is None else UNKNOWN
                continue
            if test.df > 0:
                own["chi2 (df)"] = Number(f"{fixed(test.statistic, 2)} ({test.df:.0f})")
                own["Normalised"] = fixed(test.normalized, 2)
            elif not math.isnan(test.statistic):
                own[statistic] = Number(f"{test.statistic:{_format(decimals, test.statistic)}}")
            at_floor = test.name in digest.at_floor
            own["p-value"] = remarks.marked(test.pvalue, at_floor)
            if self.is_adjusted:
                own["Holm p-value"] = remarks.marked(corrected, at_floor)
        return [
            [(Symbolic if self.labels(name) == name else Detail)(self.labels(name))]
            + [own.get(name, "") for own in cells]
            for name in ("chi2 (df)", "Normalised", statistic, "p-value", "Holm p-value")
            if any(name in own for own in cells)
        ]


def _shared(words: str, known: Sequence[str]) -> str:
    """Words about compliers share the row of the same words about everyone, if there is one."""
    plain = words.replace("Complier effect", "Effect").replace("complier effect", "effect")
    plain = plain.replace("Effect is constant in X", "Effect is the same for all X")
    return plain if plain in known else words


def _union(groups: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(name for group in groups for name in group))


def _format(decimals: int, value: float) -> str:
    return ".2e" if decimals > MOST_DECIMALS or abs(value) >= 1e9 else f",.{decimals}f"
