"""Values over time and frequency, as an image with a cursor and a box."""

import numpy as np
from PySide6.QtCore import QLineF, QMarginsF, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QKeyEvent, QMouseEvent, QPainter, QPainterPath
from PySide6.QtWidgets import QToolTip

from workbench.core.data import Array
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.canvas import Align, Canvas, Layer, pen, polylines, ticks, write
from workbench.gui.views.cortex.colour_scale import spelt
from workbench.gui.views.export import Numbers
from workbench.gui.views.time_frequency.scale import PlaneScale, clear_of_edges

Box = tuple[float, float, float, float]
"""From and to in seconds, then from and to in Hz."""

_INK, _HALO = QColor("#14171c"), QColor(255, 255, 255, 220)
_SHORTEST_DRAG, _HATCH = 6, 7
_MOVES = {
    Qt.Key.Key_Left: (0, -1),
    Qt.Key.Key_Right: (0, 1),
    Qt.Key.Key_Down: (-1, 0),
    Qt.Key.Key_Up: (1, 0),
}


class TimeFrequencyImage(Canvas):
    """A click or an arrow key gives `picked` (s, Hz); a drag gives `boxed`. Both snap to cells."""

    picked = Signal(float, float)
    boxed = Signal(float, float, float, float)
    margins = QMarginsF(40, 24, 62, 24)
    reading_below = False

    def __init__(self, name: str = "Time and frequency") -> None:
        super().__init__(name)
        self.times, self.frequencies = np.arange(2.0), np.arange(2.0)
        self.values: Array = np.full((2, 2), np.nan)
        self.title, self.unit, self.scale = "", "", PlaneScale(0, 1)
        self.clear: Array = np.ones((2, 2), bool)
        self.significant: Array | None = None
        self.time, self.frequency = 0.0, 0.0
        self.box: Box | None = None
        self._layer, self._shown = Layer(self), object()
        self._pressed: QPointF | None = None
        self._dragged: Box | None = None
        self.setMinimumSize(230, 140)
        self.exporter.colouring = lambda: self.scale.colouring(self.unit)
        self.exporter.height_for = lambda width: 0.62 * width

    def show_plane(
        self,
        times: Array,
        frequencies: Array,
        values: Array,
        title: str,
        unit: str,
        signed: bool,
        edges: Array | None = None,
        significant: Array | None = None,
        limits: tuple[float, float] | PlaneScale | None = None,
    ) -> None:
        """`values` and `significant` are (frequencies, times), in s, Hz and the unit shown.

        `edges` (frequencies,) is how many seconds at each end are hatched. Without `limits`, the
        colours cover the values between the hatched zones, evenly: a unit of % may be a difference
        of two changes, which has no factor.
        """
        self.times, self.frequencies = np.asarray(times, float), np.asarray(frequencies, float)
        self.values, self.title, self.unit = values, title, unit
        self.clear = clear_of_edges(
            self.times, np.zeros(len(frequencies)) if edges is None else np.asarray(edges)
        )
        self.significant = significant
        if isinstance(limits, PlaneScale):
            self.scale = limits
        elif limits:
            self.scale = PlaneScale(limits[0], limits[1], signed, (limits[0] + limits[1]) / 2)
        else:
            trusted = values[self.clear] if self.clear.any() else values
            self.scale = PlaneScale.covering(trusted, signed)
        self._shown = object()
        self.say("")

    def set_cursor(self, time: float, frequency: float) -> None:
        self.time, self.frequency = time, frequency
        self.update()

    def set_box(self, *box: float | Box | None) -> None:
        """Takes t0, t1, f0, f1, or a tuple of them; nothing or None removes the box."""
        limits = np.ravel(np.array([each for each in box if each is not None])).tolist()
        self.box = (limits[0], limits[1], limits[2], limits[3]) if limits else None
        self.update()

    @property
    def frame(self) -> QRectF:
        return QRectF(self.rect()).marginsRemoved(self.margins)

    @property
    def cell(self) -> tuple[int, int]:
        """The row and column of `values` nearest to the cursor."""
        return _nearest(self.frequencies, self.frequency), _nearest(self.times, self.time)

    def _x(self, columns: Array | float) -> Array:
        """Of the left side of `columns`, which may have fractions."""
        return self.frame.left() + np.asarray(columns) * self.frame.width() / len(self.times)

    def _y(self, rows: Array | float) -> Array:
        return self.frame.bottom() - np.asarray(rows) * self.frame.height() / len(self.frequencies)

    def point_of(self, time: float, frequency: float) -> QPointF:
        column = np.interp(time, self.times, np.arange(len(self.times)))
        row = np.interp(frequency, self.frequencies, np.arange(len(self.frequencies)))
        return QPointF(float(self._x(column + 0.5)), float(self._y(row + 0.5)))

    def _cell_at(self, point: QPointF) -> tuple[int, int]:
        frame, (rows, columns) = self.frame, self.values.shape
        row = (frame.bottom() - point.y()) / frame.height() * rows
        column = (point.x() - frame.left()) / frame.width() * columns
        return int(np.clip(row, 0, rows - 1)), int(np.clip(column, 0, columns - 1))

    def draw(self, painter: QPainter, vector: bool) -> None:
        self._layer.paint(painter, self._shown, self._draw_plane, vector)
        frame, at = self.frame, self.point_of(self.time, self.frequency)
        painter.setPen(pen("cursor"))
        painter.drawLine(QLineF(at.x(), frame.top(), at.x(), frame.bottom()))
        painter.drawLine(QLineF(frame.left(), at.y(), frame.right(), at.y()))
        if not vector and (box := self._dragged or self.box):
            left, right = (_nearest(self.times, each) for each in box[:2])
            low, high = (_nearest(self.frequencies, each) for each in box[2:])
            x, y = self._x(np.array([left, right + 1])), self._y(np.array([high + 1, low]))
            for line in (pen(_HALO, 3), pen(_INK, 1.2, dashed=True)):
                painter.setPen(line)
                painter.drawRect(QRectF(QPointF(x[0], y[0]), QPointF(x[1], y[1])))
        self._draw_heading(painter, "" if vector else self.reading(*self.cell))

    def _draw_heading(self, painter: QPainter, reading: str) -> None:
        metrics, left = painter.fontMetrics(), self.frame.left()
        right = self.width() - max(metrics.horizontalAdvance(self.unit) + 18, 62)
        title = metrics.elidedText(self.title, Qt.TextElideMode.ElideRight, int(right - left))
        painter.setPen(pen("text"))
        write(painter, left, 11, title, Align.AlignLeft)
        painter.setPen(pen("muted"))
        if self.reading_below:
            write(painter, left, self.height() - 10, reading, Align.AlignLeft)
        elif metrics.horizontalAdvance(title + reading) + 14 < right - left:
            write(painter, right, 11, reading, Align.AlignRight)

    def _draw_plane(self, painter: QPainter) -> None:
        frame, scale = self.frame, self.scale.printed()
        painter.drawImage(frame, scale.image(self.values))
        self._draw_edge_zone(painter)
        if self.significant is not None:
            outline = polylines(*self._outline(self.significant))
            painter.strokePath(outline, pen(_HALO, 3))
            painter.strokePath(outline, pen(_INK, 1.2))
        scale.draw_upright(painter, QRectF(self.width() - 55, frame.top(), 8, frame.height()))
        painter.setPen(pen("muted"))
        for tick in ticks(self.times[0] * 1e3, self.times[-1] * 1e3, frame.width() / 50):
            x = self.point_of(tick / 1e3, 0).x()
            painter.drawLine(QLineF(x, frame.bottom(), x, frame.bottom() + 3))
            write(painter, x, frame.bottom() + 12, f"{tick:g}".replace("-", "−"))
        low, high = self.frequencies[[0, -1]]
        last = np.inf
        marks = ticks(low, high, frame.height() / 22) if high > low else [low]
        if high > 10 * low > 0 and np.ptp(np.diff(np.log(self.frequencies))) < 0.02:  # Octaves.
            marks = [each for each in (1, 2, 3, 5, 10, 20, 30, 50, 100, 200) if low <= each <= high]
        for tick in marks:
            if last - (y := self.point_of(0, tick).y()) > 13:  # Uneven frequencies crowd them.
                painter.drawLine(QLineF(frame.left() - 3, y, frame.left(), y))
                write(painter, frame.left() - 6, y, f"{tick:g}", Align.AlignRight)
                last = y
        write(painter, frame.right() + 20, frame.bottom() + 12, "ms", Align.AlignLeft)
        painter.save()
        painter.translate(frame.left() - 33, frame.center().y())
        painter.rotate(-90)
        write(painter, 0, 0, "Hz")
        painter.restore()
        start = min(
            self.width() - 55, self.width() - 4 - painter.fontMetrics().size(0, self.unit).width()
        )
        write(painter, start, 11, self.unit, Align.AlignLeft)

    def _draw_edge_zone(self, painter: QPainter) -> None:
        """Lines cut to each row's zone, since SVG readers differ on patterns and clipping."""
        frame, lines, veil = self.frame, [], QPainterPath()
        widths = (~self.clear).sum(axis=1) / 2 * frame.width() / len(self.times)
        for row in np.flatnonzero(widths).tolist():
            top, bottom, width = float(self._y(row + 1)), float(self._y(row)), float(widths[row])
            for left in (frame.left(), frame.right() - width):
                veil.addRect(QRectF(left, top, width, bottom - top))
                for total in np.arange((left + top) // _HATCH, (left + width + bottom) / _HATCH):
                    total *= _HATCH
                    start, stop = max(left, total - bottom), min(left + width, total - top)
                    if start < stop:
                        lines.append(QLineF(start, total - start, stop, total - stop))
        veil.setFillRule(Qt.FillRule.WindingFill)
        painter.fillPath(veil, theme.colour("base", 0.4))
        painter.save()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(pen(theme.colour("text", 0.35)))
        painter.drawLines(lines)
        painter.restore()

    def _outline(self, mask: Array) -> tuple[Array, Array]:
        """The x and y (n, 2) of the sides between a marked cell and one that is not."""
        padded = np.pad(np.asarray(mask, bool), 1)
        rows, columns = np.nonzero(padded[1:-1, 1:] != padded[1:-1, :-1])
        upright = np.c_[columns, columns], np.c_[rows, rows + 1]
        rows, columns = np.nonzero(padded[1:, 1:-1] != padded[:-1, 1:-1])
        return (
            self._x(np.r_[upright[0], np.c_[columns, columns + 1]]),
            self._y(np.r_[upright[1], np.c_[rows, rows]]),
        )

    def reading(self, row: int, column: int) -> str:
        place = f"{spelt(round(self.times[column] * 1e3))} ms, {self.frequencies[row]:.4g} Hz"
        value = self.values[row, column]
        return f"{place}: {spelt(value)} {self.unit}".strip() if np.isfinite(value) else place

    def _pick(self, row: int, column: int) -> None:
        self.picked.emit(float(self.times[column]), float(self.frequencies[row]))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        inside = self.frame.contains(event.position()) and not self.message
        if inside and event.button() == Qt.MouseButton.LeftButton:
            self._pressed = event.position()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        point, text = event.position(), ""
        if self._pressed is not None:
            if self._dragged or (point - self._pressed).manhattanLength() >= _SHORTEST_DRAG:
                rows, columns = np.sort([self._cell_at(self._pressed), self._cell_at(point)], 0).T
                self._dragged = (*self.times[columns].tolist(), *self.frequencies[rows].tolist())
                self.update()
        elif self.frame.contains(point) and not self.message:
            cell = self._cell_at(point)
            text = self.reading(*cell)
            if self.significant is not None and self.significant[cell]:
                text += "\nSignificant"
            if not self.clear[cell]:
                text += "\nEdge zone: the wavelet reaches beyond the trial"
        QToolTip.showText(event.globalPosition().toPoint(), tooltip(text), self)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        pressed, box, self._pressed, self._dragged = self._pressed, self._dragged, None, None
        if box:
            self.boxed.emit(*box)
        elif pressed is not None:
            self._pick(*self._cell_at(pressed))
        self.update()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if self.message or not (move := _MOVES.get(Qt.Key(event.key()))):
            super().keyPressEvent(event)
            return
        self._pick(*np.clip(np.add(self.cell, move), 0, np.subtract(self.values.shape, 1)))

    def numbers(self) -> Numbers:
        columns = {
            "time (ms)": self.times * 1e3,
            "frequency (Hz)": self.frequencies[:, None],
            f"{self.title} ({self.unit or 'no unit'})": self.values,
            "edge zone": (~self.clear).astype(int),
        }
        if self.significant is not None:
            columns["significant"] = self.significant.astype(int)
        full = (np.broadcast_to(each, self.values.shape) for each in columns.values())
        return list(columns), zip(*(each.ravel().tolist() for each in full), strict=True)


def _nearest(axis: Array, value: float) -> int:
    return int(np.abs(axis - value).argmin())
