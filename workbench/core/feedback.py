"""How running code reports progress, notes and warnings, and learns that it was cancelled."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from workbench.core.errors import WorkbenchNote, WorkbenchWarning
from workbench.core.messages import Note

T = TypeVar("T")


@dataclass
class _Watch:
    listener: Callable[[float], None]
    latest: float = 0.0

    def __call__(self, fraction: float) -> None:
        self.latest = fraction
        self.listener(fraction)


_on_progress: ContextVar[_Watch | None] = ContextVar("progress", default=None)
_warnings: ContextVar[list[str] | None] = ContextVar("warnings", default=None)
_on_doing: ContextVar[Callable[[str], None] | None] = ContextVar("doing", default=None)


def progress(fraction: float) -> None:
    """Report how much is done, from 0 to 1. Raises `CancelledError` if the user cancelled."""
    if watch := _on_progress.get():
        watch(fraction)


def doing(what: str) -> None:
    """Name the part of a long job that begins here, for its progress bar."""
    if listener := _on_doing.get():
        listener(what)


@contextmanager
def naming_parts_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Send what `doing` says to `listener`."""
    token = _on_doing.set(listener)
    try:
        yield
    finally:
        _on_doing.reset(token)


def checkpoint() -> None:
    """Let the user cancel here, in code that does not know how much of the whole is done."""
    if watch := _on_progress.get():
        watch(watch.latest)


def is_watched() -> bool:
    """Return whether anyone listens to progress, and so could cancel."""
    return _on_progress.get() is not None


def tracked(items: Sequence[T]) -> Iterator[T]:
    """Iterate with progress, so that the loop can be cancelled between items."""
    for done, item in enumerate(items):
        progress(done / len(items))
        yield item


def warn(message: str) -> None:
    """Say why the result in the making is in doubt; in a plain call it is a Python warning.

    A `Note` that was collected, and is passed on here, stays a note.
    """
    _tell(message)


def note(message: str) -> None:
    """Say what was done or chosen for the result in the making, where that casts no doubt on it.

    In a plain call it is a Python warning of the class `WorkbenchNote`.
    """
    _tell(Note(message))


def _tell(message: str) -> None:
    collected, is_note = _warnings.get(), isinstance(message, Note)
    if collected is None:
        warnings.warn(message, WorkbenchNote if is_note else WorkbenchWarning, stacklevel=3)
    elif message not in collected:
        collected.append(message)
    elif not is_note:
        collected[collected.index(message)] = message


@contextmanager
def reporting_to(listener: Callable[[float], None] | None) -> Iterator[None]:
    """Send progress to `listener`, which may raise `CancelledError`."""
    token = _on_progress.set(None if listener is None else _Watch(listener))
    try:
        yield
    finally:
        _on_progress.reset(token)


@contextmanager
def stage(begin: float, end: float) -> Iterator[None]:
    """Let the progress inside count as the part from `begin` to `end` of the whole."""
    outer = _on_progress.get()
    with reporting_to(outer and (lambda fraction: outer(begin + fraction * (end - begin)))):
        yield


@contextmanager
def aside() -> Iterator[None]:
    """Let the progress inside not count, while the user can still cancel there."""
    outer = _on_progress.get()
    with reporting_to(outer and (lambda _fraction: outer(outer.latest))):
        yield


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Yield a list that gathers the messages, in place of Python's warnings.

    The notes among them are of the class `Note`, which is a `str`.
    """
    collected: list[str] = []
    token = _warnings.set(collected)
    try:
        yield collected
    finally:
        _warnings.reset(token)
