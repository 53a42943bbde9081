"""Waveforms laid over each other, in panes that share a time axis and the cursor."""

from dataclasses import dataclass

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QFontMetrics, QImage, QMouseEvent, QPainter, QPen, QWheelEvent
from PySide6.QtWidgets import QToolTip

from workbench.core.data import Array, Waveforms
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.canvas import Align, Canvas, pen, polylines, small_font, ticks, write
from workbench.gui.views.export import Numbers
from workbench.gui.views.export.paper import paper_in_hand
from workbench.gui.views.traces.image import Envelope, TraceLayout, trace_image

_TITLE, _AXIS = 20, 22
_MOST_BOLD_POINTS = 2000
_MOST_SMOOTH_LINES = 16
_DASHES = [5.0, 3.0], [1.0, 3.0], [7.0, 3.0, 1.0, 3.0]
_SAMPLE, _LINE = 22, 15


@dataclass(frozen=True)
class Pane:
    """One pane of a `Butterfly`.

    It has `values` (lines, samples) in `unit`, and each line a name and a colour.

    `guides` are levels to mark, and `spread` (lines, samples) the half-width of a band around each.
    The axis covers ±`reach` at least. `dashes` tell lines of one colour apart: 0 is solid, and 1 to
    3 are patterns.
    """

    title: str
    unit: str
    values: Array
    names: list[str]
    colours: list[QColor]
    guides: tuple[float, ...] = ()
    spread: Array | None = None
    legend: bool = False
    reach: float = 0.0
    dashes: tuple[int, ...] = ()

    def pen(self, line: int, width: float) -> QPen:
        """Return the pen of the line with this number."""
        made = pen(self.colours[line], width)
        if self.dashes and self.dashes[line]:
            made.setDashPattern(_DASHES[self.dashes[line] - 1])
        return made

    def limits(self) -> tuple[float, float]:
        """Return the lowest and the highest value of the pane's axis."""
        reach = 0.0 if self.spread is None else self.spread
        shown = np.concatenate(
            [np.ravel(self.values + reach), np.ravel(self.values - reach), self.guides]
        )
        shown = np.r_[shown[np.isfinite(shown)], -self.reach, self.reach]
        top = 1.05 * float(np.abs(shown).max(initial=0)) or 1.0
        return -top if (shown < 0).any() else 0.0, top


def waveform_pane(waveforms: Waveforms) -> Pane:
    names = list(waveforms.names)
    colours = [theme.series(number) for number in range(len(names))]
    return Pane(
        waveforms.title, waveforms.unit, waveforms.values, names, colours, legend=len(names) < 7
    )


