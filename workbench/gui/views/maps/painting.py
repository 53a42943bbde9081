"""Painting a flat map, for the views and the movie alike. Safe on any thread."""

from collections.abc import Sequence

import contourpy
import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter

from workbench.core.data import Array
from workbench.core.data.layout import knows_sides, side_letters, sites
from workbench.core.forward.field_maps.helmet import HelmetMap
from workbench.core.forward.field_maps.voltages import VoltageMap
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.canvas import pen, polylines, write
from workbench.gui.views.colours import FieldScale, draw_field_bar, picture, sequential, shades
from workbench.gui.views.export.figure import Key
from workbench.gui.views.export.paper import Colouring

INK = QColor("#1f242b")  # No colour of the dark theme's, which a figure would turn light.
UNCOVERED = (200, 200, 200, 255)
SMOOTH = QPainter.RenderHint.Antialiasing | QPainter.RenderHint.SmoothPixmapTransform
_SHADES = 511
SensorMap = HelmetMap | VoltageMap


def per_si(mapping: SensorMap) -> float:
    """The fT in a tesla, or the µV in a volt."""
    return 1e6 if isinstance(mapping, VoltageMap) else 1e15


def quantity(mapping: SensorMap | None, gradient: bool) -> str:
    """The title of a map's values in a table."""
    if isinstance(mapping, VoltageMap):
        return f"potential against {mapping.reference} (µV)"
    return "planar gradient (fT/cm)" if gradient else "outward field (fT)"


def site_groups(mapping: SensorMap) -> list[Array]:
    """The rows of the channels at each place."""
    return (
        list(mapping.cap.rows[:, None])
        if isinstance(mapping, VoltageMap)
        else sites(mapping.sensors)
    )


def flat_values(helmet_map: SensorMap, sample: Array, gradient: bool) -> Array:
    """The field in fT, its planar gradient in fT/cm, or the potential in µV, (y, x)."""
    if isinstance(helmet_map, VoltageMap):
        return helmet_map.flat(sample) * 1e6
    return helmet_map.flat_gradient(sample) * 1e13 if gradient else helmet_map.flat(sample) * 1e15


def helmet_values(helmet_map: SensorMap, data: Array, gradient: bool) -> Array:
    """Likewise on the 3D helmet, (vertices, ...)."""
    if isinstance(helmet_map, VoltageMap):
        return helmet_map.on_surface(data) * 1e6
    if gradient:
        return helmet_map.gradient_on_helmet(data) * 1e13
    return helmet_map.on_helmet(data) * 1e15


def map_colours(values: Array, scale: FieldScale, gradient: bool, coverage: Array | None) -> Array:
    """RGBA bytes (..., 4), which fade to grey as `coverage` falls from 1 to 0."""
    shares = np.nan_to_num(values) / scale.limit
    shade = ((shares if gradient else (shares + 1) / 2) * (_SHADES - 1) + 0.5).clip(0, _SHADES - 1)
    colours = shades(_SHADES, not gradient).take(shade.astype(int), axis=0)
    if coverage is None:
        return colours
    share = coverage[..., None]
    return (colours * share + np.array(UNCOVERED) * (1 - share)).round().astype(np.uint8)


