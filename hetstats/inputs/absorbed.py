"""Fixed effects as codes: which controls join them, their numbering, and their singletons."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from hetstats import limits
from hetstats.inputs.formula.design import CONTROL_SHARE, Factors, Kind, RightHandSide, Term
from hetstats.inputs.formula.functions import LabelledValues
from hetstats.inputs.frames.labels import appearance
from hetstats.linalg import Array

Item = TypeVar("Item")

# A control with more levels than this is absorbed. Its indicators would by then cost more than the
# rest of a usual fit.
MANY_LEVELS = 50


@dataclass(frozen=True)
class Absorbed:
    """One factor: its ``column`` of ``Rows.levels``, where its levels count up from ``start``.

    For a factor from ``controls=``, ``place`` is the number of other controls' columns before it.
    """

    label: str
    column: int
    start: int
    count: int
    place: int | None = None

    def codes(self, levels: Array) -> Array:
        return levels[:, self.column] - self.start

    def indicators(self, levels: Array) -> Array:
        """A row for each level but the first."""
        return self.codes(levels) == np.arange(1, self.count)[:, None]

    def sort_key(self, levels: Array) -> Array:
        """One row that sorts as the indicators do."""
        return -self.codes(levels)[None] % self.count


def among_controls(
    absorbed: Sequence[Absorbed], controls: list[Item], own: Callable[[Absorbed], Iterable[Item]]
) -> list[Item]:
    """An item for each column of the controls, with each absorbed control's own in its place."""
    merged = list(controls)
    for factor in reversed(absorbed):
        if factor.place is not None:
            merged[factor.place : factor.place] = own(factor)
    return merged


def many_levelled(
    sides: Mapping[str, Sequence[Term]], kinds: Mapping[str, Kind], factors: Factors, n_rows: int
) -> dict[str, tuple[int, Array]]:
    """The controls to absorb, by label: the place of each, and its codes.

    A factor that is in another term too, or has a contrast, is coded as written. An identifier is
    left for the check that refuses it.
    """
    uses = Counter(factor.label for terms in sides.values() for term in terms for factor in term)
    controls, found = sides.get("controls", ()), {}
    for label in (term[0].label for term in controls if len(term) == 1):
        kind, value = kinds[label], factors[label]
        is_plain = isinstance(value, LabelledValues) and kind.contrast is None and uses[label] == 1
        if not is_plain or len(levels := kind.levels()) <= MANY_LEVELS:
            continue
        codes, seen = pd.factorize(value.values, sort=True)  # type: ignore[union-attr]
        if len(seen) <= limits.LEVELS:
            order = {appearance(level): code for code, level in enumerate(levels)}
            codes = np.array([order[appearance(level)] for level in seen.tolist()])[codes]
        if len(seen) <= CONTROL_SHARE * n_rows:
            found[label] = codes
    places = {}
    for index, term in enumerate(controls):
        if term[0].label in found:
            before = [own for own in controls[:index] if own[0].label not in found]
            for factor in (factor for own in before for factor in own):
                kinds[factor.label].check_levels(n_rows, is_control=True)
            places[term[0].label] = RightHandSide.build(before, kinds).width, found[term[0].label]
    return places


def numbered(
    labels: Sequence[str], places: Sequence[int | None], codes: Sequence[Array]
) -> tuple[tuple[Absorbed, ...], Array]:
    """The factors, and their levels in one sequence, starting with the factor that has most."""
    counts = np.array([own.max() + 1 for own in codes])
    order = np.argsort(-counts, kind="stable")
    column = np.argsort(order)
    starts = (np.cumsum(counts[order]) - counts[order])[column]
    factors = map(Absorbed, labels, column.tolist(), starts.tolist(), counts.tolist(), places)
    return tuple(factors), np.column_stack([codes[own] + starts[own] for own in order])


def not_singletons(codes: Sequence[Array]) -> Array:
    """A mask of the rows that remain once no level has a single row. One may leave another so."""
    kept = np.arange(len(codes[0]))
    while (alone := np.any([np.bincount(c[kept])[c[kept]] == 1 for c in codes], axis=0)).any():
        kept = kept[~alone]
    return np.bincount(kept, minlength=len(codes[0])) > 0


def without_gaps(codes: Array) -> Array:
    """The codes in the same order, counting only those that still occur."""
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
