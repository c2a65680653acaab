"""The same tests under other degrees, covariance types and adjustments, in one table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from itertools import product
from typing import TYPE_CHECKING, NamedTuple, TypeVar, get_args

import pandas as pd

from hetstats import limits
from hetstats.errors import DataError, check_choice, check_count, quietly
from hetstats.publishing import remarks
from hetstats.publishing.digest import Digest
from hetstats.reporting.tables import PrintedTable, Report, fixed, measured_among, styled
from hetstats.results.refits import Refit
from hetstats.typing import Adjustment, CovType

if TYPE_CHECKING:
    from hetstats.reporting.summary import Comparison
    from hetstats.results.base import Results

Value = TypeVar("Value")
ChoicesKey = tuple[int | str, CovType | None, str | float]

DEGREES = (1, 2, 3)
# The default, and what Stata calls robust.
COV_TYPES: tuple[CovType, ...] = ("HC3", "HC1")
ADJUSTMENTS: tuple[Adjustment, ...] = ("series", "smooth")


class Choices(NamedTuple):
    """One way to fit. ``cov_type`` is None for a test that has none.

    At a cutoff the ``bandwidth`` is what varies, in the adjustment's place.
    """

    degree: int | str
    cov_type: CovType | None
    adjustment: Adjustment | str
    bandwidth: float | None = None

    @property
    def key(self) -> ChoicesKey:
        if self.bandwidth is not None:
            return self.degree, self.cov_type, self.bandwidth
        own = self.adjustment
        learners = own if isinstance(own, tuple | list) else [own]
        names = (one if isinstance(one, str) else type(one).__name__ for one in learners)
        return self.degree, self.cov_type, " and ".join(dict.fromkeys(names))


def grid(
    own: Choices,
    has_one_degree: bool,
    degrees: Sequence[int] | int | None,
    cov_types: Sequence[CovType] | CovType | None,
    adjustments: Sequence[Adjustment] | Adjustment | None,
) -> list[Choices]:
    """Every combination of the user's values, or of the usual ones."""
    usual = [] if has_one_degree else [*DEGREES]
    powers = listed("degrees", degrees, list(dict.fromkeys([*usual, own.degree])))
    powers = [d if d == own.degree else check_count("degrees", d, 1, limits.DEGREE) for d in powers]
    kinds: list[CovType | None] = [None]
    if own.cov_type is not None:
        kinds = listed("cov_types", cov_types, list(dict.fromkeys([own.cov_type, *COV_TYPES])))
        for kind in kinds:
            check_choice("cov_types", kind, get_args(CovType))
    ways: list[Adjustment] = listed("adjustments", adjustments, ADJUSTMENTS)
    for way in ways:
        if not isinstance(way, tuple | list) and not hasattr(way, "fit"):
            check_choice("adjustments", way, ("auto", "series", "smooth"))
    return [Choices(*values) for values in product(powers, kinds, ways)]


def listed(
    option: str, given: Value | Sequence[Value] | None, usual: Sequence[Value]
) -> list[Value]:
    """An option's values: the user's, which may be just one, or else the usual ones."""
    if given is None:
        return list(usual)
    is_many = (
        isinstance(given, Iterable) and not isinstance(given, str) and not hasattr(given, "fit")
    )
    values: list[Value] = list(given) if is_many else [given]  # type: ignore[arg-type, list-item]
    if not values:
        raise DataError(f"{option}= is empty; give it some values, or leave it out.")
    return values


