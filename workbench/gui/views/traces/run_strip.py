"""A visit's runs end to end in a strip, with their spikes and the page in view."""

from functools import partial

import numpy as np
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QMouseEvent, QPainter

from workbench.core.data import Array, Spikes
from workbench.core.data.spikes import VERDICTS, Moment
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.canvas import Align, Canvas, Layer, pen, write
from workbench.gui.views.export import Numbers
from workbench.gui.views.traces.spike_marks import draw_spike_ticks

_GAP = 4


class RunStrip(Canvas):
    """The runs last `durations` (s). `page` is the run in view, and the begin and end (s) in it."""

    picked = Signal(object)

    def __init__(self) -> None:
        super().__init__("Runs")
        self.spikes: Spikes | None = None
        self.durations, self.page = [1.0], (0, 0.0, 0.0)
        self._strip = Layer(self)
        self.setFixedHeight(32)
        self.setToolTip(tooltip("All runs. Tall ticks are accepted spikes. Click to go there."))

    def x_of(self, run: int, time: Array | float) -> Array:
        """Return the pixel column of a `time` (s) in a `run`."""
        per_second = (self.width() - _GAP * (len(self.durations) + 1)) / sum(self.durations)
        return _GAP * (run + 1) + (sum(self.durations[:run]) + np.asarray(time)) * per_second

    def _band(self, run: int, begin: float, end: float) -> QRectF:
        left, right = self.x_of(run, np.array([begin, end]))
        return QRectF(left, 2, max(right - left, 2), self.height() - 4)

    def draw(self, painter: QPainter, vector: bool) -> None:
        self._strip.paint(painter, (self.spikes, self.durations), self._draw_runs, vector)
        if vector:
            return
        painter.setPen(pen("accent", 1.5))
        painter.setBrush(theme.colour("accent", 0.18))
        painter.drawRect(self._band(*self.page))

    def _draw_runs(self, painter: QPainter) -> None:
        for run, duration in enumerate(self.durations):
            whole = self._band(run, 0, duration)
            painter.fillRect(whole, theme.colour("grid"))
            painter.setPen(pen("muted"))
            write(painter, whole.left() + 4, 9, f"Run {run + 1}", Align.AlignLeft)
            if self.spikes:
                own, x_of = self.spikes.of_run(run), partial(self.x_of, run)
                draw_spike_ticks(painter, own, duration, x_of, whole.bottom())

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if event.buttons() & Qt.MouseButton.LeftButton:
            x, runs = event.position().x(), range(len(self.durations))
            run = max((each for each in runs if self.x_of(each, 0) <= x), default=0)
            ends = np.array([0, self.durations[run]])
            self.picked.emit(Moment(run, float(np.interp(x, self.x_of(run, ends), ends))))

    def numbers(self) -> Numbers:
        spikes = self.spikes
        rows = zip(spikes.run, spikes.onsets, spikes.verdicts, strict=True) if spikes else ()
        return ["run", "time (s)", "verdict"], [[r + 1, t, VERDICTS[v]] for r, t, v in rows]
