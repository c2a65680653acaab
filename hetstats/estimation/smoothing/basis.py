"""The smoother's columns: functions of each covariate's rank, and products of them, in blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import prod
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from hetstats.estimation.smoothing.ranks import Ranks
from hetstats.linalg import Array

Shape = Literal["line", "curve", "detail", "step", "slope", "bend", "surface", "relief", "tilt"]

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
SIZES = {"line": 2, "curve": 1 + CURVE_WAVES, "step": 1, "slope": 1, "bend": 2}
SIZES |= {"surface": 1 + SURFACE_WAVES, "relief": 1 + RELIEF_WAVES}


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

    def wave_scales(self, shape: Shape) -> Array:
        """What the cosines of a tilt, or the last ones of a detail, are multiplied by."""
        order = np.arange(1, self.waves + 1)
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


class Features:
    """The basis at some rows. Functions run down the first axis, and each is built once."""

    def __init__(self, basis: Basis, columns: Array) -> None:
        self.basis, self.columns = basis, columns
        self._shapes: dict[tuple[int, Shape], Array] = {}
        self._ranks: dict[int, tuple[Array, Array, Array]] = {}
        self._rough: dict[int, tuple[Array, Array]] = {}

    def of(self, variable: int, shape: Shape) -> Array:
        if (variable, shape) not in self._shapes:
            self._shapes[variable, shape] = self._build(variable, shape)
        return self._shapes[variable, shape]

    def rank(self, variable: int) -> tuple[Array, Array, Array]:
        """A continuous variable's mid-rank u, its normal score, and cos(pi u)."""
        if variable not in self._ranks:
            own = self.basis.variables[variable]
            assert own.ranks is not None
            rank = own.ranks(self.columns[:, own.columns[0]])
            self._ranks[variable] = rank, ndtri(rank), np.cos(np.pi * rank)
        return self._ranks[variable]

    def rough_waves(self, variable: int) -> tuple[Array, Array]:
        """All the cosines of a rank, and their squares, in the single precision of a screening."""
        if variable not in self._rough:
            waves = cosines(self.rank(variable)[2].astype(np.float32), self.basis.waves)
            self._rough[variable] = waves, np.square(waves)
        return self._rough[variable]

    def probes(self, variable: int, shape: Shape) -> Array:
        """The same functions, recombined to be uncorrelated, as a screening takes them to be."""
        functions = self.of(variable, shape)
        if shape not in ("curve", "surface", "relief") or not self.basis.variables[variable].ranks:
            return functions
        return _recombination(shape) @ np.vstack([self.rank(variable)[1], functions])

    def block(self, block: BasisBlock) -> Array:
        if not block.variables:
            return np.ones((1, len(self.columns)))
        if block.shape == "step":
            return (self.rank(block.variables[0])[0] > block.cut)[None] - (1 - block.cut)
        result, *others = (self.of(*factor) for factor in block.factors)
        for other in others:
            result = (result[:, None] * other).reshape(len(result) * len(other), -1)
        return result

    def stacked(self, blocks: Sequence[BasisBlock]) -> Array:
        return np.concatenate([self.block(block) for block in blocks])

    def _build(self, variable: int, shape: Shape) -> Array:
        own = self.basis.variables[variable]
        values = self.columns[:, list(own.columns)].T
        if own.ranks is None:
            assert own.means is not None
            centred = values - own.means[:, None]
            # With the reference level's indicator too, the penalty treats every level alike.
            return 2 * (centred if len(centred) == 1 else np.vstack([centred, -centred.sum(0)]))
        _, score, first = self.rank(variable)
        if shape == "line":
            return np.vstack([values, score])
        if shape == "slope":
            return score[None]
        if shape == "bend":
            return np.vstack([score, 2 * first**2 - 1])
        if shape in ("tilt", "detail"):
            scales = self.basis.wave_scales(shape)
            return cosines(first, self.basis.waves)[-len(scales) :] * scales[:, None]
        count = self.basis.size(variable, shape) - 1
        order = np.arange(1, count + 1)[:, None]
        if shape == "curve":
            return np.vstack([(score**2 - 1) / 4, cosines(first, count) / order**DECAY])
        return np.vstack([score, cosines(first, count) / order])


@cache
def _recombination(shape: Shape) -> Array:
    """The map from a normal score and a shape's functions to its probes, by Gram and Schmidt.

    They are orthogonal for a rank without ties, and the k-th has variance 1 / sqrt(k). The first
    cosine is nearly the score, so it goes after the next two; and a curve's are net of the score.
    """
    grid = np.arange(1000.0)
    features = Features(Basis((Variable((0,), Ranks.of([grid])),), len(grid)), grid[:, None])
    functions = np.vstack([features.rank(0)[1], features.of(0, shape)])
    order = [*[0] * (shape == "curve"), 1, 3, 4, 2, *range(5, len(functions))]
    picked = np.eye(len(functions))[order]
    found = np.linalg.solve(np.linalg.cholesky(np.cov(picked @ functions)), picked)
    found = found[1 - len(functions) :]
    return found / np.arange(1, len(functions))[:, None] ** 0.25


def cosines(first: Array, count: int) -> Array:
    """cos(t), ..., cos(count t) from cos(t), by Chebyshev's recurrence."""
    result = np.empty((count + 1, *first.shape), first.dtype)
    result[0], result[1], twice = 1, first, 2 * first
    for order in range(2, count + 1):
        np.multiply(twice, result[order - 1], out=result[order])
        result[order] -= result[order - 2]
    return result[1:]
