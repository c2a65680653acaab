"""The smoother's columns: functions of each covariate's rank, and products of them, in blocks."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import prod
from typing import Literal, NamedTuple

import numpy as np

from hetstats.estimation.smoothing.cosines import cosines
from hetstats.estimation.smoothing.ranks import Ranks
from hetstats.linalg import Array

Shape = Literal[
    "line", "square", "curve", "detail", "step", "slope", "bend", "surface", "relief", "tilt"
]

# How many cosines of the rank each shape has. Past the curve's, they are detail.
CURVE_WAVES, SURFACE_WAVES, RELIEF_WAVES = 8, 3, 6
# The k-th cosine of a curve is divided by k to this power: between the rate at which the
# coefficients of a step fall, 1, and that of a kink, 2.
DECAY = 1.25
# The same for a tilt. It is slow, since the surfaces already cover a slope that varies gently.
TILT_DECAY = 0.5
# Detail has this many cosines for each cube root of the rows, the rate that suits a kink; and no
# more than the second number.
WAVES_PER_ROOT, MOST_WAVES = 2, 96
SIZES = {"line": 2, "square": 1, "curve": 1 + CURVE_WAVES, "step": 1, "slope": 1, "bend": 2}
SIZES |= {"surface": 1 + SURFACE_WAVES, "relief": 1 + RELIEF_WAVES}
# With so many points for each cosine, a straight line between two is off by under 0.03%.
POINTS_PER_WAVE = 64


@dataclass(frozen=True)
class Variable:
    """A continuous column with its ``ranks``, or the indicators of a factor with their means."""

    columns: tuple[int, ...]
    ranks: Ranks | None = None
    means: Array | None = None


class BasisBlock(NamedTuple):
    """The products of one shape of some variables, which share a penalty.

    With no variables it is the constant. A ``component`` above zero multiplies that exposure.
    A step is the indicator of a rank above its ``cut``. A tilt is the slope in the first variable,
    varying along the second.
    """

    shape: Shape
    variables: tuple[int, ...]
    component: int = 0
    cut: float = 0.0

    @property
    def factors(self) -> list[tuple[int, Shape]]:
        if self.shape == "tilt":
            return [(self.variables[0], "slope"), (self.variables[1], "tilt")]
        return [(variable, self.shape) for variable in self.variables]


@dataclass(frozen=True)
class Basis:
    """The variables of a smoother, and the number of rows, with which its detail grows."""

    variables: tuple[Variable, ...]
    n_rows: int

    @cached_property
    def waves(self) -> int:
        return int(np.clip(WAVES_PER_ROOT * np.cbrt(self.n_rows), 2 * CURVE_WAVES, MOST_WAVES))

    @cached_property
    def places(self) -> dict[int, int]:
        """Each continuous variable's place among them."""
        continuous = (variable for variable, own in enumerate(self.variables) if own.ranks)
        return {variable: place for place, variable in enumerate(continuous)}

    @property
    def grid(self) -> Array:
        """Evenly spaced ranks, with all the cosines at each."""
        return _grid(self.waves, 1)

    @property
    def squared_grid(self) -> Array:
        return _grid(self.waves, 2)

    def wave_scales(self, shape: Shape) -> Array:
        """The factors of the cosines of a curve or a tilt, or of the last ones of a detail."""
        order = np.arange(1, self.waves + 1)
        if shape == "curve":
            return order[:CURVE_WAVES] ** -DECAY
        return order**-TILT_DECAY if shape == "tilt" else CURVE_WAVES / order[CURVE_WAVES:]

    def width(self, block: BasisBlock) -> int:
        return prod(self.size(variable, shape) for variable, shape in block.factors)

    def size(self, variable: int, shape: Shape) -> int:
        """The number of functions in one variable's shape."""
        own = self.variables[variable]
        if own.ranks is None:
            count = len(own.columns) + (len(own.columns) > 1)
            return 0 if shape in ("curve", "detail", "step", "tilt") else count
        return SIZES.get(shape) or self.waves - CURVE_WAVES * (shape == "detail")


@lru_cache(maxsize=8)
def _grid(waves: int, power: int) -> Array:
    return cosines(np.cos(np.linspace(0, np.pi, POINTS_PER_WAVE * waves + 1)), waves).T ** power
