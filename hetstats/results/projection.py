"""The results of ``ProjectionTest``."""

from typing import TYPE_CHECKING

from hetstats.linalg import Array
from hetstats.results.base import PropensityResults
from hetstats.results.findings import Findings

if TYPE_CHECKING:
    from hetstats.models.base import Model


class ProjectionResults(PropensityResults):
    """The test that the modifiers are sufficient, and the test of no effect at all."""

    _title = "Projection Test of Treatment Effect Modifiers"
    _source = (
        'Zhou, Guo and Zhu (2020), "A projection-based model checking for heterogeneous '
        'treatment effect".'
    )

    def __init__(self, model: "Model", findings: Findings, propensity: Array) -> None:
        super().__init__(model, findings, propensity)
        if findings.options["score"] != "aipw":
            self._invariable = (
                "score='ipw' has no series and no smooth form to vary. Fit score='aipw', or "
                "compare() fits with several bandwidths."
            )
