"""One value for each sensor site, such as the power in a box, interpolated over the flat helmet."""

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QMouseEvent, QPainter
from PySide6.QtWidgets import QToolTip

from workbench.core.data import Array, Sensors
from workbench.core.data.layout import Flattening, placed
from workbench.gui.theme import theme
from workbench.gui.views.canvas import Canvas, pen, polylines, small_font, write
from workbench.gui.views.colour_scale import spelt
from workbench.gui.views.colours import picture
from workbench.gui.views.export import Numbers
from workbench.gui.views.map_painting import INK, SMOOTH, UNCOVERED
from workbench.gui.views.tf_image_scale import PlaneScale
from workbench.gui.widgets import tooltip

_GRID, _SIDE, _HEAD, _FOOT = 80, 18, 36, 24


class SiteMap(Canvas):
    """Seen from above with the nose up. Power is not a field, so no head model is involved."""

    picked = Signal(str)

    def __init__(self) -> None:
        super().__init__("Map of the box")
        self.names: list[str] = []
        self._channels: tuple[str, ...] = ()
        self.values: Array = np.zeros(0)
        self.scale, self.unit, self.caption = PlaneScale(0, 1), "", ""
        self.setMinimumSize(190, 170)

    def show_values(
        self,
        sensors: Sensors,
        rows: dict[str, int],
        values: Array,
        scale: PlaneScale,
        unit: str,
        caption: str,
    ) -> None:
        """`values` (n,) stand at the channels `rows`, under these names; NaN where there is
        none."""
        flatten = Flattening(sensors)
        every = flatten(sensors.coils.centres[placed(sensors)])
        self._places = flatten(sensors.coils.centres[list(rows.values())])
        self.names, self.values, self.scale, self.unit = list(rows), values, scale, unit
        self._channels = sensors.names_of(list(rows.values()))
        self.caption, known = caption, np.isfinite(values)
        if len(np.unique(self._places[known].round(3), axis=0)) < 4:
            self.say("A map needs at least four sensor sites.")
            return
        gaps = np.linalg.norm(every[:, None] - every, axis=2)
        spacing = float(np.median(np.where(gaps > 0.02, gaps, np.inf).min(axis=1)))
        self._outline = _around(every, spacing / 2)
        self._corners = np.array([self._outline.min(axis=0), self._outline.max(axis=0)])
        x, y = np.linspace(self._corners[0], self._corners[1], 2 * _GRID + 1)[1::2].T
        grid = np.stack(np.meshgrid(x, y[::-1]), axis=-1)
        distances = np.linalg.norm(grid[:, :, None] - self._places[known], axis=3)
        colours = scale.rgba(_interpolated(self._places[known], values[known], distances, spacing))
        colours[distances.min(axis=2) > 2 * spacing] = UNCOVERED
        self._image = picture(colours)
        self.say("")

    def pixels(self, places: Array) -> Array:
        room = QRectF(self.rect()).adjusted(_SIDE, _HEAD, -_SIDE, -_FOOT)
        zoom = (np.array(room.size().toTuple()) / np.ptp(self._corners, axis=0)).min()
        return np.array(room.center().toTuple()) + (places - self._corners.mean(axis=0)) * [
            zoom,
            -zoom,
        ]

    def site_points(self) -> Array:
        return self.pixels(self._places)

    def draw(self, painter: QPainter, vector: bool) -> None:
        if not self.names:
            return
        (left, bottom), (right, top) = self.pixels(self._corners).tolist()
        whole, middle = QRectF(left, top, right - left, bottom - top), (left + right) / 2
        painter.setRenderHints(SMOOTH)
        painter.drawImage(whole, self._image)
        outside = polylines(*self.pixels(self._outline).T)
        outside.addRect(whole.adjusted(-2, -2, 2, 2))
        painter.fillPath(outside, theme.colour("base"))
        painter.strokePath(polylines(*self.pixels(self._outline).T), pen("muted"))
        nose = polylines(middle + np.array([-8, 0, 8]), top - np.array([1, 11, 1]))
        painter.strokePath(nose, pen("muted", 1.5))
        for xy, value in zip(self.site_points().tolist(), self.values, strict=True):
            painter.setPen(pen(INK))
            if np.isfinite(value):
                painter.drawEllipse(QPointF(*xy), 0.6, 0.6)
            else:
                write(painter, xy[0], xy[1], "×")
        width = min(self.width() - 150, 180)
        self.scale.draw_level(
            painter, QRectF(middle - width / 2 - 15, bottom + 9, width, 8), self.unit
        )
        painter.setPen(pen("text"))
        caption = painter.fontMetrics().elidedText(
            self.caption, Qt.TextElideMode.ElideRight, self.width() - 4
        )
        write(painter, middle, top - _HEAD + 11, caption)
        painter.setFont(small_font(self, bold=True))
        write(painter, left - 9, (top + bottom) / 2, "L")
        write(painter, right + 9, (top + bottom) / 2, "R")

    def _near(self, point: QPointF) -> int | None:
        if self.message or not self.names:
            return None
        distances = np.linalg.norm(self.site_points() - point.toTuple(), axis=1)
        return int(distances.argmin()) if distances.min() < 14 else None

    def mousePressEvent(self, event: QMouseEvent) -> None:
        site = self._near(event.position())
        if site is not None and event.button() == Qt.MouseButton.LeftButton:
            self.picked.emit(self._channels[site])

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        site = self._near(event.position())
        text = "" if site is None else f"{self.names[site]}: {spelt(self.values[site])} {self.unit}"
        QToolTip.showText(event.globalPosition().toPoint(), tooltip(text), self)

    def numbers(self) -> Numbers:
        titles = ["channel", f"{self.caption} ({self.unit or 'no unit'})"]
        return titles, zip(self.names, self.values.tolist(), strict=True)


def _around(places: Array, margin: float) -> Array:
    """A closed convex line (n, 2) that keeps `margin` from all `places`."""
    angles = np.linspace(0, 2 * np.pi, 121)
    directions = np.c_[np.cos(angles), np.sin(angles)]
    return places[(directions @ places.T).argmax(axis=1)] + margin * directions


def _interpolated(places: Array, values: Array, distances: Array, spacing: float) -> Array:
    """Multiquadrics at points `distances` (..., n) from the `places`, kept to the values' range.

    Values that share a place count as their mean.
    """
    gaps, mean = np.linalg.norm(places[:, None] - places, axis=2), values.mean()
    weights = np.linalg.lstsq(np.hypot(gaps, spacing / 2), values - mean)[0]
    return (np.hypot(distances, spacing / 2) @ weights + mean).clip(values.min(), values.max())