def across(
    refit: Refit,
    own: Choices,
    fitted: Digest,
    combinations: Sequence[Choices],
    options: Mapping[str, object],
    rows: Sequence[str],
    digits: int | None,
    notes: bool,
) -> "Comparison":
    """Each combination, and the fit's ``own``. One that is refused says why."""
    from hetstats.reporting.summary import Comparison

    at_degree = cache(refit.at)
    found: dict[ChoicesKey, Digest | str] = {}
    for choices in combinations:
        if choices.key in found and not isinstance(choices.adjustment, str):
            raise DataError(f"adjustments= has {choices.key[2]} twice; ask for one at a time.")
        is_own = choices == own
        found[choices.key] = fitted if is_own else _attempt(at_degree, choices, options)
    if not any(digest is fitted for digest in found.values()):
        key = own.key if own.key not in found else (*own.key[:2], f"{own.key[2]}, as fitted")
        found = {key: fitted, **found}

    names = ["degree", "cov_type", "adjustment" if own.bandwidth is None else "bandwidth"]
    index = pd.MultiIndex.from_tuples(list(found), names=names)
    blank = fitted.numbers() * float("nan")
    numbers = [blank if isinstance(one, str) else one.numbers() for one in found.values()]
    frame = pd.DataFrame(numbers).set_axis(index.droplevel(1) if own.cov_type is None else index)
    return Comparison(styled(_report(found, fitted, rows, names[-1]), digits, notes), frame)


def _attempt(
    at_degree: Callable[[int | str, float | None], Callable[[Mapping[str, object]], "Results"]],
    choices: Choices,
    options: Mapping[str, object],
) -> Digest | str:
    """What a fit finds, or why it was refused. Its doubts go to the notes alone."""
    chosen = {"adjustment": choices.adjustment, "cov_type": choices.cov_type}
    with quietly():
        try:
            given = {name: value for name, value in chosen.items() if value is not None}
            return at_degree(choices.degree, choices.bandwidth)({**options, **given})._digest()
        except DataError as refusal:
            return str(refusal)


def _report(
    found: Mapping[ChoicesKey, Digest | str],
    fitted: Digest,
    rows: Sequence[str],
    varied: str,
) -> Report:
    tests = [test for name in rows for test in fitted.tests if test.name == name]
    digests = [own for own in found.values() if isinstance(own, Digest)]
    sizes = [abs(one.estimate) + one.std_err for own in digests for one in own.averages]
    averages = [own.label for own in fitted.estimates[: len(fitted.averages)]]
    groups = [(name, 2) for name in averages]
    groups += [(test.null, 1 + (test.df > 0)) for test in tests]
    header = ["Specification", *["coef", "std err"] * len(averages)]
    header += [name for test in tests for name in ["df"] * (test.df > 0) + ["p"]]

    body, said, ours = [], {}, ""
    for number, ((degree, cov_type, last), own) in enumerate(found.items(), 1):
        way = last if isinstance(last, str) else f"{last:.4g}"
        line = [f"({number}) " + ", ".join(filter(None, [str(degree), cov_type, way]))]
        if isinstance(own, str):
            said[f"({number})"] = [f"Not fitted: {own}"]
        else:
            line += [measured_among(value, sizes) for one in own.averages for value in one[1:]]
            by_name = {test.name: test for test in own.tests}
            for test in tests:
                line += [fixed(by_name[test.name].df, 0)] * (test.df > 0)
                line.append(remarks.marked(by_name[test.name].pvalue, test.name in own.at_floor))
            scope = own.scope if own.scope != fitted.scope else ""
            said[f"({number})"] = [scope, *remarks.warnings_of(own, rows)]
            ours = f"Row ({number}) is the fit itself. " if own is fitted else ours
        body.append(line + [""] * (len(header) - len(line)))

    what = "degree, covariance type and" if next(iter(found))[1] else "degree and"
    notes = [f"Each row gives its {what} {varied}. {ours}No p-value allows for choosing a row."]
    notes += (
        [remarks.FLOOR] if any(name in own.at_floor for own in digests for name in rows) else []
    )
    title = f"Sensitivity of the tests of {fitted.fact('Treatment')} on {fitted.outcome}"
    return Report(title, (), [PrintedTable(header, body, groups)], notes + remarks.attributed(said))
