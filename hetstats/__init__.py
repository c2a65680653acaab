"""Does this treatment work differently for different people? Tests from five papers."""

from hetstats import simulation
from hetstats.errors import DataError, FormulaError, HetStatsWarning
from hetstats.inputs.formula.transforms import powers
from hetstats.models.distribution import DistributionTest
from hetstats.models.het import HetTest
from hetstats.models.projection import ProjectionTest
from hetstats.models.unobserved import UnobservedHetTest
from hetstats.models.variance import VarianceTest
from hetstats.results.compare import compare
from hetstats.results.records import HypothesisTest

__version__ = "0.2.0"

__all__ = [
    "DataError",
    "DistributionTest",
    "FormulaError",
    "HetStatsWarning",
    "HetTest",
    "HypothesisTest",
    "ProjectionTest",
    "UnobservedHetTest",
    "VarianceTest",
    "compare",
    "powers",
    "simulation",
]
