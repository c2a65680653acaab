"""Is anyone harmed, or anyone helped? The scores' sums over regions of the covariates."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from hetstats.designs.row_scores import CHUNK, RowScores
from hetstats.estimation.adaptive.regions import Extreme, all_regions, extremes, skewness
from hetstats.estimation.adaptive.sums import ShapeRows, moments
from hetstats.inputs.sample import Rows
from hetstats.linalg import Array, Source, Sums
from hetstats.questions.shapes import ShapeSpace


def _higher_moments(scores: RowScores, rows: Rows) -> Array:
    pairs = scores(rows)
    noise = pairs.noise / scores.size
    return np.column_stack([noise**2, noise**2 * noise * pairs.skewness])


def extreme_regions(
    space: ShapeSpace, scores: RowScores, source: Source[ShapeRows], signs: Sequence[Array]
) -> tuple[Extreme, Extreme]:
    """The evidence that tau(x) < 0 in some region, and that tau(x) > 0 in some.

    ``source`` has the scores' rows.
    """
    sample, groups = space.sample, all_regions(space.basis, space.strongest)
    sums = moments(source, groups, space.draws.n_units, centred=[False])
    skew = skewness(space.beside(partial(_higher_moments, scores)), groups)
    found = [own for (own,) in sums]
    worst = extremes(groups, found, skew, signs, sample.n_clusters or sample.nobs)
    # An instrument that lowers the treatment turns every score's sign.
    direction = 1 if scores.exposure > 0 else -1
    return worst[-direction], worst[direction]


def _lopsided(scores: RowScores, rows: Rows) -> Sums:
    squares, cubes = _higher_moments(scores, rows).T
    return cubes @ np.sign(scores(rows).skewness), squares.sum()


def lopsidedness(scores: RowScores) -> float:
    """The skewness of the scores' sum, were the same arm the rarer one at every X."""
    cubes, squares = scores.sample.total(partial(_lopsided, scores), CHUNK)
    return float(abs(cubes) / squares**1.5)
