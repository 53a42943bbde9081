"""Whether a view is in motion: being turned, or given new values frame after frame."""

from PySide6.QtCore import QObject, QTimer, Signal

_PAUSE_MS = 250


class Motion(QObject):
    """It `is_on` from the second of two changes in quick succession, until a pause."""

    ended = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.is_on = self._awaits_frame = False
        self._pause = QTimer(self, singleShot=True, interval=_PAUSE_MS)
        self._pause.timeout.connect(self._end)

    def changed(self, more_follows: bool = False) -> None:
        self.is_on |= more_follows or self._pause.isActive()
        self._awaits_frame = True
        self._pause.stop()

    def drawn(self) -> None:
        """The pause counts from here, so that a slow frame does not pass for one."""
        if self._awaits_frame:
            self._awaits_frame = False
            self._pause.start()

    def stop(self) -> None:
        self.is_on = self._awaits_frame = False
        self._pause.stop()

    def _end(self) -> None:
        if self.is_on:
            self.is_on = False
            self.ended.emit()
