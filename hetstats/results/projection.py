"""The results of ``ProjectionTest``."""

from hetstats.results.base import PropensityResults


class ProjectionResults(PropensityResults):
    """The test that the modifiers are sufficient, and the test of no effect at all."""

    _title = "Projection Test of Treatment Effect Modifiers"
    _source = (
        'Zhou, Guo and Zhu, "A projection-based model checking for heterogeneous treatment effect".'
    )
