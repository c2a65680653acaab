"""The values of the smoother's basis at some rows."""

from collections.abc import Sequence
from functools import cache, reduce
from itertools import accumulate, compress, pairwise

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from hetstats.estimation.smoothing.basis import (
    CURVE_WAVES,
    SIZES,
    Basis,
    BasisBlock,
    Shape,
    Variable,
)
from hetstats.estimation.smoothing.cosines import cosine_series, cosines, write_cosines
from hetstats.estimation.smoothing.functions import Functions
from hetstats.estimation.smoothing.ranks import Ranks
from hetstats.linalg import Array, thin_product

RECOMBINED: tuple[Shape, ...] = ("curve", "surface", "relief")


def ranked(basis: Basis, columns: Array) -> Array:
    """For each continuous variable in turn, the three rows of ``Features.rank``."""
    features = Features(basis, columns)
    return np.array([part for variable in basis.places for part in features.rank(variable)])


class Features:
    """The basis at some rows. Functions run down the first axis, and each is built once.

    ``ranks`` may hold what ``ranked`` gave for these rows, which saves most of a pass's work.
    """

    def __init__(self, basis: Basis, columns: Array, ranks: Array | None = None) -> None:
        self.basis, self.columns = basis, columns
        self._shapes: dict[tuple[int, Shape], Array] = {}
        self._ranks: dict[int, tuple[Array, ...]] = {}
        self._waves: dict[int, Array] = {}
        self._plain: dict[int, Array] = {}
        self._grids: dict[int, sparse.csc_matrix] = {}
        if ranks is not None:
            self._ranks = {v: tuple(ranks[3 * at : 3 * at + 3]) for v, at in basis.places.items()}

    def forget(self) -> None:
        """Drop the functions, which are many, and keep the ranks that they are built from."""
        self._shapes, self._waves, self._plain, self._grids = {}, {}, {}, {}

    def of(self, variable: int, shape: Shape) -> Array:
        if (variable, shape) not in self._shapes:
            self._shapes[variable, shape] = self._build(variable, shape)
        return self._shapes[variable, shape]

    def rank(self, variable: int) -> tuple[Array, ...]:
        """A continuous variable's mid-rank u, its normal score, and cos(pi u)."""
        if variable not in self._ranks:
            own = self.basis.variables[variable]
            assert own.ranks is not None
            rank = own.ranks(self.columns[:, own.columns[0]])
            self._ranks[variable] = rank, ndtri(rank), np.cos(np.pi * rank)
        return self._ranks[variable]

    def waves(self, variable: int, count: int) -> Array:
        """The first cosines of a rank."""
        if len(self._waves.get(variable, ())) < count:
            self._waves[variable] = cosines(self.rank(variable)[2], count)
        return self._waves[variable][:count]

    def on_grid(self, variable: int, weights: Array) -> Array:
        """Each row's weights, shared between the two points of ``Basis.grid`` around its rank.

        A sum against all the cosines then costs the same for any number of rows.
        """
        if variable not in self._grids:
            size, count = len(self.basis.grid), len(self.columns)
            place = self.rank(variable)[0] * (size - 1)
            points, shares = np.empty((count, 2), np.int32), np.empty((count, 2), np.float32)
            points[:, 0] = place
            points[:, 1], shares[:, 1] = points[:, 0] + 1, place - points[:, 0]
            shares[:, 0] = 1 - shares[:, 1]
            starts = np.arange(0, 2 * count + 1, 2, dtype=np.int32)
            entries = shares.ravel(), points.ravel(), starts
            self._grids[variable] = sparse.csc_matrix(entries, shape=(size, count))
        return self._grids[variable] @ weights

    def probes(self, variables: Sequence[int], shape: Shape) -> Array:
        """The variables' functions, recombined to be uncorrelated, as a screening takes them to be.

        Single precision is twice as fast, and a screening only chooses the blocks.
        """
        ends = list(accumulate((self.basis.size(own, shape) for own in variables), initial=0))
        result = np.empty((ends[-1], len(self.columns)), np.float32)
        for variable, (start, stop) in zip(variables, pairwise(ends), strict=True):
            if shape in RECOMBINED and self.basis.variables[variable].ranks:
                if variable not in self._plain:
                    _, score, first = self.rank(variable)
                    self._plain[variable] = _plain_functions(score, first, np.float32)
                np.matmul(_recombination(shape), self._plain[variable], out=result[start:stop])
            else:
                result[start:stop] = self.of(variable, shape)
        return result

    def block(self, block: BasisBlock, out: Array) -> None:
        """Write a block's functions into the rows of ``out``."""
        if not block.variables:
            out[:] = 1
        elif block.shape == "detail":
            waves = self.waves(block.variables[0], self.basis.waves)[CURVE_WAVES:]
            np.multiply(waves, self.basis.wave_scales("detail")[:, None], out=out)
        elif block.shape == "step":
            np.subtract(self.rank(block.variables[0])[0] > block.cut, 1 - block.cut, out=out[0])
        else:
            *firsts, last = (self.of(*factor) for factor in block.factors)
            if firsts:
                first = reduce(lambda a, b: (a[:, None] * b).reshape(len(a) * len(b), -1), firsts)
                np.multiply(first[:, None], last, out=out.reshape(len(first), len(last), -1))
            else:
                out[:] = last

    def stacked(self, blocks: Sequence[BasisBlock]) -> Array:
        ends = list(accumulate(map(self.basis.width, blocks), initial=0))
        result = np.empty((ends[-1], len(self.columns)))
        for block, (start, stop) in zip(blocks, pairwise(ends), strict=True):
            self.block(block, result[start:stop])
        return result

    def functions(self, blocks: Sequence[BasisBlock]) -> Functions:
        """``stacked(blocks)`` in less room: what the components have in common is held once."""
        detailed = list(dict.fromkeys(b.variables[0] for b in blocks if b.shape == "detail"))
        parts = [self._parts(block._replace(component=0), detailed) for block in blocks]
        others = list(dict.fromkeys(own for own, _ in parts if own))
        waves = np.empty((len(detailed), 1 + self.basis.waves, len(self.columns)))
        for variable, run in zip(detailed, waves, strict=True):
            write_cosines(self.rank(variable)[2], run)
        ends = list(accumulate(map(self.basis.width, others), initial=0))
        spans, places, scales = dict(zip(others, pairwise(ends), strict=True)), [], []
        for block, (own, orders) in zip(blocks, parts, strict=True):
            if own:
                places.append(np.arange(*spans[own]))
                scales.append(np.ones(len(places[-1])))
            if orders:
                start = ends[-1] + waves.shape[1] * detailed.index(block.variables[0])
                places.append(start + np.array(orders))
                scales.append(self.basis.wave_scales(block.shape))
        plain, runs = self.stacked(others), waves.reshape(-1, len(self.columns))
        return Functions(plain, runs, waves.shape[1], np.hstack(places), np.hstack(scales))

    def _parts(self, block: BasisBlock, detailed: Sequence[int]) -> tuple[BasisBlock | None, range]:
        """What of a block is built in full, and which of a detail's cosines are the rest."""
        if block.shape == "detail":
            return None, range(1 + CURVE_WAVES, 1 + self.basis.waves)
        if block.shape == "curve" and block.variables[0] in detailed:
            return block._replace(shape="square"), range(1, 1 + CURVE_WAVES)
        return block, range(0)

    def combined(self, blocks: Sequence[BasisBlock], loadings: Array) -> Array:
        """``loadings @ stacked(blocks)``, without building the many cosines of any detail."""
        is_detail = np.array([block.shape == "detail" for block in blocks], bool)
        owner = np.repeat(np.arange(len(blocks)), list(map(self.basis.width, blocks)))
        others = self.stacked(list(compress(blocks, ~is_detail)))
        found = thin_product(loadings[:, ~is_detail[owner]], others)
        for place in np.flatnonzero(is_detail).tolist():
            fast = loadings[:, owner == place] * self.basis.wave_scales("detail")
            series = np.hstack([np.zeros((len(fast), 1 + CURVE_WAVES)), fast])
            found += cosine_series(series, self.waves(blocks[place].variables[0], CURVE_WAVES))
        return found

    def _build(self, variable: int, shape: Shape) -> Array:
        own = self.basis.variables[variable]
        if own.ranks is None:
            assert own.means is not None
            centred = self.columns[:, list(own.columns)].T - own.means[:, None]
            # With the reference level's indicator too, the penalty treats every level alike.
            return 2 * (centred if len(centred) == 1 else np.vstack([centred, -centred.sum(0)]))
        score = self.rank(variable)[1]
        if shape == "slope":
            return score[None]
        if shape == "square":
            return (score[None] ** 2 - 1) / 4
        if shape == "line":
            return np.array([self.columns[:, own.columns[0]], score])
        if shape == "bend":
            return np.array([score, self.waves(variable, 2)[1]])
        if shape == "tilt":
            return self.waves(variable, self.basis.waves) * self.basis.wave_scales(shape)[:, None]
        result, is_curve = np.empty((SIZES[shape], len(score))), shape == "curve"
        result[0] = self.of(variable, "square") if is_curve else score
        scales = self.basis.wave_scales(shape) if is_curve else 1 / np.arange(1, len(result))
        np.multiply(self.waves(variable, len(scales)), scales[:, None], out=result[1:])
        return result


