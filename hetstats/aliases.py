"""The long import paths of earlier releases. Each name in them is now ``hetstats.<name>``."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType

RELEASED_PATHS = {
    "inputs.transforms": ["Powers"],
    "models.base": ["Model"],
    "results.base": ["PropensityResults", "Results"],
    "results.coefficients": ["Coefficients"],
    "results.distribution": ["DistributionResults"],
    "results.effect_results": ["EffectResults"],
    "results.interop": ["Interacted"],
    "results.linear_projection": ["LinearProjection"],
    "results.prediction": ["Prediction"],
    "results.projection": ["ProjectionResults"],
    "results.records": ["AverageEffect", "EffectSpread", "HypothesisTest"],
    "results.saved": ["SavedResults"],
    "results.series": ["SeriesResults"],
    "results.stacked": ["StackedSubgroups"],
    "results.subgroups": ["Subgroups"],
    "results.summary": ["Comparison", "Summary"],
    "results.targeting": ["Targeting"],
    "results.unobserved": ["UnobservedResults"],
}


def _released(path: str, name: str) -> object:
    if name not in RELEASED_PATHS[path]:
        raise AttributeError(f"module 'hetstats.{path}' has no attribute {name!r}")
    return getattr(import_module("hetstats"), name)


def install_aliases() -> None:
    """Make each path importable, whether or not a module is still there."""
    for path in RELEASED_PATHS:
        package, _, leaf = (full := f"hetstats.{path}").rpartition(".")
        module = sys.modules.setdefault(full, ModuleType(full))
        vars(module)["__getattr__"] = partial(_released, path)
        setattr(import_module(package), leaf, module)
