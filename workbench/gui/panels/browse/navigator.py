"""Moving through the recording in time: by pages, by events, by samples and to a typed time."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QObject, QSignalBlocker, Signal
from PySide6.QtWidgets import QDoubleSpinBox, QWidget

from workbench.core.data import Recording
from workbench.gui.desk.cursor import Cursor
from workbench.gui.panels.browse.pager import Pager
from workbench.gui.panels.browse.scroller import Scroller
from workbench.gui.toolkit.widgets import action, tooltip


class Navigator(QObject):
    """`samples` are those of the page. `landmarks` gives the times (s) that N and P go to.

    `leaving` comes before the user is taken to another page, and `moved` once `samples` are set.
    """

    leaving = Signal()
    moved = Signal()

    def __init__(
        self, owner: QWidget, cursor: Cursor, pager: Pager, landmarks: Callable[[], list[float]]
    ) -> None:
        super().__init__(owner)
        self._cursor, self._landmarks = cursor, landmarks
        self._recording: Recording
        self._length, self.samples = 0.0, range(0)
        self.time_box = QDoubleSpinBox(decimals=3, suffix=" s")
        self.time_box.setKeyboardTracking(False)
        self.time_box.setToolTip(tooltip("The cursor's time. Type another to go there (G)."))
        self.time_box.valueChanged.connect(self.go_to)
        self.play = Scroller(
            owner, pager, self.turn, lambda: self.samples.stop >= self._recording.n_samples
        ).play
        make = partial(action, owner)
        self.actions = [
            make("Previous event", partial(self._to_event, -1), "P", "skip-previous-outline"),
            make("Previous page", partial(self.turn, -1), "Left", "chevron-left"),
            self.play,
            make("Next page", partial(self.turn, 1), "Right", "chevron-right"),
            make("Next event", partial(self._to_event, 1), "N", "skip-next-outline"),
        ]
        make("Go to a time", self._ask_time, "G")
        for sign, side, sample in [(-1, "Left", ","), (1, "Right", ".")]:
            make("A quarter page", partial(self.turn, sign / 4), f"Shift+{side}")
            make("One sample", partial(self._step_cursor, sign), sample)

    def show(self, recording: Recording, start: float, length: float) -> None:
        """A page of `length` seconds, as near to `start` as the recording allows."""
        self._recording, self._length = recording, length
        with QSignalBlocker(self.time_box):
            self.time_box.setMaximum(recording.duration)
        self._show_from(start)

    def _show_from(self, start: float) -> None:
        sfreq, total = self._recording.sfreq, self._recording.n_samples
        length = min(max(round(self._length * sfreq), 2), total)
        first = min(max(round(start * sfreq), 0), total - length)
        self.samples = range(first, first + length)
        self.moved.emit()

    def follow_cursor(self) -> None:
        with QSignalBlocker(self.time_box):
            self.time_box.setValue(self._cursor.moment)

    def turn(self, pages: float) -> None:
        """The cursor comes along, keeping its place on the screen."""
        self.leaving.emit()
        before, sfreq = self.samples, self._recording.sfreq
        offset = min(max(self._cursor.moment * sfreq - before.start, 0), len(before) - 1)
        self._show_from((before.start + pages * len(before)) / sfreq)
        self._cursor.set_moment((self.samples.start + offset) / sfreq)

    def go_to(self, moment: float) -> None:
        if round(moment * self._recording.sfreq) not in self.samples:
            self.leaving.emit()
            self._show_from(moment - self._length / 2)
        self._cursor.set_moment(moment)

    def _step_cursor(self, samples: int) -> None:
        recording = self._recording
        sample = round(self._cursor.moment * recording.sfreq) + samples
        self.go_to(min(max(sample, 0), recording.n_samples - 1) / recording.sfreq)

    def _to_event(self, direction: int) -> None:
        moment, least = self._cursor.moment, 0.5 / self._recording.sfreq
        if ahead := [each for each in self._landmarks() if direction * (each - moment) > least]:
            self.go_to(min(ahead) if direction > 0 else max(ahead))

    def _ask_time(self) -> None:
        self.time_box.setFocus()
        self.time_box.selectAll()
