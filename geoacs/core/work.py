"""Independent pieces of a job: done here or by an executor, with progress for whoever watches."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, TypeVar

from geoacs.core.errors import collect_warnings, warn
from geoacs.core.spelling import as_flag, spelling

T = TypeVar("T")
R = TypeVar("R")
Watcher = Callable[[Iterable[Any], int, str], Iterable[Any]]
"""Wraps the results of so many pieces of a named job, as a progress bar does."""

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_is_shared: ContextVar[bool] = ContextVar("is_shared", default=False)
_IN_FLIGHT = 256
_MOST_THREADS = 4  # more would mostly wait for Python's lock, and each holds its own arrays


@contextmanager
def watched_by(watcher: Watcher | None) -> Iterator[None]:
    """Show the progress of every `each` within to this watcher."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def cores() -> int:
    """The processor cores to use: up to four, but one in a piece that runs beside others."""
    if _is_shared.get():
        return 1
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(count or 1, _MOST_THREADS)


def each(
    function: Callable[[T], R],
    pieces: Sequence[T],
    what: str,
    executor: Executor | None = None,
    *,
    threads: int = 1,
) -> list[R]:
    """``function(piece)`` for every piece, in order. Results and warnings do not depend on the executor.

    For an executor the function and the pieces must pickle, and any seed must be part of its piece.
    Without one, so many ``threads`` share the pieces. That pays where the work is in NumPy or SciPy.

    >>> each(abs, [-1, 2], "Taking sizes")
    [1, 2]
    """
    if executor is None and min(threads, len(pieces)) > 1:
        pool = ThreadPoolExecutor(threads)
        try:
            return each(function, pieces, what, pool)
        finally:
            pool.shutdown(cancel_futures=True)
    function = partial(_on_one_thread, function)
    results = map(function, pieces) if executor is None else _elsewhere(function, pieces, executor)
    watcher = _watcher.get()
    with watched_by(None):  # pieces of pieces get no bar of their own
        # Limited here too, since pieces that overlap in threads could not restore the limit themselves.
        return _on_one_thread(list, watcher(results, len(pieces), what) if watcher else results)


def side_by_side(function: Callable[[T], R], pieces: Sequence[T]) -> list[R]:
    """`each` on the free `cores`, for a step too short for a progress bar."""
    with watched_by(None):
        return each(function, pieces, "", threads=cores())


@contextmanager
def plain_algebra() -> Iterator[None]:
    """Keep linear algebra to the thread that calls it, so that sums round alike on any number of cores.

    It is faster too. Its own threads spin while they wait, and on a busy computer take many times as long.
    """
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


def _on_one_thread(function: Callable[[T], R], piece: T) -> R:
    with plain_algebra():
        return function(piece)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (only libraries that are loaded can be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _elsewhere(function: Callable[[T], R], pieces: Sequence[T], executor: Executor) -> Iterator[R]:
    waiting: deque[Future[tuple[R, list[str]]]] = deque()

    def oldest() -> R:
        result, heard = waiting[0].result()
        waiting.popleft()
        for message in heard:
            warn(message)
        return result

    try:
        for piece in pieces:
            waiting.append(executor.submit(_with_warnings, function, piece, len(pieces) > 1))
            if len(waiting) >= _IN_FLIGHT:
                yield oldest()
        while waiting:
            yield oldest()
    finally:
        for future in waiting:
            future.cancel()


def _with_warnings(function: Callable[[T], R], piece: T, is_shared: bool) -> tuple[R, list[str]]:
    token = _is_shared.set(is_shared)
    try:
        with collect_warnings(quietly=True) as heard, spelling(as_flag):
            return function(piece), heard
    finally:
        _is_shared.reset(token)
