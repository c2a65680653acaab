"""Names for the types that hetstats takes, for editors and type checkers."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:  # matplotlib is optional, and slow to import.
    Axes, Figure = (type(name, (), {"__module__": "matplotlib"}) for name in ("Axes", "Figure"))


class SupportsArray(Protocol):
    """A numpy array, or a pandas, polars or Arrow column or frame."""

    def __array__(self) -> np.ndarray[Any, Any]: ...


class Table(Protocol):
    """A pandas, polars or Dask frame, or an Arrow table."""

    @property
    def columns(self) -> object: ...


class Environment(Protocol):
    """A ``patsy.EvalEnvironment``."""

    @property
    def namespace(self) -> object: ...


class Learner(Protocol):
    """A scikit-learn regressor or classifier."""

    def fit(self, X: Any, y: Any, /) -> object: ...

    def predict(self, X: Any, /) -> object: ...


#: One value for each row, or one row of values.
ArrayLike: TypeAlias = SupportsArray | Sequence[object]
#: Named columns.
Data: TypeAlias = Table | Mapping[str, object] | ArrayLike
#: A column's name, an expression such as ``"educ > 12"``, or the values themselves.
Column: TypeAlias = str | ArrayLike
#: A right-hand side such as ``"age + C(site)"``, a list of names, or the columns themselves.
Terms: TypeAlias = str | Sequence[str] | ArrayLike
#: One or more sets of labels: ``"site"``, ``"site + year"``, a list of names, or columns.
Groups: TypeAlias = str | Sequence[str] | ArrayLike
#: One level of a treatment.
Label: TypeAlias = Hashable
#: Anything that ``numpy.random.default_rng`` takes.
Seed: TypeAlias = (
    int
    | Sequence[int]
    | np.random.Generator
    | np.random.SeedSequence
    | np.random.BitGenerator
    | None
)
#: Where a formula looks for names that are not in the data.
EvalEnv: TypeAlias = int | Mapping[str, object] | Environment

Degree: TypeAlias = int | Literal["auto"]
AdaptiveDegree: TypeAlias = int | Literal["auto", "adaptive"]
Reps: TypeAlias = int | Literal["auto"]
Adjustment: TypeAlias = Literal["auto", "series", "smooth"] | Learner | tuple[Learner, Learner]
Bandwidth: TypeAlias = float | Literal["auto"]
Trim: TypeAlias = float | Literal["auto"]
Scale: TypeAlias = Literal["difference", "ratio", "odds"]
FitScale: TypeAlias = Literal["difference", "ratio"]
Goal: TypeAlias = Literal["raise", "lower"]
Prior: TypeAlias = Literal["uniform", "prognostic"]
Target: TypeAlias = Literal["all", "treated", "controls", "overlap"]
Assignment: TypeAlias = Literal["shuffle", "propensity"]
Missing: TypeAlias = Literal["drop", "raise", "indicator"]
Selection: TypeAlias = Literal["top-down", "bottom-up"]
CovType: TypeAlias = Literal["nonrobust", "HC0", "HC1", "HC2", "HC3"]
Alternative: TypeAlias = Literal["two-sided", "shorter", "longer"]
ComparisonUnits: TypeAlias = Literal["not_yet_treated", "never_treated"]
Directions: TypeAlias = Literal["orthants", "adaptive"]
Mean: TypeAlias = Literal["restricted", "trimmed"]
Method: TypeAlias = Literal["series", "cells", "kernel"]
Score: TypeAlias = Literal["aipw", "ipw"]
