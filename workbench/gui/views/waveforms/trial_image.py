"""One channel's trials as an image: a row for each trial, time across."""

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QImage, QMouseEvent, QPainter

from workbench.core.data import Array
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.canvas import Align, Canvas, pen, round_step, ticks, write
from workbench.gui.views.colours import diverging, picture
from workbench.gui.views.export import Numbers
from workbench.gui.views.export.paper import Colouring, chosen_limits

_LEFT, _STRIP, _RIGHT, _TOP, _AXIS = 44, 14, 58, 22, 22
_MOST_ROWS = 1000


class TrialImage(Canvas):
    """An image of trials as rows of colour, with a colour bar. Fill it with `show_trials`."""

    trial_picked = Signal(int)
    trial_toggled = Signal(int)
    time_picked = Signal(float)

    def __init__(self) -> None:
        super().__init__("Trials")
        self.title, self.times, self.values = "", np.arange(2.0), np.zeros((1, 2))
        self.rejected: Array = np.zeros(0, int)
        self.trial, self.time = 0, 0.0
        self._image, self._limit, self._rows = QImage(), 1.0, self.values
        self.exporter.colouring = lambda: Colouring(
            None, self._limit, "", True, ("", "Colours up to")
        )
        self.setMinimumSize(240, 140)
        self.setToolTip(
            tooltip("Click a row to see that trial, and the strip on its left to reject it.")
        )

    def show_trials(self, title: str, times: Array, values: Array) -> None:
        """Show `values` (trials, samples), in display units, at `times` (s).

        NaN is a missing value.
        """
        self.title, self.times, self.values = title, times, values
        starts = np.linspace(0, len(values), min(len(values), _MOST_ROWS), endpoint=False).astype(
            int
        )
        rows = (
            np.add.reduceat(np.nan_to_num(values), starts)
            / np.diff(starts, append=len(values))[:, None]
        )
        self._limit = round_step(float(np.percentile(np.abs(rows), 97)))
        self._rows, self._image = rows, picture(diverging(rows / self._limit))
        self.say("")

    @property
    def box(self) -> QRectF:
        """The rectangle of the image, in pixels."""
        left = _LEFT + _STRIP
        return QRectF(left, _TOP, self.width() - left - _RIGHT, self.height() - _TOP - _AXIS)

    def row_box(self, trial: float) -> QRectF:
        """Return the trial's rectangle in the strip beside the image."""
        height = self.box.height() / len(self.values)
        return QRectF(_LEFT, _TOP + trial * height, _STRIP - 2, max(height, 1.5))

    def _x_of(self, time: float) -> float:
        return float(np.interp(time, self.times[[0, -1]], [self.box.left(), self.box.right()]))

    def draw(self, painter: QPainter, vector: bool) -> None:
        """Paint the image. `vector` says that it goes to a figure."""
        box, limit = self.box, (chosen_limits() or (0, self._limit))[1]
        painter.drawImage(box, picture(diverging(self._rows / limit)) if vector else self._image)
        painter.fillRect(QRectF(_LEFT, _TOP, _STRIP - 2, box.height()), theme.colour("raised"))
        for trial in self.rejected.tolist():
            painter.fillRect(self.row_box(trial), theme.colour("error"))
        painter.setPen(pen("cursor", 1.5))
        painter.drawRect(self.row_box(self.trial).adjusted(0, 0, box.width() + 2, 0))
        painter.drawLine(
            QPointF(self._x_of(self.time), box.top()), QPointF(self._x_of(self.time), box.bottom())
        )
        bar = QRectF(box.right() + 6, box.top(), 8, box.height())
        painter.drawImage(bar, picture(diverging(np.linspace(1, -1, 128)[:, None])))
        painter.setPen(pen("muted"))
        for y, value in [
            (bar.top() + 5, limit),
            (bar.center().y(), 0),
            (bar.bottom() - 5, -limit),
        ]:
            write(painter, bar.right() + 3, y, f"{value:g}", Align.AlignLeft)
        for tick in ticks(self.times[0] * 1e3, self.times[-1] * 1e3, box.width() / 60):
            write(painter, self._x_of(tick / 1e3), box.bottom() + 12, f"{tick:g}")
        for tick in ticks(1, len(self.values), min(box.height() / 30, len(self.values) - 1)):
            write(
                painter,
                _LEFT - 4,
                self.row_box(tick - 1).center().y(),
                f"{tick:g}",
                Align.AlignRight,
            )
        write(painter, 4, box.bottom() + 12, "ms", Align.AlignLeft)
        write(painter, 4, 11, "Trial", Align.AlignLeft)
        painter.setPen(pen("text"))
        write(painter, box.left(), 11, self.title, Align.AlignLeft)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        point, box = event.position(), self.box
        if (
            event.button() != Qt.MouseButton.LeftButton
            or self.message
            or not box.top() <= point.y() < box.bottom()
        ):
            return
        trial = int((point.y() - box.top()) / box.height() * len(self.values))
        if _LEFT <= point.x() < box.left():
            self.trial_toggled.emit(trial)
        else:
            self.trial_picked.emit(trial)
        if box.contains(point):
            self.time_picked.emit(
                float(np.interp(point.x(), [box.left(), box.right()], self.times[[0, -1]]))
            )

    def numbers(self) -> Numbers:
        """Return the titles, and a row for each time, for CSV."""
        titles = [f"trial {number + 1}: {self.title}" for number in range(len(self.values))]
        return ["time (ms)", *titles], np.vstack([self.times * 1e3, self.values]).T.tolist()
