"""Which blocks of the basis a fit's residuals ask for, by score statistics that add over rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate, combinations, permutations

import numpy as np
from scipy.special import chdtrc

from hetstats.estimation.smoothing.basis import SIZES, Basis, BasisBlock, Shape
from hetstats.estimation.smoothing.features import Features
from hetstats.estimation.smoothing.products import of_pairs, of_singles, of_triples, on_grids
from hetstats.linalg import Array, Sums, slices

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
# These shapes' sums are among another's, where the two are sought in the same variables.
HOSTS: dict[Shape, Shape] = {"slope": "relief", "surface": "relief", "detail": "tilt"}
# A factor with more levels than this is not multiplied by other variables.
MOST_LEVELS = 12
# The false discovery rate of the screening. What it misses is too small to bias a test.
DISCOVERY_RATE = 0.05
# A step is sought at these ranks. The odd ends keep every cut off a mid-rank.
CUTS = np.linspace(np.pi / 150, 1 - np.pi / 150, 1000)
# The largest of so many correlated statistics is about like the largest of this many independent
# ones, by the approximation in Miller and Siegmund's "Maximally Selected Chi Square Statistics".
INDEPENDENT_CUTS = 30
# So many probes' values stay in the processor's cache from their building to their sums.
CACHED_PROBES = 120_000
Discoveries = Iterator[tuple[float, BasisBlock]]


@dataclass(frozen=True)
class Search:
    """All the blocks of one shape among some variables, in the first so many components.

    The sums of a ``host`` serve for the baseline.
    """

    shape: Shape
    variables: tuple[int, ...]
    n_components: int
    host: "Search | None" = None

    def sums(self, features: Features, residuals: Array) -> Array:
        """For each component, each product's score and its variance."""
        order, weights = SEARCHES[self.shape][0], residuals.astype(np.float32)
        if order == 1:
            step = max(CACHED_PROBES // (SIZES[self.shape] * len(features.columns)), 1)
            groups = (self.variables[part] for part in slices(len(self.variables), step))
            sums = [of_singles(features.probes(own, self.shape), weights) for own in groups]
            return np.concatenate(sums, axis=2, dtype=float)
        table = features.probes(self.variables, self.shape)
        sizes = [features.basis.size(variable, self.shape) for variable in self.variables]
        products = of_pairs if order == 2 else of_triples
        return np.array([products(table, own, sizes) for own in weights])

    def part(self, basis: Basis, sums: Array, shape: Shape) -> Array:
        """From one component's sums, those of a shape whose probes are the first of these."""
        ends = accumulate((basis.size(v, self.shape) for v in self.variables), initial=0)
        own = [np.arange(basis.size(v, shape)) + next(ends) for v in self.variables]
        places = np.concatenate(own)
        return sums[:, places[:, None], places]

    def discoveries(self, basis: Basis, sums: Array, component: int) -> Discoveries:
        """The blocks that stand out in one component's sums, each with its p-value."""
        order, sizes = sums.ndim - 1, [basis.size(v, self.shape) for v in self.variables]
        totals = np.array([sums[0] ** 2, sums[1], sums[1] ** 2])
        for axis in range(1, 1 + order):
            totals = np.add.reduceat(totals, np.cumsum([0, *sizes[:-1]]), axis=axis)
        places = _combinations(len(sizes), order)
        for index, pvalue in _false_discovery(_pvalues(totals[(slice(None), *places.T)])):
            variables = tuple(sorted(self.variables[place] for place in places[index]))
            yield pvalue, BasisBlock(self.shape, variables, component)


def _against_waves(basis: Basis, shape: Shape, sums: Array) -> Array:
    """From sums on the grid, the scores and the variances of each of a shape's cosines."""
    scales, count = basis.wave_scales(shape), len(basis.grid)
    return np.array(
        [
            (sums[..., at, :, :].reshape(-1, count) @ grid)[:, -len(scales) :] * scales ** (1 + at)
            for at, grid in enumerate((basis.grid, basis.squared_grid))
        ]
    )


@dataclass(frozen=True)
class DetailSearch(Search):
    """Each continuous variable's fast waves."""

    def sums(self, features: Features, residuals: Array) -> Array:
        return on_grids(features, self.variables, residuals)

    def discoveries(self, basis: Basis, sums: Array, component: int) -> Discoveries:
        sums = _against_waves(basis, self.shape, sums).reshape(2, -1)
        return super().discoveries(basis, sums, component)


@dataclass(frozen=True)
class TiltSearch(Search):
    """Each continuous variable's slope, varying along each other one."""

    def sums(self, features: Features, residuals: Array) -> Array:
        """The last of the weights are the residuals alone, which is the search for detail."""
        weights = np.ones((len(self.variables) + 1, residuals.shape[1]), np.float32)
        weights[:-1] = features.probes(self.variables, "slope")
        weights *= residuals.astype(np.float32)
        return on_grids(features, self.variables, weights)[None]

    def part(self, basis: Basis, sums: Array, shape: Shape) -> Array:
        return sums[-1]

    def discoveries(self, basis: Basis, sums: Array, component: int) -> Discoveries:
        sums = _against_waves(basis, self.shape, sums[:-1])
        count = len(self.variables)
        totals = np.array([sums[0] ** 2, sums[1], sums[1] ** 2]).reshape(3, count, count, -1).sum(3)
        pairs = list(permutations(self.variables, 2))
        for index, pvalue in _false_discovery(_pvalues(totals[:, ~np.eye(count, dtype=bool)])):
            yield pvalue, BasisBlock("tilt", pairs[index], component)


@dataclass(frozen=True)
class StepSearch(Search):
    """The likeliest place for a jump along each variable, which cosines would fit only slowly.

    A jump that one component finds is offered to all.
    """

    def sums(self, features: Features, residuals: Array) -> Array:
        """The residuals and their squares, summed between the cuts."""
        sums, both = [], np.stack([residuals, np.square(residuals)], axis=1)
        for variable in self.variables:
            place = np.ceil((features.rank(variable)[0] - CUTS[0]) / (CUTS[1] - CUTS[0]))
            own = np.clip(place, 0, len(CUTS), out=place).astype(int)
            sums.append([[np.bincount(own, r, len(CUTS) + 1) for r in pair] for pair in both])
        return np.moveaxis(np.array(sums), 0, 2)

    def discoveries(self, basis: Basis, sums: Array, component: int) -> Discoveries:
        score, variance = np.cumsum(sums, axis=2)
        spread = variance[:, :-1] * (1 - variance[:, :-1] / (variance[:, -1:] + 1e-100))
        statistics = score[:, :-1] ** 2 / (spread + 1e-9 * variance[:, -1:] + 1e-100)
        for index, pvalue in _false_discovery(INDEPENDENT_CUTS * chdtrc(1, statistics.max(axis=1))):
            # Cuts with no row between them are the same step: take the middle one.
            cut = float(np.median(CUTS[statistics[index] == statistics[index].max()]))
            for each in range(self.n_components):
                yield pvalue, BasisBlock("step", (self.variables[index],), each, cut)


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
    found: dict[Shape, Search] = {}
    special = {"tilt": TiltSearch, "detail": DetailSearch, "step": StepSearch}
    for shape, (order, most) in SEARCHES.items():
        limit = np.inf if order == 1 or shape == "tilt" else MOST_LEVELS
        variables = [v for v in strongest_first if 0 < basis.size(v, shape) <= limit][:most]
        if len(variables) >= order:
            count = 1 if shape in BASELINE_ONLY else n_components
            found[shape] = special.get(shape, Search)(shape, tuple(variables), count)
    for shape, host in HOSTS.items():
        if host in found and found[host].variables == found[shape].variables:
            found[shape] = replace(found[shape], host=found[host])
    return list(found.values())


def screen(wanted: Sequence[Search], features: Features, residuals: Array) -> Sums:
    """Some rows' sums for each search, from a row of residuals for each component."""
    left = (residuals[search.host is not None : search.n_components] for search in wanted)
    return tuple(
        search.sums(features, own) if len(own) else np.zeros(0)
        for search, own in zip(wanted, left, strict=True)
    )


def discovered(basis: Basis, wanted: Sequence[Search], sums: Sums) -> Discoveries:
    """The blocks that stand out in the total of what ``screen`` gave."""
    totals = dict(zip(wanted, sums, strict=True))
    for search in wanted:
        by_component = list(totals[search])
        if host := search.host:
            by_component.insert(0, host.part(basis, totals[host][0], search.shape))
        for component, own in enumerate(by_component):
            yield from search.discoveries(basis, own, component)


def is_redundant(basis: Basis, block: BasisBlock) -> bool:
    """A product of factors alone is the same in every shape, so only the plainest counts."""
    factors = all(basis.variables[variable].ranks is None for variable in block.variables)
    return factors and block.shape in ("surface", "relief")
