"""Data in parts: one part in memory, or the partitions of a Dask frame."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from hetstats.errors import DataError, optional_import
from hetstats.inputs.frames.tables import DaskFrame
from hetstats.linalg import Sums, added, slices

#: What a part holds changes with each step: a frame, then columns, then ``Rows``.
Content: TypeAlias = Any
Step: TypeAlias = Callable[[Content], Content]
#: A partition's number of rows, and a checksum that ignores their order, as a shuffle does.
Fingerprint: TypeAlias = tuple[int, int]
#: The fingerprints of some partitions, and their sums.
PartSums: TypeAlias = tuple[list[Fingerprint], Sums]
Result = TypeVar("Result")

# How many partitions' sums are added at a time.
BRANCHES = 4


@dataclass(frozen=True)
class InMemory:
    """A single part. Each step is done once, at once."""

    part: Content

    def then(self, step: Step) -> "InMemory":
        return InMemory(step(self.part))

    def collect(self, function: Callable[[Content], Result]) -> list[Result]:
        return [function(self.part)]

    def total(self, function: Callable[[Content], Sums]) -> Sums:
        return function(self.part)


@dataclass(frozen=True)
class Partitions:
    """A Dask frame. The steps are done again in each pass, and only small results come back.

    ``seen`` is filled by the first pass, and shared with all that is made by ``then``.
    """

    frame: DaskFrame
    steps: tuple[Step, ...] = ()
    seen: dict[int, Fingerprint] = field(default_factory=dict)

    def then(self, step: Step) -> "Partitions":
        return replace(self, steps=(*self.steps, step))

    def collect(self, function: Callable[[Content], Result]) -> list[Result]:
        return list(self.total(partial(_listed, function))[0])

    def total(self, function: Callable[[Content], Sums]) -> Sums:
        """The workers add the sums in a tree, so that few are held at once."""
        dask = optional_import("dask", "dask")
        task = dask.delayed(partial(_run, (*self.steps, function)), name="hetstats", pure=False)
        partitions = enumerate(self.frame.to_delayed())
        tasks = [task(part, self.seen.get(number)) for number, part in partitions]
        while len(tasks) > 1:
            tasks = [dask.delayed(_joined)(*tasks[own]) for own in slices(len(tasks), BRANCHES)]
        fingerprints, sums = tasks[0].compute()
        self.seen.update(enumerate(fingerprints))
        return tuple(sums)


def _listed(function: Callable[[Content], Result], part: Content) -> Sums:
    return ([function(part)],)


def _joined(*found: PartSums) -> PartSums:
    return [one for own, _ in found for one in own], added(sums for _, sums in found)


def _run(steps: tuple[Step, ...], part: pd.DataFrame, before: Fingerprint | None) -> PartSums:
    now = _fingerprint(part)
    if before is not None and now != tuple(before):
        raise DataError(
            "The Dask frame gave other rows than in an earlier pass, and a fit reads it several "
            "times. Seed any random step, leave its files unchanged, or pass data.persist()."
        )
    for step in steps:
        part = step(part)
    return [now], part


def _fingerprint(part: pd.DataFrame) -> Fingerprint:
    try:
        hashes = pd.util.hash_pandas_object(part, index=False)
    except (TypeError, NotImplementedError):  # Some values, such as lists, have no hash.
        hashes = pd.util.hash_pandas_object(part.astype(str), index=False)
    return len(part), int(hashes.to_numpy().sum())


Parts = InMemory | Partitions
