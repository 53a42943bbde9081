"""One slice through a head, with the crosshair, outlines and markers."""

import numpy as np
from PySide6.QtCore import QPointF, QRectF, QSizeF, Qt, Signal
from PySide6.QtGui import QColor, QImage, QMouseEvent, QPainter, QWheelEvent

from workbench.core.anatomy.appearance import STRUCTURES, rim_of
from workbench.core.anatomy.cortex.sheets import rows_at
from workbench.core.anatomy.mesh.section import section
from workbench.core.anatomy.slices import SlicePlane
from workbench.core.data import Array
from workbench.core.data.symbols import edge_for
from workbench.gui.views.canvas import Align, Canvas, pen, polylines, small_font, write
from workbench.gui.views.colours import picture, sequential
from workbench.gui.views.export import T1_TITLE, Numbers
from workbench.gui.views.export.figure import Key
from workbench.gui.views.export.paper import Colouring, paper_in_hand
from workbench.gui.views.head.picture import CORTEX, HeadPicture, Marker, grey
from workbench.gui.views.head.slice_activity import SliceActivity
from workbench.gui.views.head.tags import dot_box, free_place
from workbench.gui.views.symbols import draw_symbol

_PIXELS, _TINT, _NARROW = 280, 0.3, 150
_PRINTED_PIXELS = 1000
_SECOND, _GLOW = np.array([40, 255, 90]), 0.85
_ACTIVITY_ALPHA, _SILENT = 215, (70, 74, 80, 255)
_DOT_REACH, _MARKER_REACH, _SCATTER_REACH = 0.004, 0.006, 0.01
_DOT_PITCH, _MANY_SEGMENTS = 5, 500
_CAPTIONS = (17, 18, -17, -20)  # The margins that titles and side letters take.
_CLEAR = QColor(0, 0, 0, 0)
_PAPER, _INK, _CROSSHAIR = QColor("black"), QColor("#e4e9f0"), QColor("#e58cff")


