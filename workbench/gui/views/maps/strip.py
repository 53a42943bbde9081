"""A row of small flat maps at successive times."""

from dataclasses import dataclass

import numpy as np
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QMouseEvent, QPainter

from workbench.core.data import Array, Evoked
from workbench.gui.views.canvas import Canvas, Layer, pen, round_step, write
from workbench.gui.views.colours import FieldScale
from workbench.gui.views.export import Numbers
from workbench.gui.views.maps.painting import (
    SMOOTH,
    MapPainter,
    SensorMap,
    colouring_of,
    flat_values,
    key_of,
    quantity,
)

_HEIGHT, _CAPTION, _CELL = 88, 18, 66


@dataclass(frozen=True)
class MapSeries:
    """The maps of an average, on one scale."""

    map: SensorMap
    evoked: Evoked
    scale: FieldScale
    gradient: bool

    @property
    def looks(self) -> tuple[SensorMap, FieldScale, bool]:
        return self.map, self.scale, self.gradient

    def values(self, sample: int) -> Array:
        return flat_values(self.map, self.evoked.data[:, sample], self.gradient)


class MapStrip(Canvas):
    """Maps `interval` seconds apart, in pages that follow the cursor; 0 fits in the response."""

    time_picked = Signal(float)

    def __init__(self) -> None:
        super().__init__("Maps over time")
        self.series: MapSeries | None = None
        self.interval, self._time = 0.0, 0.0
        self._maps = Layer(self)
        self.setFixedHeight(_HEIGHT)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.exporter.colouring = lambda: colouring_of(*self.series.looks) if self.series else None
        self.exporter.key = lambda: key_of(*self.series.looks) if self.series else None

    def set_time(self, time: float) -> None:
        self._time = time
        self.update()

    @property
    def samples(self) -> list[int]:
        """Those that are shown, from left to right."""
        if not self.series:
            return []
        evoked, count = self.series.evoked, max(self.width() // _CELL, 2)
        begin, end = evoked.times[[0, -1]]
        if not self.interval and begin < 0 < end:
            begin = 0.0
        step = max(self.interval or round_step((end - begin) / count), 1 / evoked.sfreq)
        numbers = np.arange(np.ceil(begin / step - 0.01), np.floor(end / step + 0.01) + 1)
        times = numbers * step if len(numbers) else np.array([begin])
        first = np.abs(times - self._time).argmin() // count * count
        first = max(min(first, len(times) - count), 0)
        return np.abs(evoked.times - times[first : first + count, None]).argmin(axis=1).tolist()

    def cell(self, place: int) -> QRectF:
        width = self.width() / len(self.samples)
        return QRectF(place * width, 0, width, self.height())

    def draw(self, painter: QPainter, vector: bool) -> None:
        if not (series := self.series):
            return
        samples = self.samples
        self._maps.paint(painter, (series, samples), self._draw_maps, vector)
        if vector:
            return
        times = series.evoked.times[samples]
        place = int(np.abs(times - self._time).argmin())
        if abs(times[place] - self._time) <= np.diff(times).max(initial=0) / 2 + 1e-9:
            painter.setRenderHints(SMOOTH)
            painter.setPen(pen("accent", 1.5))
            painter.setBrush(Qt.BrushStyle.NoBrush)
            painter.drawRoundedRect(self.cell(place).adjusted(1, 1, -1, -1), 4, 4)

    def _draw_maps(self, painter: QPainter) -> None:
        series = self.series
        assert series
        painter.setRenderHints(SMOOTH)
        for place, sample in enumerate(self.samples):
            cell = self.cell(place)
            placed = MapPainter(series.map, cell.adjusted(4, 4, -4, -_CAPTION))
            placed.field(
                painter, series.values(sample), series.scale.printed(), series.gradient, fine=False
            )
            placed.edge(painter)
            painter.setPen(pen("text"))
            time = round(series.evoked.times[sample] * 1e3, int(series.evoked.sfreq > 2e3))
            write(painter, cell.center().x(), cell.bottom() - 10, f"{time + 0:g} ms")

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self.series and event.button() == Qt.MouseButton.LeftButton:
            samples = self.samples
            place = min(int(event.position().x() / self.width() * len(samples)), len(samples) - 1)
            self.time_picked.emit(float(self.series.evoked.times[samples[place]]))

    def numbers(self) -> Numbers:
        series = self.series
        what = quantity(series.map, series.gradient) if series else quantity(None, False)
        titles = ["time (ms)", "right (quarter turns)", "forward (quarter turns)", what]
        if not series:
            return titles, []
        x, y = np.meshgrid(series.map.x, series.map.y)
        return titles, [
            [series.evoked.times[sample] * 1e3, *row]
            for sample in self.samples
            for row in np.stack([x, y, series.values(sample)], axis=-1)[series.map.covered].tolist()
        ]
