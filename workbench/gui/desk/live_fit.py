"""The dipole that follows the cursor. It is fitted as the form says, and is not saved."""

from functools import partial
from typing import Any, NamedTuple

from PySide6.QtCore import QObject, QTimer, Signal

from workbench.core.data import Dipoles
from workbench.core.dipoles.setup import Fit, FitSetup
from workbench.core.feedback import collecting_warnings
from workbench.gui.desk.workers import Worker
from workbench.steps.dipoles.fit import fit_setup
from workbench.study.jobs import Job

Request = tuple[dict[str, Any], float]
"""The arguments of `fit_setup`, with results for inputs, and the time in seconds."""
_REST_MS = 100


class _LiveSetup(NamedTuple):
    """The `warnings` of building it stay, since it builds each noise model and fitter but once."""

    arguments: dict[str, Any]
    setup: FitSetup
    warnings: list[str]


class LiveFit(QObject):
    """`dipole` is the newest fit, `warnings` are those that `fit_dipole` would give with it, and
    `trouble` says why there is none.

    One fit is under way at a time, and the newest request is the next: none is cancelled, so the
    dipole keeps moving however fast the cursor does. It is `checked` when the cursor rests.
    """

    changed = Signal()
    checked = Signal()
    switched = Signal(bool)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.is_on, self.trouble = False, ""
        self.dipole: Dipoles | None = None
        self.warnings: list[str] = []
        self.subject: object = None
        self._worker = Worker(self, "live-fit")
        self._fitting: Job | None = None
        self._wanted: Request | None = None
        self._setup: _LiveSetup | None = None
        self._shown: tuple[_LiveSetup, Fit] | None = None
        self._rest = QTimer(self, singleShot=True, interval=_REST_MS)
        self._rest.timeout.connect(self._check)

    @property
    def is_imminent(self) -> bool:
        """Whether a fit that needs no new set-up is under way: it is here in milliseconds."""
        is_set_up = self._wanted and self._setup and self._setup.arguments == self._wanted[0]
        return bool(is_set_up and self.dipole and self._is_fitting)

    @property
    def _is_fitting(self) -> bool:
        return self._fitting in self._worker.jobs

    def switch(self, on: bool) -> None:
        if on != self.is_on:
            self.is_on = on
            self.refuse("")
            self.switched.emit(on)

    def forget(self) -> None:
        """Switch off, and let go of the data."""
        self.switch(False)
        self.subject = self._setup = self._shown = self._fitting = None

    def refuse(self, trouble: str) -> None:
        self._worker.forget()
        self._wanted = None
        self._show(None, trouble)

    def request(self, arguments: dict[str, Any], time: float) -> None:
        if (arguments, time) != self._wanted:
            self._wanted = arguments, time
            self._rest.stop()
            if not self._is_fitting:
                self._start(self._wanted)

    def _start(self, request: Request) -> None:
        then = partial(self._arrived, request)
        self._fitting = self._worker.submit(
            "", partial(self._fit, *request), then, partial(then, None)
        )

    def _fit(self, arguments: dict[str, Any], time: float) -> tuple[_LiveSetup, Fit]:
        with collecting_warnings() as warnings:
            if not self._setup or self._setup.arguments != arguments:
                self._setup = _LiveSetup(arguments, fit_setup(**arguments), [])
            try:
                return self._setup, self._setup.setup.fit(time)
            finally:
                known = self._setup.warnings
                known += [each for each in warnings if each not in known]

    def _arrived(
        self, request: Request, found: tuple[_LiveSetup, Fit] | None, trouble: str = ""
    ) -> None:
        if self._wanted and self._wanted != request:
            self._start(self._wanted)
        elif found:
            self._rest.start()
        if self._wanted and self._wanted[0] == request[0]:
            self.subject = request[0]["data"]
            self._show(found, trouble)

    def _show(self, found: tuple[_LiveSetup, Fit] | None, trouble: str) -> None:
        self._shown, self.trouble, self.warnings = found, trouble, []
        self.dipole = found[1].dipoles if found else None
        self.changed.emit()

    def _check(self) -> None:
        if not (shown := self._shown):
            return

        def tell(warnings: list[str]) -> None:
            if shown is self._shown:
                self.warnings = warnings
                self.checked.emit()

        self._worker.submit("", partial(_warnings_of, *shown), tell, lambda error: tell([error]))


def _warnings_of(made: _LiveSetup, fit: Fit) -> list[str]:
    with collecting_warnings() as warnings:
        warnings += made.warnings
        made.setup.check(fit)
    return warnings
