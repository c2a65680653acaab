"""The saved file: a digest as JSON. docs/format.md describes it, and every version stays readable.

A file may come from anywhere, so each value's type is checked, and its text is only ever text.
"""

import json
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from hetstats.errors import DataError, Note, Quotation
from hetstats.estimation.records import HypothesisTest
from hetstats.publishing.digest import Digest
from hetstats.publishing.labelled import EstimatesTable, Labelled, estimates_table
from hetstats.reporting.files import FilePath, as_path
from hetstats.reporting.safe_writing import write_whole
from hetstats.reporting.tables import Advice, PrintedTable, advice, cell

Value = TypeVar("Value")
Json = dict[str, object]

FORMAT, VERSION = "hetstats results", 2
# 20 arms of 2,000 terms, the most that can be fitted, take about 6 MB.
MOST_BYTES = 16_000_000
# A summary's table has under ten columns; laying out thousands would take minutes.
MOST_SAVED_COLUMNS = 100
NUMBERS = ("statistic", "df", "normalized", "pvalue_chi2", "pvalue_normal", "pvalue")
TEXTS = ("kind", "title", "source", "outcome", "adjustment", "scope")
INFINITIES = {"inf": math.inf, "-inf": -math.inf}


def write(path: FilePath, digest: Digest, any_alpha: bool) -> None:
    """``any_alpha`` says that no table of text holds an interval."""
    content: Json = {
        "format": FORMAT,
        # Version 2 differs only in that a ratio's averages are logs, so other files stay at 1.
        "version": VERSION if digest.fact("Scale") == "ratio" else 1,
        **{name: getattr(digest, name) for name in TEXTS},
        "covariates": list(digest.covariates),
        "nobs": int(digest.nobs),
        "reps": int(digest.reps),
        "df": _whole(digest.df),
        "facts": [{"name": name, "value": value} for name, value in digest.facts],
        "fields": [field for field in digest.fields if field in NUMBERS],
        "tests": [
            {"name": test.name, "null": test.null, "reason": test.reason}
            | {field: _plain(getattr(test, field)) for field in NUMBERS}
            | {"simulated": test.name in digest.simulated, "at_floor": test.name in digest.at_floor}
            for test in digest.tests
        ],
        "averages": _plain_estimates(digest.averages),
        "coefficients": _plain_estimates(digest.coefficients),
        "tables": list(map(_plain_table, digest.tables)),
        "any_alpha": any_alpha,
        "explanations": [
            {"text": text, "for_readers": text.for_readers if isinstance(text, Advice) else text}
            for text in digest.explanations
            if not isinstance(text, Quotation)
        ],
        "notes": [{"text": note.text, "doubt": bool(note.doubt)} for note in digest.notes],
    }
    if not math.isnan(digest.reference_mean):
        content["reference_mean"] = _plain(digest.reference_mean)
    encoded = (json.dumps(content, indent=1, allow_nan=False) + "\n").encode("ascii")
    if len(encoded) > MOST_BYTES:
        raise DataError(
            f"The file would take over {MOST_BYTES:,} bytes, and could not be loaded. Use shorter "
            "names, or fewer terms."
        )
    write_whole(as_path(path), encoded)


def _whole(count: int | None) -> int | None:
    return None if count is None else int(count)


def _plain(number: float) -> float | str | None:
    """JSON has no NaN and no infinity."""
    if math.isnan(number):
        return None
    if math.isinf(number):
        return str(float(number))
    return int(number) if hasattr(number, "__index__") else float(number)


def _plain_estimates(estimates: Sequence[Labelled]) -> list[Json]:
    return [
        {"label": own.label, "estimate": _plain(own.estimate), "std_err": _plain(own.std_err)}
        for own in estimates
    ]


def _plain_table(table: PrintedTable) -> Json:
    if isinstance(table, EstimatesTable):
        return {"estimates": _plain_estimates(table.estimates), "df": _whole(table.df)}
    groups = [{"name": name, "span": span} for name, span in table.groups]
    return {"header": list(table.header), "groups": groups, "rows": list(map(list, table.rows))}


class Damaged(Exception):
    """What is wrong with a file, and where."""


class Entry:
    """A value read from a file, and its place there."""

    def __init__(self, value: object, place: str = "") -> None:
        self.value, self.place = value, place

    def __getitem__(self, key: str) -> "Entry":
        fields, place = self.of(dict, "an object"), f"{self.place}.{key}".lstrip(".")
        if key not in fields:
            raise Damaged(f"{place} is missing")
        return Entry(fields[key], place)

    def require(self, holds: bool, what: str) -> None:
        if not holds:
            raise Damaged(f"{self.place} is not {what}")

    def of(self, kind: type[Value], what: str) -> Value:
        if not isinstance(self.value, kind) or type(self.value) is not kind:
            raise Damaged(f"{self.place} is not {what}")
        return self.value

    def each(self, read: Callable[["Entry"], Value]) -> list[Value]:
        items = enumerate(self.of(list, "a list"))
        return [read(Entry(item, f"{self.place}[{index}]")) for index, item in items]

    def text(self) -> str:
        return self.of(str, "text")

    def flag(self) -> bool:
        return self.of(bool, "true or false")

    def count(self) -> int:
        count = self.of(int, "a count")
        self.require(0 <= count < 2**63, "a count")
        return count

    def optional(self, read: Callable[["Entry"], Value]) -> Value | None:
        return None if self.value is None else read(self)

    def number(self, low: float = -math.inf, high: float = math.inf) -> float:
        value = INFINITIES.get(self.value, "") if isinstance(self.value, str) else self.value
        if value is None:
            return math.nan
        is_small = isinstance(value, int) and not isinstance(value, bool) and abs(value) < 2**63
        if not isinstance(value, int | float) or not (is_small or isinstance(value, float)):
            raise Damaged(f"{self.place} is not a number")
        self.require(low <= value <= high, f"between {low:g} and {high:g}")
        return value