class Butterfly(Canvas):
    """A plot of many waveforms, laid over each other in panes.

    Click or drag to move the cursor; turn the wheel to zoom in time; double-click to see all.
    """

    time_picked = Signal(float)

    def __init__(self, name: str = "Waveforms") -> None:
        super().__init__(name)
        self.times, self.panes, self.time = np.arange(2.0), list[Pane](), 0.0
        self._limits: list[tuple[float, float]] = []
        self._span = (0.0, 1.0)
        self._images: dict[tuple[int, float, float], QImage] = {}
        self._is_shrunk = False
        self.setMinimumSize(220, 110)
        self.exporter.height_for = lambda width: width * (0.22 + 0.28 * len(self.panes))

    def shrink(self) -> None:
        """Make do with narrow margins, to stand among small views."""
        self._is_shrunk = True
        self.setMinimumSize(90, 90)

    @property
    def _left(self) -> int:
        return 36 if self._is_shrunk and not paper_in_hand() else 50

    @property
    def _right(self) -> int:
        return 4 if self._is_shrunk and not paper_in_hand() else 14

    def show_panes(self, times: Array, panes: list[Pane]) -> None:
        """Show the `panes`, whose samples lie at `times` (s)."""
        if not np.array_equal(times, self.times):
            self.times = times
            self._show_all()
        self.panes, self._limits, self._images = panes, [pane.limits() for pane in panes], {}
        self.say("" if panes else "There are no good channels to show.")

    @property
    def shown_times(self) -> Array:
        """The times (s) that the plot is zoomed to."""
        return self.times[(self.times >= self._span[0]) & (self.times <= self._span[1])]

    def set_time(self, time: float) -> None:
        """Move the cursor's line to `time` (s)."""
        self.time = time
        self.update()

    def _show_all(self) -> None:
        self._span, self._images = (self.times[0], max(self.times[-1], self.times[0] + 1e-3)), {}

    def box(self, number: int) -> QRectF:
        """Return the rectangle, in pixels, of the pane with this number."""
        height = (self.height() - _AXIS) // max(len(self.panes), 1)
        above = _TITLE + _LINE * self._listed(number, height)
        width = self.width() - self._left - self._right
        return QRectF(self._left, number * height + above, width, max(height - above - 2, 2))

    def _listed(self, number: int, height: int) -> int:
        """How many names stand one below another, in a tall pane too narrow for them in a row."""
        if number >= len(self.panes) or not (pane := self.panes[number]).legend:
            return 0
        if (len(pane.names) + 1) * _LINE > height / 3:
            return 0
        text = "    ".join([pane.title, pane.unit, *pane.names])
        wide = QFontMetrics(small_font(self)).horizontalAdvance(text)
        wide += _SAMPLE * any(pane.dashes) * len(pane.names)
        return len(pane.names) * (wide > self.width() - self._left)

    def x_of(self, time: Array | float) -> Array:
        """Return the pixel column of `time` (s)."""
        begin, end = self._span
        return self._left + (np.asarray(time) - begin) / (end - begin) * self.box(0).width()

    def _time_at(self, x: float) -> float:
        return float(np.interp(x, self.x_of(np.array(self._span)), self._span))

    def _y_of(self, number: int, values: Array | float) -> Array:
        box, (low, high) = self.box(number), self._limits[number]
        return box.bottom() - (np.asarray(values) - low) / (high - low) * box.height()

    def draw(self, painter: QPainter, vector: bool) -> None:
        """Paint the panes. `vector` says that they go to a figure."""
        if not self.panes:
            return
        for number, pane in enumerate(self.panes):
            self._draw_lines(painter, number, pane, vector)
            self._draw_frame(painter, number, pane)
        bottom, at = self.box(len(self.panes) - 1).bottom(), float(self.x_of(self.time))
        reading, metrics = f"{self.time * 1e3:z.1f} ms", painter.fontMetrics()
        has_cursor = not vector and self._left - 1 <= at <= self.width() - self._right + 1
        half = metrics.horizontalAdvance(reading) / 2 + 3
        middle = min(max(at, 22 + half), self.width() - half)
        painter.setPen(pen("muted"))
        for tick in ticks(self._span[0] * 1e3, self._span[1] * 1e3, max(self.width() / 75, 4)):
            x = float(self.x_of(tick / 1e3))
            painter.drawLine(QPointF(x, bottom), QPointF(x, bottom + 4))
            if (
                not has_cursor
                or abs(x - middle) > half + metrics.horizontalAdvance(f"{tick:g}") / 2
            ):
                write(painter, x, bottom + 13, f"{tick:g}")
        write(painter, 4, bottom + 13, "ms", Align.AlignLeft)
        if has_cursor:
            painter.setPen(pen("cursor", 1.5))
            for box in map(self.box, range(len(self.panes))):  # Not through their titles.
                painter.drawLine(QPointF(at, box.top()), QPointF(at, box.bottom()))
            write(painter, middle, bottom + 13, reading)

    def _draw_lines(self, painter: QPainter, number: int, pane: Pane, vector: bool) -> None:
        box, x = self.box(number), self.x_of(self.times)
        many = len(pane.values) > _MOST_SMOOTH_LINES
        if many and not vector and len(x) > 1:
            painter.drawImage(box.topLeft(), self._image(number, pane))
            return
        # A hairline is faint on a dense screen, but only short lines are quick to draw wider.
        is_bold = self.devicePixelRatioF() > 1 and pane.values.size < _MOST_BOLD_POINTS
        width = 0.7 if many else 1.1 if is_bold else 1.0
        painter.save()
        painter.setClipRect(box)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for line, (values, colour) in enumerate(zip(pane.values, pane.colours, strict=True)):
            if pane.spread is not None:
                edges = np.r_[values + pane.spread[line], (values - pane.spread[line])[::-1]]
                pale = QColor(colour.red(), colour.green(), colour.blue(), 50)
                painter.fillPath(polylines(np.r_[x, x[::-1]], self._y_of(number, edges)), pale)
            painter.strokePath(polylines(x, self._y_of(number, values)), pane.pen(line, width))
        painter.restore()

    def _image(self, number: int, pane: Pane) -> QImage:
        box, ratio = self.box(number), self.devicePixelRatioF()
        key = number, box.width() * ratio, box.height()
        if key not in self._images:
            self._images = {old: image for old, image in self._images.items() if old[0] != number}
            left, right = np.interp(self._span, self.times, np.arange(len(self.times)))
            envelope = Envelope(len(pane.values), left, right, round(key[1])).add(pane.values, 0)
            (low, high), ones = self._limits[number], np.ones(len(pane.values))
            colours = np.array([colour.rgba() for colour in pane.colours])
            place = TraceLayout(high * ones, box.height() / (high - low) * ones, 0 * ones, colours)
            self._images[key] = trace_image(
                envelope, place, round(box.height()), theme.colour("base"), ratio
            )
        return self._images[key]

    def _draw_frame(self, painter: QPainter, number: int, pane: Pane) -> None:
        box = self.box(number)
        painter.setPen(pen("faint"))
        painter.drawPolyline([box.topLeft(), box.bottomLeft(), box.bottomRight()])
        if self._span[0] < 0 < self._span[1]:
            zero = float(self.x_of(0.0))
            painter.drawLine(QPointF(zero, box.top()), QPointF(zero, box.bottom()))
        painter.setPen(pen("error", 1.3, dashed=True))
        for y in self._y_of(number, np.array(pane.guides)):
            painter.drawLine(QPointF(box.left(), y), QPointF(box.right(), y))
        painter.setPen(pen("muted"))
        levels = ticks(*self._limits[number], max(box.height() / 26, 3))
        for tick in levels if len(levels) > 1 else ticks(*self._limits[number], 5):
            y = float(self._y_of(number, tick))
            painter.drawLine(QPointF(box.left() - 3, y), QPointF(box.left(), y))
            write(painter, box.left() - 6, y, f"{tick:g}", Align.AlignRight)
        captions = [
            (f"{pane.title} ({pane.unit})" if pane.unit else pane.title, theme.colour("text"))
        ]
        captions += list(zip(pane.names, pane.colours, strict=True)) * pane.legend
        x, metrics = box.left(), painter.fontMetrics()
        widths = np.array([metrics.horizontalAdvance(text) + 14 for text, _ in captions])
        widths[1:] += (sample := _SAMPLE * any(pane.dashes))
        listed = self._listed(number, (self.height() - _AXIS) // len(self.panes))
        room, y = box.width() + self._right, box.top() - 9 - listed * _LINE
        shares = widths.clip(max=room) if listed else widths * min(room / widths.sum(), 1)
        for line, ((text, colour), share) in enumerate(zip(captions, shares, strict=True), -1):
            if listed and line >= 0:
                x, y = box.left(), y + _LINE
            if sample and line >= 0:
                painter.setPen(pane.pen(line, 1.0))
                painter.drawLine(QPointF(x, y), QPointF(x + sample - 4, y))
                x, share = x + sample, share - sample
            text = metrics.elidedText(text, Qt.TextElideMode.ElideRight, round(share) - 8)
            painter.setPen(colour)
            write(painter, x, y, text, Align.AlignLeft)
            x += share

    def _sample_at(self, x: float) -> int:
        return int(np.abs(self.times - self._time_at(x)).argmin())

    def line_at(self, point: QPointF) -> tuple[Pane, int] | None:
        """Return the pane and the number of the line under the mouse."""
        for number, pane in enumerate(self.panes):
            if self.box(number).contains(point):
                heights = self._y_of(number, pane.values[:, self._sample_at(point.x())])
                distances = np.nan_to_num(np.abs(heights - point.y()), nan=np.inf)
                return (pane, int(distances.argmin())) if distances.min() < 8 else None
        return None

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        sample = self._sample_at(event.position().x())
        if event.buttons() & Qt.MouseButton.LeftButton:
            self.time_picked.emit(float(self.times[sample]))
        elif found := self.line_at(event.position()):
            pane, line = found
            text = f"{pane.names[line]}: {pane.values[line, sample]:.4g} {pane.unit}"
            QToolTip.showText(event.globalPosition().toPoint(), tooltip(text), self)
        else:
            QToolTip.hideText()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._show_all()
        self.update()

    def wheelEvent(self, event: QWheelEvent) -> None:
        pivot, factor = self._time_at(event.position().x()), 0.8 ** (event.angleDelta().y() / 120)
        begin, end = np.clip(pivot + (np.array(self._span) - pivot) * factor, *self.times[[0, -1]])
        if np.count_nonzero((self.times >= begin) & (self.times <= end)) > 4:
            self._span, self._images = (begin, end), {}
            self.update()

    def numbers(self) -> Numbers:
        """Return the titles, and a row for each time, for CSV."""
        titles = [f"{name} ({pane.unit})" for pane in self.panes for name in pane.names]
        columns = np.vstack([self.times * 1e3, *(pane.values for pane in self.panes)])
        return ["time (ms)", *titles], columns.T.tolist()
