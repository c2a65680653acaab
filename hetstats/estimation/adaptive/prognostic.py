"""A prior that looks hardest at the covariates which predict the outcome."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from hetstats.estimation.adaptive.regions import Region, Regions, corners
from hetstats.estimation.adaptive.shapes import (
    MOST_PRODUCTS,
    MOST_SURFACES,
    ShapeKind,
    Shapes,
    grouped,
    pairable,
)
from hetstats.estimation.adaptive.sums import PASS_COLUMNS
from hetstats.estimation.smoothing.basis import Basis, BasisBlock
from hetstats.estimation.smoothing.features import Features
from hetstats.linalg import Array, slices

# So much of the prior is shared equally, so a modifier that predicts nothing is still sought.
EVEN_SHARE = 0.35
# The weight of the kinds that were seldom the best on the designs of grf and benchtm.
MINOR = 0.5


@dataclass(frozen=True)
class FittedParts:
    """A smoother's fit as a sum over the variables, each with half of any product that it is in.

    ``loadings`` has each part's coefficients on the ``blocks``; ``spread`` its standard deviation.
    """

    blocks: tuple[BasisBlock, ...]
    loadings: Array
    spread: Array

    def along(self, kind: ShapeKind, weight: float) -> list[Shapes]:
        """One shape, unless the fit is flat: the parts if that is the kind, and else their sum."""
        if not len(used := np.flatnonzero(self.spread)):
            return []
        loadings = self.loadings[used] / self.spread.sum()
        loadings = loadings if kind == "parts" else loadings.sum(axis=0, keepdims=True)
        members, log_prior = (tuple(used.tolist()),), np.log([weight])
        return [AlongFit(kind, members, len(loadings), log_prior, self.blocks, loadings)]


@dataclass(frozen=True)
class Prognosis:
    """What the covariates predict: of the ``outcome``, and of the ``treatment``."""

    outcome: FittedParts
    treatment: FittedParts

    @property
    def weights(self) -> Array:
        """Each variable's share of the prior."""
        spread = self.outcome.spread
        share = spread / spread.sum() if spread.any() else 1 / len(spread) + spread
        return EVEN_SHARE / len(spread) + (1 - EVEN_SHARE) * share

    @property
    def strongest(self) -> list[int]:
        return np.argsort(-self.outcome.spread, kind="stable").tolist()


@dataclass(frozen=True)
class Corners(Shapes):
    regions: tuple[Region, ...]

    def __call__(self, features: Features) -> Array:
        return Regions(self.regions)(features).astype(float)

    def only(self, chosen: Array) -> "Corners":
        regions = tuple(self.regions[place] for place in chosen)
        return replace(super().only(chosen), regions=regions)


@dataclass(frozen=True)
class AlongFit(Shapes):
    blocks: tuple[BasisBlock, ...]
    loadings: Array

    def __call__(self, features: Features) -> Array:
        return features.combined(self.blocks, self.loadings)[None]


Members = Sequence[tuple[int, ...]]


def _shares(members: Members, weights: Array, total: float) -> dict[tuple[int, ...], float]:
    """The product of each member's weights, scaled to this total."""
    products = np.array([weights[list(own)].prod() for own in members])
    return dict(zip(members, total * products / products.sum(), strict=True))


def _corners(basis: Basis, shares: Mapping[tuple[int, ...], float]) -> Iterator[Shapes]:
    regions, log_prior = list[Region](), list[float]()
    for pair, share in shares.items():
        regions += (own := corners(basis, pair))
        log_prior += [np.log(share / len(own))] * len(own)
    members = tuple(tuple(side.variable for side in region) for region in regions)
    for part in slices(len(regions), PASS_COLUMNS):
        yield Corners("corner", members[part], 1, np.array(log_prior[part]), tuple(regions[part]))


def _minor(
    basis: Basis, weights: Array, bent: Sequence[int], products: Members, cornered: Members
) -> list[Shapes]:
    vees = [(variable,) for variable in bent if basis.variables[variable].ranks]
    return [
        *grouped(basis, "vee", _shares(vees, weights, MINOR)),
        *grouped(basis, "product", _shares(products, weights, MINOR)),
        *_corners(basis, _shares(cornered, weights, MINOR)),
    ]


def prognostic_shapes(basis: Basis, prognosis: Prognosis) -> list[Shapes]:
    """Five kinds of weight one, and three minor ones.

    The first are each covariate's curve, all the slopes, the outcome's fitted parts, their sum, and
    the fitted treatment, since people often take what they gain from. The minor ones are each
    covariate's V, and each pair's product and its corners. For modifiers that predict nothing, the
    slopes are even, and so is a further minor share of the curves.
    """
    every, weights = tuple(range(len(basis.variables))), prognosis.weights
    pairs = (
        list(combinations(sorted(pairable(basis, prognosis.strongest)[:most]), 2))
        for most in (MOST_PRODUCTS, MOST_SURFACES)
    )
    return [
        *grouped(basis, "curve", {(own,): weights[own] + MINOR / len(every) for own in every}),
        *grouped(basis, "slopes", {every: 1}),
        *prognosis.outcome.along("parts", 1),
        *prognosis.treatment.along("treatment", 1),
        *_minor(basis, weights, every, *pairs),
        *prognosis.outcome.along("outcome", 1),
    ]


def prognostic_involving(
    basis: Basis, variables: Sequence[int], prognosis: Prognosis
) -> list[Shapes]:
    """The same kinds for one covariate: its curve, its part in the outcome, and the minor ones."""
    others = [v for v in pairable(basis, prognosis.strongest) if v not in variables]
    pairs = [(own, other) for own in pairable(basis, variables) for other in others[:MOST_SURFACES]]
    fit, is_own = prognosis.outcome, np.isin(range(len(basis.variables)), variables)
    return [
        *grouped(basis, "curve", {tuple(variables): 1}),
        *replace(fit, spread=fit.spread * is_own).along("parts", 1),
        *_minor(basis, prognosis.weights, variables, pairs, pairs),
    ]