def read(path: FilePath) -> tuple[Digest, bool]:
    """The digest, and whether its summary can take any ``alpha``."""
    path = as_path(path)
    with path.open("rb") as file:
        content = file.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:
        raise DataError(
            f"{path.name!r} is over {MOST_BYTES:,} bytes, which no saved result is. Check that "
            "it is the file that save() wrote."
        )
    try:
        try:
            root = Entry(json.loads(content))
        except (ValueError, RecursionError) as error:
            raise Damaged(f"it is not valid JSON ({error})") from None
        if not isinstance(root.value, dict) or root.value.get("format") != FORMAT:
            raise DataError(f"{path.name!r} is not a saved result; load a file that save() wrote.")
        if (version := root["version"].count()) > VERSION:
            raise DataError(
                f"{path.name!r} has version {version} of the format, and this hetstats reads up "
                f"to version {VERSION}. Upgrade hetstats."
            )
        root["version"].require(version > 0, "a version")
        return _digest(root), root["any_alpha"].flag()
    except Damaged as damage:
        raise DataError(
            f"{path.name!r} is damaged: {damage}. Restore it from a copy, or fit and save again."
        ) from None


def _digest(root: Entry) -> Digest:
    tests, fields = root["tests"].each(_test), root["fields"].each(Entry.text)
    names = {test.name for test in tests}
    root["tests"].require(0 < len(names) == len(tests), "a list of tests with different names")
    root["fields"].require("pvalue" in fields and set(fields) <= set(NUMBERS), "a test's fields")
    kind, title, source, outcome, adjustment, scope = (root[name].text() for name in TEXTS)
    return Digest(
        kind=kind,
        title=title,
        source=source,
        outcome=outcome,
        covariates=root["covariates"].each(Entry.text),
        adjustment=adjustment,
        nobs=root["nobs"].count(),
        reps=root["reps"].count(),
        df=root["df"].optional(Entry.count),
        facts=root["facts"].each(lambda own: (own["name"].text(), own["value"].text())),
        fields=fields,
        tests=tests,
        simulated=_flagged(root["tests"], "simulated"),
        at_floor=_flagged(root["tests"], "at_floor"),
        tables=root["tables"].each(_table),
        averages=root["averages"].each(_estimate),
        scope=scope,
        coefficients=root["coefficients"].each(_estimate),
        explanations=root["explanations"].each(
            lambda own: advice(own["text"].text(), own["for_readers"].text())
        ),
        notes=root["notes"].each(lambda own: Note(own["text"].text(), own["doubt"].flag())),
        reference_mean=Entry(
            root.of(dict, "an object").get("reference_mean"), "reference_mean"
        ).number(),
    )


def _flagged(tests: Entry, flag: str) -> list[str]:
    flags = tests.each(lambda own: (own["name"].text(), own[flag].flag()))
    return [name for name, is_set in flags if is_set]


def _test(entry: Entry) -> HypothesisTest:
    return HypothesisTest(
        entry["name"].text(),
        entry["null"].text(),
        entry["statistic"].number(),
        entry["pvalue"].number(0, 1),
        entry["df"].number(0),
        entry["normalized"].number(),
        entry["pvalue_chi2"].number(0, 1),
        entry["pvalue_normal"].number(0, 1),
        reason=entry["reason"].optional(Entry.text),
    )


def _estimate(entry: Entry) -> Labelled:
    return Labelled(entry["label"].text(), entry["estimate"].number(), entry["std_err"].number(0))


def _table(entry: Entry) -> PrintedTable:
    if "estimates" in entry.of(dict, "an object"):
        df = entry["df"].optional(Entry.count)
        return estimates_table(entry["estimates"].each(_estimate), df, 0.05)
    header = entry["header"].each(Entry.text)
    rows = entry["rows"].each(lambda row: row.each(Entry.text))
    groups = entry["groups"].each(lambda own: (own["name"].text(), own["span"].count()))
    spans = [span for _, span in groups]
    is_whole = (
        all(len(row) == len(header) for row in rows) and 1 < len(header) <= MOST_SAVED_COLUMNS
    )
    entry.require(is_whole and all(spans) and sum(spans) in (0, len(header) - 1), "a whole table")
    return PrintedTable(header, [[label, *map(cell, cells)] for label, *cells in rows], groups)
