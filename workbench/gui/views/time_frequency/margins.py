"""A time-frequency image with the cuts through its cursor along two of its sides."""

from functools import partial

import numpy as np
from PySide6.QtCore import QLineF, QMarginsF, QRectF
from PySide6.QtGui import QPainter

from workbench.core.data import Array
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.canvas import Align, pen, polylines, write
from workbench.gui.views.cortex.colour_scale import spelt
from workbench.gui.views.export.paper import paper_in_hand
from workbench.gui.views.time_frequency.image import TimeFrequencyImage

_DEPTH, _GAP = 54, 6


class ImageWithMargins(TimeFrequencyImage):
    """Above, the time course at the cursor's frequency; on the right, the spectrum at its time.

    A figure has no cursor, and so no cuts.
    """

    margins = TimeFrequencyImage.margins + QMarginsF(8, _DEPTH + _GAP, _DEPTH + _GAP, 16)
    reading_below = True

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(300, 200)

    @property
    def frame(self) -> QRectF:
        margins = TimeFrequencyImage.margins if paper_in_hand() else self.margins
        return QRectF(self.rect()).marginsRemoved(margins)

    @property
    def time_course(self) -> Array:
        return self.values[self.cell[0]]

    @property
    def spectrum(self) -> Array:
        return self.values[:, self.cell[1]]

    def _span(self, cut: Array, clear: Array) -> list[float]:
        """From the value that means no change to the cut's extremes outside the edge zone."""
        values = np.r_[cut[clear & np.isfinite(cut)], self.scale.neutral]
        values = values.clip(self.scale.low) if self.scale.change else values
        return [values.min(), values.max()] if np.ptp(values) else [self.scale.low, self.scale.high]

    def _placed(self, span: list[float], pixels: list[float], values: Array | float) -> Array:
        """A cut's axis is as fair to a fall of power as the colours are."""
        return np.interp(self.scale.places(values), self.scale.places(span), pixels)

    def draw(self, painter: QPainter, vector: bool) -> None:
        super().draw(painter, vector)
        if vector:
            return
        frame, (row, column) = self.frame, self.cell
        above = QRectF(frame.left(), frame.top() - _GAP - _DEPTH, frame.width(), _DEPTH)
        beside = QRectF(frame.right() + _GAP, frame.top(), _DEPTH, frame.height())
        tall = self._span(self.time_course, self.clear[row])
        wide = self._span(self.spectrum, self.clear[:, column])
        y_of = partial(self._placed, tall, [above.bottom() - 2, above.top() + 2])
        x_of = partial(self._placed, wide, [beside.left() + 2, beside.right() - 2])
        for part in (above, beside):
            painter.fillRect(part, theme.colour("grid", 0.6))
        at, neutral = self.point_of(self.time, self.frequency), self.scale.neutral
        x, y = float(x_of(neutral)), float(y_of(neutral))
        painter.setPen(pen("faint"))
        painter.drawLine(QLineF(above.left(), y, above.right(), y))
        painter.drawLine(QLineF(x, beside.top(), x, beside.bottom()))
        painter.setPen(pen("cursor"))
        painter.drawLine(QLineF(at.x(), above.top(), at.x(), above.bottom()))
        painter.drawLine(QLineF(beside.left(), at.y(), beside.right(), at.y()))
        painter.setPen(pen("muted"))
        write(painter, above.left() - 4, above.bottom() - 8, spelt(tall[0]), Align.AlignRight)
        write(painter, above.left() - 4, above.top() + 6, spelt(tall[1]), Align.AlignRight)
        write(painter, beside.left(), above.bottom() - 4, spelt(wide[0]), Align.AlignLeft)
        write(painter, beside.right() + 2, above.bottom() - 18, spelt(wide[1]), Align.AlignRight)
        painter.drawLine(QLineF(beside.right(), above.bottom() - 10, beside.right(), beside.top()))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        rows, columns = (np.arange(count) + 0.5 for count in self.values.shape)
        _draw_cut(painter, self._x(columns), np.asarray(y_of(self.time_course)), self.clear[row])
        _draw_cut(painter, np.asarray(x_of(self.spectrum)), self._y(rows), self.clear[:, column])


def _draw_cut(painter: QPainter, x: Array, y: Array, clear: Array) -> None:
    """Faint in the edge zone."""
    painter.strokePath(polylines(x, y), pen("faint"))
    painter.strokePath(polylines(x, np.where(clear, y, np.nan)), pen("text", 1.2))
