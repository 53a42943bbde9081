"""The field on the flattened helmet."""

import contourpy
import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter
from PySide6.QtWidgets import QToolTip

from workbench.core.data import Array, Dipoles
from workbench.core.data.geometry import unit
from workbench.core.data.layout import sites
from workbench.core.forward.helmet_map import HelmetMap
from workbench.gui.theme import theme
from workbench.gui.views.canvas import draw_arrow, pen, polylines, small_font, write
from workbench.gui.views.colours import FieldScale, diverging, draw_field_bar, picture
from workbench.gui.views.export import Numbers
from workbench.gui.views.lasso import LassoCanvas
from workbench.gui.widgets import tooltip

_CAPTION, _BAR, _SIDE = 34, 44, 18
_INK = QColor("#20252c")


class FlatMap(LassoCanvas):
    """Seen from above with the nose up, so the subject's left is on the left."""

    def __init__(self) -> None:
        super().__init__("Field map")
        self.map: HelmetMap | None = None
        self.values = np.zeros((2, 2))
        self.scale, self.caption = FieldScale(1.0, 1), ""
        self._arrows: list[tuple[Array, bool]] = []
        self.setMinimumSize(190, 190)

    def set_map(self, helmet_map: HelmetMap) -> None:
        if helmet_map is not self.map:
            self.map, self.sites = helmet_map, sites(helmet_map.sensors)
            centres = helmet_map.sensors.coils.centres[[rows[0] for rows in self.sites]]
            self._site_places = helmet_map.flatten(centres)
            self.values, self._arrows = np.zeros((len(helmet_map.y), len(helmet_map.x))), []

    def show_field(self, sample: Array, scale: FieldScale | None, caption: str) -> None:
        """Map one `sample` of all channels, on its own scale if none is given."""
        assert self.map
        self.values, self.caption = self.map.flat(sample) * 1e15, caption
        self.scale = scale or FieldScale.covering(np.abs(self.values[self.map.inside]).max())
        self.say("" if np.isfinite(self.values).all() else "Some samples are missing at this time.")

    def show_dipoles(self, dipoles: list[tuple[Dipoles, bool]]) -> None:
        """Single dipoles, each with whether it is the one in hand."""
        assert self.map
        self._arrows = [(self.map.flat_arrow(dipole), chosen) for dipole, chosen in dipoles]
        self.update()

    def pixels(self, places: Array) -> Array:
        """Flat `places` (..., 2) in the widget."""
        assert self.map
        low, high = self.map.outline.min(axis=0), self.map.outline.max(axis=0)
        room = np.array([self.width() - 2 * _SIDE, self.height() - _CAPTION - _BAR - 4])
        middle = np.array([self.width() / 2, _CAPTION + room[1] / 2])
        return middle + (places - (low + high) / 2) * (room / (high - low)).min() * [1, -1]

    def site_points(self) -> Array:
        return self.pixels(self._site_places)

    def draw(self, painter: QPainter, vector: bool) -> None:
        if not self.map:
            return
        painter.setRenderHints(
            QPainter.RenderHint.Antialiasing | QPainter.RenderHint.SmoothPixmapTransform
        )
        outline = self.pixels(self.map.outline)
        self._draw_field(painter, outline, self.map)
        self._draw_sites(painter, self.map)
        for ends, chosen in self._arrows:
            tail, tip = self.pixels(ends)
            colour = theme.colour("dipole" if chosen else "faint")
            draw_arrow(painter, tail, unit(tip - tail), np.ptp(outline[:, 0]) * 0.17, colour)
        (left, top), (right, bottom) = outline.min(axis=0), outline.max(axis=0)
        draw_field_bar(painter, QRectF(0, bottom + 6, self.width(), _BAR), self.scale)
        middle = (left + right) / 2
        brow = outline[(np.abs(outline[:, 0] - middle) < (right - left) / 8), 1].min(initial=bottom)
        painter.setPen(pen("muted", 1.5))
        painter.drawPolyline(
            [QPointF(middle + dx, brow - dy) for dx, dy in [(-8, 2), (0, 13), (8, 2)]]
        )
        painter.setPen(pen("text"))
        write(painter, middle, top - _CAPTION + 11, self.caption)
        painter.setFont(small_font(self, bold=True))
        write(painter, left - 9, (top + bottom) / 2, "L")
        write(painter, right + 9, (top + bottom) / 2, "R")
        self.draw_lasso(painter)

    def _draw_field(self, painter: QPainter, outline: Array, helmet_map: HelmetMap) -> None:
        x, y = helmet_map.x, helmet_map.y
        half = (x[1] - x[0]) / 2
        corners = self.pixels(np.array([[x[0] - half, y[-1] + half], [x[-1] + half, y[0] - half]]))
        colours = picture(diverging(self.values[::-1] / self.scale.limit))
        painter.drawImage(QRectF(QPointF(*corners[0]), QPointF(*corners[1])), colours)
        contours = contourpy.contour_generator(x, y, self.values, line_type="ChunkCombinedNan")
        for level in self.scale.levels:
            line = contours.lines(level)[0][0]
            if line is not None:
                ink = QColor(_INK.red(), _INK.green(), _INK.blue(), 110 if level else 255)
                painter.strokePath(polylines(*self.pixels(np.asarray(line)).T), pen(ink))
        # Covering the outside gives a smooth edge, which clipping does not.
        edge = polylines(*outline.T)
        outside = polylines(*outline.T)
        outside.addRect(QRectF(self.rect()).adjusted(-1, -1, 1, 1))
        painter.fillPath(outside, theme.colour("base"))
        painter.strokePath(edge, pen("muted"))

    def _draw_sites(self, painter: QPainter, helmet_map: HelmetMap) -> None:
        good = helmet_map.sensors.good
        chosen = np.zeros(len(good), bool)
        chosen[self.selected if self.selected is not None else []] = True
        painter.setPen(Qt.PenStyle.NoPen)
        for rows, xy in zip(self.sites, self.site_points().tolist(), strict=True):
            marked = chosen[rows].any()
            painter.setPen(pen(_INK) if marked else Qt.PenStyle.NoPen)
            painter.setBrush(QColor("#ffd600") if marked else _INK)
            painter.drawEllipse(QPointF(*xy), *[3.0 if marked else 1.2] * 2)
            if not good[rows].all():
                painter.setPen(pen(_INK))
                write(painter, xy[0], xy[1], "×")

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        super().mouseMoveEvent(event)
        site = self.site_at(event.position(), 6)
        names = self.map.sensors.names_of(self.sites[site]) if self.map and site is not None else ()
        QToolTip.showText(event.globalPosition().toPoint(), tooltip(", ".join(names)), self)

    def numbers(self) -> Numbers:
        titles = ["right (quarter turns)", "forward (quarter turns)", "outward field (fT)"]
        if not self.map:
            return titles, []
        x, y = np.meshgrid(self.map.x, self.map.y)
        return titles, np.stack([x, y, self.values], axis=-1)[self.map.inside].tolist()
