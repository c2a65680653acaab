"""A paper's table of subgroups: they run down, and the outcomes across."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hetstats.estimation.tails import holm
from hetstats.publishing import remarks
from hetstats.publishing.groups import GroupDigest
from hetstats.reporting.labels import Labels
from hetstats.reporting.tables import (
    Detail,
    Heading,
    Number,
    Phrase,
    PrintedTable,
    Rule,
    decimals_for,
    probability,
)

OVERALL = "", "Overall"


@dataclass(frozen=True)
class SubgroupTable:
    """The outcomes' subgroups by their columns' names, and how the user wants them shown."""

    columns: Mapping[str, GroupDigest]
    labels: Labels
    digits: int | None
    levels: Sequence[float]
    is_adjusted: bool
    shows_means: bool

    def frame(self) -> pd.DataFrame:
        """Each line's numbers under each column's name. Holm's families are the whole table's."""
        found = {}
        for name, own in self.columns.items():
            parts = {
                variable: lines.assign(pvalue_interaction=own.equality[variable].pvalue)
                for variable, lines in own.by_variable(self.labels).items()
            }
            parts[OVERALL[0]] = own.overall.set_axis([OVERALL[1]])
            found[name] = pd.concat(parts, names=["variable", "subgroup"])
        long = pd.concat(found).drop(
            columns=["pvalue_adjusted", "events_treated", "events_reference"]
        )
        if self.is_adjusted:
            tests = long["pvalue_interaction"].groupby(level=[0, 1], sort=False).first()
            tests[:] = holm(tests.to_numpy())
            long["pvalue_adjusted"] = holm(long["pvalue"].to_numpy())
            long["pvalue_interaction_adjusted"] = tests[long.index.droplevel(2)].to_numpy()
        lines = long.index.droplevel(0).unique()
        places = [list(lines.unique(0)).index(own) if own else np.inf for own, _ in lines]
        lines = lines[np.argsort(places, kind="stable")]
        return pd.concat({name: long.loc[name].reindex(lines) for name in found}, axis=1)

    def table(self) -> PrintedTable:
        frame, blank, rows = self.frame(), [""] * len(self.columns), list[list[str]]()
        for variable, lines in frame.groupby(level=0, sort=False):
            rows.append([Heading(self.labels.within(variable)) if variable else Rule(), *blank])
            for (_, level), line in lines.iterrows():
                name = Detail(level) if variable else self.labels(level)
                cells = [self._cells(own, frame[own], line[own]) for own in self.columns]
                names = [name, "", *[Detail(self.labels("Reference mean"))] * self.shows_means]
                rows += map(list, zip(names, *cells, strict=False))
            tests = {
                "pvalue_interaction": "p for interaction",
                "pvalue_interaction_adjusted": "Holm p",
            }
            for field in list(tests)[: (1 + self.is_adjusted) * bool(variable)]:
                pvalues = (lines[own, field].max() for own in self.columns)
                cells_of = ["" if np.isnan(own) else probability(own) for own in pvalues]
                rows.append([Detail(self.labels(tests[field])), *cells_of])
        sizes = (Number(f"{frame[own, 'nobs'][OVERALL]:,.0f}") for own in self.columns)
        rows.append([self.labels("Observations"), *sizes])
        groups = [(self.labels.within(own.outcome), 1) for own in self.columns.values()]
        return PrintedTable(["", *self.columns], rows, groups, "center")

    def key(self) -> list[str]:
        """What the cells hold."""
        said = {
            name: [
                "Estimates are differences in means, with standard errors in parentheses."
                if own.scale == "difference"
                else f"Each estimate is the {own.quantity.lower()}, with its "
                f"{100 * (1 - own.alpha):g}% interval in brackets.",
                *(note.text for note in own.notes if not note.doubt),
            ]
            for name, own in self.columns.items()
        }
        notes = [*remarks.attributed(said), "The p for interaction tests that subgroups are equal."]
        if self.levels:
            notes.append(Phrase(f"Stars test for no effect: {remarks.star_key(self.levels)}"))
        if self.is_adjusted:
            stars = ", and the stars for all its estimates" * bool(self.levels)
            notes.append(f"Holm p allows for all the table's tests of interaction{stars}.")
        return notes

    def warnings(self) -> list[str]:
        return remarks.attributed(
            {name: [str(n) for n in own.notes if n.doubt] for name, own in self.columns.items()}
        )

    def _cells(self, name: str, column: pd.DataFrame, line: pd.Series) -> list[str]:
        """An estimate, its error or interval, and the reference arm's mean."""
        if np.isnan(line["nobs"]):
            return [""] * 3
        is_ratio = self.columns[name].scale != "difference"
        usual = decimals_for(column["std_err"].min(), 2)
        digits = (2 if is_ratio else usual) if self.digits is None else self.digits
        of_means = decimals_for(column["mean_reference"].abs().max(), 3)
        of_means = of_means if is_ratio and self.digits is None else digits
        mean = f"{line['mean_reference']:,.{of_means}f}"
        last = "" if np.isnan(line["mean_reference"]) else Number(mean)
        if np.isnan(line["effect"]):
            return ["n/a", "", last]
        effect, error, lower, upper = (
            f"{line[own]:,.{digits}f}" for own in ("effect", "std_err", "ci_lower", "ci_upper")
        )
        stars = remarks.starred(line.get("pvalue_adjusted", line["pvalue"]), self.levels)
        return [
            Number(effect + stars),
            Number(f"[{lower}, {upper}]" if is_ratio else f"({error})"),
            last,
        ]
