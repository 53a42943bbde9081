"""Pages of continuous traces, with events, annotations and the cursor."""

from dataclasses import replace

import numpy as np
from PySide6.QtCore import QEvent, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import (
    QFontMetrics,
    QHelpEvent,
    QImage,
    QMouseEvent,
    QPainter,
    QPen,
    QResizeEvent,
    QWheelEvent,
)
from PySide6.QtWidgets import QToolTip

from workbench.core.data import Annotation, Array, Events, Spikes
from workbench.core.data.kinds import ANALOG, KINDS
from workbench.core.signal.montage import Trace
from workbench.gui.desk.filter_edges import Edges
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.canvas import Align, Canvas, Layer, pen, small_font, ticks, write
from workbench.gui.views.export import Numbers
from workbench.gui.views.traces.image import Envelope, TraceLayout, draw_trace_lines, trace_image
from workbench.gui.views.traces.look import Look, draw_labels, draw_scale_bars, placement
from workbench.gui.views.traces.page import TracePage, page_rows
from workbench.gui.views.traces.spike_marks import draw_spike_flags

_LABELS = 84
_SHORTEST_DRAG = 5
_TAG_ROWS = 3
_CAPTION_MARGIN = 6
_WRAPPED = Align.AlignLeft.value | Align.AlignTop.value | Qt.TextFlag.TextWordWrap.value


