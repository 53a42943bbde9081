"""The whole recording in a strip: amplitude, events, annotations and the page in view."""

import numpy as np
from PySide6.QtCore import QLineF, QRectF, Qt, Signal
from PySide6.QtGui import QMouseEvent, QPainter

from workbench.core.data import Annotation, Array, Events, Spikes
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.canvas import Align, Canvas, Layer, pen, polylines, write
from workbench.gui.views.export import Numbers
from workbench.gui.views.traces.spike_marks import draw_spike_ticks

_LEFT, _RIGHT = 84, 64


class Overview(Canvas):
    time_picked = Signal(float)

    def __init__(self) -> None:
        super().__init__("Overview")
        self.duration, self.page = 1.0, (0.0, 1.0)
        self.amplitude: Array = np.zeros(0)
        self.event_places: dict[int, int] = {}
        self.events: Events | None = None
        self.spikes: Spikes | None = None
        self.annotations: tuple[Annotation, ...] = ()
        self._strip = Layer(self)
        self.setFixedHeight(36)
        self.setToolTip(
            tooltip(
                "The whole recording: amplitude, events, spikes and bad spans. Click to go there."
            )
        )

    def x_of(self, time: Array | float) -> Array:
        return _LEFT + np.asarray(time) / self.duration * (self.width() - _LEFT - _RIGHT)

    def _band(self, begin: float, end: float) -> QRectF:
        left, right = self.x_of(np.clip([begin, end], 0, self.duration))
        return QRectF(left, 2, max(right - left, 2), self.height() - 4)

    def draw(self, painter: QPainter, vector: bool) -> None:
        events = self.events, self.event_places
        state = self.duration, self.amplitude.tobytes(), events, self.annotations, self.spikes
        self._strip.paint(painter, state, self._draw_strip, vector)
        if vector:
            return
        painter.setPen(pen("accent", 1.5))
        painter.setBrush(theme.colour("accent", 0.18))
        painter.drawRect(self._band(*self.page))

    def _draw_strip(self, painter: QPainter) -> None:
        whole = self._band(0, self.duration)
        painter.fillRect(whole, theme.colour("grid"))
        if (self.amplitude > 0).any():
            usual = np.median(self.amplitude[self.amplitude > 0])
            heights = (self.amplitude / (3 * usual)).clip(0, 1).repeat(2) * (whole.height() - 8)
            x = np.linspace(whole.left(), whole.right(), len(self.amplitude) + 1).repeat(2)
            painter.fillPath(
                polylines(x, whole.bottom() - np.r_[0, heights, 0]), theme.colour("faint")
            )
        for mark in self.annotations:
            colour = theme.colour("error" if mark.is_bad else "dipole", 0.55)
            painter.fillRect(self._band(mark.onset, mark.onset + mark.duration), colour)
        if self.events:
            for number, code in enumerate(np.unique(self.events.codes)[:64].tolist()):
                painter.setPen(pen(theme.series(self.event_places.get(code, number))))
                places = np.unique(self.x_of(self.events.onsets[self.events.codes == code]).round())
                painter.drawLines([QLineF(x, 2, x, 8) for x in places.tolist()])
        if self.spikes:
            draw_spike_ticks(painter, self.spikes, self.duration, self.x_of, whole.bottom())
        painter.setPen(pen("muted"))
        write(painter, _LEFT - 6, self.height() / 2, "0 s", Align.AlignRight)
        write(
            painter, whole.right() + 6, self.height() / 2, f"{self.duration:.4g} s", Align.AlignLeft
        )

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if event.buttons() & Qt.MouseButton.LeftButton:
            ends = np.array([0, self.duration])
            self.time_picked.emit(float(np.interp(event.position().x(), self.x_of(ends), ends)))

    def numbers(self) -> Numbers:
        times = np.linspace(0, self.duration, len(self.amplitude), endpoint=False)
        return ["time (s)", "peak-to-peak amplitude (relative)"], np.c_[
            times, self.amplitude
        ].tolist()