class MapPainter:
    """Puts a map in the middle of `box`, nose up, as large as fits."""

    def __init__(self, helmet_map: SensorMap, box: QRectF) -> None:
        self.map = helmet_map
        low, high = helmet_map.outline.min(axis=0), helmet_map.outline.max(axis=0)
        self._zoom = (np.array(box.size().toTuple()) / (high - low)).min() * np.array([1, -1])
        self._shift = np.array(box.center().toTuple()) - (low + high) / 2 * self._zoom
        self.outline = self.pixels(helmet_map.outline)
        x, y = helmet_map.x, helmet_map.y
        half = (x[1] - x[0]) / 2
        corners = self.pixels(np.array([[x[0] - half, y[-1] + half], [x[-1] + half, y[0] - half]]))
        self._image = QRectF(QPointF(*corners[0]), QPointF(*corners[1]))

    def pixels(self, places: Array) -> Array:
        return self._shift + places * self._zoom

    def field(
        self, painter: QPainter, values: Array, scale: FieldScale, gradient: bool, fine: bool = True
    ) -> None:
        """Colours, the zero line and, if `fine`, contours. They spill over until `edge` is
        drawn."""
        coverage = self.map.flat_coverage if (self.map.inside > self.map.covered).any() else None
        colours = map_colours(values, scale, gradient, coverage)
        painter.drawImage(self._image, picture(colours[::-1]))
        shown = values if coverage is None else np.ma.array(values, mask=coverage < 0.5)
        contours = contourpy.contour_generator(
            self.map.x, self.map.y, shown, line_type="ChunkCombinedNan"
        )
        levels = scale.levels
        levels = levels[(levels != 0) & (levels > values.min()) & (levels < values.max())]
        if fine:
            faint = QColor(255, 255, 255, 130) if gradient else QColor(31, 36, 43, 110)
            self._stroke(painter, contours, levels, faint, [(0, 0)])
        if not gradient:
            # Qt draws hairlines side by side many times faster than one wide line.
            shifts = [(-0.4, -0.4), (0.4, -0.4), (0.4, 0.4), (-0.4, 0.4)] if fine else [(0, 0)]
            self._stroke(painter, contours, np.zeros(1), INK, shifts)

    def _stroke(
        self,
        painter: QPainter,
        contours: contourpy.ContourGenerator,
        levels: Array,
        colour: QColor,
        shifts: Sequence[tuple[float, float]],
    ) -> None:
        lines = [line for level in levels if (line := contours.lines(level)[0][0]) is not None]
        if lines:
            gap = np.full((1, 2), np.nan)
            joined = np.vstack([part for line in lines for part in (np.asarray(line), gap)])
            path = polylines(*self.pixels(joined).T)
            for shift in shifts:
                painter.strokePath(path.translated(*shift), pen(colour))

    def edge(self, painter: QPainter) -> None:
        """Covering the outside gives a smooth edge, which clipping does not."""
        outside = polylines(*self.outline.T)
        outside.addRect(self._image.adjusted(-2, -2, 2, 2))
        painter.fillPath(outside, theme.colour("base"))
        painter.strokePath(polylines(*self.outline.T), pen("muted"))

    def sides(self, painter: QPainter) -> None:
        """The nose, and L and R."""
        outline = self.outline
        (left, top), (right, bottom) = outline.min(axis=0), outline.max(axis=0)
        middle = (left + right) / 2
        brow = outline[(np.abs(outline[:, 0] - middle) < (right - left) / 8), 1].min(initial=bottom)
        painter.setPen(pen("muted", 1.5))
        if knows_sides(self.map.sensors):
            painter.drawPolyline(
                [QPointF(middle + dx, brow - dy) for dx, dy in [(-8, 2), (0, 13), (8, 2)]]
            )
        painter.save()
        font = painter.font()
        font.setBold(True)
        painter.setFont(font)
        painter.setPen(pen("text"))
        write(painter, left - 9, (top + bottom) / 2, side_letters(self.map.sensors)[0])
        write(painter, right + 9, (top + bottom) / 2, side_letters(self.map.sensors)[1])
        painter.restore()


def colouring_of(mapping: SensorMap | None, scale: FieldScale, gradient: bool) -> Colouring:
    """A map's scale, as the dialog for figures offers it."""
    unit = "µV" if isinstance(mapping, VoltageMap) else "fT/cm" if gradient else "fT"
    return scale.colouring(unit, is_diverging=not gradient)


def key_of(mapping: SensorMap, scale: FieldScale, gradient: bool) -> Key:
    """The colour bar for the figure of a view that has none of its own."""
    return Key(
        key_height(mapping),
        lambda painter, box: draw_key(painter, box, scale.printed(), gradient, mapping),
    )


def key_height(mapping: SensorMap) -> int:
    return 58 if isinstance(mapping, VoltageMap) and mapping.sensors.electrode_caveat() else 44


def draw_key(
    painter: QPainter, box: QRectF, scale: FieldScale, gradient: bool, mapping: SensorMap
) -> None:
    """The colour bar with the contour step, in a box of `key_height`."""
    if isinstance(mapping, VoltageMap):
        room, metrics = round(box.width()) - 100, painter.fontMetrics()
        name = metrics.elidedText(mapping.reference, Qt.TextElideMode.ElideRight, room)
        draw_field_bar(painter, box, scale, "µV", f"ref. {name}")
        if mapping.sensors.electrode_caveat():
            write(painter, box.center().x(), box.top() + 47, "standard electrode positions")
        return
    if not gradient:
        draw_field_bar(painter, box, scale)
        return
    width = min(box.width() - 70, 240)
    bar = QRectF(box.center().x() - width / 2, box.top() + 2, width, 8)
    painter.drawImage(bar, picture(sequential(np.linspace(0, 1, 128)[None])))
    painter.setPen(pen("muted"))
    write(painter, bar.left(), bar.bottom() + 9, "0")
    write(painter, bar.right(), bar.bottom() + 9, f"{scale.limit:g} fT/cm")
    write(painter, bar.center().x(), bar.bottom() + 23, f"gradient, step {scale.step:g} fT/cm")
