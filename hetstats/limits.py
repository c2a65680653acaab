"""How large a problem may be. Each limit is checked before anything large is allocated."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from hetstats.errors import DataError

# Work grows with the cube of the terms: a few seconds at this many.
TERMS = 2_000
LEVELS = 2_000
# An interaction may have more cells than that, since the empty ones are dropped.
CELLS = 4 * TERMS
# Monomials of a higher degree are collinear in double precision.
DEGREE = 20
# More arms or subgroups than these are a continuous variable, or an identifier, by mistake.
ARMS = 20
SUBGROUPS = 100
# A hundred times what a p-value, or a rejection rate, needs.
DRAWS = 100_000
RUNS = 1_000_000
# 4 GB of doubles. Less where the machine has no room for them: see check_matrix.
MATRIX_CELLS = 500_000_000
# Beyond these, a fit that sums over pairs of rows, or a bootstrap, takes hours.
PAIRWISE_ROWS = 50_000
DISTRIBUTION_ROWS = 2_000_000
BOOTSTRAP_OPERATIONS = 10**14

# The bytes that Python, numpy, scipy and pandas take before any data is read, rounded up.
INTERPRETER_BYTES = 600_000_000
# Work smaller than this fits wherever Python runs, and the system is not asked.
SMALL_BYTES = 50_000_000
# Where Linux states a container's memory, in versions 2 and 1 of cgroups.
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check(amount: float, limit: int, what: str, remedy: str) -> None:
    """Refuse an amount of something that is past its limit."""
    if amount > limit:
        raise DataError(f"Too many {what}: {amount:,.0f}, and the limit is {limit:,}. {remedy}")


def check_matrix(rows: int, columns: int, remedy: str, copies: int = 2) -> None:
    """Refuse a matrix that would not fit in memory, with the copies that working on it takes."""
    what, cells = f"matrix cells ({rows:,} by {columns:,})", rows * columns
    check(cells, MATRIX_CELLS, what, remedy)
    if 8 * copies * cells > SMALL_BYTES:
        total = memory()
        room = max(total - INTERPRETER_BYTES, total // 4) // (8 * copies)
        check(cells, room, f"{what} for {total / 1e9:.1f} GB of memory", remedy)


def memory() -> int:
    """The bytes that this process may use: the least of the machine's, a container's and ulimit."""
    bounds = [sys.maxsize]
    if sys.platform != "win32":
        import resource

        bounds.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        bounds.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            bounds.append(int(Path(path).read_text()))
    return min(bound for bound in bounds if bound > 0)
