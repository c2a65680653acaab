"""The subgroups of several variables in one table and one forest plot, as trial reports have."""

import html
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import pandas as pd

from hetstats.errors import DataError, check_choice
from hetstats.estimation.records import HypothesisTest
from hetstats.estimation.tails import holm
from hetstats.reporting.labels import Labels
from hetstats.reporting.tables import Detail, Phrase, PrintedTable, Report, measured, probability
from hetstats.results.answers.subgroups import GroupEffects, Subgroups, verdict
from hetstats.typing import Column, Label


class StackedSubgroups(GroupEffects):
    """A frame of average effects, indexed by variable and subgroup.

    ``pvalue_adjusted`` is Holm's adjustment over all of its rows.

    Attributes
    ----------
    equality : dict
        For each variable, the test that its subgroups have the same average effect.
    """

    _metadata = [*GroupEffects._metadata, "_levels"]

    def __repr__(self) -> str:
        return "\n".join([self.to_string(float_format=measured), *self._verdicts()])

    def _repr_html_(self) -> str:
        tests = "".join(f"<p>{html.escape(line)}</p>" for line in self._verdicts())
        return self.to_html(float_format=measured) + tests

    def _report(self, labels: Mapping[str, str] | None) -> Report:
        words, rows, last = Labels(labels), [], None
        lines = zip(self.index, self._names(words), self._cells(), strict=True)
        for (variable, _), level, cells in lines:
            if variable != last:
                rows.append([words.within(variable), *[""] * 6, probability(self._p(variable))])
            rows.append([Detail(level), *cells[:-1], ""])
            last = variable
        tests = (f"{words.within(name)}, {verdict(test)}" for name, test in self.equality.items())
        notes: list[str] = [
            Phrase(f"p equal tests that the subgroups are equal: {'; '.join(tests)}.")
        ]
        notes += self._unknown([f"{words.within(name)} {level}" for name, level in self.index])
        notes += map(str, self._notes)
        table = PrintedTable(["", *self._header()[:-1], "p equal"], rows)
        return Report(words.within(self._effect_label), (), [table], notes)

    def _variables(self) -> dict[str, tuple[HypothesisTest, Sequence[Label]]]:
        return {
            variable: (self.equality[variable], [self._levels[key] for key in keys])
            for variable, keys in groupby(self.index, key=lambda key: key[0])
        }

    def _names(self, labels: Labels) -> list[str]:
        return [name for own in self._lines(labels).values() for name in own.index]

    def _p(self, variable: str) -> float:
        return float(self.equality[variable].pvalue)

    def _verdicts(self) -> list[str]:
        return [f"{name}: {test!r}" for name, test in self.equality.items()]


def _each(
    subgroups: Callable[..., Subgroups],
    by: Sequence[Column] | Mapping[str, Column],
    bins: Mapping[str, int | Sequence[float]] | None,
) -> dict[str, Subgroups]:
    if not isinstance(by, list | tuple | Mapping) or not by:
        raise DataError("stacked_subgroups takes a list of variables, such as ['age', 'sex'].")
    if not isinstance(bins, Mapping | None):
        raise DataError("bins= takes a dict by variable here, such as {'age': [30, 50]}.")
    names = list(by) if isinstance(by, Mapping) else [getattr(own, "name", own) for own in by]
    parts, bins = {}, bins or {}
    for binned in bins:
        check_choice("bins", binned, [own for own in names if isinstance(own, str)])
    for name, column in zip(names, by.values() if isinstance(by, Mapping) else by, strict=True):
        part = subgroups(column, bins=bins.get(name) if isinstance(name, str) else None)
        key = str(name if isinstance(by, Mapping) else part.index.name)
        if key in parts:
            raise DataError(f"Two variables are called {key!r}; pass a dict that names each.")
        parts[key] = part
    return parts


def stack(
    subgroups: Callable[..., Subgroups],
    by: Sequence[Column] | Mapping[str, Column],
    bins: Mapping[str, int | Sequence[float]] | None,
) -> StackedSubgroups:
    """A fit's ``subgroups`` of each variable, under its name."""
    parts = _each(subgroups, by, bins)
    frame = pd.concat([pd.DataFrame(part).reset_index(drop=True) for part in parts.values()])
    # As text, since the levels of different variables cannot be sorted together, and True is 1.
    levels = [(name, level) for name, part in parts.items() for level in part.index]
    keys = [(name, Labels(None).level(name, level)) for name, level in levels]
    frame.index = pd.MultiIndex.from_tuples(keys, names=["variable", "subgroup"])
    frame["pvalue_adjusted"] = holm(frame["pvalue"].to_numpy())
    table, first = StackedSubgroups(frame), next(iter(parts.values()))
    for name in GroupEffects._metadata:
        setattr(table, name, getattr(first, name, None))
    table._levels = {key: level for key, (_, level) in zip(keys, levels, strict=True)}
    table._shown = {name: part._shown[str(part.index.name)] for name, part in parts.items()}
    table._events = pd.concat(pd.DataFrame(own._events) for own in parts.values()).to_dict("list")
    notes = [(name, note) for name, part in parts.items() for note in part._notes]
    shared = {note for _, note in notes if all(note in part._notes for part in parts.values())}
    own = (note if note in shared else replace(note, text=f"{n}: {note.text}") for n, note in notes)
    table._notes = list(dict.fromkeys(own))
    table.equality = {name: part.equality for name, part in parts.items()}
    return table
