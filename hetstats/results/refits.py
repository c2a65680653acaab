"""Fitting a result's model again: the one place where ``results`` touches a model.

``Results.__init__`` wraps its model in a ``Refit``, which only ``sensitivity()`` calls.
"""

import copy
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from hetstats.errors import keyword_options

if TYPE_CHECKING:
    from hetstats.models.base import Model
    from hetstats.results.base import Results


class SameDraws(np.random.Generator):
    """A fit takes one integer from its ``rng`` as the seed of its draws. This gives it that one."""

    def __init__(self, seed: int) -> None:
        super().__init__(np.random.PCG64(seed))
        self._seed = seed

    def integers(self, *arguments: object, **options: object) -> int:  # type: ignore[override]
        return self._seed


class Refit:
    """The same test of the same sample, at any degree and with any of ``fit``'s options."""

    def __init__(self, model: "Model") -> None:
        self._model = model

    @property
    def degree(self) -> int:
        return self._model.degree

    @property
    def options(self) -> list[str]:
        return keyword_options(self._model.fit)

    def at(self, degree: int) -> Callable[[Mapping[str, object]], "Results"]:
        """The way to fit at this degree. A variance series that followed the degree still does."""
        model = self._model
        if degree != model.degree:
            model = copy.copy(model)
            if getattr(model, "_variance_degree", 0) == model._degree:
                vars(model)["_variance_degree"] = degree
            model._degree = degree
            model._prepared = model._prepare(model.sample)
        fit: Callable[..., Results] = model.fit
        return lambda options: fit(**options)
