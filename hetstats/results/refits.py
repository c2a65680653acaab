"""Fitting a result's model again: the one place where ``results`` touches a model.

``Results.__init__`` wraps its model in a ``Refit``, which only ``sensitivity()`` calls.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from hetstats.models.base import Model
    from hetstats.models.het.cutoff import CutoffSteps
    from hetstats.results.base import Results


class Refit:
    """The same test of the same sample, at any degree and with any of ``fit``'s options."""

    def __init__(self, model: "Model") -> None:
        self._model = model

    @property
    def degree(self) -> int | str:
        return "adaptive" if self._model._adapts else self._model.degree

    def at(
        self, degree: int | str, bandwidth: float | None = None
    ) -> Callable[[Mapping[str, object]], "Results"]:
        """The way to fit at this degree. A variance series that followed the degree still does."""
        model = self._model
        if bandwidth is not None:
            fixed = None if isinstance(degree, str) else degree
            model = cast("CutoffSteps", model)._at_bandwidth(bandwidth, fixed)
        elif degree != self.degree:
            model = model._at_degree(int(degree))
        fit: Callable[..., Results] = model.fit
        return lambda options: fit(**options)