def _plain_functions(score: Array, first: Array, dtype: type) -> Array:
    """Those of which all the recombined shapes are made: z^2 - 1, z, and a curve's cosines."""
    result: Array = np.empty((2 + CURVE_WAVES, len(score)), dtype)
    write_cosines(first, result[1:])
    result[1] = score
    result[0] = result[1] ** 2 - 1
    return result


@cache
def _recombination(shape: Shape) -> Array:
    """The map from the plain functions to a shape's probes."""
    grid = np.arange(1000.0)
    features = Features(Basis((Variable((0,), Ranks.of([grid])),), len(grid)), grid[:, None])
    _, score, first = features.rank(0)
    plain, probes = _plain_functions(score, first, float), _orthogonal(features, shape)
    return np.linalg.lstsq(plain.T, probes.T, rcond=None)[0].T.astype(np.float32)


def _orthogonal(features: Features, shape: Shape) -> Array:
    """A shape's probes, by Gram and Schmidt.

    They are orthogonal for a rank without ties, and the k-th has variance 1 / sqrt(k). The first
    cosine is nearly the score, so it goes after the next two; and a curve's are net of the score.
    """
    functions = np.vstack([features.rank(0)[1], features.of(0, shape)])
    order = [*[0] * (shape == "curve"), 1, 3, 4, 2, *range(5, len(functions))]
    picked = np.eye(len(functions))[order]
    found = np.linalg.solve(np.linalg.cholesky(np.cov(picked @ functions)), picked)
    found = found[1 - len(functions) :]
    return found / np.arange(1, len(functions))[:, None] ** 0.25 @ functions
