"""Is the effect negative anywhere? The least studentised sum over a fixed family of regions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from hetstats.estimation.adaptive.shapes import MOST_SURFACES, pairable
from hetstats.estimation.adaptive.sums import PASS_COLUMNS, Beside, Moments
from hetstats.estimation.smoothing.basis import Basis
from hetstats.estimation.smoothing.features import Features
from hetstats.linalg import Array, Source, Sums, slices

# The shares of the rows in each covariate's tails, and in each side of a pair's corners. None is a
# simple fraction, so that no mid-rank falls on an edge.
TAILS, CORNER = (0.10001, 0.20001, 0.35001, 0.50001), 0.40001


class Side(NamedTuple):
    """A tail of a continuous variable, or a level of a factor: ``place`` is its share or index."""

    variable: int
    place: float
    upper: bool = False

    def __call__(self, features: Features) -> Array:
        if features.basis.variables[self.variable].ranks is not None:
            rank = features.rank(self.variable)[0]
            return (1 - rank if self.upper else rank) < self.place
        indicators = features.of(self.variable, "slope")
        return (indicators[int(self.place)] > 0) == self.upper


Region = tuple[Side, ...]


def _sides(basis: Basis, variable: int, shares: Sequence[float]) -> list[Side]:
    if basis.variables[variable].ranks is not None:
        return [Side(variable, share, upper) for share in shares for upper in (False, True)]
    levels = basis.size(variable, "slope")
    return [Side(variable, level, True) for level in range(levels)] + [Side(variable, 0)] * (
        levels == 1
    )


@dataclass(frozen=True)
class Regions:
    members: Sequence[Region]

    @property
    def size(self) -> int:
        return len(self.members)

    def __call__(self, features: Features) -> Array:
        sides = {side: side(features) for side in {side for own in self.members for side in own}}
        inside = np.ones((len(self.members), 1, len(features.columns)), bool)
        for row, region in zip(inside, self.members, strict=True):
            for side in region:
                row &= sides[side]
        return inside


def corners(basis: Basis, pair: Sequence[int]) -> list[Region]:
    return list(product(*(_sides(basis, variable, [CORNER]) for variable in pair)))


def all_regions(basis: Basis, strongest: Sequence[int]) -> list[Regions]:
    """Everyone, the tails of each covariate, and the corners of pairs of the strongest."""
    regions: list[Region] = [
        (),
        *((side,) for v in sorted(strongest) for side in _sides(basis, v, TAILS)),
    ]
    for pair in combinations(sorted(pairable(basis, strongest)[:MOST_SURFACES]), 2):
        regions += corners(basis, pair)
    return [Regions(regions[part]) for part in slices(len(regions), PASS_COLUMNS)]


def _higher_moments(groups: Sequence[Regions], rows: Beside) -> Sums:
    return (np.concatenate([group(rows.features)[:, 0] @ rows.values for group in groups]),)


def skewness(source: Source[Beside], groups: Sequence[Regions]) -> Array:
    """That of each region's sum, from its rows' second and third moments."""
    (sums,) = source.total(partial(_higher_moments, groups), sum(own.size for own in groups))
    return sums[:, 1] / (sums[:, 0] ** 1.5 + 1e-300)


def _unskewed(ratio: Array, skew: Array) -> Array:
    """Hall's transformation of a studentised sum, where it brings the sum nearer to zero.

    Random signs cannot show that a rare arm with a skewed outcome has missed its large values.
    """
    moved = ratio + skew * (ratio**2 / 3 + skew * ratio**3 / 27 + 1 / 6)
    return np.clip(moved, np.minimum(ratio, 0), np.maximum(ratio, 0))


@dataclass(frozen=True)
class Extreme:
    """The largest studentised sum of one sign, its draws, and the region where it is reached."""

    statistic: float
    drawn: Array
    region: Region


def extremes(
    groups: Sequence[Regions],
    found: Sequence[Moments],
    skew: Array,
    signs: Sequence[Array],
    n_units: int,
) -> dict[int, Extreme]:
    """The evidence of a negative effect, under -1, and of a positive one, under 1.

    A region that is clearly on the null's side leaves the draws: Andrews and Soares' moment
    selection, with their threshold of the root of log n.
    """
    errors = np.sqrt(np.concatenate([own.variance[:, 0, 0] for own in found]))
    # Ties can leave a tail or a corner with no rows.
    filled = np.flatnonzero(errors)
    regions = [region for group in groups for region in group.members]
    observed = np.concatenate([own.total[:, 0] for own in found])[filled] / errors[filled]
    observed = _unskewed(observed, skew[filled])
    drawn: dict[int, list[Array]] = {-1: [], 1: []}
    for batch in signs:
        sums = np.concatenate([own.drawn(batch)[:, 0] for own in found])
        ratios = sums[filled] / errors[filled, None]
        for sign, own in drawn.items():
            kept = sign * observed >= min(-np.sqrt(np.log(n_units)), np.max(sign * observed))
            own.append((sign * ratios[kept]).max(axis=0))
    return {
        sign: Extreme(
            float(np.max(sign * observed)),
            np.concatenate(own),
            regions[filled[np.argmax(sign * observed)]],
        )
        for sign, own in drawn.items()
    }
