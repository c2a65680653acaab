"""What tables of several results share: stars, p-values, and notes that say whom they concern."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from hetstats.errors import DataError, check_between, check_choice
from hetstats.publishing.digest import Digest
from hetstats.reporting.tables import DAGGER, Number, Phrase, probability

STAR_LEVELS = (0.1, 0.05, 0.01)
FLOOR = f"{DAGGER} No draw reached the statistic."


def star_levels(stars: bool | Sequence[float]) -> list[float]:
    """The level of one star, of two, and so on."""
    if isinstance(stars, bool):
        return list(STAR_LEVELS) if stars else []
    if isinstance(stars, str) or not isinstance(stars, Iterable):
        raise DataError(f"stars={stars!r} must be True, False, or levels such as (0.05, 0.01).")
    return sorted({check_between("stars", level, 0, 1) for level in stars}, reverse=True)


def starred(pvalue: float, levels: Sequence[float]) -> str:
    return "*" * sum(pvalue < level for level in levels)


def star_key(levels: Sequence[float]) -> str:
    marks = (f"{'*' * count} p < {level:g}" for count, level in enumerate(levels, 1))
    return Phrase(", ".join(marks) + ".")


def marked(pvalue: float, at_floor: bool, levels: Sequence[float] = ()) -> Number:
    """A p-value with its stars, and a dagger if its draws could give none smaller."""
    return probability(pvalue, starred(pvalue, levels) + DAGGER * at_floor)


def chosen_rows(rows: Sequence[str] | str | None, digests: Iterable[Digest]) -> list[str]:
    """The names of the tests to show, in order."""
    known = list(dict.fromkeys(test.name for digest in digests for test in digest.tests))
    if rows is None:
        return known
    names = list(rows) if isinstance(rows, Iterable) and not isinstance(rows, str) else [rows]
    for name in names:
        check_choice("rows", name, known)
    return list(dict.fromkeys(names))


def warnings_of(digest: Digest, rows: Sequence[str]) -> list[str]:
    """Why any of these tests was not computed, and every doubt."""
    reasons = [test.reason for test in digest.tests if test.reason and test.name in rows]
    doubts = [f"Warning: {note.text}" for note in digest.notes if note.doubt]
    return [*(f"Not computed: {reason}." for reason in reasons), *doubts]


def attributed(said: Mapping[str, Iterable[str]]) -> list[str]:
    """Each sentence once: first those that concern every label, then the rest under theirs."""
    whom: dict[str, dict[str, None]] = {}
    for label, sentences in said.items():
        for sentence in filter(None, sentences):
            whom.setdefault(sentence, {})[label] = None
    labels = list(said)
    shared: dict[tuple[str, ...], list[str]] = {tuple(labels): []}
    for sentence, own in whom.items():
        shared.setdefault(tuple(own), []).append(sentence)
    everyone = shared.pop(tuple(labels))
    return everyone + [f"{_named(own, labels)}: {' '.join(text)}" for own, text in shared.items()]


def _named(own: Sequence[str], labels: Sequence[str]) -> str:
    """Labels that start with a number in brackets go by that, and a run of them by its ends."""
    numbers = [re.findall(r"^\(\d+\)", label) for label in labels]
    if not all(numbers) or len({number[0] for number in numbers}) < len(labels):
        return ", ".join(own)
    runs = groupby(zip(labels, numbers, strict=True), key=lambda pair: pair[0] in own)
    kept = [[number[0] for _, number in run] for is_own, run in runs if is_own]
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 2 else ", ".join(run) for run in kept)


def own_notes(notes: Sequence[str] | str | bool) -> list[str]:
    given = notes if isinstance(notes, list | tuple) else [notes]
    return [str(note) for note in given if note and note is not True]
