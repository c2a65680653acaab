"""The results of ``ProjectionTest``."""

from hetstats.errors import DataError
from hetstats.results.base import PropensityResults


class ProjectionResults(PropensityResults):
    """The test that the modifiers are sufficient, and the test of no effect at all."""

    _title = "Projection Test of Treatment Effect Modifiers"
    _source = (
        'Zhou, Guo and Zhu, "A projection-based model checking for heterogeneous treatment effect".'
    )

    def _fit_options(self) -> dict[str, object]:
        if dict(self._facts)["Score"] != "aipw":
            raise DataError(
                "score='ipw' has no series and no smooth form to vary. Fit score='aipw', or "
                "compare() fits with several bandwidths."
            )
        exact = dict(self._facts)["Kernel"] == "exact"
        return {**super()._fit_options(), "score": "aipw", "bandwidth": None, "exact": exact}
