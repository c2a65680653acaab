"""Using the cores once: for blocks of rows, for whole runs or for BLAS, never two at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from hetstats.linalg import unbuffered

Item = TypeVar("Item")
Result = TypeVar("Result")

# Python's share of a block's work is about a tenth and is not parallel, so more would gain little.
MOST_THREADS = 8
# With fewer rows, a pass is over before threads have paid for their start.
THREADED_ROWS = 100_000
# BLAS has one setting for the whole process. Whoever holds this has changed it.
_BORROWED = Lock()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def blas_threads() -> Iterator[int]:
    """Keep BLAS to one thread, and give the number that it was allowed. A nested call gets one."""
    if not _BORROWED.acquire(blocking=False):
        yield 1
        return
    try:
        allowed = max((library["num_threads"] for library in _blas().info()), default=1)
        with _blas().limit(limits=1):
            yield allowed
    finally:
        _BORROWED.release()


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """``map`` on BLAS's threads, which small matrices would waste. Few results are held at once."""
    errors = np.geterr()

    def run(item: Item) -> Result:
        with np.errstate(**errors):
            return function(item)

    with blas_threads() as allowed:
        if (count := min(allowed, MOST_THREADS)) == 1:
            yield from map(function, items)
            return
        with ThreadPoolExecutor(count) as pool:
            pending = deque[Future[Result]]()
            for item in items:
                pending.append(pool.submit(run, item))
                if len(pending) > 2 * count:
                    yield pending.popleft().result()
            yield from (future.result() for future in pending)


@cache
def _reuse_memory() -> None:
    """Free one block of nearly 32 MiB, the largest that glibc adapts to.

    It then keeps a piece's arrays for the next piece, and does not wait for fresh pages each time.
    """
    np.empty(32_000_000, np.uint8)


def by_piece(
    function: Callable[[Item], Result], pieces: Iterable[Item], n_rows: int
) -> Iterator[Result]:
    """``map`` over the pieces of so many rows, on threads if those are many."""
    _reuse_memory()
    return (in_threads if n_rows > THREADED_ROWS else map)(unbuffered()(function), pieces)
