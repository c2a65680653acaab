"""Does this treatment work differently for different people? Nonparametric tests."""

from typing import TYPE_CHECKING

from hetstats import simulation
from hetstats.aliases import install_aliases
from hetstats.errors import DataError, FormulaError, HetStatsWarning
from hetstats.estimation.records import AverageEffect, EffectSpread, HypothesisTest
from hetstats.inputs.formula.transforms import Powers, powers
from hetstats.models.adaptive.model import AdaptiveTest
from hetstats.models.base import Model
from hetstats.models.distribution.model import DistributionTest
from hetstats.models.het.model import HetTest
from hetstats.models.projection.model import ProjectionTest
from hetstats.models.randomization.model import RandomizationTest
from hetstats.models.unobserved.model import UnobservedHetTest
from hetstats.models.variance import VarianceTest
from hetstats.publishing.coefficients import Coefficients
from hetstats.publishing.compare import compare
from hetstats.publishing.interop import Interacted
from hetstats.publishing.journal import table
from hetstats.results.adaptive import AdaptiveResults
from hetstats.results.answers.event_study import EventStudy
from hetstats.results.answers.frames import CovariateFrame
from hetstats.results.answers.linear_projection import LinearProjection
from hetstats.results.answers.policy import Policy
from hetstats.results.answers.prediction import Prediction
from hetstats.results.answers.quantiles import QuantileEffects
from hetstats.results.answers.stacked import StackedSubgroups
from hetstats.results.answers.subgroups import Subgroups
from hetstats.results.answers.targeting import Targeting
from hetstats.results.base import EffectResults, PropensityResults, Results
from hetstats.results.cutoff import CutoffResults
from hetstats.results.distribution import DistributionResults
from hetstats.results.projection import ProjectionResults
from hetstats.results.randomization import R2Bounds, RandomizationResults
from hetstats.results.saved import SavedResults, load
from hetstats.results.series import HetResults, SeriesResults, VarianceResults
from hetstats.results.unobserved import UnobservedResults

if TYPE_CHECKING:
    from hetstats.reporting.summary import Comparison as Comparison
    from hetstats.reporting.summary import Summary as Summary

__version__ = "0.3.0"

__all__ = [
    "AdaptiveResults",
    "AdaptiveTest",
    "AverageEffect",
    "Coefficients",
    "CutoffResults",
    "CovariateFrame",
    "DataError",
    "DistributionResults",
    "DistributionTest",
    "EffectResults",
    "EffectSpread",
    "EventStudy",
    "FormulaError",
    "HetResults",
    "HetStatsWarning",
    "HetTest",
    "HypothesisTest",
    "Interacted",
    "LinearProjection",
    "Model",
    "Powers",
    "Policy",
    "Prediction",
    "ProjectionResults",
    "ProjectionTest",
    "PropensityResults",
    "R2Bounds",
    "QuantileEffects",
    "RandomizationResults",
    "RandomizationTest",
    "Results",
    "SavedResults",
    "SeriesResults",
    "StackedSubgroups",
    "Subgroups",
    "Targeting",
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


def __getattr__(name: str) -> object:
    """The summaries subclass statsmodels', a slow import, so ``import *`` leaves them out."""
    if name not in ("Comparison", "Summary"):
        raise AttributeError(f"module 'hetstats' has no attribute {name!r}")
    from hetstats.reporting import summary

    return getattr(summary, name)


install_aliases()
