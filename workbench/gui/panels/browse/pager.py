"""Loading pages off the GUI thread, one ahead in the direction of paging."""

from dataclasses import replace
from functools import partial

from PySide6.QtCore import QObject, Signal

from workbench.gui.desk.workers import Worker
from workbench.gui.views.traces.page import PageRequest, TracePage, load_page

_KEPT_PAGES = 4


class Pager(QObject):
    loaded = Signal(object)
    failed = Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._worker = Worker(self, "pages")
        self._pages: dict[PageRequest, TracePage] = {}
        self._wanted: PageRequest | None = None
        self._loading: PageRequest | None = None
        self._stride = 0

    @property
    def is_waiting(self) -> bool:
        return self._wanted is not None and self._wanted not in self._pages

    def show(self, request: PageRequest) -> None:
        before, self._wanted = self._wanted, request
        moved = request.start - before.start if before else 0
        self._stride = moved if 0 < abs(moved) <= request.length else request.length
        if request in self._pages:
            self._arrived(self._pages.pop(request))
        else:
            self._load(request)

    def _load(self, request: PageRequest) -> None:
        if request != self._loading:
            self._loading = request
            self._worker.replace(
                partial(load_page, request), self._arrived, partial(self._failed, request)
            )

    def _arrived(self, page: TracePage) -> None:
        request = page.request
        if request == self._loading:
            self._loading = None
        self._pages[request] = page
        while len(self._pages) > _KEPT_PAGES:
            del self._pages[next(key for key in self._pages if key != self._wanted)]
        if request == self._wanted:
            self.loaded.emit(page)
            last = max(request.recording.n_samples - request.length, 0)
            ahead = replace(request, start=min(max(request.start + self._stride, 0), last))
            if ahead not in self._pages:
                self._load(ahead)

    def _failed(self, request: PageRequest, text: str) -> None:
        self._loading = None
        if request == self._wanted:
            self._wanted = None
            self.failed.emit(text)
