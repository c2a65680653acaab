"""What a design is, the user's own, and one for teaching."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from hetstats.errors import DataError, check_between, check_choice, check_count, check_keywords
from hetstats.linalg import Array
from hetstats.typing import Seed


class Design:
    """A way to draw data, with the formula and the roles to analyse them by."""

    @property
    def formula(self) -> str:
        return "y ~ x"

    @property
    def roles(self) -> Mapping[str, object]:
        """Arguments for ``from_formula``."""
        return {"treat": "w"}

    def sample(self, n: int, rng: Seed = None) -> pd.DataFrame:
        """One data set of ``n`` rows. ``rng`` is a seed or a Generator.

        Parameters
        ----------
        n : int
            The number of rows.
        rng : int or Generator
            The seed.
        """
        return self._draw(check_count("n", n, 1, 10**9), np.random.default_rng(rng))

    def with_parameters(self, **values: object) -> "Design":
        """The same design with some parameters changed."""
        design: Any = self
        check_keywords(type(self).__name__, values, [item.name for item in fields(design)])
        return replace(design, **values)

    def _draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        raise NotImplementedError


class Custom(Design):
    """Your own design.

    Parameters
    ----------
    draw : callable
        ``draw(n, rng, **parameters)`` returns a DataFrame.
    formula : str
        The outcome and the covariates, as in ``from_formula``.
    **roles
        Arguments for ``from_formula``, such as ``treat="w"``.

    Examples
    --------
    >>> import pandas as pd
    >>> from hetstats.simulation import Custom
    >>> def draw(n, rng, slope=0.0):
    ...     x, w = rng.normal(size=n), rng.integers(2, size=n)
    ...     return pd.DataFrame({"x": x, "w": w, "y": slope * x * w + rng.normal(size=n)})
    >>> Custom(draw, "y ~ x", treat="w").sample(100, rng=1).shape
    (100, 3)
    """

    def __init__(self, draw: Callable[..., pd.DataFrame], formula: str, **roles: object) -> None:
        self._function, self._formula, self._roles = draw, formula, roles

    @property
    def formula(self) -> str:
        return self._formula

    @property
    def roles(self) -> Mapping[str, object]:
        return self._roles

    def with_parameters(self, **values: object) -> "Custom":
        return Custom(partial(self._function, **values), self._formula, **self._roles)

    def _draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        return self._function(n, rng)


@dataclass(frozen=True, kw_only=True)
class Teaching(Design):
    """One design with a dial for each thing that a test can find, or be fooled by.

    With the defaults it is a clean experiment in which every null hypothesis is true. The data
    have the outcome ``y``, the treatment ``w``, standard normal covariates ``x1``, ``x2``, ...
    and each person's true ``effect``.

    Parameters
    ----------
    effect, heterogeneity, unobserved : float, default 0
        A person's effect is ``effect + heterogeneity * x1 + unobserved * error``.
    covariates : int, default 2
        How many there are.
    treated_share : float, default 0.5
        The share treated, or offered treatment, at the covariates' mean.
    confounding : float, default 0
        How strongly ``x1`` raises the log odds of treatment. It raises the outcome too.
    nonlinear : bool, default False
        Let the outcome and the log odds depend on ``x1`` through curves that no polynomial fits.
    heteroskedasticity : float, default 0
        The error's standard deviation is ``exp(heteroskedasticity * x1)`` in both arms.
    errors : {"normal", "skewed", "heavy", "binary"}, default "normal"
        Skewed errors are exponential, and heavy ones t with 5 degrees of freedom. "binary" cuts
        the outcome at zero.
    compliance : float, default 1
        Below 1, ``z`` is an offer that this share takes up: those with the higher errors.
    censoring : float, default 0
        Above 0, the outcome is the duration ``exp(y / 2)``, and this is the rate of exponential
        censoring in the control arm; in the treated arm it is half as much again.
    clusters : int, optional
        Assign the treatment to this many clusters, which share half of the error's variance.

    Examples
    --------
    >>> from hetstats.simulation import Teaching
    >>> Teaching(heterogeneity=0.5).sample(200, rng=1).columns.tolist()
    ['y', 'w', 'x1', 'x2', 'effect']
    """

    effect: float = 0.0
    heterogeneity: float = 0.0
    unobserved: float = 0.0
    covariates: int = 2
    treated_share: float = 0.5
    confounding: float = 0.0
    nonlinear: bool = False
    heteroskedasticity: float = 0.0
    errors: Literal["normal", "skewed", "heavy", "binary"] = "normal"
    compliance: float = 1.0
    censoring: float = 0.0
    clusters: int | None = None

    def __post_init__(self) -> None:
        check_choice("errors", self.errors, ("normal", "skewed", "heavy", "binary"))
        check_count("covariates", self.covariates, 1, 1_000)
        check_between("treated_share", self.treated_share, 0, 1)
        if not (0 < self.compliance <= 1 and self.censoring >= 0):
            raise DataError("compliance must be above 0 and at most 1, and censoring 0 or more.")
        if self.clusters is not None:
            check_count("clusters", self.clusters, 2, 10**9)
            if self.confounding:
                raise DataError(
                    "Whole clusters are assigned at random, so there is no confounding."
                )

    @property
    def formula(self) -> str:
        return "y ~ " + " + ".join(f"x{index + 1}" for index in range(self.covariates))

    @property
    def roles(self) -> Mapping[str, object]:
        used = {
            "instrument": self.compliance < 1,
            "event": self.censoring,
            "cluster": self.clusters,
        }
        columns = {"instrument": "z", "event": "event", "cluster": "cluster"}
        return {"treat": "w", **{role: columns[role] for role, needed in used.items() if needed}}

    def _draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        x = rng.standard_normal((n, self.covariates))
        first, normal = x[:, 0], rng.standard_normal(n)
        index = np.sin(1.5 * first) + 0.5 * np.abs(first) - 0.4 if self.nonlinear else first
        offer = rng.random(n) < special.expit(
            special.logit(self.treated_share) + self.confounding * index
        )
        extra = {}
        if self.clusters:
            extra["cluster"] = cluster = np.arange(n) % self.clusters
            normal = (normal + rng.standard_normal(self.clusters)[cluster]) / np.sqrt(2)
            offer = (rng.permutation(self.clusters) < self.treated_share * self.clusters)[cluster]
        error = self._error(normal) * np.exp(self.heteroskedasticity * first)
        treated = offer & (special.ndtr(-normal) <= self.compliance)
        if self.compliance < 1:
            extra["z"] = offer.astype(int)

        baseline = index + x[:, 1:].sum(axis=1) / np.sqrt(2 * max(self.covariates - 1, 1)) + error
        shifted = baseline + self.effect + self.heterogeneity * first + self.unobserved * error
        outcomes = np.array([baseline, shifted])
        if self.errors == "binary":
            outcomes = (outcomes > 0).astype(float)
        elif self.censoring:
            outcomes = np.exp(outcomes / 2)
        y = np.where(treated, outcomes[1], outcomes[0])
        if self.censoring:
            follow_up = rng.exponential(1 / (self.censoring * (1 + 0.5 * treated)))
            y, extra["event"] = np.minimum(y, follow_up), (y <= follow_up).astype(int)
        covariates = {f"x{index + 1}": column for index, column in enumerate(x.T)}
        columns = {"y": y, "w": treated.astype(int), **covariates, **extra}
        return pd.DataFrame({**columns, "effect": outcomes[1] - outcomes[0]})

    def _error(self, normal: Array) -> Array:
        """Errors with mean 0 and variance 1 that keep the order of the normal ones."""
        if self.errors == "skewed":
            return -special.log_ndtr(-normal) - 1
        if self.errors == "heavy":
            return special.stdtrit(5, special.ndtr(normal)) * np.sqrt(3 / 5)
        return normal
