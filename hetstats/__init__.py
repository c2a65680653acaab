"""Does this treatment work differently for different people? Nonparametric tests."""

from hetstats import simulation
from hetstats.errors import DataError, FormulaError, HetStatsWarning
from hetstats.inputs.formula.transforms import powers
from hetstats.models.adaptive import AdaptiveTest
from hetstats.models.base import Model
from hetstats.models.distribution import DistributionTest
from hetstats.models.het import HetTest
from hetstats.models.projection import ProjectionTest
from hetstats.models.randomization import RandomizationTest
from hetstats.models.unobserved import UnobservedHetTest
from hetstats.models.variance import VarianceTest
from hetstats.results.adaptive import AdaptiveResults
from hetstats.results.base import PropensityResults, Results
from hetstats.results.compare import compare
from hetstats.results.distribution import DistributionResults
from hetstats.results.journal import table
from hetstats.results.prediction import Prediction
from hetstats.results.projection import ProjectionResults
from hetstats.results.randomization import R2Bounds, RandomizationResults
from hetstats.results.records import AverageEffect, EffectSpread, HypothesisTest
from hetstats.results.saved import load
from hetstats.results.series import HetResults, SeriesResults, VarianceResults
from hetstats.results.subgroups import Subgroups
from hetstats.results.unobserved import UnobservedResults

__version__ = "0.3.0"

__all__ = [
    "AdaptiveResults",
    "AdaptiveTest",
    "AverageEffect",
    "DataError",
    "DistributionResults",
    "DistributionTest",
    "EffectSpread",
    "FormulaError",
    "HetResults",
    "HetStatsWarning",
    "HetTest",
    "HypothesisTest",
    "Model",
    "Prediction",
    "ProjectionResults",
    "ProjectionTest",
    "PropensityResults",
    "R2Bounds",
    "RandomizationResults",
    "RandomizationTest",
    "Results",
    "SeriesResults",
    "Subgroups",
    "UnobservedHetTest",
    "UnobservedResults",
    "VarianceResults",
    "VarianceTest",
    "compare",
    "load",
    "powers",
    "simulation",
    "table",
]
