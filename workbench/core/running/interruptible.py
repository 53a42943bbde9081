"""Work that the caller can leave while it is inside a library or numba's compiler."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import copy_context
from typing import TypeVar

from workbench.core.errors import CancelledError
from workbench.core.feedback import checkpoint, is_watched, progress, reporting_to
from workbench.core.running.at_work import enlist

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

    def tell(news: Callable[[], None]) -> None:
        with turn:
            if left.is_set():
                raise CancelledError("The work was cancelled.")
            caller.run(news)

    def run() -> None:
        try:
            with reporting_to(lambda fraction: tell(lambda: progress(fraction))):
                outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    # Not a daemon: a process that ends under a running BLAS or LLVM can crash.
    thread = threading.Thread(target=copy_context().run, args=(run,), name=THREAD_NAME)
    enlist(thread)
    thread.start()
    try:
        while not wait([outcome], _POLL).done:
            tell(checkpoint)
    finally:
        left.set()
        thread.join(_GRACE)
    try:
        return outcome.result()
    finally:
        outcome = Future()  # An error's traceback would hold itself, and the step's arrays.
