"""A pyqtgraph plot in the theme's colours, for what needs free zooming or logarithmic axes."""

import html
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QLineF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QFontMetrics, QPainter, QResizeEvent

from workbench.core.data import Array
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.canvas import Align, pen, small_font, write
from workbench.gui.views.export import Exporter, Numbers

_FEW, _SAMPLE, _AXIS_HEIGHT = 3, 18, 45
_CORNERS = [(1, 0), (0, 0), (1, 1), (0, 1)]
"""Right or left, and top or bottom. On screen the legend is in the first."""


def _anchoring(corner: tuple[int, int]) -> tuple[tuple[int, int], ...]:
    return corner, corner, (4 - 8 * corner[0], 2 - 4 * corner[1])


class _PlainAxis(pg.AxisItem):
    def updateAutoSIPrefix(self) -> None:
        """pyqtgraph would show 0.8 as 800, even with its prefixes switched off.

        It leaves it to this method to have the ticks drawn anew when the range changes.
        """
        self.picture = None
        self.update()

    def logTickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        """Plain numbers at 1, 2 and 5 times the powers of ten; within a decade, at each digit."""
        decades = abs(self.range[1] - self.range[0])
        leading = "123456789" if decades < 1 else "125" if decades < 4 else "1"
        return [f"{10**value:g}" if f"{10**value:.0e}"[0] in leading else "" for value in values]


