"""How large some errors are, given X."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hetstats.inputs.sample import PerRow, Rows, Sample
from hetstats.linalg import Array
from hetstats.nuisance.fit import Response
from hetstats.nuisance.smooth import Nuisance

# A fitted spread is kept above this share of its mean, so that no region where it happens to look
# small can take over.
LEAST_SPREAD = 0.5


def _size(errors: PerRow, power: int, rows: Rows) -> Array:
    return np.abs(errors(rows)) ** power


def sizes(errors: Response, power: int) -> Response:
    return replace(errors, values=partial(_size, errors.values, power), centre=0.0)


@dataclass(frozen=True)
class Spread:
    """max(E[|error|^power | X], floor)."""

    fitted: PerRow
    floor: float

    @classmethod
    def of(cls, nuisance: Nuisance, errors: Response, power: int) -> "Spread":
        response = sizes(errors, power)
        floor = LEAST_SPREAD**power * response.survey(nuisance.sample)[0]
        return cls(nuisance.predictor(response), floor or 1.0)

    def __call__(self, rows: Rows) -> Array:
        return np.maximum(self.fitted(rows), self.floor)

    def is_floored(self, sample: Sample) -> bool:
        return Response(self.fitted).survey(sample)[1] < self.floor
