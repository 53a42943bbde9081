"""A colour bar under a histogram, with a handle for each end of the scale."""

from dataclasses import replace

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter

from workbench.core.data import Array
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.canvas import Align, Canvas, pen, ticks, write
from workbench.gui.views.cortex.colour_scale import ColourScale, draw_colours, spelt
from workbench.gui.views.export import Numbers

_BINS = 80
_HEADROOM = 1.25
_LEAST_GAP = 0.01


class ThresholdBar(Canvas):
    """`changed` gives the new scale while a handle moves."""

    changed = Signal(object)

    def __init__(self) -> None:
        super().__init__("Histogram")
        self.scale, self.unit = ColourScale(0.0, 1.0), ""
        self._values = np.zeros(0)
        self._top = _HEADROOM
        self._handle, self._dragging = "low", False
        self.setFixedHeight(56)
        self.setMinimumWidth(160)
        self.setCursor(Qt.CursorShape.SizeHorCursor)
        self.setToolTip(
            "How many sources have each value, on a logarithmic scale. Drag the handles to set "
            "the threshold and the brightest colour."
        )

    def set_scale(self, scale: ColourScale, unit: str) -> None:
        self.scale, self.unit = scale, unit
        self._fit_axis()

    def set_values(self, values: Array) -> None:
        self._values = values[np.isfinite(values)]
        self._fit_axis()

    def _fit_axis(self) -> None:
        """The axis holds still under the mouse, and during playback unless values outgrow it."""
        if not self._dragging:
            peak = np.abs(self._values).max(initial=0)
            self._top = float(max(_HEADROOM * self.scale.high, self.scale.low, peak)) or 1.0
        self.update()

    @property
    def _ends(self) -> Array:
        return np.array([-self._top if self.scale.signed else min(self.scale.low, 0), self._top])

    @property
    def _bar(self) -> QRectF:
        after = self.fontMetrics().horizontalAdvance(self.unit) + 6 if self.unit else 0
        return QRectF(12, 33, self.width() - 24 - after, 8)

    def x_of(self, value: float) -> float:
        return float(np.interp(value, self._ends, [self._bar.left(), self._bar.right()]))

    def _histogram(self) -> tuple[Array, Array]:
        return np.histogram(self._values, _BINS, tuple(self._ends))

    def draw(self, painter: QPainter, vector: bool) -> None:
        bar, scale = self._bar, self.scale
        counts, edges = self._histogram()
        heights = 19 * np.log1p(counts) / np.log1p(max(counts.max(), 1))
        middles, width = (edges[1:] + edges[:-1]) / 2, bar.width() / _BINS
        shown = scale.rgba(middles)[:, 3] > 0
        colours = theme.colour("muted", 0.35), theme.colour("muted", 0.9)
        for place in np.flatnonzero(counts).tolist():
            height = max(heights[place], 1.5)
            column = QRectF(bar.left() + place * width, bar.top() - 1 - height, width, height)
            painter.fillRect(column, colours[int(shown[place])])
        draw_colours(painter, bar, scale, self._ends)
        painter.setPen(pen("muted"))
        for tick in ticks(self._ends[0], self._ends[1], bar.width() / 55):
            x = self.x_of(tick)
            painter.drawLine(QPointF(x, bar.bottom()), QPointF(x, bar.bottom() + 2))
            half = painter.fontMetrics().horizontalAdvance(spelt(tick)) / 2
            write(painter, min(max(x, half), self.width() - half), bar.bottom() + 8, spelt(tick))
        write(painter, self.width() - 4, bar.center().y() - 1, self.unit, Align.AlignRight)
        self._draw_handles(painter)

    def _draw_handles(self, painter: QPainter) -> None:
        bar, scale = self._bar, self.scale
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setBrush(QColor("white"))
        for sign in (-1, 1) if scale.signed else (1,):
            for value in (scale.low, scale.high):
                x = self.x_of(sign * value)
                painter.setPen(pen("accent", 1.4))
                painter.drawLine(QPointF(x, 14), QPointF(x, bar.top()))
                painter.drawRoundedRect(QRectF(x - 3, bar.top() - 4, 6, 13), 2, 2)
        # The numbers stand over their handles, and give way to each other and to the edges.
        texts = [("±" if scale.signed else "") + spelt(each) for each in (scale.low, scale.high)]
        first, second = (painter.fontMetrics().horizontalAdvance(text) for text in texts)
        right = max(self.x_of(scale.high) - second / 2, first + 10)
        right = min(right, self.width() - second - 2)
        left = max(min(self.x_of(scale.low) - first / 2, right - first - 8), 2)
        painter.setPen(pen("text"))
        for x, text in zip((left, right), texts, strict=True):
            write(painter, x, 7, text, Align.AlignLeft)

    def _value_at(self, x: float) -> float:
        value = float(np.interp(x, [self._bar.left(), self._bar.right()], self._ends))
        return abs(value) if self.scale.signed else value

    def _move_handle(self, value: float) -> None:
        scale, gap = self.scale, _LEAST_GAP * self._top
        if self._handle == "low":
            moved = replace(scale, low=max(min(value, scale.high - gap), min(scale.low, 0.0)))
        else:
            moved = replace(scale, high=max(value, scale.low + gap))
        if moved != scale:
            self.scale = moved
            self.update()
            self.changed.emit(moved)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton and not self.message:
            value = self._value_at(event.position().x())
            self._handle = "low" if value < (self.scale.low + self.scale.high) / 2 else "high"
            self._dragging = True
            self._move_handle(value)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._dragging:
            self._move_handle(self._value_at(event.position().x()))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self._dragging:
            self._dragging = False
            self._fit_axis()

    def numbers(self) -> Numbers:
        counts, edges = self._histogram()
        unit = f" ({self.unit})" if self.unit else ""
        rows = zip(edges[:-1].tolist(), edges[1:].tolist(), counts.tolist(), strict=True)
        return [f"from{unit}", f"to{unit}", "sources"], list(rows)