class Plot(pg.PlotWidget):
    """A plot of curves, dots or bars. Call `begin`, then add them; what was added is exported.

    A click gives `clicked`, its x and y in the units of the axes.
    """

    clicked = Signal(float, float)

    def __init__(self, name: str) -> None:
        super().__init__(
            enableMenu=False, axisItems={side: _PlainAxis(side) for side in ("left", "bottom")}
        )
        self.exporter = Exporter(self, name, self._numbers, self._draw)
        self.exporter.height_for = lambda width: 0.7 * width
        self.series: dict[str, tuple[Array, Array]] = {}
        self._titles = "", ""
        self._entries: list[tuple[str, QColor]] = []
        self._beside: list[QRectF] = []
        self._legend = self.addLegend(offset=(-4, 2), verSpacing=-6)
        self.setMinimumSize(180, 110)
        self._cursor_line: pg.InfiniteLine | None = None
        self.scene().sigMouseClicked.connect(self._tell_click)

    def begin(
        self, x: str, y: str, title: str = "", log_y: bool = False, log_x: bool = False
    ) -> None:
        """Clear the plot, and set its title, and the titles and scales of its axes."""
        self.clear()
        self._cursor_line = None
        self.series, self._titles, self._entries = {}, (x, y), []
        self.setBackground(theme.colour("base"))
        ink, size = theme.colour("muted"), f"{small_font(self).pointSizeF():.0f}pt"
        for side, text in [("bottom", x), ("left", y)]:
            axis = self.getAxis(side)
            axis.setPen(theme.colour("faint"))
            axis.setTextPen(ink)
            axis.setStyle(tickFont=small_font(self), maxTextLevel=1)
            axis.setLabel(html.escape(text), color=ink.name(), **{"font-size": size})
        self.setTitle(html.escape(title) or None, color=theme.colour("text").name(), size=size)
        self._legend.setLabelTextColor(theme.colour("text"))
        self._legend.setLabelTextSize(size)
        self.setLogMode(x=log_x, y=log_y)
        self.enableAutoRange()
        self._place_legend()

    def add_curve(
        self, name: str, x: Array, y: Array, colour: QColor | None = None, in_legend: bool = True
    ) -> None:
        """Add a line through the points `x`, `y`. It breaks where a value is not finite.

        Without a `colour`, it takes the theme's next.
        """
        colour = colour or theme.series(len(self.series))
        self.series[name] = x, y
        self.plot(
            x,
            y,
            pen=pg.mkPen(colour),
            name=html.escape(name) if name and in_legend else None,
            antialias=True,
            connect="finite",
        )
        if name and in_legend:
            self._entries.append((name, QColor(colour)))
        self._place_legend()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        if (
            "_legend" in vars(self) and self.plotItem
        ):  # pyqtgraph calls this while it is being made.
            self._place_legend()

    def _place_legend(self) -> None:
        """A legend that would take over half of the height stands beside the plot, in columns."""
        count, pitch = len(self._entries), QFontMetrics(small_font(self)).height()
        is_ours = count == len(self._legend.items)  # A plugin may have added to it directly.
        is_beside = is_ours and count > _FEW and count * pitch > (self.height() - _AXIS_HEIGHT) / 2
        self._legend.setVisible(not is_beside)
        self._beside = []
        left = right = self.width() - 4
        if is_beside:
            metrics, rows = QFontMetrics(small_font(self)), max((self.height() - 8) // pitch, 1)
            columns = -(-count // rows)
            widest = max(metrics.horizontalAdvance(name) for name, _ in self._entries)
            width = min(widest + _SAMPLE + 10, self.width() // (2 * columns))
            left, rows = right - columns * width, -(-count // columns)
            self._beside = [
                QRectF(left + k // rows * width, 4 + k % rows * pitch, width, pitch)
                for k in range(count)
            ]
        self.getPlotItem().layout.setContentsMargins(1, 1, right - left + 1 + 8 * is_beside, 1)

    def drawForeground(self, painter: QPainter, _exposed: QRectF) -> None:
        painter.setFont(small_font(self))
        for box, (name, colour) in zip(self._beside, self._entries, strict=False):
            x, y = box.left(), box.center().y()
            painter.setPen(pen(colour, 2))
            painter.drawLine(QLineF(x, y, x + _SAMPLE - 5, y))
            painter.setPen(pen("text"))
            room = int(box.width()) - _SAMPLE
            name = painter.fontMetrics().elidedText(name, Qt.TextElideMode.ElideMiddle, room)
            write(painter, x + _SAMPLE, y, name, Align.AlignLeft)

    def add_dots(self, name: str, x: Array, y: Array, colour: QColor | None = None) -> None:
        """Add a dot at each of the points `x`, `y`."""
        colour = colour or theme.series(len(self.series))
        self.series[name] = x, y
        self.plot(x, y, pen=None, symbol="o", symbolSize=7, symbolBrush=colour, symbolPen=None)

    def add_bars(
        self, labels: list[str], heights: Array, colours: list[QColor] | None = None
    ) -> None:
        """Add a bar for each of the `labels`."""
        colours = colours or [theme.series(0)] * len(labels)
        self.series[""] = np.array(labels), heights
        self.addItem(
            pg.BarGraphItem(
                x=np.arange(len(labels)), height=heights, width=0.7, brushes=colours, pen=None
            )
        )
        self.getAxis("bottom").setTicks([list(enumerate(labels))[:: len(labels) // 8 + 1]])

    def show_cursor(self, x: float | None) -> None:
        """Draw the cursor's upright line at `x`; None takes it away. Figures leave it out."""
        if self._cursor_line is None:
            self._cursor_line = pg.InfiniteLine(pen=pg.mkPen(theme.colour("cursor")))
            self.addItem(self._cursor_line, ignoreBounds=True)
        is_log = self.getAxis("bottom").logMode
        self._cursor_line.setVisible(x is not None and bool(x > 0 or not is_log))
        if x is not None and self._cursor_line.isVisible():
            self._cursor_line.setValue(float(np.log10(x) if is_log else x))

    def _tell_click(self, event: Any) -> None:
        box = self.getViewBox()
        is_inside = box.sceneBoundingRect().contains(event.scenePos())
        if is_inside and event.button() == Qt.MouseButton.LeftButton:
            place = zip(
                box.mapSceneToView(event.scenePos()).toTuple(), ("bottom", "left"), strict=True
            )
            self.clicked.emit(*(10**at if self.getAxis(side).logMode else at for at, side in place))

    def _draw(self, painter: QPainter) -> None:
        self._legend.anchor(*_anchoring(min(_CORNERS, key=self._covered_from)))
        self.render(painter)
        self._legend.anchor(*_anchoring(_CORNERS[0]))

    def _covered_from(self, corner: tuple[int, int]) -> int:
        """Return how much of the curves the legend would cover in that corner."""
        self._legend.anchor(*_anchoring(corner))
        box = self.getViewBox().mapSceneToView(self._legend.sceneBoundingRect()).boundingRect()
        across, count = np.linspace(box.left(), box.right(), 50), 0
        for item in self.listDataItems():
            x, y = item.getData() if isinstance(item, pg.PlotDataItem) else (None, None)
            if x is not None and y is not None and len(x):
                heights = np.interp(across, x, y, np.nan, np.nan)
                count += int(((box.top() < heights) & (heights < box.bottom())).sum())
        return count

    def _numbers(self) -> Numbers:
        rows = [
            [name, *pair]
            for name, (x, y) in self.series.items()
            for pair in zip(x.tolist(), y.tolist(), strict=True)
        ]
        return ["series", *self._titles], rows