class TraceView(Canvas):
    """Times are seconds from the first stored sample."""

    time_picked = Signal(float)
    span_dragged = Signal(float, float, bool)
    trace_picked = Signal(int)
    scrolled = Signal(float, object)
    resized = Signal()

    def __init__(self, name: str = "Traces") -> None:
        super().__init__(name)
        self._right, self._top, self._axis = 64, 16, 20
        self.page: TracePage | None = None
        self.look, self.time = Look(), 0.0
        self.event_places: dict[int, int] = {}
        self.events: Events | None = None
        self.spikes: Spikes | None = None
        self.annotations: tuple[Annotation, ...] = ()
        self.joints: Array = np.zeros(0)
        """The times (s) at which one stored trial ends and the next begins."""
        self.span: tuple[float, float] | None = None
        self._image: QImage | None = None
        self._pressed_at: float | None = None
        self._margins = Layer(self)
        self._caption_height = 0
        self.setMinimumSize(300, 160)
        self.exporter.height_for = lambda width: np.clip(
            13 * len(self.look.titles) + 70, 0.6 * width, 1.4 * width
        )

    def show_page(self, page: TracePage, look: Look) -> None:
        old, self.page, self.look, self._image = self.look, page, look, None
        if look.caption != old.caption:
            self._measure_caption()
        self.say("")

    def _measure_caption(self) -> None:
        """It wraps, since an ellipsis would hide a part of the filter."""
        room, text = (
            self.rect().adjusted(_CAPTION_MARGIN, 0, -_CAPTION_MARGIN, 0),
            self.look.caption,
        )
        needed = QFontMetrics(small_font(self)).boundingRect(room, _WRAPPED, text).height()
        self._caption_height = needed + 1 if text else 0

    @property
    def box(self) -> QRectF:
        height = self.height() - self._top - self._axis - self._caption_height
        return QRectF(_LABELS, self._top, self.width() - _LABELS - self._right, height)

    @property
    def columns(self) -> int:
        return max(round(self.box.width() * self.devicePixelRatioF()), 1)

    @property
    def limits(self) -> Array:
        assert self.page
        request = self.page.request
        return np.array([request.start, request.start + request.length]) / request.recording.sfreq

    def x_of(self, time: float) -> float:
        assert self.page
        request = self.page.request
        share = (float(time) * request.recording.sfreq - request.start) / request.length
        return _LABELS + share * (self.width() - _LABELS - self._right)

    def time_at(self, x: float) -> float:
        return float(np.interp(x, [self.box.left(), self.box.right()], self.limits))

    @property
    def _lane_height(self) -> float:
        return self.look.lane_height(self.box)

    def y_of(self, lane: int) -> float:
        return self._top + self.look.middle(lane) * self._lane_height

    def _placement(self, page: TracePage) -> TraceLayout:
        return placement(page, self.look, self._lane_height)

    def _layers(self, page: TracePage) -> list[tuple[Envelope, TraceLayout]]:
        layers = [(page.envelope, self._placement(page))]
        if before := page.before:
            inks = np.full(len(page.means), theme.colour("error", 0.45).rgba())
            layers.insert(0, (before.envelope, replace(self._placement(before), colours=inks)))
        return layers

    def draw(self, painter: QPainter, vector: bool) -> None:
        if not self.page:
            return
        box, request = self.box, self.page.request
        state = self.look, request.traces, request.recording.sensors.bads
        self._margins.paint(painter, state, self._draw_margins, vector)
        if vector:
            for envelope, place in self._layers(self.page):
                draw_trace_lines(painter, envelope, place, box)
        else:
            if self._image is None:
                height, ratio = round(box.height()), self.devicePixelRatioF()
                for envelope, place in self._layers(self.page):
                    beneath = theme.colour("base") if self._image is None else self._image
                    self._image = trace_image(envelope, place, height, beneath, ratio)
            assert self._image
            painter.drawImage(box, self._image)
        self._draw_axis(painter)
        painter.setClipRect(box.adjusted(-1, -self._top, 1, 0))
        self._draw_annotations(painter)
        self._draw_events(painter)
        if self.spikes:
            draw_spike_flags(painter, self.spikes, self.limits, self.x_of, box)
        if self.span and not vector:
            painter.fillRect(self._band(*self.span), theme.colour("accent", 0.14))
        self._draw_cursor(painter)

    def _draw_cursor(self, painter: QPainter) -> None:
        self._draw_line(painter, self.time, pen("cursor", 1.5))

    def _draw_margins(self, painter: QPainter) -> None:
        assert self.page
        draw_labels(painter, self.page, self.look, self.box)
        draw_scale_bars(painter, self.page, self.look, self.box)
        top = self.height() - self._caption_height
        painter.setPen(pen("muted"))
        room = self.rect().adjusted(_CAPTION_MARGIN, top, -_CAPTION_MARGIN, 0)
        painter.drawText(room, _WRAPPED, self.look.caption)

    def _band(self, begin: float, end: float) -> QRectF:
        left, right = (min(max(self.x_of(time), -9), self.width() + 9) for time in (begin, end))
        return QRectF(left, self._top, max(right - left, 1), self.box.height())

    def _draw_line(self, painter: QPainter, time: float, style: QPen) -> None:
        painter.setPen(style)
        x = min(max(self.x_of(time), -9), self.width() + 9)
        painter.drawLine(
            QPointF(x, self._top), QPointF(x, self.height() - self._axis - self._caption_height)
        )

    def _draw_axis(self, painter: QPainter) -> None:
        box, grid, ink = self.box, pen(theme.colour("faint", 0.35)), pen("muted")
        for tick in ticks(self.limits[0], self.limits[1], box.width() / 64):
            self._draw_line(painter, tick, grid)
            painter.setPen(ink)
            if self._axis:
                write(painter, self.x_of(tick), box.bottom() + 11, f"{tick:.8g}")
        if self._axis:
            write(painter, 6, box.bottom() + 11, "Time (s)", Align.AlignLeft)

    def _draw_annotations(self, painter: QPainter) -> None:
        (begin, end), taken = self.limits, list[QRectF]()
        for time in self.joints[slice(*np.searchsorted(self.joints, self.limits))].tolist():
            painter.fillRect(self._band(time, time).adjusted(-1, 0, 0, 0), theme.colour("muted"))
        for mark in self.annotations:
            if mark.onset <= end and mark.onset + mark.duration >= begin:
                role, band = (
                    "error" if mark.is_bad else "dipole",
                    self._band(mark.onset, mark.onset + mark.duration),
                )
                painter.fillRect(band, theme.colour(role, 0.15 if mark.duration else 1.0))
                text = mark.label[:40]
                tag = QRectF(
                    max(band.left(), _LABELS),
                    band.bottom() - 16,
                    painter.fontMetrics().horizontalAdvance(text) + 8,
                    16,
                )
                for other in taken[-_TAG_ROWS:] * 2:  # Names at nearly one time stand stacked.
                    if tag.intersects(other):
                        tag.moveBottom(other.top() - 1)
                if tag.top() < band.bottom() - 17 * _TAG_ROWS:
                    tag.moveBottom(band.bottom())
                taken.append(tag)
                painter.fillRect(tag, theme.colour(role))
                painter.setPen(pen("base"))
                write(painter, tag.left() + 4, tag.center().y(), text, Align.AlignLeft)

    def _draw_events(self, painter: QPainter) -> None:
        if not self.events:
            return
        onsets, codes = self.events.onsets, self.events.codes
        first, last = np.searchsorted(onsets, self.limits + np.array([0, 1e-9]))
        crowded, kinds, free = last - first > self.box.width() / 8, np.unique(codes), 0.0
        for number in range(first, last, int((last - first) / self.box.width()) + 1):
            code, x = int(codes[number]), self.x_of(onsets[number])
            colour = theme.series(self.event_places.get(code, int(np.searchsorted(kinds, code))))
            if not crowded:
                painter.setPen(pen(colour))
                painter.setOpacity(0.4)
                painter.drawLine(QPointF(x, self._top), QPointF(x, self.box.bottom()))
                painter.setOpacity(1.0)
            painter.setPen(pen(colour))
            painter.drawLine(QPointF(x, 3), QPointF(x, self._top))
            if x > free and not crowded:
                name = self.events.name_of(codes[number])
                write(painter, x + 3, 8, name, Align.AlignLeft)
                free = x + painter.fontMetrics().horizontalAdvance(name) + 4

    def trace_at(self, point: QPointF) -> int | None:
        """The trace whose label, or else whose line, is nearest."""
        if not self.page or not self._top <= point.y() < self.box.bottom():
            return None
        if point.x() < _LABELS:
            lane = int((point.y() - self._top) / self._lane_height - self.look.headroom)
            return min(max(lane, 0), len(self.look.titles) - 1) if self.look.is_stacked else None
        envelope, place = self.page.envelope, self._placement(self.page)
        column = min(
            int((point.x() - _LABELS) / self.box.width() * envelope.low.shape[1]),
            envelope.low.shape[1] - 1,
        )
        with np.errstate(invalid="ignore"):
            top, bottom = (
                place.middles - place.gains * (edge[:, column] - place.levels)
                for edge in (envelope.high, envelope.low)
            )
        distances = np.nan_to_num(
            np.maximum(top - point.y() + self._top, point.y() - self._top - bottom).clip(0),
            nan=np.inf,
        )
        return int(np.argmin(distances + 1e-3 * np.abs(place.middles + self._top - point.y())))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() != Qt.MouseButton.LeftButton or not self.page:
            return
        if (
            event.position().x() < _LABELS
            or event.modifiers() & Qt.KeyboardModifier.ControlModifier
        ):
            if (trace := self.trace_at(event.position())) is not None:
                self.trace_picked.emit(trace)
        else:
            self._pressed_at, self.span = event.position().x(), None
            self.time_picked.emit(self.time_at(self._pressed_at))
            self.update()

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        x = event.position().x()
        if self._pressed_at is not None:
            if self.span or abs(x - self._pressed_at) >= _SHORTEST_DRAG:
                self.span = (
                    self.time_at(min(x, self._pressed_at)),
                    self.time_at(max(x, self._pressed_at)),
                )
            self.time_picked.emit(self.time_at(x))
            self.update()

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QHelpEvent) and self.page:
            if (trace := self.trace_at(event.pos().toPointF())) is not None:
                how = "Click" if event.x() < _LABELS else "Ctrl+click"
                text = (
                    f"{self.page.request.traces[trace].label}\n{how} to mark it bad, or good again."
                )
                QToolTip.showText(event.globalPos(), tooltip(text), self)
            return True
        return super().event(event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if self._pressed_at is not None and self.span:
            self.span_dragged.emit(
                *self.span, bool(event.modifiers() & Qt.KeyboardModifier.ShiftModifier)
            )
        self._pressed_at = None

    def wheelEvent(self, event: QWheelEvent) -> None:
        turn = event.angleDelta()
        sideways = abs(turn.x()) > abs(turn.y())
        modifiers = Qt.KeyboardModifier.ShiftModifier if sideways else event.modifiers()
        self.scrolled.emit((turn.x() if sideways else turn.y()) / 120, modifiers)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._image = None
        self._measure_caption()
        self.resized.emit()

    def numbers(self) -> Numbers:
        if not self.page:
            return ["time (s)"], []
        request = self.page.request
        band = Edges.of(request.recording).words().replace(",", ";")
        titles = [_column_title(trace, band) for trace in request.traces]
        return ["time (s)", *titles], page_rows(request)


def _column_title(trace: Trace, band: str) -> str:
    """With the unit, and with what the label does not tell: the filter and a common reference."""
    notes = [KINDS[trace.kind].unit or "as stored"]
    notes += ["average reference"] * (len(trace.reference) > 1)
    notes += [band] * bool(band and trace.kind in ANALOG)
    return f"{trace.label} ({'; '.join(notes)})"
