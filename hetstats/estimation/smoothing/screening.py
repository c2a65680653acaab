"""Which blocks of the basis a fit's residuals ask for, by score statistics that add over rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import combinations, permutations

import numpy as np
from scipy.special import chdtrc

from hetstats.estimation.smoothing.basis import Basis, BasisBlock, Features, Shape
from hetstats.linalg import Array

# For each shape, how many variables it multiplies, and among how many of the strongest it is
# sought. These bound the work of a pass, however many covariates there are.
SEARCHES: dict[Shape, tuple[int, int | None]] = {
    "line": (1, None),
    "curve": (1, None),
    "detail": (1, 12),
    "step": (1, 30),
    "slope": (2, 500),
    "surface": (2, 30),
    "relief": (2, 8),
    "tilt": (2, 8),
    "bend": (3, 8),
}
# An effect is learnt from a contrast, which seldom has the information for these.
BASELINE_ONLY = ("relief", "tilt", "bend")
# A factor with more levels than this is not multiplied by other variables.
MOST_LEVELS = 12
# The false discovery rate of the screening. What it misses is too small to bias a test.
DISCOVERY_RATE = 0.05
# A step is sought at these ranks. The odd ends keep every cut off a mid-rank.
CUTS = np.linspace(np.pi / 150, 1 - np.pi / 150, 1000)
# The largest of so many correlated statistics is about like the largest of this many independent
# ones, by the approximation in Miller and Siegmund's "Maximally Selected Chi Square Statistics".
INDEPENDENT_CUTS = 30


@dataclass(frozen=True)
class Search:
    """All the blocks of one shape among some variables, in one component."""

    shape: Shape
    variables: tuple[int, ...]
    component: int

    def sums(self, features: Features, residual: Array) -> Array:
        """Each product's score, and its variance."""
        order = SEARCHES[self.shape][0]
        # Single precision is twice as fast, and these sums only choose the blocks.
        parts = [features.probes(variable, self.shape) for variable in self.variables]
        table, residual = np.concatenate(parts, dtype=np.float32), residual.astype(np.float32)
        sums = []
        for functions, weight in ((table, residual), (table**2, residual**2)):
            weighted = functions * weight
            if order == 3:
                sums.append(np.array([(weighted * third) @ functions.T for third in functions]))
            else:
                sums.append(weighted.sum(axis=1) if order == 1 else weighted @ functions.T)
        return np.array(sums, dtype=float)

    def discoveries(self, basis: Basis, sums: Array) -> Iterator[tuple[float, BasisBlock]]:
        """The blocks that stand out, each with its p-value."""
        order, sizes = sums.ndim - 1, [basis.size(v, self.shape) for v in self.variables]
        totals = np.array([sums[0] ** 2, sums[1], sums[1] ** 2])
        for axis in range(1, 1 + order):
            totals = np.add.reduceat(totals, np.cumsum([0, *sizes[:-1]]), axis=axis)
        places = _combinations(len(sizes), order)
        for index, pvalue in _false_discovery(_pvalues(totals[(slice(None), *places.T)])):
            variables = tuple(sorted(self.variables[place] for place in places[index]))
            yield pvalue, BasisBlock(self.shape, variables, self.component)


def _against_waves(features: Features, search: Search, weights: Array) -> Array:
    """The scores and variances of each row of weights, times each cosine of each variable."""
    weights, scales = weights.astype(np.float32), features.basis.wave_scales(search.shape)
    sums = [
        [
            own @ features.rough_waves(v)[power - 1][-len(scales) :].T * scales**power
            for v in search.variables
        ]
        for power, own in ((1, weights), (2, weights**2))
    ]
    return np.array([np.concatenate(own, axis=-1) for own in sums])


@dataclass(frozen=True)
class DetailSearch(Search):
    """Each continuous variable's fast waves."""

    def sums(self, features: Features, residual: Array) -> Array:
        return _against_waves(features, self, residual)


