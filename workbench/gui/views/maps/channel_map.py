"""A value for each channel, such as its power or its t, spread over the flattened helmet."""

from collections.abc import Sequence

import numpy as np
import scipy
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QImage, QMouseEvent, QPainter
from PySide6.QtWidgets import QToolTip

from workbench.core.data import Array, Sensors
from workbench.core.data.channel_grid import ChannelGrid
from workbench.core.data.layout import axes_of, knows_sides, side_letters
from workbench.core.data.modalities import modality_of
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.canvas import Align, Canvas, pen, polylines, write
from workbench.gui.views.colours import picture
from workbench.gui.views.export import Numbers
from workbench.gui.views.maps.painting import INK, SMOOTH, UNCOVERED
from workbench.gui.views.time_frequency.scale import PlaneScale

_CAPTION, _AXES, _BAR, _SIDE = 38, 22, 40, 20


class ChannelMap(Canvas):
    """A map of one value for each channel, seen from above with the nose up.

    Of channels that share a site, one shows: that of the highest rank, then one that is marked,
    then the largest. On-scalp sensors show one `axis` at a time, chosen by the words over the map.

    A click gives `picked`, that channel's place among the values.
    """

    picked = Signal(int)

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.names: Sequence[str] = ()
        self.values = np.zeros(0)
        self.caption, self.unit, self.scale = "", "", PlaneScale(0, 1)
        self.chosen: int | None = None
        self.axis = ""
        self._by_axis: dict[str, Array] = {}
        self._is_marked = np.zeros(0, bool)
        self._helmet: ChannelGrid | None = None
        self._places, self._shown = np.zeros((0, 2)), np.zeros(0, int)
        self._marked, self._image = np.zeros((0, 2)), QImage()
        self.setMinimumSize(220, 220)
        self.exporter.colouring = lambda: self.scale.colouring(self.unit)
        self.exporter.height_for = lambda width: width + 20

    @property
    def limits(self) -> tuple[float, float]:
        """The values at the ends of the colour bar."""
        return self.scale.low, self.scale.high

    def show_values(
        self,
        sensors: Sensors,
        rows: Array,
        names: Sequence[str],
        values: Array,
        caption: str,
        unit: str = "",
        signed_limit: float | None = None,
        marked: Array | None = None,
        ranks: Array | None = None,
        top: float | None = None,
        scale: PlaneScale | None = None,
    ) -> None:
        """Show `values` on the helmet.

        `values`, the mask `marked` and `ranks` go with the channels `rows`. Colours run from 0 to
        `top` or else the largest value, or between ± `signed_limit`, or as a `scale` has them.
        """
        is_eeg = modality_of(sensors, rows) == "eeg"
        if not self._helmet or (self._helmet.sensors, self._helmet.is_eeg) != (sensors, is_eeg):
            self._helmet = ChannelGrid(sensors, is_eeg)
        helmet = self._helmet
        self.names, self.values, self.caption, self.unit = names, values, caption, unit
        usable = np.flatnonzero(np.isin(rows, helmet.known) & np.isfinite(values))
        if not (helmet.is_drawable and len(usable)):
            self._shown, self._by_axis = np.zeros(0, int), {}
            self.say("These channels have no places on a helmet, so there is no map.")
            return
        self._places = helmet.places[rows]
        keys = [np.abs(values), *(each for each in (marked, ranks) if each is not None)]
        usable = usable[np.lexsort(-np.array(keys, float)[:, usable])]
        along = {axis: np.isin(rows[usable], own) for axis, own in axes_of(sensors).items()}
        self._by_axis = {axis: usable[own] for axis, own in along.items() if own.any()}
        self._by_axis = self._by_axis or {"": usable}
        self._is_marked = np.zeros(len(rows), bool) if marked is None else marked
        top = signed_limit or top or float(values[usable].max()) or 1.0
        self.scale = scale or PlaneScale(-top if signed_limit else 0.0, top, bool(signed_limit))
        self._show_axis(self.axis if self.axis in self._by_axis else next(iter(self._by_axis)))

    def _show_axis(self, axis: str) -> None:
        assert self._helmet
        self.axis, usable = axis, self._by_axis[axis]
        gaps = scipy.spatial.distance.cdist(*[self._places[usable]] * 2)
        self._shown = usable[np.unique((gaps < self._helmet.spacing / 5).argmax(axis=1))]
        self._marked = self._places[self._shown[self._is_marked[self._shown]]]
        self._image = picture(self._colours(self._helmet))
        self.say("")

    def choose(self, place: int | None) -> None:
        """Highlight the channel at this place in `rows`."""
        is_new, self.chosen = place != self.chosen, place
        for axis, places in self._by_axis.items():
            if is_new and axis != self.axis and place in places:
                self._show_axis(axis)
        self.update()

    def axis_boxes(self) -> dict[str, QRectF]:
        """Return where the name of each axis stands, if the sensors have several."""
        if not (names := [name for name in self._by_axis if name]):
            return {}
        widths = [self.fontMetrics().horizontalAdvance(name) + 4 for name in names]
        lefts = (self.width() - sum(widths)) / 2 + np.cumsum([0, *widths])
        top = self._pixels(self._helmet.high)[1] - _CAPTION - _AXES + 2 if self._helmet else 0
        return {name: QRectF(lefts[k], top, widths[k], _AXES - 3) for k, name in enumerate(names)}

    def _colours(self, helmet: ChannelGrid) -> Array:
        scale = self.scale.printed()
        places = scale.places(self.values[self._shown])  # A fall spreads as far as a rise.
        spread, cover = helmet.spread(self._places[self._shown], places)
        low, high, neutral = scale.places([scale.low, scale.high, scale.neutral]).tolist()
        even = PlaneScale(low, high, scale.signed, neutral)
        share = cover[..., None]
        colours = even.rgba(np.nan_to_num(spread)) * share + np.array(UNCOVERED) * (1 - share)
        return colours.round().astype(np.uint8)

    def _pixels(self, places: Array) -> Array:
        assert self._helmet
        low, high = self._helmet.low, self._helmet.high
        box = QRectF(self.rect()).adjusted(_SIDE, _CAPTION + _AXES * bool(self.axis), -_SIDE, -_BAR)
        zoom = (np.array(box.size().toTuple()) / (high - low)).min() * np.array([1, -1])
        return np.array(box.center().toTuple()) + (places - (low + high) / 2) * zoom

    def point_of(self, place: int) -> QPointF:
        """Return the pixel at which the channel at this place in `rows` is drawn."""
        return QPointF(*self._pixels(self._places[place]))

    def draw(self, painter: QPainter, vector: bool) -> None:
        """Paint the map. `vector` says that it goes to a figure."""
        if not (self._helmet and len(self._shown)):
            return
        painter.setRenderHints(SMOOTH)
        outline = self._pixels(self._helmet.outline)
        box = QRectF(QPointF(*outline.min(axis=0)), QPointF(*outline.max(axis=0)))
        painter.drawImage(box, picture(self._colours(self._helmet)) if vector else self._image)
        outside = polylines(*outline.T)
        outside.addRect(box.adjusted(-2, -2, 2, 2))
        painter.fillPath(outside, theme.colour("base"))
        painter.strokePath(polylines(*outline.T), pen("muted"))
        self._draw_sites(painter, None if vector else self.chosen)
        for axis, word in self.axis_boxes().items():
            if axis == self.axis:
                painter.fillRect(word, theme.colour("accent", 0.2))
            painter.setPen(pen("text" if axis == self.axis else "accent"))
            write(painter, word.center().x(), word.center().y(), axis)
        self._draw_frame(painter, box)

    def _draw_sites(self, painter: QPainter, chosen: int | None) -> None:
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(INK if self.limits[0] < 0 else QColor(255, 255, 255, 150))
        for xy in self._pixels(self._places[self._shown]).tolist():
            painter.drawEllipse(QPointF(*xy), 1.2, 1.2)
        painter.setPen(pen(INK))
        painter.setBrush(QColor("white"))
        for xy in self._pixels(self._marked).tolist():
            painter.drawEllipse(QPointF(*xy), 2.8, 2.8)
        if chosen is not None and chosen < len(self._places):
            painter.setBrush(Qt.BrushStyle.NoBrush)
            for line in (pen(INK, 3.5), pen(QColor("white"), 1.5)):
                painter.setPen(line)
                painter.drawEllipse(self.point_of(chosen), 6.5, 6.5)

    def _draw_frame(self, painter: QPainter, box: QRectF) -> None:
        middle, level = box.center().x(), box.center().y()
        painter.setPen(pen("muted", 1.5))
        assert self._helmet
        if knows_sides(self._helmet.sensors):
            painter.drawPolyline(
                [QPointF(middle + dx, box.top() - dy) for dx, dy in [(-8, 1), (0, 12), (8, 1)]]
            )
        width = min(box.width() - 20, 240)
        bar = QRectF(middle - width / 2, box.bottom() + 10, width, 8)
        scale = self.scale.printed()
        painter.drawImage(bar, scale.image(scale.ramp()[None]))
        low, high = scale.label(scale.low), scale.label(scale.high)
        write(painter, bar.left(), bar.bottom() + 10, low, Align.AlignLeft)
        write(painter, bar.right(), bar.bottom() + 10, high, Align.AlignRight)
        write(painter, middle, bar.bottom() + 10, self.unit)
        painter.setPen(pen("text"))
        caption = painter.fontMetrics().elidedText(
            self.caption, Qt.TextElideMode.ElideRight, self.width() - 8
        )
        write(painter, middle, box.top() - _CAPTION + 13, caption)
        font = painter.font()
        font.setBold(True)
        painter.setFont(font)
        write(painter, box.left() - 9, level, side_letters(self._helmet.sensors)[0])
        write(painter, box.right() + 9, level, side_letters(self._helmet.sensors)[1])

    def _place_at(self, point: QPointF) -> int | None:
        if not len(self._shown):
            return None
        gaps = np.linalg.norm(self._pixels(self._places[self._shown]) - point.toTuple(), axis=1)
        return int(self._shown[gaps.argmin()]) if gaps.min() < 20 else None

    def mousePressEvent(self, event: QMouseEvent) -> None:
        for axis, word in self.axis_boxes().items():
            if word.contains(event.position()):
                self._show_axis(axis)
                return
        place = self._place_at(event.position())
        if place is not None and event.button() == Qt.MouseButton.LeftButton:
            self.picked.emit(place)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        at = self._place_at(event.position())
        text = "" if at is None else f"{self.names[at]}: {self.values[at]:.4g} {self.unit}"
        QToolTip.showText(event.globalPosition().toPoint(), tooltip(text), self)

    def numbers(self) -> Numbers:
        """Return the titles, and each channel's name and value, for CSV."""
        title = f"{self.caption} ({self.unit})" if self.unit else self.caption
        return ["channel", title], list(zip(self.names, self.values.tolist(), strict=True))
