"""The options that the tests share: their defaults, and how each is checked."""

import numpy as np

from hetstats import limits
from hetstats.errors import DataError, check_between, check_choice, check_count
from hetstats.typing import Degree, Reps, Trim

SEED = 0
# With 999 draws a p-value is a whole number of thousandths, and good to 0.007 near 0.05.
REPS = 999


def _is_auto(option: str, value: object) -> bool:
    if isinstance(value, str) and value != "auto":
        raise DataError(f"{option}={value!r} must be a whole number or 'auto'.")
    return isinstance(value, str)


def check_degree(option: str, degree: Degree) -> int | None:
    """The degree, or None for the automatic one."""
    return None if _is_auto(option, degree) else check_count(option, degree, 1, limits.DEGREE)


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
