"""Work that the caller can leave while it is inside a library or numba's compiler."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import copy_context
from typing import TypeVar

from workbench.core.errors import CancelledError
from workbench.core.feedback import is_watched, progress, reporting_to

R = TypeVar("R")

THREAD_NAME = "workbench-step"
_POLL, _GRACE = 0.1, 0.2


def interruptible(work: Callable[[], R]) -> R:
    """Return `work()`, which runs on a thread of its own while this one watches for Cancel.

    Work that was left goes on to its next report of progress, and its result is dropped. So it
    must change nothing but caches.
    """
    if not is_watched():
        return work()
    caller, turn, left = copy_context(), threading.Lock(), threading.Event()
    outcome: Future[R] = Future()
    latest = 0.0

    def report(fraction: float | None = None) -> None:
        nonlocal latest
        with turn:
            if left.is_set():
                raise CancelledError("The work was cancelled.")
            latest = latest if fraction is None else fraction
            caller.run(progress, latest)

    def run() -> None:
        try:
            with reporting_to(report):
                outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    # Not a daemon: a process that ends under a running BLAS or LLVM can crash.
    thread = threading.Thread(target=copy_context().run, args=(run,), name=THREAD_NAME)
    thread.start()
    try:
        while not wait([outcome], _POLL).done:
            report()
    finally:
        left.set()
        thread.join(_GRACE)
    try:
        return outcome.result()
    finally:
        outcome = Future()  # An error's traceback would hold itself, and the step's arrays.
