"""Traces of one kind with a scale of their own, to stand above or beside others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from PySide6.QtCore import QEvent, QPointF, QRectF, Qt
from PySide6.QtGui import QHelpEvent, QMouseEvent, QPainter
from PySide6.QtWidgets import QToolTip

from workbench.core.data.kinds import KINDS
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.canvas import Align, pen, round_step, small_font, write
from workbench.gui.views.traces.image import Envelope
from workbench.gui.views.traces.look import draw_labels
from workbench.gui.views.traces.page import TracePage
from workbench.gui.views.traces.view import TraceView

_TIME_AXIS, _SMALLEST_TEXT, _ON_A_FLAG = 20, 8, 1e-4


def part_of(page: TracePage, numbers: Sequence[int], is_negative_up: bool = False) -> TracePage:
    """Return the page of some of its traces, upside down if negative is to be up."""
    whole, numbers = page.envelope, list(numbers)
    part = Envelope(0, whole.left, whole.right, 0)
    part.low, part.high, means = whole.low[numbers], whole.high[numbers], page.means[numbers]
    if is_negative_up:
        part.low, part.high, means = -part.high, -part.low, -means
    traces = tuple(page.request.traces[number] for number in numbers)
    return TracePage(replace(page.request, traces=traces), part, means)


def swings(page: TracePage, columns: slice) -> tuple[float, float]:
    """Return how far the good traces stray from their means, in display units; 0 if they are flat.

    The first is what the median trace keeps within for 90% of the page, and the second the most
    that any reaches in the `columns`.
    """
    traces, means = page.request.traces, page.means[:, None]
    good = page.request.recording.sensors.good[[trace.row for trace in traces]]
    reach = np.fmax(page.envelope.high - means, means - page.envelope.low)[good].clip(0)
    reach *= KINDS[traces[0].kind].per_si
    drawn = reach[:, reach.any(axis=0)]
    usual = np.median(np.quantile(drawn, 0.9, axis=1)) if drawn.size else 0.0
    return float(usual), float(reach[:, columns].max(initial=0))


class TracePane(TraceView):
    """Its `title` and its scale stand above it. The title shows whether it `is_active`."""

    def __init__(self, title: str) -> None:
        super().__init__(title)
        self.title, self.remark, self.is_active = title, "", False
        self._right, self._top, self._axis = 12, 18, 0
        self.setMinimumSize(200, 44)

    def show_axis(self, is_shown: bool) -> None:
        """Label the time below it. Only the lowest of a column needs that."""
        self._axis, self._image = _TIME_AXIS * is_shown, None

    def _draw_margins(self, painter: QPainter) -> None:
        assert self.page
        font = painter.font()
        if 0.85 * painter.fontMetrics().height() >= self._lane_height:  # Each lane keeps its name.
            font.setPixelSize(max(int(self._lane_height / 1.2), _SMALLEST_TEXT))
        painter.setFont(font)
        draw_labels(painter, self.page, self.look, self.box)
        painter.setPen(pen("border"))
        painter.drawLine(0, 0, self.width(), 0)

    def draw(self, painter: QPainter, vector: bool) -> None:
        super().draw(painter, vector)
        if not self.page:
            return
        painter.setClipping(False)
        box, kind = self.box, self.page.request.traces[0].kind
        per_pixel = self.look.scales[kind] / self._lane_height
        amount, x = round_step(12 * per_pixel), self.width() - 5
        painter.setPen(pen("text", 2))
        painter.drawLine(QPointF(x, 4), QPointF(x, min(4 + amount / per_pixel, box.bottom())))
        text = f"{self.remark}{amount:g} {KINDS[kind].unit}"
        width = painter.fontMetrics().horizontalAdvance(text)
        painter.fillRect(QRectF(x - width - 8, 1, width + 5, 16), theme.colour("base", 0.85))
        painter.setPen(pen("muted"))
        write(painter, x - 5, 9, text, Align.AlignRight)
        painter.setFont(small_font(self, bold=True))
        is_marked = self.is_active and not vector
        painter.setPen(pen("accent" if is_marked else "text"))
        write(painter, 5, 9, "▸ " * is_marked + self.title, Align.AlignLeft)

    def _draw_cursor(self, painter: QPainter) -> None:
        """A line would hide the very peak that is to be judged, so a spike gets brackets."""
        if not (self.spikes and np.abs(self.spikes.onsets - self.time).min() < _ON_A_FLAG):
            self._draw_line(painter, self.time, pen("cursor"))
            return
        painter.setPen(pen("cursor", 2))
        x = self.x_of(self.time)
        for y in (self.box.top() + 1, self.box.bottom() - 1):
            painter.drawLine(QPointF(x - 8, y), QPointF(x + 8, y))

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QHelpEvent) and self.page:
            if (trace := self.trace_at(event.pos().toPointF())) is not None:
                name = self.page.request.traces[trace].label
                QToolTip.showText(event.globalPos(), tooltip(name), self)
            return True
        return super().event(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        """Dragging moves the cursor, and marks no span."""
        if event.buttons() & Qt.MouseButton.LeftButton and self._pressed_at is not None:
            self.time_picked.emit(self.time_at(event.position().x()))
