"""A plot over frequency, in which a band is dragged out."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent

from workbench.core.data import Array
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.plot import Plot

_SHORTEST_DRAG = 4


class BandPlot(Plot):
    """A drag gives `banded` (Hz, Hz), and a click `picked` (Hz). The wheel zooms in frequency."""

    banded = Signal(float, float)
    picked = Signal(float)

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._band = pg.LinearRegionItem(movable=False, pen=pg.mkPen(None))
        self._band.setZValue(-10)
        self._cursor = pg.InfiniteLine()
        self._pressed: QPointF | None = None
        self._highest = 1.0
        self.getViewBox().setMouseEnabled(y=False)
        self.getViewBox().setAutoVisible(y=True)
        self.hideButtons()
        self.setToolTip(
            tooltip(
                "Drag out a band, or click a frequency. The wheel zooms; a double click shows all."
            )
        )

    def begin_over(self, highest: float, y: str, title: str, log_y: bool = False) -> None:
        """Like `begin`, for frequencies up to `highest`; the zoom stays."""
        zoom, self._highest = self.viewRange()[0], highest
        self.begin("Frequency (Hz)", y, title, log_y)
        self._band.setBrush(theme.colour("accent", 0.15))
        self._cursor.setPen(theme.colour("cursor"))
        for item in (self._band, self._cursor):
            self.addItem(item, ignoreBounds=True)
        self.setLimits(xMin=0, xMax=highest)
        self.setXRange(*zoom, padding=0)

    def add_level(self, name: str, value: float, colour: QColor) -> None:
        self.series[name] = np.array([0, self._highest]), np.array([value, value])
        self.plot(*self.series[name], pen=pg.mkPen(colour, style=Qt.PenStyle.DashLine), name=name)

    def add_shade(self, x: Array, low: Array, high: Array, colour: QColor) -> None:
        """Fill between two curves, which are not exported."""
        curves = [self.plot(x, y, pen=pg.mkPen(None), connect="finite") for y in (low, high)]
        self.addItem(pg.FillBetweenItem(*curves, brush=colour), ignoreBounds=True)

    def mark(self, band: tuple[float, float], frequency: float) -> None:
        self._band.setRegion(band)
        self._cursor.setValue(frequency)

    def point_of(self, frequency: float) -> QPointF:
        box = self.getViewBox()
        place = box.mapViewToScene(QPointF(frequency, box.viewRect().center().y()))
        return QPointF(self.mapFromScene(place))

    def _frequency_at(self, point: QPointF) -> float:
        place = self.getViewBox().mapSceneToView(self.mapToScene(point.toPoint()))
        return float(np.clip(place.x(), 0, self._highest))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._pressed = event.position()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._pressed is not None:
            self._band.setRegion(
                [self._frequency_at(at) for at in (self._pressed, event.position())]
            )

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        pressed, self._pressed = self._pressed, None
        if pressed is None:
            return
        if abs(event.position().x() - pressed.x()) < _SHORTEST_DRAG:
            self.picked.emit(self._frequency_at(pressed))
        else:
            self.banded.emit(*sorted(self._frequency_at(at) for at in (pressed, event.position())))

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.setXRange(0, self._highest, padding=0)
