"""A time-frequency image with the cuts through its cursor along two of its sides."""

import numpy as np
from PySide6.QtCore import QLineF, QMarginsF, QRectF
from PySide6.QtGui import QPainter

from workbench.core.data import Array
from workbench.gui.theme import theme
from workbench.gui.views.canvas import Align, pen, polylines, write
from workbench.gui.views.colour_scale import spelt
from workbench.gui.views.tf_image import TimeFrequencyImage

_DEPTH, _GAP = 54, 6


class ImageWithMargins(TimeFrequencyImage):
    """Above, the time course at the cursor's frequency; on the right, the spectrum at its time."""

    margins = TimeFrequencyImage.margins + QMarginsF(8, _DEPTH + _GAP, _DEPTH + _GAP, 0)

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(300, 200)

    @property
    def time_course(self) -> Array:
        return self.values[self.cell[0]]

    @property
    def spectrum(self) -> Array:
        return self.values[:, self.cell[1]]

    def draw(self, painter: QPainter, vector: bool) -> None:
        super().draw(painter, vector)
        frame, (row, column), scale = self.frame, self.cell, self.scale
        above = QRectF(frame.left(), frame.top() - _GAP - _DEPTH, frame.width(), _DEPTH)
        beside = QRectF(frame.right() + _GAP, frame.top(), _DEPTH, frame.height())
        trusted = np.r_[
            self.time_course[self.clear[row]],
            self.spectrum[self.clear[:, column]],
            scale.low,
            scale.high,
        ]
        span = [trusted[np.isfinite(trusted)].min(), trusted[np.isfinite(trusted)].max()]
        upward, rightward = [above.bottom(), above.top()], [beside.left(), beside.right()]
        at = self.point_of(self.time, self.frequency)
        for part in (above, beside):
            painter.fillRect(part, theme.colour("grid", 0.6))
        if scale.signed:
            x, y = (float(np.interp(scale.neutral, span, each)) for each in (rightward, upward))
            painter.setPen(pen("faint"))
            painter.drawLine(QLineF(above.left(), y, above.right(), y))
            painter.drawLine(QLineF(x, beside.top(), x, beside.bottom()))
        painter.setPen(pen("cursor"))
        painter.drawLine(QLineF(at.x(), above.top(), at.x(), above.bottom()))
        painter.drawLine(QLineF(beside.left(), at.y(), beside.right(), at.y()))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        xs, ys = (
            self._x(np.arange(len(self.times)) + 0.5),
            np.interp(self.time_course, span, upward),
        )
        _draw_cut(painter, xs, ys, self.clear[row])
        ys = self._y(np.arange(len(self.frequencies)) + 0.5)
        _draw_cut(painter, np.interp(self.spectrum, span, rightward), ys, self.clear[:, column])
        painter.setPen(pen("muted"))
        for value, y in zip(span, (above.bottom() - 6, above.top() + 6), strict=True):
            write(painter, above.left() - 4, y, spelt(value), Align.AlignRight)
        write(painter, beside.left(), above.bottom() - 4, spelt(span[0]), Align.AlignLeft)
        write(painter, beside.right() + 2, above.bottom() - 18, spelt(span[1]), Align.AlignRight)
        painter.drawLine(QLineF(beside.right(), above.bottom() - 10, beside.right(), beside.top()))


def _draw_cut(painter: QPainter, x: Array, y: Array, clear: Array) -> None:
    """Faint in the edge zone."""
    painter.strokePath(polylines(x, y), pen("faint"))
    painter.strokePath(polylines(x, np.where(clear, y, np.nan)), pen(theme.series(0), 1.5))
