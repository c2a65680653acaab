"""The options that the tests share: their defaults, and how each is checked."""

import numpy as np

from hetstats import limits
from hetstats.errors import DataError, check_between, check_choice, check_count, suggestion
from hetstats.typing import AdaptiveDegree, Reps, Trim

SEED = 0


def _is_auto(option: str, value: object) -> bool:
    if isinstance(value, str) and value != "auto":
        raise DataError(f"{option}={value!r} must be a whole number or 'auto'.")
    return isinstance(value, str)


def is_adaptive(degree: AdaptiveDegree | None) -> bool:
    return isinstance(degree, str) and degree == "adaptive"


def check_degree(option: str, degree: AdaptiveDegree, adapts: bool) -> int | None:
    """The degree; None for the automatic one, which is also the largest that "adaptive" tries."""
    if not isinstance(degree, str):
        return check_count(option, degree, 1, limits.DEGREE)
    if is_adaptive(degree) and not adapts:
        raise DataError(
            "Only HetTest and VarianceTest have a chi-square at each degree to combine, so this "
            "test cannot honour degree='adaptive'. Leave it out."
        )
    if degree not in (words := ("auto", "adaptive")[: 1 + adapts]):
        known = " or ".join(map(repr, words))
        raise DataError(
            f"{option}={degree!r} must be a whole number or {known}.{suggestion(degree, words)}"
        )
    return None


def check_reps(reps: Reps, least: int) -> int | None:
    """The number of draws, or None for the automatic one."""
    if _is_auto("reps", reps):
        return None
    if least and reps == 0:
        raise DataError(
            "reps=0 would leave this test without a p-value: it has only the bootstrap."
        )
    return check_count("reps", reps, least, limits.DRAWS)


def check_trim(trim: Trim | None) -> Trim | None:
    if isinstance(trim, str):
        check_choice("trim", trim, ["auto"])
        return trim
    return None if trim is None or trim == 0 else check_between("trim", trim, 0, 0.5)


def check_bandwidth(bandwidth: float | None) -> float:
    """The multiple of the rule of thumb."""
    return 1.0 if bandwidth is None else check_between("bandwidth", bandwidth, 0, np.inf)
