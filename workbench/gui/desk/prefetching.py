"""Loading what a view needs now, and then what it will probably need next."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

from PySide6.QtCore import QObject, Signal

from workbench.core.running.memory import RecentlyUsed
from workbench.gui.desk.workers import Worker


class Prefetcher(QObject):
    """Keeps `load(request)` for the last `capacity` requests; for one that failed, the message.

    A view asks by its request alone, so it can never be given what was loaded for another. No load
    is cancelled, since one may be preparing what all later ones need.
    """

    arrived = Signal(object)

    def __init__(
        self, parent: QObject, name: str, load: Callable[[Any], object], capacity: int
    ) -> None:
        super().__init__(parent)
        self._worker, self._load = Worker(self, name), load
        self._kept: RecentlyUsed[Hashable, Any] = RecentlyUsed(capacity)
        self._wanted: Sequence[Hashable] = ()

    def get(self, request: Hashable) -> Any:
        """Return what was loaded, the message of its failure, or None while it is not here."""
        return self._kept.get(request)

    def want(self, requests: Sequence[Hashable]) -> None:
        """Load those of the `requests` that are missing, in this order, and no others."""
        self._wanted = requests[: self._kept.capacity]
        for request in reversed(self._wanted):  # So that none of them makes room for another.
            self._kept.get(request)
        self._load_next()

    def clear(self) -> None:
        """Drop all that was loaded or asked for."""
        self._worker.forget()
        self._kept, self._wanted = RecentlyUsed(self._kept.capacity), ()

    def _load_next(self) -> None:
        missing = next((each for each in self._wanted if each not in self._kept), None)
        if missing is not None and not self._worker.jobs:
            keep = partial(self._keep, missing)
            self._worker.submit("", partial(self._load, missing), keep, keep)

    def _keep(self, request: Hashable, loaded: object) -> None:
        self._kept.keep(request, loaded)
        self.arrived.emit(request)
        self._load_next()
