"""What tables of several results share: stars, p-values, and notes that say whom they concern."""

from collections.abc import Iterable, Mapping, Sequence

from hetstats.errors import DataError, check_between, check_choice
from hetstats.reporting.tables import DAGGER, Number, probability
from hetstats.results.digest import Digest

STAR_LEVELS = (0.1, 0.05, 0.01)
FLOOR = f"{DAGGER} No draw reached the statistic, so more draws could give a smaller p-value."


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
    return ", ".join(f"{'*' * count} p < {level:g}" for count, level in enumerate(levels, 1)) + "."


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
    """Each sentence once, after the labels that it concerns unless it concerns them all."""
    whom: dict[str, dict[str, None]] = {}
    for label, sentences in said.items():
        for sentence in filter(None, sentences):
            whom.setdefault(sentence, {})[label] = None
    return [
        sentence if len(labels) == len(said) else f"{', '.join(labels)}: {sentence}"
        for sentence, labels in whom.items()
    ]
