"""What a scikit-learn learner is made of, so that a seed and weights reach every part."""

from collections.abc import Iterator
from copy import deepcopy
from inspect import signature
from types import ModuleType
from typing import Any

from hetstats.errors import optional_import
from hetstats.linalg import Array
from hetstats.typing import Learner

# These have no free intercept, or reach it slowly, and so do badly far from zero.
START_FROM_ZERO = {
    "GaussianProcessRegressor",
    "KernelRidge",
    "LinearSVR",
    "MLPRegressor",
    "PassiveAggressiveRegressor",
    "SGDRegressor",
}
WEIGHT_KEYWORD = "sample_weight"


def _sklearn(module: str = "") -> ModuleType:
    return optional_import(f"sklearn.{module}".rstrip("."), "learners")


def _parts(value: Any) -> Iterator[Any]:
    """A learner and all within it: its steps, members, splitters and a grid's candidates."""
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _parts(item)
    elif not isinstance(value, type):
        yield value
        if hasattr(value, "get_params"):
            yield from _parts(value.get_params(deep=False))


def is_classifier(learner: Learner) -> bool:
    return bool(_sklearn("base").is_classifier(learner))


def transforms_target(learner: Learner) -> bool:
    """Whether it is fitted to a function of the response, such as its log."""
    return any(hasattr(p, "regressor") and getattr(p, "func", None) for p in _parts(learner))


def starts_from_zero(learner: Learner) -> bool:
    """Whether it needs a centred response: it has no intercept, and no link or transform."""
    parts = list(_parts(learner))
    return any(
        type(part).__name__ in START_FROM_ZERO or getattr(part, "fit_intercept", None) is False
        for part in parts
    ) and not (
        is_classifier(learner)
        or transforms_target(learner)
        or any(_is_for_counts(part) for part in parts)
    )


def _is_for_counts(part: Any) -> bool:
    names = ("PoissonRegressor", "GammaRegressor", "TweedieRegressor")
    return type(part).__name__ in names or getattr(part, "loss", None) in ("poisson", "gamma")


def seeded_copy(learner: Learner, seed: int) -> Learner:
    """An unfitted copy, in which whatever has no seed of its own has this one."""
    copy: Learner = deepcopy(_sklearn("base").clone(learner))  # A frozen part is its own clone.
    for part in _parts(copy):
        if hasattr(part, "get_params"):
            own = part.get_params(deep=False).items()
            unseeded = [n for n, value in own if n.endswith("random_state") and value is None]
            if unseeded:
                part.set_params(**dict.fromkeys(unseeded, seed % 2**32))
        elif hasattr(part, "get_n_splits") and getattr(part, "random_state", 0) is None:
            part.random_state = seed % 2**32
    return copy


def _members(learner: Any) -> list[Any]:
    """The learners that a pipeline, a search, an ensemble or a transform hands its weights to."""
    if steps := getattr(learner, "steps", None):
        return [steps[-1][1]]
    if hasattr(learner, "estimators"):
        members = [own for _, own in learner.estimators if own != "drop"]
        return members + [
            own for own in [getattr(learner, "final_estimator", None)] if own is not None
        ]
    if hasattr(learner, "regressor"):
        default = _sklearn("linear_model").LinearRegression
        return [default() if learner.regressor is None else learner.regressor]
    inner = getattr(learner, "estimator", None) if hasattr(learner, "cv") else None
    return [] if inner is None else [inner]


def _has_weights(part: Any, method: str = "fit") -> bool:
    return hasattr(part, method) and WEIGHT_KEYWORD in signature(getattr(part, method)).parameters


def takes_weights(learner: Learner) -> bool:
    grid = getattr(learner, "param_grid", None) or getattr(learner, "param_distributions", None)
    members = _members(learner) + [part for part in _parts(grid) if hasattr(part, "predict")]
    return all(map(takes_weights, members)) if members else _has_weights(learner)


def _weight_keyword(learner: Any) -> str | None:
    """The argument of ``fit`` that takes the weights; None if only metadata routing can."""
    keywords = {_weight_keyword(member) for member in _members(learner)} or {WEIGHT_KEYWORD}
    if hasattr(learner, "estimators"):
        return WEIGHT_KEYWORD if keywords == {WEIGHT_KEYWORD} else None
    (keyword,) = keywords
    return (
        f"{learner.steps[-1][0]}__{keyword}" if keyword and hasattr(learner, "steps") else keyword
    )


def _request_weights(learner: Learner) -> None:
    """Route the weights to all that predicts or scores, and to the transformers that ask."""
    routing = _sklearn("utils.metadata_routing").get_routing_for_object
    for part in _parts(learner):
        for method in ("fit", "score"):
            request = getattr(part, f"set_{method}_request", None)
            if request and _has_weights(part, method):
                is_asked = routing(part).consumes(method, [WEIGHT_KEYWORD])
                request(sample_weight=bool(is_asked) or hasattr(part, "predict"))
        if isinstance(getattr(part, "scoring", None), str):
            scorer = _sklearn("metrics").get_scorer(part.scoring)
            part.set_params(scoring=scorer.set_score_request(sample_weight=True))


def weighted_fit(learner: Any, columns: Any, response: Array, weights: Array | None) -> Learner:
    """Fit a copy that is ours to change."""
    fitted: Learner
    if weights is None:
        fitted = learner.fit(columns, response)
    elif (keyword := _weight_keyword(learner)) and not _is_routing():
        fitted = learner.fit(columns, response, **{keyword: weights})
    else:
        with _sklearn().config_context(enable_metadata_routing=True):
            _request_weights(learner)
            fitted = learner.fit(columns, response, sample_weight=weights)
    return fitted


def _is_routing() -> bool:
    return bool(_sklearn().get_config()["enable_metadata_routing"])
