"""How large a problem may be. Each limit is checked before anything large is allocated."""

from hetstats.errors import DataError

TERMS = 2_000
LEVELS = 2_000
DEGREE = 20
ARMS = 20
SUBGROUPS = 100
DRAWS = 100_000
RUNS = 1_000_000
MATRIX_CELLS = 500_000_000
PAIRWISE_ROWS = 50_000
DISTRIBUTION_ROWS = 2_000_000
BOOTSTRAP_OPERATIONS = 10**14


def check(amount: float, limit: int, what: str, remedy: str) -> None:
    """Refuse an amount of something that is past its limit."""
    if amount > limit:
        raise DataError(f"Too many {what}: {amount:,.0f}, and the limit is {limit:,}. {remedy}")


def check_matrix(rows: int, columns: int, remedy: str) -> None:
    """Refuse a matrix that would not fit in memory."""
    check(rows * columns, MATRIX_CELLS, f"matrix cells ({rows:,} by {columns:,})", remedy)
