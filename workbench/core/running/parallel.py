"""One thread pool for all numerics. Kernels are serial and release the interpreter lock."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

from workbench.core.errors import CancelledError
from workbench.core.feedback import checkpoint, reporting_to

T = TypeVar("T")
R = TypeVar("R")

_THREAD_NAME = "workbench-numerics"
_POLL = 0.1


def thread_count() -> int:
    """Return the cores that this process may use, or `MEG_WORKBENCH_THREADS`."""
    chosen = os.environ.get("MEG_WORKBENCH_THREADS", "")
    if chosen.isdigit() and int(chosen) > 0:
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_count(), _THREAD_NAME)


def _must_run_serially() -> bool:
    # A pool thread that waited for the pool would deadlock it.
    return thread_count() == 1 or threading.current_thread().name.startswith(_THREAD_NAME)


def spread(work: Callable[[slice], R], count: int, least: int = 1) -> list[R]:
    """Call `work` on equal slices of `range(count)`, one a thread, none shorter than `least`."""
    parts = 1 if _must_run_serially() else max(1, min(thread_count(), count // least))
    slices = [slice(*ends) for ends in pairwise(count * k // parts for k in range(parts + 1))]
    others = [_pool().submit(work, part) for part in slices[1:]]
    try:
        first = work(slices[0])
    finally:
        if others:
            wait(others)
    return [first, *(future.result() for future in others)]


def in_order(work: Callable[[T], R], items: Iterable[T], ahead: int = 4) -> Iterator[R]:
    """Yield the results as `map` does, computing at most `ahead` in advance to bound the memory.

    The caller can be cancelled while it waits, and `work` then stops at its next checkpoint.
    """
    if _must_run_serially():
        yield from map(work, items)
        return
    pending: deque[Future[R]] = deque()
    left = threading.Event()

    def stop_if_left(_fraction: float) -> None:
        if left.is_set():
            raise CancelledError("The work was cancelled.")

    def watched(item: T) -> R:
        with reporting_to(stop_if_left):
            return work(item)

    def earliest() -> R:
        while not wait([pending[0]], _POLL).done:
            checkpoint()
        return pending.popleft().result()

    try:
        for item in items:
            pending.append(_pool().submit(watched, item))
            if len(pending) > min(ahead, thread_count()):
                yield earliest()
        while pending:
            yield earliest()
    finally:
        left.set()
        for future in pending:
            future.cancel()


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[object]:
    """Return a context in which BLAS uses one thread.

    While the pool's threads multiply matrices, BLAS's own threads only get in their way.
    """
    return _libraries().limit(limits=1, user_api="blas")
