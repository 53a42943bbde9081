"""A labelled matrix, such as the connectivity of all regions."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QFontMetricsF, QMouseEvent, QPainter, QWheelEvent
from PySide6.QtWidgets import QToolTip

from workbench.core.data import Array, Sensors
from workbench.core.imaging.regions.order import grouped
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.canvas import Align, Canvas, pen, small_font, ticks, write
from workbench.gui.views.colours import picture
from workbench.gui.views.cortex.colour_scale import spelt
from workbench.gui.views.export import Numbers
from workbench.gui.views.maps.painting import INK
from workbench.gui.views.time_frequency.scale import PlaneScale

_GAP, _FEWEST, _LARGEST_CELL = 5, 8, 60
_NAME_SHARE = 0.3
Run = tuple[str, int, int]
"""A label, and the first and the one past the last of the cells in view that it stands for."""


class Matrix(Canvas):
    """A value for each pair of some signals, with a colour bar.

    Parcels and sensors stand by hemisphere and lobe. Where their names do not fit, the lobes' are
    shown; the pointer names a cell, and the wheel zooms in until all names fit.

    A click gives `picked`, the row and the column, counted as in the `values` that were given.
    """

    picked = Signal(int, int)

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.names: tuple[str, ...] = ()
        self.values, self.marked = np.zeros((0, 0)), np.zeros((0, 0), bool)
        self.title, self.unit, self.scale = "", "", PlaneScale(0, 1)
        self.chosen: int | None = None
        self._order, self._corner, self._count = np.zeros(0, int), np.zeros(2, int), 0
        self._groups: list[tuple[str, str]] = []
        self.setMinimumSize(240, 260)
        self.exporter.colouring = lambda: self.scale.colouring(self.unit)
        self.exporter.height_for = lambda width: width + 60

    def show_matrix(
        self,
        values: Array,
        names: Sequence[str],
        title: str = "",
        unit: str = "",
        limits: tuple[float, float] | None = None,
        marked: Array | None = None,
        sensors: Sensors | None = None,
    ) -> None:
        """Show `values` (n, n) between the signals `names`. A cell that is NaN stays blank.

        Colours run between the `limits`, or else from 0 to the largest value; they are blue and
        red if the lower limit is negative. The cells of the mask `marked` (n, n) are outlined.
        If the names are channels, their `sensors` say which lobe each is over.
        """
        values, names = np.asarray(values, float), tuple(names)
        if values.shape != (len(names),) * 2 or not names:
            raise ValueError(f"{values.shape} values do not fit {len(names)} names.")
        if names != self.names:
            self.chosen, self._corner, self._count = None, np.zeros(2, int), len(names)
        self.names, self.values, self.title, self.unit = names, values, title, unit
        self.marked = np.zeros(values.shape, bool) if marked is None else np.asarray(marked, bool)
        order, self._groups = grouped(names, sensors)
        self._order = np.array(order)
        if limits:
            self.scale = PlaneScale(*limits, limits[0] < 0 < limits[1])
        else:
            self.scale = PlaneScale.covering(values, bool((values < 0).any()))
        self.say("")

    def choose(self, row: int | None) -> None:
        """Frame and name one row, such as a seed's."""
        self.chosen = row
        self.update()

    def point_of(self, row: int, column: int) -> QPointF:
        """Return the pixel at the middle of a cell."""
        box, places = self._box(), np.argsort(self._order)[[row, column]] - self._corner
        down, across = (places + 0.5) * box.width() / self._count
        return box.topLeft() + QPointF(across, down)

    def cell_at(self, point: QPointF) -> tuple[int, int] | None:
        """Return the row and the column at a pixel; None beside the matrix."""
        if self.message or not self.names or not (box := self._box()).contains(point):
            return None
        across, down = ((point - box.topLeft()) * self._count / box.width()).toTuple()
        rows, columns = self._in_view(0), self._in_view(1)
        last = self._count - 1
        return int(rows[min(int(down), last)]), int(columns[min(int(across), last)])

    def describe(self, row: int, column: int) -> str:
        """Return what the pointer says of a cell."""
        value = self.values[row, column]
        text = "No value" if np.isnan(value) else f"{spelt(value)} {self.unit}".strip()
        return f"{self.names[row]}, {self.names[column]}\n{text}"

    def numbers(self) -> Numbers:
        """Return the titles, and each row's name and values, for CSV."""
        corner = f"{self.title} ({self.unit})" if self.unit else self.title
        rows = zip(self.names, self.values.tolist(), strict=True)
        return [corner, *self.names], [[name, *values] for name, values in rows]

    def _in_view(self, axis: int) -> Array:
        return self._order[self._corner[axis] :][: self._count]

    @property
    def _line(self) -> float:
        return self._metrics().height()

    def _metrics(self) -> QFontMetricsF:
        return QFontMetricsF(small_font(self))

    def _margin(self, is_named: bool) -> float:
        """The room for labels, to the left and below."""
        labels = self.names if is_named else [lobe for _, lobe in self._groups]
        if not (is_named or any(labels)):
            labels = self.names
        widest = max(map(self._metrics().horizontalAdvance, labels)) + 1
        room = min(widest, _NAME_SHARE * min(self.width(), self.height()))
        return room + 2 * _GAP + self._line * any(side for side, _ in self._groups)

    def _fitted(self, is_named: bool) -> QRectF:
        margin, above, below = self._margin(is_named), 2.6 * self._line, 2.6 * self._line
        width, height = self.width() - margin - 2 * _GAP, self.height() - margin - above - below
        side = max(min(width, height, _LARGEST_CELL * self._count), 1)
        left, top = margin + _GAP + (width - side) / 2, above + (height - side) / 2
        return QRectF(round(left), round(top), round(side), round(side))

    @property
    def is_named(self) -> bool:
        """Whether each row in view has room for its name."""
        return self._fitted(True).width() / self._count >= 0.75 * self._line

    def _box(self) -> QRectF:
        return self._fitted(self.is_named)

    def _runs(self, axis: int, depth: int) -> list[Run]:
        """The stretches in view of one side, or with a `depth` of 2, of one lobe."""
        runs, first = [], 0
        for key, members in groupby(self._groups[row][:depth] for row in self._in_view(axis)):
            runs.append((key[-1], first, first := first + len(list(members))))
        return runs

    def draw(self, painter: QPainter, vector: bool) -> None:
        """Paint the matrix. `vector` says that it goes to a file of shapes."""
        if not self.names:
            return
        box, shown = self._box(), np.ix_(self._in_view(0), self._in_view(1))
        rgba = self.scale.printed().rgba(self.values[shown])
        painter.fillRect(box, theme.colour("border"))
        painter.setRenderHint(
            QPainter.RenderHint.SmoothPixmapTransform, box.width() < self._count and not vector
        )
        painter.drawImage(box, picture(rgba))
        self._draw_outlines(painter, box, self.marked[shown])
        for axis in (0, 1):
            painter.save()
            painter.translate(box.bottomLeft() if axis else box.topLeft())
            painter.rotate(-90 * axis)
            self._draw_axis(painter, axis, box.width())
            painter.restore()
        self._draw_headings(painter, box, None if vector else self.chosen)
        self._draw_key(painter, box)

    def _draw_outlines(self, painter: QPainter, box: QRectF, marked: Array) -> None:
        cell, padded, lines = box.width() / self._count, np.pad(marked, 1), []
        for y, x in (np.argwhere(np.diff(padded[:, 1:-1], axis=0)) * cell).tolist():
            lines.append(QLineF(x, y, x + cell, y).translated(box.topLeft()))
        for y, x in (np.argwhere(np.diff(padded[1:-1], axis=1)) * cell).tolist():
            lines.append(QLineF(x, y, x, y + cell).translated(box.topLeft()))
        painter.setPen(pen(INK if self.scale.signed else QColor("white"), 1.2))
        painter.drawLines(lines)

    def _draw_axis(self, painter: QPainter, axis: int, side: float) -> None:
        """The rows' labels and dividers, left of x = 0. Turned, they are the columns'."""
        cell, is_named = side / self._count, self.is_named
        margin, sides, lobes = self._margin(is_named), self._runs(axis, 1), self._runs(axis, 2)
        room = margin - 2 * _GAP - self._line * any(each for each, _ in self._groups)
        for runs, width, reach in (lobes, 1, _GAP), (sides, 2, margin - _GAP):
            for _, first, _ in runs[1:]:
                painter.setPen(pen(theme.colour("base", 0.45 * width), width))
                painter.drawLine(QLineF(0, first * cell, side, first * cell))
                painter.setPen(pen("faint"))
                painter.drawLine(QLineF(-reach, first * cell, -1, first * cell))
        if is_named or not any(lobe for _, lobe in self._groups):
            lobes = [(self.names[row], at, at + 1) for at, row in enumerate(self._in_view(axis))]
        painter.setPen(pen("text"))
        taken: list[float] = []
        for text, first, stop in sorted(lobes, key=lambda run: run[1] - run[2]):
            y = (first + stop) / 2 * cell
            if is_named or all(abs(y - other) >= 0.75 * self._line for other in taken):
                taken.append(y)
                short = self._metrics().elidedText(text, Qt.TextElideMode.ElideMiddle, room)
                write(painter, -_GAP - 1, y, short, Align.AlignRight)
        painter.rotate(90 if axis else -90)
        painter.setFont(small_font(self, bold=True))
        sign = 1 if axis else -1
        for text, first, stop in sides:
            if (stop - first) * cell > self._metrics().horizontalAdvance(text):
                middle = (first + stop) / 2 * cell
                write(painter, sign * middle, sign * (margin - 0.7 * self._line), text)

    def _draw_headings(self, painter: QPainter, box: QRectF, chosen: int | None) -> None:
        cut, room = Qt.TextElideMode.ElideRight, self.width() - 2 * _GAP
        lines = [(self.title, "text")]
        if chosen is not None:
            lines.append((self.names[chosen], "cursor"))
            cell = box.width() / self._count
            for at in np.flatnonzero(self._in_view(0) == chosen).tolist():
                row = QRectF(box.left(), box.top() + at * cell, box.width(), cell)
                for line, out in (pen(QColor("white"), 2), 1), (pen("cursor", 2), 3):
                    painter.setPen(line)
                    painter.drawRect(row.adjusted(-out, -out, out, out))
        for place, (text, colour) in enumerate(reversed(lines)):
            text = self._metrics().elidedText(text, cut, room)
            half = self._metrics().horizontalAdvance(text) / 2
            x = min(box.center().x(), self.width() - _GAP - half)
            painter.setPen(pen(colour))
            write(painter, x, box.top() - (0.8 + place) * self._line, text)

    def _draw_key(self, painter: QPainter, box: QRectF) -> None:
        scale, after = self.scale.printed(), self._metrics().horizontalAdvance(self.unit) + 2 * _GAP
        width = float(np.clip(box.width() - after, 60, 260))
        top = box.bottom() + self._margin(self.is_named) + 0.4 * self._line
        bar = QRectF(box.center().x() - (width + after) / 2, top, width, 0.6 * self._line)
        painter.drawImage(bar, scale.image(np.linspace(scale.low, scale.high, 256)[None]))
        painter.setPen(pen("text"))
        write(painter, bar.right() + 2 * _GAP, bar.center().y(), self.unit, Align.AlignLeft)
        for tick in ticks(scale.low, scale.high, max(width / (2.6 * self._line), 3)):
            x = float(np.interp(tick, [scale.low, scale.high], [bar.left(), bar.right()]))
            painter.drawLine(QLineF(x, bar.bottom(), x, bar.bottom() + 2))
            write(painter, x, bar.bottom() + 0.7 * self._line, spelt(tick))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton and (cell := self.cell_at(event.position())):
            self.picked.emit(*cell)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        text = self.describe(*cell) if (cell := self.cell_at(event.position())) else ""
        QToolTip.showText(event.globalPosition().toPoint(), tooltip(text), self)

    def wheelEvent(self, event: QWheelEvent) -> None:
        """Zoom about the cell under the pointer."""
        if not (cell := self.cell_at(event.position())) or not (turn := event.angleDelta().y()):
            return
        total, places = len(self.names), np.argsort(self._order)[list(cell)]
        wanted = self._count * 0.75 ** (turn / 120)
        count = math.floor(wanted) if turn > 0 else math.ceil(wanted)
        count = min(max(count, _FEWEST), total)
        corner = places + 0.5 - (places + 0.5 - self._corner) * count / self._count
        self._corner, self._count = corner.round().astype(int).clip(0, total - count), count
        self.update()