@dataclass(frozen=True)
class TiltSearch(Search):
    """Each continuous variable's slope, varying along each other one."""

    def sums(self, features: Features, residual: Array) -> Array:
        slopes = np.concatenate([features.of(variable, "slope") for variable in self.variables])
        return _against_waves(features, self, slopes * residual)

    def discoveries(self, basis: Basis, sums: Array) -> Iterator[tuple[float, BasisBlock]]:
        count = len(self.variables)
        totals = np.array([sums[0] ** 2, sums[1], sums[1] ** 2]).reshape(3, count, count, -1).sum(3)
        pairs = list(permutations(self.variables, 2))
        for index, pvalue in _false_discovery(_pvalues(totals[:, ~np.eye(count, dtype=bool)])):
            yield pvalue, BasisBlock("tilt", pairs[index], self.component)


@dataclass(frozen=True)
class StepSearch(Search):
    """The likeliest place for a jump along each variable, which cosines would fit only slowly.

    A jump that one component finds is offered to all ``n_components``.
    """

    n_components: int

    def sums(self, features: Features, residual: Array) -> Array:
        """The residuals and their squares, summed between the cuts."""
        ranks = np.array([features.rank(variable)[0] for variable in self.variables])
        place = np.clip(np.ceil((ranks - CUTS[0]) / (CUTS[1] - CUTS[0])), 0, len(CUTS)).astype(int)
        return np.array(
            [[np.bincount(own, r, len(CUTS) + 1) for own in place] for r in (residual, residual**2)]
        )

    def discoveries(self, basis: Basis, sums: Array) -> Iterator[tuple[float, BasisBlock]]:
        score, variance = np.cumsum(sums, axis=2)
        spread = variance[:, :-1] * (1 - variance[:, :-1] / (variance[:, -1:] + 1e-100))
        statistics = score[:, :-1] ** 2 / (spread + 1e-9 * variance[:, -1:] + 1e-100)
        for index, pvalue in _false_discovery(INDEPENDENT_CUTS * chdtrc(1, statistics.max(axis=1))):
            # Cuts with no row between them are the same step: take the middle one.
            cut = float(np.median(CUTS[statistics[index] == statistics[index].max()]))
            for component in range(self.n_components):
                yield pvalue, BasisBlock("step", (self.variables[index],), component, cut)


@lru_cache(maxsize=16)
def _combinations(count: int, order: int) -> Array:
    return np.array(list(combinations(range(count), order)))


def _pvalues(totals: Array) -> Array:
    """Satterthwaite's approximation, from sums of squared scores, variances and their squares."""
    statistic, mean, spread = totals + 1e-100
    # Within a standard deviation of its mean, a statistic cannot be a discovery. Tails are slow.
    far, pvalues = statistic > mean + np.sqrt(2 * spread), np.ones(len(statistic))
    pvalues[far] = chdtrc((mean**2 / spread)[far], (statistic * mean / spread)[far])
    return pvalues


def _false_discovery(pvalues: Array) -> Iterator[tuple[int, float]]:
    """The tests that Benjamini and Hochberg's rule picks, each with its adjusted p-value."""
    ranked = np.argsort(pvalues, kind="stable")
    steps = pvalues[ranked] * len(ranked) / np.arange(1, len(ranked) + 1)
    adjusted = np.minimum.accumulate(steps[::-1])[::-1]
    return zip(ranked.tolist(), adjusted[adjusted < DISCOVERY_RATE].tolist(), strict=False)


def searches(basis: Basis, strongest_first: Sequence[int], n_components: int) -> list[Search]:
    """Where to look for more blocks."""
    found: list[Search] = []
    special: dict[Shape, Callable[..., Search]] = {"tilt": TiltSearch, "detail": DetailSearch}
    special["step"] = partial(StepSearch, n_components=n_components)
    for shape, (order, most) in SEARCHES.items():
        limit = np.inf if order == 1 or shape == "tilt" else MOST_LEVELS
        variables = [v for v in strongest_first if 0 < basis.size(v, shape) <= limit][:most]
        if len(variables) >= order:
            components = range(1 if shape in BASELINE_ONLY else n_components)
            kind = special.get(shape, Search)
            found += [kind(shape, tuple(variables), component) for component in components]
    return found


def is_redundant(basis: Basis, block: BasisBlock) -> bool:
    """A product of factors alone is the same in every shape, so only the plainest counts."""
    factors = all(basis.variables[variable].ranks is None for variable in block.variables)
    return factors and block.shape in ("surface", "relief")
