"""The words that say where the evidence of a shape or a sign lies."""

from functools import partial

import numpy as np

from hetstats.errors import Quotation
from hetstats.estimation.adaptive.mixture import Evidence, Mixture
from hetstats.estimation.adaptive.prognostic import Corners
from hetstats.estimation.adaptive.regions import Region, Regions, Side
from hetstats.estimation.records import HypothesisTest
from hetstats.estimation.smoothing.basis import Basis
from hetstats.inputs.sample import Rows
from hetstats.linalg import Sums, block_rows
from hetstats.nuisance.columns import ScaledColumns
from hetstats.questions.shapes import ShapeSpace

# A curve is called a slope when its straight part holds this share of its chi-square.
STRAIGHT = 0.7
# Above this p-value the summary points nowhere: it would be describing noise.
WORTH_DESCRIBING = 0.1
TOGETHER = {
    "slopes": "slopes in several covariates together",
    "curves": "curves in several covariates together",
    "parts": "along the covariates that predict the outcome",
    "outcome": "along the predicted outcome",
    "treatment": "along the predicted treatment",
}


def evidence_of_variation(space: ShapeSpace, mixture: Mixture, row: HypothesisTest) -> list[str]:
    """The sentence on the row that tests a constant effect, if it was computed."""
    if row.reason:
        return []
    if row.pvalue > WORTH_DESCRIBING:
        return ["No shape of variation in the effect stands out."]
    top, share = mixture.leading()
    shape, is_alone = _shape_in_words(space, mixture, top), share > 0.5
    if not is_alone and len(space.basis.variables) > 1:
        shape = f"spread over many shapes; the strongest is {shape}"
    else:
        shape = f"mostly {shape}"
    text = f"The evidence that the effect varies is {shape}."
    # A corner's edge is one row's value of a covariate.
    return [Quotation(text) if top.kind == "corner" else text]


def _shape_in_words(space: ShapeSpace, mixture: Mixture, top: Evidence) -> str:
    """A shape, as in "a curve in age"."""
    labels = list(map(space.columns.label, space.columns.variables))
    names = [labels[variable] for variable in top.variables]
    curves = [own for own in mixture.best if own.kind == "curve"]
    if isinstance(top.shape, Corners):
        return f"a different effect {region_in_words(space, top.shape.regions[0])}"
    if len(names) > 1 and top.kind in TOGETHER:
        most = labels[max(curves, key=lambda own: own.log_term).variables[0]]
        return f"{TOGETHER[top.kind]}, most of all {most}"
    if len(names) > 1:
        return f"an interaction of {names[0]} and {names[1]}"
    if space.basis.variables[top.variables[0]].ranks is None:
        return f"a difference between the levels of {names[0]}"
    is_straight = any(e.variables == top.variables and e.straightness > STRAIGHT for e in curves)
    word = "slope" if top.kind == "slopes" or is_straight else "curve"
    return f"a {'bend' if top.kind == 'vee' and not is_straight else word} in {names[0]}"


def _extent(basis: Basis, columns: ScaledColumns, region: Region, rows: Rows) -> Sums:
    """The weight inside a region and in all, and the values at the ends of its rows."""
    features = columns.features(basis, rows)
    inside = Regions([region])(features)[0, 0]
    values = columns.in_own_units(features.columns[inside])
    ends = [values.min(axis=0), values.max(axis=0)] if inside.any() else []
    return rows.case_weights @ inside, rows.case_weights.sum(), ends


def region_in_words(space: ShapeSpace, region: Region) -> str:
    """A region, as in "where age <= 25 (20% of the rows)"."""
    if not region:
        return "in the sample as a whole"
    extent = partial(_extent, space.basis, space.columns, region)
    inside, total, ends = space.sample.total(extent, block_rows(len(space.columns.names)))
    if not ends:
        return "in no region"
    sides = (
        _side_in_words(space, side, np.array(ends)[:, space.columns.variables[side.variable][0]])
        for side in region
    )
    return f"where {' and '.join(sides)} ({inside / total:.0%} of the rows)"


def _side_in_words(space: ShapeSpace, side: Side, ends: np.ndarray) -> str:
    columns, own = space.columns, space.basis.variables[side.variable]
    name = columns.label(own.columns)
    if name != columns.names[own.columns[0]]:
        if side.place == len(own.columns) or not side.upper:
            return f"{name} is at its reference level"
        level = columns.names[own.columns[int(side.place)]][len(name) + 1 : -1]
        return f"{name} is {level.removeprefix('T.')}"
    # Scaling and its undoing leave rounding error, which would print a zero as 1e-17.
    low, high = np.round([ends.min(), ends.max()], 9) + 0.0
    if own.ranks is None:
        return f"{name} = {low:.6g}"
    return f"{name} >= {low:.6g}" if side.upper else f"{name} <= {high:.6g}"
