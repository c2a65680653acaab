"""Data in parts: one part in memory, or the partitions of a Dask frame."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from hetstats.errors import optional_import

Step = Callable[[Any], Any]


@dataclass(frozen=True)
class InMemory:
    """A single part. Each step is done once, at once."""

    part: Any

    def then(self, step: Step) -> "InMemory":
        return InMemory(step(self.part))

    def collect(self, function: Step) -> list[Any]:
        return [function(self.part)]


@dataclass(frozen=True)
class Partitions:
    """A Dask frame. The steps are done again in each pass, and only small results come back."""

    frame: Any
    steps: tuple[Step, ...] = ()

    def then(self, step: Step) -> "Partitions":
        return Partitions(self.frame, (*self.steps, step))

    def collect(self, function: Step) -> list[Any]:
        dask = optional_import("dask", "dask")
        task = dask.delayed(partial(_run, (*self.steps, function)), name="hetstats", pure=False)
        return list(dask.compute(*map(task, self.frame.to_delayed())))


def _run(steps: tuple[Step, ...], part: Any) -> Any:
    for step in steps:
        part = step(part)
    return part


Parts = InMemory | Partitions
