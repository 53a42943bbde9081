"""The field on the flattened helmet, or the potential on the flattened head."""

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPixmap
from PySide6.QtWidgets import QToolTip

from workbench.core.data import Array, Dipoles
from workbench.core.data.geometry import unit
from workbench.core.forward.field_maps.voltages import VoltageMap
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.canvas import draw_arrow, pen, small_font, write
from workbench.gui.views.colours import FieldScale
from workbench.gui.views.export import Numbers
from workbench.gui.views.maps.lasso import LassoCanvas
from workbench.gui.views.maps.painting import (
    INK,
    SMOOTH,
    MapPainter,
    SensorMap,
    colouring_of,
    draw_key,
    flat_values,
    key_height,
    quantity,
    site_groups,
)

_CAPTION, _SIDE = 34, 18


class FlatMap(LassoCanvas):
    """Seen from above with the nose up, so the subject's left is on the left.

    With `gradient` set, it shows the planar gradient's amplitude in place of the field.
    """

    def __init__(self, name: str = "Field map") -> None:
        super().__init__(name)
        self.map: SensorMap | None = None
        self.values = np.zeros((2, 2))
        self.scale, self.caption = FieldScale(1.0, 1), ""
        self._arrows: list[tuple[Array, bool]] = []
        self._radial: list[bool] = []
        self.gradient, self._dot = False, 1.2
        self._frame = QPixmap()
        self._framed: object = None
        self._placed: tuple[object, MapPainter] | None = None
        self.setMinimumSize(190, 150)
        self.exporter.colouring = lambda: colouring_of(self.map, self.scale, self.gradient)
        self.exporter.height_for = lambda width: width + 30

    def set_map(self, helmet_map: SensorMap) -> None:
        if helmet_map is not self.map:
            self.map, self.sites = helmet_map, site_groups(helmet_map)
            if isinstance(helmet_map, VoltageMap):
                self._site_places = helmet_map.cap.places
            else:
                centres = helmet_map.sensors.coils.centres[[rows[0] for rows in self.sites]]
                self._site_places = helmet_map.flatten(centres)
            self.values, self._arrows = np.zeros((len(helmet_map.y), len(helmet_map.x))), []

    def show_field(self, sample: Array, scale: FieldScale | None, caption: str) -> None:
        """Map one `sample` of all channels, on its own scale if none is given."""
        assert self.map
        self.values, self.caption = flat_values(self.map, sample, self.gradient), caption
        self.scale = scale or FieldScale.covering(np.abs(self.values[self.map.covered]).max())
        self.say("" if np.isfinite(self.values).all() else "Some samples are missing at this time.")

    def show_dipoles(self, dipoles: list[tuple[Dipoles, bool]]) -> None:
        """Single dipoles, each with whether it is the one in hand."""
        assert self.map
        self._arrows = [(self.map.flat_arrow(dipole), chosen) for dipole, chosen in dipoles]
        self._radial = [dipole.has_eeg and dipole.is_radial() for dipole, _ in dipoles]
        self.update()

    def _placement(self) -> MapPainter:
        assert self.map
        state = self.map, self.size()
        if not self._placed or self._placed[0] != state:
            self._placed = state, MapPainter(self.map, self._room())
        return self._placed[1]

    def _room(self) -> QRectF:
        assert self.map
        return QRectF(self.rect()).adjusted(_SIDE, _CAPTION, -_SIDE, -key_height(self.map) - 4)

    def pixels(self, places: Array) -> Array:
        """Flat `places` (..., 2) in the widget."""
        return self._placement().pixels(places)

    def site_points(self) -> Array:
        return self.pixels(self._site_places)

    def draw(self, painter: QPainter, vector: bool) -> None:
        if not self.map:
            return
        placed = self._placement()
        painter.setRenderHints(SMOOTH)
        placed.field(painter, self.values, self.scale.printed(), self.gradient)
        if vector:
            self._draw_frame(painter, placed)
        else:
            painter.drawPixmap(0, 0, self._cached_frame(placed))
        left, right = placed.outline[:, 0].min(), placed.outline[:, 0].max()
        for (ends, chosen), is_radial in zip(self._arrows, self._radial, strict=False):
            tail, tip = placed.pixels(ends)
            colour = theme.colour("dipole" if chosen else "faint")
            if is_radial:  # It is seen end on.
                painter.setPen(pen("text"))
                painter.setBrush(colour)
                painter.drawEllipse(QPointF(*tail), (right - left) * 0.03, (right - left) * 0.03)
                painter.setBrush(Qt.BrushStyle.NoBrush)
            else:
                draw_arrow(painter, tail, unit(tip - tail), (right - left) * 0.17, colour)
        self._draw_captions(painter, placed)
        self.draw_lasso(painter)

    def _draw_captions(self, painter: QPainter, placed: MapPainter) -> None:
        (left, top), (right, bottom) = placed.outline.min(axis=0), placed.outline.max(axis=0)
        key = QRectF(0, bottom + 6, self.width(), key_height(placed.map))
        draw_key(painter, key, self.scale.printed(), self.gradient, placed.map)
        painter.setPen(pen("text"))
        write(painter, (left + right) / 2, top - _CAPTION + 11, self.caption)

    def _cached_frame(self, placed: MapPainter) -> QPixmap:
        """What lies over the field, and stays as the cursor moves."""
        chosen, ratio = self.selected, self.devicePixelRatioF()
        state = placed, ratio, theme.name, None if chosen is None else chosen.tobytes()
        if state != self._framed:
            self._framed, self._frame = state, QPixmap(self.size() * ratio)
            self._frame.setDevicePixelRatio(ratio)
            self._frame.fill(Qt.GlobalColor.transparent)
            with QPainter(self._frame) as painter:
                painter.setRenderHints(SMOOTH)
                painter.setFont(small_font(self))
                self._draw_frame(painter, placed)
        return self._frame

    def _draw_frame(self, painter: QPainter, placed: MapPainter) -> None:
        placed.edge(painter)
        self._draw_sites(painter, placed.map)
        placed.sides(painter)

    def _draw_sites(self, painter: QPainter, helmet_map: SensorMap) -> None:
        good = helmet_map.sensors.good
        chosen = np.zeros(len(good), bool)
        chosen[self.selected if self.selected is not None else []] = True
        painter.setPen(Qt.PenStyle.NoPen)
        for rows, xy in zip(self.sites, self.site_points().tolist(), strict=True):
            marked = chosen[rows].any()
            painter.setPen(pen(INK) if marked else Qt.PenStyle.NoPen)
            painter.setBrush(QColor("#ffd600") if marked else INK)
            painter.drawEllipse(QPointF(*xy), *[self._dot * (2.5 if marked else 1)] * 2)
            if not good[rows].all():
                painter.setPen(pen(INK))
                write(painter, xy[0], xy[1], "×")

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        super().mouseMoveEvent(event)
        site = self.site_at(event.position(), 6)
        names = self.map.sensors.names_of(self.sites[site]) if self.map and site is not None else ()
        QToolTip.showText(event.globalPosition().toPoint(), tooltip(", ".join(names)), self)

    def numbers(self) -> Numbers:
        what = quantity(self.map, self.gradient)
        titles = ["right (quarter turns)", "forward (quarter turns)", what]
        if not self.map:
            return titles, []
        x, y = np.meshgrid(self.map.x, self.map.y)
        return titles, np.stack([x, y, self.values], axis=-1)[self.map.covered].tolist()
