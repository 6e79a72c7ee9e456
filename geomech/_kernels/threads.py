"""Sharing work among the cores that this process may use.

Work is cut into pieces by its size alone, and each piece is done as it would be by
itself. So no result depends on the number of threads.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg

_VARIABLES = ("OMP", "NUMBA", "OPENBLAS", "MKL")
_SMALL = 100
_PIECE = 2**19  # bytes; the work on fewer is over before another thread has woken


def thread_count() -> int:
    """The cores of the process's affinity, or the least of the usual variables."""
    affinity = getattr(os, "sched_getaffinity", None)
    count = len(affinity(0)) if affinity else os.cpu_count() or 1
    for name in _VARIABLES:
        given = os.environ.get(f"{name}_NUM_THREADS", "").partition(",")[0].strip()
        count = min(count, int(given)) if given.isdecimal() and int(given) else count
    return count


def for_each(work: Callable[[int], object], count: int) -> None:
    """Call ``work`` on ``range(count)``, in any order, on this thread and others."""
    numbers = iter(range(count))

    def drain() -> None:
        for number in numbers:
            work(number)

    helpers = [_pool().submit(drain) for _ in range(min(thread_count(), count) - 1)]
    try:
        drain()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()


def by_rows(kernel: Callable[..., None], *arguments: Any) -> None:
    """Run a kernel whose arrays share a first axis of independent rows."""
    first = arguments[0]
    if first.nbytes < 4 * _PIECE:
        kernel(*arguments)
        return
    rows = -(-_PIECE * len(first) // first.nbytes)

    def work(number: int) -> None:
        own = slice(number * rows, (number + 1) * rows)
        kernel(*(x[own] if isinstance(x, np.ndarray) else x for x in arguments))

    for_each(work, -(-len(first) // rows))


def eigh(matrix: Any) -> tuple[Any, ...]:
    """``numpy.linalg.eigh``, by a routine that leaves BLAS's threads asleep if small.

    Once woken they spin for a tenth of a second, on the cores that chains would use.
    """
    if len(matrix) > _SMALL or not np.isfinite(matrix).all():
        return tuple(np.linalg.eigh(matrix))
    return tuple(scipy.linalg.eigh(matrix, driver="ev", check_finite=False))


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), "geomech")


if hasattr(os, "register_at_fork"):  # a child inherits the pool without its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
