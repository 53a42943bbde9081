"""The dipole that follows the cursor. It is fitted as the form says, and is not saved."""

from functools import partial
from typing import Any

from PySide6.QtCore import QObject, Signal

from workbench.core.data import Dipoles
from workbench.core.dipoles.setup import FitSetup
from workbench.gui.desk.workers import Worker
from workbench.steps.dipoles.fit import fit_setup

Request = tuple[dict[str, Any], float]
"""The arguments of `FitSetup`, with results for inputs, and the time in seconds."""


class LiveFit(QObject):
    """`dipole` is the newest fit, and `trouble` says why there is none.

    One fit is under way at a time, and the newest request is the next: none is cancelled, so the
    dipole keeps moving however fast the cursor does.
    """

    changed = Signal()
    switched = Signal(bool)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.is_on, self.trouble = False, ""
        self.dipole: Dipoles | None = None
        self.subject: object = None
        self._worker = Worker(self, "live-fit")
        self._wanted: Request | None = None
        self._setup: tuple[dict[str, Any], FitSetup] | None = None

    @property
    def is_imminent(self) -> bool:
        """Whether a fit that needs no new set-up is under way: it is here in milliseconds."""
        is_set_up = self._wanted and self._setup and self._setup[0] == self._wanted[0]
        return bool(is_set_up and self.dipole and self._worker.jobs)

    def switch(self, on: bool) -> None:
        if on != self.is_on:
            self.is_on = on
            self.refuse("")
            self.switched.emit(on)

    def refuse(self, trouble: str) -> None:
        self._worker.forget()
        self._wanted, self.dipole, self.trouble = None, None, trouble
        self.changed.emit()

    def request(self, arguments: dict[str, Any], time: float) -> None:
        if (arguments, time) != self._wanted:
            self._wanted = arguments, time
            if not self._worker.jobs:
                self._start(self._wanted)

    def _start(self, request: Request) -> None:
        then = partial(self._arrived, request)
        self._worker.submit("", partial(self._fit, *request), then, partial(then, None))

    def _fit(self, arguments: dict[str, Any], time: float) -> Dipoles:
        if not self._setup or self._setup[0] != arguments:
            self._setup = arguments, fit_setup(**arguments)
        return self._setup[1].at(time)

    def _arrived(self, request: Request, dipole: Dipoles | None, trouble: str = "") -> None:
        if self._wanted and self._wanted != request:
            self._start(self._wanted)
        if self._wanted and self._wanted[0] == request[0]:
            self.dipole, self.trouble, self.subject = dipole, trouble, request[0]["data"]
            self.changed.emit()
