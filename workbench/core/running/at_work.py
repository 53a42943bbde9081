"""The threads that run jobs and steps, which may be inside a library when the program ends."""

import threading
from weakref import WeakSet

_enlisted: WeakSet[threading.Thread] = WeakSet()


def enlist(thread: threading.Thread | None = None) -> None:
    """Count `thread`, or else this one, among the `threads_at_work` for as long as it lives."""
    _enlisted.add(thread or threading.current_thread())


def threads_at_work() -> list[threading.Thread]:
    """Return the enlisted threads that are alive. The pool's work only for these."""
    return [each for each in threading.enumerate() if each in _enlisted]
