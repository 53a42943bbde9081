"""A colour bar under a histogram, with a handle for each end of the scale."""

from dataclasses import replace

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter

from workbench.core.data import Array
from workbench.core.data.power_change import PERCENT, change_ticks, doublings_away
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
            values, (low, high) = self._values, self.scale.ends
            sizes = doublings_away(values, PERCENT) if self.scale.is_change else np.abs(values)
            self._top = float(max(_HEADROOM * high, low, sizes.max(initial=0))) or 1.0
        self.update()

    @property
    def _ends(self) -> Array:
        """The axis is in the scale's places, not in values."""
        return np.array([-self._top if self.scale.signed else min(self.scale.low, 0), self._top])

    @property
    def _caption(self) -> str:
        """A long title must not squeeze the bar. Its end, with the unit, is kept."""
        most = self.width() * 2 // 5
        return self.fontMetrics().elidedText(self.unit, Qt.TextElideMode.ElideMiddle, most)

    @property
    def _bar(self) -> QRectF:
        after = self.fontMetrics().horizontalAdvance(self._caption) + 6 if self.unit else 0
        return QRectF(12, 33, self.width() - 24 - after, 8)

    def x_of(self, value: float) -> float:
        return self._x_at(float(self.scale.places(value)))

    def _x_at(self, place: float) -> float:
        return float(np.interp(place, self._ends, [self._bar.left(), self._bar.right()]))

    def _histogram(self) -> tuple[Array, Array]:
        return np.histogram(self.scale.places(self._values), _BINS, tuple(self._ends))

    def draw(self, painter: QPainter, vector: bool) -> None:
        bar, scale = self._bar, self.scale
        counts, edges = self._histogram()
        heights = 19 * np.log1p(counts) / np.log1p(max(counts.max(), 1))
        middles, width = (edges[1:] + edges[:-1]) / 2, bar.width() / _BINS
        shown = scale.rgba(scale.values_at(middles))[:, 3] > 0
        colours = theme.colour("muted", 0.35), theme.colour("muted", 0.9)
        for place in np.flatnonzero(counts).tolist():
            height = max(heights[place], 1.5)
            column = QRectF(bar.left() + place * width, bar.top() - 1 - height, width, height)
            painter.fillRect(column, colours[int(shown[place])])
        draw_colours(painter, bar, scale, self._ends)
        painter.setPen(pen("muted"))
        (first, last), most = scale.values_at(self._ends).tolist(), bar.width() / 55
        if scale.is_change:
            marks = scale.places(change_ticks(first, last, PERCENT, most))
        else:
            marks = ticks(first, last, most)
        for place in marks.tolist():
            x, text = self._x_at(place), scale.label(place)
            painter.drawLine(QPointF(x, bar.bottom()), QPointF(x, bar.bottom() + 2))
            half = painter.fontMetrics().horizontalAdvance(text) / 2
            write(painter, min(max(x, half), self.width() - half), bar.bottom() + 8, text)
        write(painter, self.width() - 4, bar.center().y() - 1, self._caption, Align.AlignRight)
        self._draw_handles(painter)

    def _draw_handles(self, painter: QPainter) -> None:
        bar, scale = self._bar, self.scale
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setBrush(QColor("white"))
        for sign in (-1, 1) if scale.signed else (1,):
            for place in scale.ends:
                x = self._x_at(sign * place)
                painter.setPen(pen("accent", 1.4))
                painter.drawLine(QPointF(x, 14), QPointF(x, bar.top()))
                painter.drawRoundedRect(QRectF(x - 3, bar.top() - 4, 6, 13), 2, 2)
        # The numbers stand over their handles, and give way to each other and to the edges.
        texts = [("±" if scale.signed else "") + spelt(each) for each in (scale.low, scale.high)]
        if scale.is_change:
            texts = [f"{scale.label(-each)}/{scale.label(each)}" for each in scale.ends]
        first, second = (painter.fontMetrics().horizontalAdvance(text) for text in texts)
        right = max(self.x_of(scale.high) - second / 2, first + 10)
        right = min(right, self.width() - second - 2)
        left = max(min(self.x_of(scale.low) - first / 2, right - first - 8), 2)
        painter.setPen(pen("text"))
        for x, text in zip((left, right), texts, strict=True):
            write(painter, x, 7, text, Align.AlignLeft)

    def _place_at(self, x: float) -> float:
        place = float(np.interp(x, [self._bar.left(), self._bar.right()], self._ends))
        return abs(place) if self.scale.signed else place

    def _move_handle(self, place: float) -> None:
        scale, gap, (low, high) = self.scale, _LEAST_GAP * self._top, self.scale.ends
        if self._handle == "low":
            place = max(min(place, high - gap), min(low, 0.0))
            moved = replace(scale, low=float(scale.values_at(place)))
        else:
            moved = replace(scale, high=float(scale.values_at(max(place, low + gap))))
        if moved != scale:
            self.scale = moved
            self.update()
            self.changed.emit(moved)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton and not self.message:
            place = self._place_at(event.position().x())
            self._handle = "low" if place < sum(self.scale.ends) / 2 else "high"
            self._dragging = True
            self._move_handle(place)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._dragging:
            self._move_handle(self._place_at(event.position().x()))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self._dragging:
            self._dragging = False
            self._fit_axis()

    def numbers(self) -> Numbers:
        counts, edges = self._histogram()
        edges = self.scale.values_at(edges)
        unit = f" ({self.unit})" if self.unit else ""
        rows = zip(edges[:-1].tolist(), edges[1:].tolist(), counts.tolist(), strict=True)
        return [f"from{unit}", f"to{unit}", "sources"], list(rows)
