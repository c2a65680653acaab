"""How large a problem may be. Each limit is checked before anything large is allocated."""

import os
import sys
from pathlib import Path

from hetstats.errors import DataError, Note, warn_of

# Work grows with the cube of the terms: a few seconds at this many.
TERMS = 2_000
LEVELS = 2_000
# The leverage of absorbed factors takes a square matrix of the levels beyond the largest factor's:
# 128 MB, and a second or two, at this many.
CROSSED_LEVELS = 4_000
# An interaction may have more cells than that, since the empty ones are dropped.
CELLS = 4 * TERMS
# Monomials of a higher degree are collinear in double precision.
DEGREE = 20
# More arms or subgroups than these are a continuous variable, or an identifier, by mistake.
ARMS = 20
SUBGROUPS = 100
# Each split of targeting() keeps a number for every row. More would change no printed digit.
SPLITS = 1_000
# A hundred times what a p-value, or a rejection rate, needs.
DRAWS = 100_000
RUNS = 1_000_000
# Every assignment of 22 units is within this.
ASSIGNMENTS = 1_000_000
# 4 GB of doubles. Less where the machine has no room for them: see check_matrix.
MATRIX_CELLS = 500_000_000
# Beyond these, a fit that sums over pairs of rows, or a bootstrap, takes hours.
PAIRWISE_ROWS = 50_000
DISTRIBUTION_ROWS = 2_000_000
BOOTSTRAP_OPERATIONS = 10**14
SORTED_RESIDUALS = 5 * 10**11
# So many floating-point operations, or their equal in other work, take one core about a minute.
MINUTE = 10**12

# The bytes that Python, numpy, scipy and pandas take before any data is read, rounded up.
INTERPRETER_BYTES = 600_000_000
# Work smaller than this fits wherever Python runs, and the system is not asked.
SMALL_BYTES = 50_000_000
# Where Linux states a container's memory, in versions 2 and 1 of cgroups.
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# Where it states how many pages this process has mapped.
ADDRESSES_IN_USE = "/proc/self/statm"


def check(amount: float, limit: int, what: str, remedy: str) -> None:
    """Refuse an amount of something that is past its limit."""
    if amount > limit:
        raise DataError(f"Too many {what}: {amount:,.0f}, and the limit is {limit:,}. {remedy}")


def announce(operations: float, what: str, remedy: str) -> None:
    """Warn before work that is allowed, but is long."""
    if operations > MINUTE:
        warn_of([Note(f"{what} may take minutes. {remedy}", doubt=True)])


def check_matrix(rows: int, columns: int, remedy: str, copies: int = 2) -> None:
    """Refuse a matrix that would not fit in memory, with the copies that working on it takes."""
    what, cells = f"matrix cells ({rows:,} by {columns:,})", rows * columns
    check(cells, MATRIX_CELLS, what, remedy)
    if 8 * copies * cells > SMALL_BYTES:
        free = usable_memory()
        check(cells, free // (8 * copies), f"{what} for {free / 1e9:.1f} GB of memory", remedy)


def usable_memory() -> int:
    """The bytes left for arrays by the least of the machine, a container and ``ulimit -v``."""
    totals, bounds = [], [sys.maxsize]
    if sys.platform != "win32":
        import resource

        page = os.sysconf("SC_PAGE_SIZE")
        totals.append(page * os.sysconf("SC_PHYS_PAGES"))
        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            # The cap is on addresses, of which Arrow alone reserves a gigabyte.
            bounds.append(max(cap - page * (_first_number(ADDRESSES_IN_USE) or 0), 0))
    totals += filter(None, map(_first_number, CONTAINER_LIMITS))
    return min(bounds + [max(total - INTERPRETER_BYTES, total // 4) for total in totals])


def _first_number(path: str) -> int | None:
    try:
        return int(Path(path).read_text().partition(" ")[0])
    except (OSError, ValueError):
        return None
