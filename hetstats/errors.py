"""What hetstats raises, and the checks that every option goes through."""

import difflib
import functools
import importlib
import inspect
import numbers
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import FrameType, ModuleType
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


# Why a row that tests a constant effect cannot be computed.
NO_COVARIATES = "there are no covariates for the effect to vary with"
# Options that people expect of every test, and why most have none.
ONLY_SOME = {
    "panel": "Parallel trends identify only the effect on the mean, so only HetTest and "
    "AdaptiveTest take a panel.",
    "absorb": "Only HetTest absorbs fixed effects: they drop out of a linear regression, and not "
    "of a variance, a distribution or a fitted propensity. Make the factor a covariate, C(site), "
    "or take first differences. RandomizationTest takes an experiment's blocks as strata=.",
    "running": "Only HetTest takes a regression discontinuity.",
}
# What the literature calls an option's choices. The nearest spelling may be another estimand.
OTHER_NAMES = {
    "target": {"ate": "all", "late": "all", "att": "treated", "atet": "treated", "ato": "overlap"}
    | dict.fromkeys(["atc", "atu", "atnt", "untreated", "nontreated"], "controls"),
}
_IS_QUIET = ContextVar("is_quiet", default=False)


class DataError(ValueError):
    """The data, or an option, cannot give the test that was asked for."""


class FormulaError(ValueError):
    """A formula or an expression cannot be read or evaluated."""


class UnknownOptionError(DataError, TypeError):
    """A keyword that the test does not take. A ``TypeError`` too, as Python would have it."""


class HetStatsWarning(UserWarning):
    """The test ran, but there is a reason to doubt it. The summary repeats the reason.

    The one other use is to say, before it starts, that a fit will be slow.
    """


class Quotation(str):
    """A note that quotes the values of one row. A summary shows it, and a saved file does not."""


@dataclass(frozen=True)
class Note:
    """A line under the summary table. A doubt is also issued as a warning."""

    text: str
    doubt: bool = False

    def __str__(self) -> str:
        return "Warning: " * self.doubt + self.text


def is_ours(frame: FrameType) -> bool:
    """Whether a frame of the stack is running hetstats' own code, and not its examples."""
    inside = frame.f_globals.get("__name__", "").startswith("hetstats.")
    return inside and frame.f_code.co_name != "<module>"


@contextmanager
def quietly() -> Iterator[None]:
    """Issue no doubts from this thread. The ``warnings`` filters would be every thread's."""
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)


def warn_of(notes: Iterable[Note]) -> None:
    """Issue the doubts among the notes, pointing at the user's line."""
    frame, level = inspect.currentframe(), 1
    while frame and is_ours(frame):
        frame, level = frame.f_back, level + 1
    for note in notes:
        if note.doubt and not _IS_QUIET.get():
            warnings.warn(note.text, HetStatsWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(number: int, noun: str) -> str:
    """A number and its noun: "1 row", "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def negates(word: str, other: str) -> bool:
    """Whether a word is the other's opposite, as "untreated" is of "treated"."""
    return word.endswith(other) and word[: -len(other)].strip(" -_") in ("no", "non", "not", "un")


def suggestion(name: object, candidates: Iterable[object]) -> str:
    """A sentence that offers the nearest candidate but an opposite, or nothing if none is near."""
    word, known = str(name).lower(), {str(candidate).lower(): candidate for candidate in candidates}
    offered = [own for own in known if not (negates(word, own) or negates(own, word))]
    close = difflib.get_close_matches(word, offered, n=1, cutoff=0.6)
    return f" Did you mean {known[close[0]]!r}?" if close else ""


def check_choice(option: str, value: object, choices: Sequence[str | None]) -> None:
    """Refuse a value that is not one of the option's choices."""
    if not isinstance(value, str | None) or value not in choices:
        meant = OTHER_NAMES.get(option, {}).get(str(value).lower(), value)
        raise DataError(
            f"{option}={value!r} is not one of {listing(map(repr, choices), 20)}."
            + suggestion(meant, choices)
        )


def check_keywords(owner: str, given: Iterable[str], known: Sequence[str]) -> None:
    """Refuse a keyword that the owner does not take."""
    for name in given:
        if name not in known:
            hint = f" {ONLY_SOME[name]}" if name in ONLY_SOME else suggestion(name, known)
            raise UnknownOptionError(
                f"{owner} has no option {name!r}.{hint} It takes {listing(known, 30)}."
            )


def keyword_options(function: Callable[..., object]) -> list[str]:
    """The names of a function's keyword-only parameters."""
    parameters = inspect.signature(function).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def suggests_keywords(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a test's method answer a misspelt or misplaced keyword with the right one."""
    known = list(inspect.signature(function).parameters)[1:]

    @functools.wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if unknown := [name for name in kwargs if name not in known]:
            test: Any = args[0] if isinstance(args[0], type) else type(args[0])
            is_fit = function.__name__ == "fit"
            owner, other = test.__name__ + ".fit" * is_fit, "from_formula" if is_fit else "fit"
            if unknown[0] in keyword_options(getattr(test, other)):
                raise UnknownOptionError(
                    f"{unknown[0]}= is an option of .{other}(), not of {owner}."
                )
            check_keywords(owner, unknown, known)
        return function(*args, **kwargs)

    return checked


def check_count(option: str, value: object, least: int, most: int) -> int:
    """The value as an int, if it is a whole number within the limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise DataError(f"{option}={value!r} must be a whole number.")
    if not least <= int(value) <= most:
        raise DataError(f"{option}={value} is outside the limits, {least:,} to {most:,}.")
    return int(value)


def check_between(option: str, value: object, low: float, high: float) -> float:
    """The value as a float, if it lies strictly between the bounds."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not low < float(value) < high
    ):
        raise DataError(f"{option}={value!r} must be a number above {low:g} and below {high:g}.")
    return float(value)


def optional_import(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.split('.')[0]}, which the {extra!r} extra installs: "
            f'run pip install ".[{extra}]" in the hetstats checkout.'
        ) from error