def _draw_outline(painter: QPainter, ends: Array, colour: str) -> None:
    """`ends` (n, 2, 2) are pixels. Segments are too short for dashes, so dots go by a grid."""
    if colour == CORTEX["unsure"]:
        middles = ends.mean(axis=1)
        kept = np.unique(middles // _DOT_PITCH, axis=0, return_index=True)[1]
        painter.setPen(pen(QColor(colour), 2))
        painter.drawPoints([QPointF(*xy) for xy in middles[kept].tolist()])
    else:
        width = 1.0 if len(ends) > _MANY_SEGMENTS else 1.1  # A hairline is far quicker.
        painter.strokePath(polylines(ends[..., 0], ends[..., 1]), pen(QColor(colour), width))


def _legible(colour: QColor) -> QColor:
    """For thin lines and text on black, which a dark colour would vanish in."""
    if edge_for(colour.name()) == "#000000":
        return colour
    return QColor.fromHslF(max(colour.hslHueF(), 0), colour.hslSaturationF(), 0.75)


class SliceView(Canvas):
    """Neurological by default: the patient's left is on the left. The nose is to the left."""

    point_picked = Signal(object)
    contrast_dragged = Signal(float, float)

    def __init__(self, axis: int) -> None:
        super().__init__(f"{SlicePlane(axis).title} slice")
        self.axis, self._axes = axis, SlicePlane(axis).axes
        self.head: HeadPicture | None = None
        self.point, self.radiological = np.zeros(3), False
        self.level, self.contrast_window = 0.5, 1.0
        self._zoom, self._focus = 1.0, np.zeros(2)
        self._cut: tuple[object, QImage, list[tuple[str, Array]]] | None = None
        self.activity: SliceActivity | None = None
        self._rows: tuple[object, Array] | None = None
        self._dragged_from: QPointF | None = None
        self.tags: list[tuple[str, QRectF]] = []
        self.setMinimumSize(130, 130)
        self.exporter.key, self.exporter.colouring = self._key, self._colouring
        self.exporter.height_for = lambda width: width

    def _key(self) -> Key | None:
        shown = self.activity or self.head
        return shown.key() if shown else None

    def _colouring(self) -> Colouring | None:
        return self.activity.scale.colouring(self.activity.unit) if self.activity else None

    def show_head(self, head: HeadPicture, point: Array) -> None:
        self.head, self.point = head, point
        self.update()

    def zoom_to(self, zoom: float, point: Array) -> None:
        """Magnify the view about a `point` (3,), which keeps its place."""
        self._zoom, self._focus = zoom, point[self._axes]

    def show_activity(self, activity: SliceActivity | None) -> None:
        self.activity = activity
        self.update()

    @property
    def _plane(self) -> SlicePlane:
        return SlicePlane(self.axis, self.radiological)

    @property
    def _signs(self) -> Array:
        return np.array([self._plane.direction, -1.0])

    def _view(self) -> tuple[Array, float]:
        """The middle of the view (2,), and pixels a metre, which the three slices share."""
        assert self.head
        middle = self.head.bounds.mean(axis=0)[self._axes]
        scale = min(self.width(), self.height()) / np.ptp(self.head.bounds, axis=0).max()
        return self._focus + (middle - self._focus) / self._zoom, scale * self._zoom

    def pixels(self, xyz: Array) -> Array:
        """Positions (..., 3) in the widget."""
        middle, scale = self._view()
        return (xyz[..., self._axes] - middle) * scale * self._signs + [
            self.width() / 2,
            self.height() / 2,
        ]

    def positions(self, pixels: Array) -> Array:
        """The positions (..., 3) in the slice under `pixels` (..., 2)."""
        middle, scale = self._view()
        offsets = (pixels - [self.width() / 2, self.height() / 2]) / scale * self._signs
        return self._plane.positions(self.point, middle + offsets)

    def _grid(self) -> Array:
        longer = max(self.width(), self.height())
        step = max(longer / _PIXELS, 1 / self.devicePixelRatioF())
        if paper := paper_in_hand():
            step = longer / min(paper.width / 25.4 * paper.dpi, _PRINTED_PIXELS)
        x, y = (
            (np.arange(count := round(side / step)) + 0.5) * side / count
            for side in (self.width(), self.height())
        )
        return self.positions(np.stack(np.meshgrid(x, y), axis=-1))

    def _image(self, head: HeadPicture) -> QImage:
        xyz = self._grid()
        rgba = np.zeros((*xyz.shape[:2], 4), np.uint8)
        rgba[..., 3] = 255
        if head.anatomy.t1:
            rgba[..., :3] = grey(head.anatomy.t1, xyz, self.level, self.contrast_window)[..., None]
        if second := head.comparison:
            shown = second.covers(xyz)
            level, window = second.headroom * np.array([self.level, self.contrast_window])
            own = grey(second.image, xyz[shown], level, window)[:, None]
            if second.share is not None:  # Each is whole over half of the way.
                first, other = np.minimum(2 * np.array([1 - second.share, second.share]), 1)
                glow, under = other * own / 255, first * rgba[shown, :3]
                own = (under + _GLOW * glow * (_SECOND - under)).astype(np.uint8)
            rgba[shown, :3] = own
        for structure in head.on_slices:
            colour = np.array(QColor(STRUCTURES[structure.kind]).getRgb())
            share = _TINT * structure.mask.sample(xyz)[..., None]
            rgba[...] = (1 - share) * rgba + share * colour + 0.5
        if head.overlay:
            values = head.overlay_at(xyz)
            shown = np.isfinite(values)
            rgba[shown] = (0.35 * rgba[shown] + 0.65 * sequential(values[shown])).round()
        return picture(rgba)

    def _draw_activity(self, painter: QPainter, head: HeadPicture, activity: SliceActivity) -> None:
        """Only the colours are looked up anew while the slice stays where it is."""
        corners = self.positions(np.array([[0, 0], [self.width(), self.height()]])).tolist()
        state = activity.sources, corners, self.size(), paper_in_hand()
        if not self._rows or self._rows[0] != state:
            self._rows = state, rows_at(activity.sources, self._grid(), self.axis)
        colours = activity.colours.copy()
        clear = colours[:-1, 3] == 0
        colours[:-1, 3] = np.where(clear, 0, 255 if paper_in_hand() else _ACTIVITY_ALPHA)
        if not head.anatomy.t1:  # The silent sources give the brain its shape.
            colours[:-1][clear] = _SILENT
        painter.drawImage(QRectF(self.rect()), picture(colours.take(self._rows[1], axis=0)))

    def draw(self, painter: QPainter, vector: bool) -> None:
        if not (head := self.head):
            return
        level = self.point[self.axis]
        key = (
            head.anatomy,
            head.overlay,
            head.structures,
            head.comparison,
            list(head.outlines),
            head.outlines_cortex,
            head.bounds.tolist(),
            level,
            self.size(),
            paper_in_hand(),
        )
        state = key, self.radiological, self.level, self.contrast_window, self._zoom
        if not self._cut or self._cut[0] != state:
            lines = [(colour, section(each, self.axis, level)) for colour, each in head.contours()]
            self._cut = state, self._image(head), lines
        painter.setRenderHints(
            QPainter.RenderHint.Antialiasing | QPainter.RenderHint.SmoothPixmapTransform
        )
        painter.drawImage(QRectF(self.rect()), self._cut[1])
        if self.activity:
            self._draw_activity(painter, head, self.activity.printed() if vector else self.activity)
        for colour, segments in self._cut[2]:
            _draw_outline(painter, self.pixels(segments), colour)
        near = np.abs(head.dots[:, self.axis] - level) < _DOT_REACH
        painter.setPen(pen(_PAPER))
        for xy, colour in zip(
            self.pixels(head.dots[near]).tolist(), head.dot_colours[near].tolist(), strict=True
        ):
            painter.setBrush(QColor(*colour))
            painter.drawEllipse(QPointF(*xy), 3, 3)
        if not vector:
            self._draw_crosshair(painter)
        if trail := [marker for marker in head.markers if marker.is_trail]:
            points = self.pixels(np.array([marker.position for marker in trail]))
            painter.strokePath(polylines(*points.T), pen(trail[0].colour))
            painter.setPen(pen(trail[0].colour, 3))
            painter.drawPoints([QPointF(*xy) for xy in points.tolist()])
        self._draw_scatter(painter, [marker for marker in head.markers if marker.is_scatter])
        in_slice = [
            marker
            for marker in head.markers
            if not (marker.is_trail or marker.is_scatter)
            and abs(marker.position[self.axis] - level) < _MARKER_REACH
        ]
        for marker in in_slice:
            self._draw_marker(painter, marker)
        self._draw_tags(painter, in_slice)
        self._draw_captions(painter)

    def _draw_scatter(self, painter: QPainter, markers: list[Marker]) -> None:
        """Those near the slice are filled. The others are hollow, lest they seem to lie here."""
        places = self.pixels(np.reshape([each.position for each in markers], (-1, 3)))
        for marker, xy in zip(markers, places.tolist(), strict=True):
            is_near = abs(marker.position[self.axis] - self.point[self.axis]) < _SCATTER_REACH
            fill, edge = (marker.colour, "") if is_near else (_CLEAR, marker.colour.name())
            draw_symbol(painter, QPointF(*xy), fill, marker.shape, 3.2 if is_near else 2.3, edge)

    def _draw_crosshair(self, painter: QPainter) -> None:
        centre, far = self.pixels(self.point), max(self.width(), self.height())
        painter.setPen(pen(QColor(_CROSSHAIR.red(), _CROSSHAIR.green(), _CROSSHAIR.blue(), 170)))
        for arm in np.vstack([np.eye(2), -np.eye(2)]):
            painter.drawLine(QPointF(*(centre + 9 * arm)), QPointF(*(centre + 4 * far * arm)))

    def _draw_marker(self, painter: QPainter, marker: Marker) -> None:
        centre = self.pixels(marker.position)
        if marker.spread is not None:  # The ellipsoid's shadow on the slice.
            shadow = marker.position[self._axes] + rim_of(marker.spread[self._axes])
            rim = self._plane.positions(marker.position, shadow)
            painter.strokePath(polylines(*self.pixels(rim).T), pen(_legible(marker.colour), 1.2))
        if marker.direction is not None:
            painter.setPen(pen(marker.colour, 2.5))
            painter.drawLine(
                QPointF(*centre), QPointF(*self.pixels(marker.position + 0.018 * marker.direction))
            )
        draw_symbol(painter, QPointF(*centre), marker.colour, marker.shape, 4.8)

    def _draw_tags(self, painter: QPainter, markers: list[Marker]) -> None:
        """The last marker matters most, and has the first choice of a place."""
        room, metrics = QRectF(self.rect()).adjusted(*_CAPTIONS), painter.fontMetrics()
        points = [QPointF(*self.pixels(each.position)) for each in markers]
        taken, self.tags = list(map(dot_box, points)), []
        for marker, point in list(zip(markers, points, strict=True))[::-1]:
            if not (marker.text and QRectF(self.rect()).contains(point)):
                continue
            text = metrics.elidedText(
                marker.text, Qt.TextElideMode.ElideRight, int(room.width()) - 8
            )
            size = QSizeF(metrics.horizontalAdvance(text) + 6, metrics.height() + 1)
            if tag := free_place(point, size, room, taken):
                taken.append(tag)
                self.tags.append((text, tag))
                painter.setPen(pen(_legible(marker.colour)))
                painter.drawLine(
                    point,
                    QPointF(
                        np.clip(point.x(), tag.left(), tag.right()),
                        np.clip(point.y(), tag.top(), tag.bottom()),
                    ),
                )
                painter.fillRect(tag, QColor(0, 0, 0, 215))
                painter.setPen(_legible(marker.colour))
                write(painter, tag.center().x(), tag.center().y(), text)

    def sides(self) -> tuple[str, str]:
        """The letters at the left and at the right edge."""
        return self._plane.sides[0], self._plane.sides[1]

    def _draw_captions(self, painter: QPainter) -> None:
        width, height = self.width(), self.height()
        painter.setPen(pen(_INK))
        title = self._plane.title
        if (
            painter.fontMetrics().horizontalAdvance(title) > width / 2 - 13
        ):  # The letter at the top.
            title = f"{title[:3]}."
        write(painter, 5, 10, title, Align.AlignLeft)
        if width > _NARROW:
            write(painter, 5, height - 10, self._plane.caption(self.point), Align.AlignLeft)
        bar = 0.02 * self._view()[1]
        painter.drawLine(QPointF(width - 6 - bar, height - 5), QPointF(width - 6, height - 5))
        write(painter, width - 6, height - 14, "20 mm", Align.AlignRight)
        painter.setFont(small_font(self, bold=True))
        for x, y, letter in [
            (9, height / 2, self.sides()[0]),
            (width - 9, height / 2, self.sides()[1]),
            (width / 2, 10, self._plane.top),
        ]:
            painter.fillRect(QRectF(x - 7, y - 8, 14, 16), _PAPER)
            write(painter, x, y, letter)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        shifted = event.modifiers() & Qt.KeyboardModifier.ShiftModifier
        self._dragged_from = event.position() if shifted else None
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if not (self.head and event.buttons() & Qt.MouseButton.LeftButton):
            return
        here = event.position()
        if self._dragged_from is not None:
            moved, self._dragged_from = here - self._dragged_from, here
            self.contrast_dragged.emit(moved.y() / 300, moved.x() / 300)
        else:
            self.point_picked.emit(self.positions(np.array([here.x(), here.y()])))

    def wheelEvent(self, event: QWheelEvent) -> None:
        notches = event.angleDelta().y() / 120
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self._zoom, self._focus = (
                float(np.clip(self._zoom * 1.25**notches, 1, 8)),
                self.point[self._axes],
            )
            self.update()
        else:
            self.point_picked.emit(self.point + 0.001 * notches * np.eye(3)[self.axis])

    def numbers(self) -> Numbers:
        titles = ["MRI x (mm)", "MRI y (mm)", "MRI z (mm)", T1_TITLE]
        if not (self.head and (self.head.anatomy.t1 or self.activity)):
            return titles, []
        xyz, t1 = self._grid().reshape(-1, 3), self.head.anatomy.t1
        columns = [xyz * 1e3, t1.sample(xyz) if t1 else np.full(len(xyz), np.nan)]
        if self.activity:
            rows = rows_at(self.activity.sources, xyz, self.axis)
            columns.append(np.append(self.activity.values, np.nan)[rows])
            titles.append("activity (as on the colour bar)")
        return titles, np.column_stack(columns).tolist()
