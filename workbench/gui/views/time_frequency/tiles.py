"""A small time-frequency image for each sensor site on the flattened helmet, or in a grid."""

from dataclasses import dataclass

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QMouseEvent, QPainter
from PySide6.QtWidgets import QToolTip

from workbench.core.data import Array, Sensors
from workbench.core.data.layout import side_letters, tiles
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.canvas import Align, Canvas, Layer, pen, small_font, write
from workbench.gui.views.export import Numbers
from workbench.gui.views.export.paper import Colouring
from workbench.gui.views.time_frequency.scale import PlaneScale

_MARGIN, _FOOT, _NAME = 16, 22, 15
_LEAST_NAMED = 56


@dataclass(frozen=True)
class Tile:
    """A channel, a gradiometer pair or a region, by its `rows`; a bad channel has none."""

    name: str
    rows: tuple[int, ...]
    site: int


@dataclass(frozen=True)
class Thumbnail:
    """`values` (frequencies, times), which are drawn pale outside `strong`."""

    values: Array
    strong: Array
    scale: PlaneScale
    unit: str


class TimeFrequencyTiles(Canvas):
    """The tiles of one site are stacked. Those without values yet are grey."""

    picked = Signal(int)

    def __init__(self) -> None:
        super().__init__("Time-frequency tiles")
        self.tiles: list[Tile] = []
        self.thumbnails: dict[int, Thumbnail] = {}
        self.times, self.frequencies = np.arange(2.0), np.arange(2.0)
        self._ends, self.enlarged = self.times, 0
        self._sensors: Sensors | None = None
        self._layer, self._shown = Layer(self), object()
        self.setMinimumSize(240, 200)
        self.exporter.colouring = self._colouring

    def _colouring(self) -> Colouring | None:
        own = [each.scale.colouring(each.unit) for each in self.thumbnails.values()]
        return Colouring.shared_by(own)

    def lay_out(self, shown: list[Tile], sensors: Sensors | None) -> None:
        """With `sensors`, the tiles' sites are those of `sites(sensors)`."""
        if sensors and not (self._sensors and sensors.coils is self._sensors.coils):
            self._places, self._side = tiles(sensors)
        self.tiles, self._sensors, self.thumbnails, self._shown = shown, sensors, {}, object()
        self.say("")

    def show_thumbnails(
        self, ends: Array, times: Array, frequencies: Array, thumbnails: dict[int, Thumbnail]
    ) -> None:
        """By tile. `times` (s) are the middles of their columns, which run between the `ends`."""
        self._ends, self.times, self.frequencies = ends, times, frequencies
        self.thumbnails, self._shown = thumbnails, object()
        self.say("")

    def enlarge(self, number: int) -> None:
        self.enlarged = number
        self.update()

    def _site_boxes(self) -> Array:
        """Left, top, width and height, (sites, 4)."""
        room = np.array([self.width() - 2 * _MARGIN, self.height() - 2 * _FOOT - 4])
        if self._sensors:
            scale = room / (np.ptp(self._places, axis=0) + self._side)
            scale = np.minimum(scale, np.array([1.6, 1.15]) * scale.min())
            middle = (self._places.min(axis=0) + self._places.max(axis=0)) / 2
            size = 0.95 * self._side * scale
            centres = [self.width() / 2, self.height() / 2] + (self._places - middle) * scale * [
                1,
                -1,
            ]
            return np.c_[centres - size / 2, np.tile(size, (len(centres), 1))]
        count = len(self.tiles)
        grids = (np.array([across, -(-count // across)]) for across in range(1, count + 1))
        grid = max(grids, key=lambda each: (room / each / [1.5, 1]).min())
        size = room / grid
        corners = [_MARGIN, _FOOT] + np.c_[np.divmod(np.arange(count), grid[0])[::-1]] * size
        head = _NAME * (size[0] >= _LEAST_NAMED)
        return np.c_[corners + np.array([1, 1 + head]), np.tile(size - [3, 3 + head], (count, 1))]

    def boxes(self) -> list[QRectF]:
        if not self.tiles:
            return []
        places, own, found = self._site_boxes(), np.array([each.site for each in self.tiles]), []
        for number, site in enumerate(own):
            left, top, width, height = places[site]
            height /= (own == site).sum()
            found.append(QRectF(left, top + height * (own[:number] == site).sum(), width, height))
        return found

    def draw(self, painter: QPainter, vector: bool) -> None:
        self._layer.paint(painter, self._shown, self._draw_tiles, vector)
        if self.enlarged < len(self.tiles):
            painter.setPen(pen("cursor", 2.5))
            painter.drawRect(self.boxes()[self.enlarged])

    def _draw_tiles(self, painter: QPainter) -> None:
        for number, (tile, box) in enumerate(zip(self.tiles, self.boxes(), strict=True)):
            painter.fillRect(box, theme.colour("grid"))
            if not tile.rows:
                painter.setPen(pen("error"))
                write(painter, box.center().x(), box.center().y(), "×")
            elif small := self.thumbnails.get(number):
                painter.drawImage(box, small.scale.printed().image(small.values, small.strong))
                painter.setPen(pen("border"))
                painter.drawRect(box)
            if not self._sensors and box.width() + 3 >= _LEAST_NAMED:
                painter.setPen(pen("text"))
                name = painter.fontMetrics().elidedText(
                    tile.name, Qt.TextElideMode.ElideMiddle, int(box.width())
                )
                write(painter, box.left(), box.top() - _NAME / 2, name, Align.AlignLeft)
        keys = {each.unit: each.scale for _, each in sorted(self.thumbnails.items())}
        for place, (unit, scale) in enumerate(keys.items()):
            room, after = self.width() / len(keys), painter.fontMetrics().horizontalAdvance(unit)
            width = min(room - after - 96, 180)
            left = room * place + (room - width - after) / 2 - 8
            scale.printed().draw_level(painter, QRectF(left, self.height() - 15, width, 8), unit)
        if keys:
            (start, end), (low, high) = self._ends * 1e3, self.frequencies[[0, -1]]
            text = f"Each: {start:z.0f} to {end:z.0f} ms, {low:g} to {high:g} Hz".replace("-", "−")
            write(painter, 8, 11, text, Align.AlignLeft)
        if self._sensors:
            painter.setPen(pen("text"))
            painter.setFont(small_font(self, bold=True))
            write(painter, 9, self.height() / 2, side_letters(self._sensors)[0])
            write(painter, self.width() - 9, self.height() / 2, side_letters(self._sensors)[1])

    def _under(self, point: QPointF) -> int | None:
        return next((k for k, box in enumerate(self.boxes()) if box.contains(point)), None)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        number = self._under(event.position())
        if number is not None and event.button() == Qt.MouseButton.LeftButton:
            self.picked.emit(number)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        number = self._under(event.position())
        tile = None if number is None else self.tiles[number]
        text = f"{tile.name}{': click to enlarge it' if tile.rows else ' is bad'}" if tile else ""
        QToolTip.showText(event.globalPosition().toPoint(), tooltip(text), self)

    def numbers(self) -> Numbers:
        shown = sorted(self.thumbnails.items())
        titles = [f"{self.tiles[k].name} ({each.unit or 'no unit'})" for k, each in shown]
        planes = [each.values for _, each in shown]
        axes = np.meshgrid(self.times * 1e3, self.frequencies)
        table = np.stack([*axes, *planes], axis=-1).reshape(-1, len(planes) + 2)
        return ["time (ms)", "frequency (Hz)", *titles], (each.tolist() for each in table)
