"""What the covariates say of the outcome and the treatment, apart from the effect's scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np

from hetstats.designs.row_scores import CHUNK, RowScores
from hetstats.estimation.adaptive.prognostic import FittedParts, Prognosis
from hetstats.estimation.smoothing.basis import BasisBlock
from hetstats.estimation.smoothing.fitted import Observations
from hetstats.estimation.smoothing.smoother import fit_smoother
from hetstats.inputs.sample import PerRow, Rows
from hetstats.linalg import Array, Sums, sum_by
from hetstats.nuisance.fit import Response
from hetstats.nuisance.smooth import Task
from hetstats.questions.shapes import ShapeSpace


@dataclass(frozen=True)
class _Unrelated:
    """Y - b s over Y's range, with the b that leaves it uncorrelated with the null's scores s.

    Where the arms' variances differ, a fit to Y itself would follow the scores' noise, and a test
    against that fit would reject too often.
    """

    scores: RowScores
    values: PerRow
    centre: float
    scale: float
    slope: float = 0.0

    def sums(self, rows: Rows) -> Sums:
        both = np.column_stack([rows.case_weights * self(rows), self._score(rows)])
        values, score = sum_by(rows.cluster, both).T
        return values @ score, score @ score

    def __call__(self, rows: Rows) -> Array:
        values = (self.values(rows) - self.centre) / self.scale
        return values - self.slope * self._score(rows) / rows.case_weights

    def _score(self, rows: Rows) -> Array:
        pairs = self.scores(rows)
        return (pairs.signal - self.scores.effect * pairs.exposure) / self.scores.size


def _part_sums(blocks: Sequence[BasisBlock], loadings: Array, rows: Observations) -> Sums:
    parts = loadings @ rows.features.stacked(blocks)
    return rows.weights.sum(), parts @ rows.weights, parts**2 @ rows.weights


def _fit_parts(space: ShapeSpace, scores: RowScores, values: PerRow) -> FittedParts:
    sample, basis = scores.sample, space.basis
    mean, low, high = Response(values).survey(sample)
    response = _Unrelated(scores, values, mean, float(high) - float(low) or 1.0)
    cross, squares = sample.total(response.sums, CHUNK)
    response = replace(response, slope=cross / (squares + 1e-300))
    source = Task(basis, space.columns, Response(response)).source(sample)
    fit = fit_smoother(basis, source)
    shares = np.zeros((len(basis.variables), len(fit.blocks)))
    for place, block in enumerate(fit.blocks):
        shares[list(block.variables), place] = 1 / max(len(block.variables), 1)
    loadings = shares[:, fit.owner] * fit.coefficients
    mass, first, second = source.total(partial(_part_sums, fit.blocks, loadings), len(fit.owner))
    spread = np.sqrt(np.maximum(second / mass - (first / mass) ** 2, 0))
    return FittedParts(fit.blocks, loadings, spread)


def fit_prognosis(space: ShapeSpace, scores: RowScores) -> Prognosis:
    """The smoother's fits, to the rows of these scores and in all the arms together."""
    return Prognosis(
        *(_fit_parts(space, scores, attrgetter(name)) for name in ("outcome", "treatment"))
    )
