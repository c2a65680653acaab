"""Data in parts: one part in memory, or the partitions of a Dask frame."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from hetstats.errors import DataError, optional_import
from hetstats.inputs.frames.tables import DaskFrame

#: What a part holds changes with each step: a frame, then columns, then ``Rows``.
Content: TypeAlias = Any
Step: TypeAlias = Callable[[Content], Content]
#: A partition's number of rows, and a checksum that ignores their order, as a shuffle does.
Fingerprint: TypeAlias = tuple[int, int]
Result = TypeVar("Result")


@dataclass(frozen=True)
class InMemory:
    """A single part. Each step is done once, at once."""

    part: Content

    def then(self, step: Step) -> "InMemory":
        return InMemory(step(self.part))

    def collect(self, function: Callable[[Content], Result]) -> list[Result]:
        return [function(self.part)]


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
        dask = optional_import("dask", "dask")
        task = dask.delayed(partial(_run, (*self.steps, function)), name="hetstats", pure=False)
        partitions = enumerate(self.frame.to_delayed())
        done = dask.compute(*(task(part, self.seen.get(number)) for number, part in partitions))
        self.seen.update(enumerate(fingerprint for fingerprint, _ in done))
        return [result for _, result in done]


def _run(
    steps: tuple[Step, ...], part: pd.DataFrame, before: Fingerprint | None
) -> tuple[Fingerprint, Content]:
    now = _fingerprint(part)
    if before is not None and now != tuple(before):
        raise DataError(
            "The Dask frame gave other rows than in an earlier pass, and a fit reads it several "
            "times. Seed any random step, leave its files unchanged, or pass data.persist()."
        )
    for step in steps:
        part = step(part)
    return now, part


def _fingerprint(part: pd.DataFrame) -> Fingerprint:
    try:
        hashes = pd.util.hash_pandas_object(part, index=False)
    except (TypeError, NotImplementedError):  # Some values, such as lists, have no hash.
        hashes = pd.util.hash_pandas_object(part.astype(str), index=False)
    return len(part), int(hashes.to_numpy().sum())


Parts = InMemory | Partitions
