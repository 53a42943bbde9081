"""Each channel's waveform at its place on the flattened helmet: for Vectorview, 102 triplets."""

from dataclasses import dataclass

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QWheelEvent
from PySide6.QtWidgets import QToolTip

from workbench.core.data import Array, Sensors
from workbench.core.data.cap import Cap
from workbench.core.data.electrode_names import short
from workbench.core.data.kinds import KINDS
from workbench.core.data.layout import axes_of, side_letters, sites, tiles, tiles_at
from workbench.core.data.modalities import modality_of
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import tooltip
from workbench.gui.views.canvas import Align, Layer, pen, polylines, round_step, small_font, write
from workbench.gui.views.export import Numbers
from workbench.gui.views.export.paper import paper_in_hand
from workbench.gui.views.maps.lasso import LassoCanvas

_MARGIN, _FOOT = 16, 20
_MOST_POINTS = 120
_FILL = 0.7


@dataclass(frozen=True)
class Overlay:
    """`data` (all channels, samples) in SI units at `times`, to draw in `colour`."""

    name: str
    times: Array
    data: Array
    colour: QColor


class SensorLayout(LassoCanvas):
    """Click a site to enlarge it, draw around sites to select them, turn the wheel for the gain."""

    site_picked = Signal(object)

    def __init__(self) -> None:
        super().__init__("Sensor layout")
        self.sensors: Sensors | None = None
        self._layout: object = None
        self._is_eeg = False
        self.overlays: list[Overlay] = []
        self.time, self.gain = 0.0, 1.0
        self.enlarged: Array | None = None
        self._waveforms, self._shown = Layer(self), object()
        self.setMinimumSize(300, 260)
        self.exporter.height_for = lambda width: width

    def show_overlays(
        self, sensors: Sensors, overlays: list[Overlay], rows: Array | None = None
    ) -> None:
        """Draw the channels `rows`, by default all."""
        is_eeg = rows is not None and modality_of(sensors, rows) == "eeg"
        layout = sensors.electrodes if is_eeg else sensors.coils
        if is_eeg:
            self.sites, places = _electrode_sites(sensors)
            self._places, self._tile = tiles_at(places)
        else:
            self.sites = sites(sensors)
            if self.sensors is None or layout is not self._layout:
                self._places, self._tile = tiles(sensors)
        self.sensors, self.overlays, self._layout, self._is_eeg = sensors, overlays, layout, is_eeg
        self._shown = object()

        self._drawn = [site if rows is None else site[np.isin(site, rows)] for site in self.sites]
        self._span = (
            min(each.times[0] for each in overlays),
            max(each.times[-1] for each in overlays) + 1e-9,
        )
        drawn = np.concatenate([np.zeros(0, int), *self._drawn])
        self._peaks = {}
        for kind in dict.fromkeys(sensors.kinds[row] for row in drawn):
            good = np.intersect1d(drawn, sensors.of_kind(kind))
            peaks = [
                np.nan_to_num(np.abs(each.data[good])).max(axis=1, initial=0) for each in overlays
            ]
            # Not the very largest, so that one broken channel does not flatten the rest.
            self._peaks[kind] = (
                float(np.percentile(np.max(peaks, axis=0), 98)) if len(good) else 0.0
            )
        self.say("" if len(drawn) else "These data have no such MEG sensors.")

    def _scale(self) -> Array:
        room = np.array([self.width() - 2 * _MARGIN, self.height() - _MARGIN - 2 * _FOOT])
        scale = room / (np.ptp(self._places, axis=0) + self._tile)
        return np.minimum(scale, 1.6 * scale.min())

    def site_points(self) -> Array:
        middle = (self._places.min(axis=0) + self._places.max(axis=0)) / 2
        return np.array([self.width(), self.height()]) / 2 + (
            self._places - middle
        ) * self._scale() * [1, -1]

    def _boxes(self) -> list[QRectF]:
        width, height = 0.94 * self._tile * self._scale()
        return [
            QRectF(x - width / 2, y - height / 2, width, height)
            for x, y in self.site_points().tolist()
        ]

    def _cells(self) -> tuple[Array, Array]:
        """The rows drawn (n,), and each one's left, middle, width and height (n, 4)."""
        rows, cells = [], []
        for box, site in zip(self._boxes(), self._drawn, strict=True):
            for place, row in enumerate(site):
                height = box.height() / len(site)
                rows.append(row)
                cells.append([box.left(), box.top() + (place + 0.5) * height, box.width(), height])
        return np.array(rows), np.array(cells)

    def draw(self, painter: QPainter, vector: bool) -> None:
        if not self.sensors:
            return
        self._waveforms.paint(painter, (self._shown, self.gain), self._draw_waveforms, vector)
        if vector:
            return
        share = float(np.interp(self.time, self._span, [0, 1]))
        for site, box in enumerate(self._boxes()):
            if self.is_selected(site):
                painter.fillRect(box, theme.colour("accent", 0.2))
            if self.enlarged is not None and self.sites[site][0] in self.enlarged:
                painter.setPen(pen("accent", 1.5))
                painter.drawRect(box)
            painter.fillRect(
                QRectF(box.left() + share * box.width(), box.top(), 1, box.height()),
                theme.colour("cursor", 0.45),
            )
        self.draw_lasso(painter)

    def _draw_waveforms(self, painter: QPainter) -> None:
        sensors = self.sensors
        assert sensors
        for box in self._boxes():
            painter.fillRect(box, theme.colour("grid", 0.6))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        rows, cells = self._cells()
        left, middle, width, height = cells.T[:, :, None]
        peaks = np.array([[self._peaks[sensors.kinds[row]] or 1.0] for row in rows])
        good = sensors.good[rows]
        for overlay in self.overlays:
            times, values = _thinned(overlay.times, overlay.data[rows])
            x = left + width * np.interp(times, self._span, [0, 1])
            y = middle - height * (self.gain * _FILL * values / peaks).clip(
                -2 * self.gain, 2 * self.gain
            )
            painter.strokePath(
                polylines(x[good], y[good]), pen(overlay.colour, 0.5 if paper_in_hand() else 1)
            )
        painter.setPen(pen("error"))
        for x, y, wide, _ in cells[~good].tolist():
            write(painter, x + wide / 2, y, "×")
        if self._is_eeg and self.sensors and cells[0, 2] > 36:
            painter.setPen(pen("muted"))
            for name, (x, y, _, high) in zip(
                self.sensors.names_of(rows), cells.tolist(), strict=True
            ):
                write(
                    painter, x, y - high / 2 + 6, short(name).removeprefix("EEG "), Align.AlignLeft
                )
        self._draw_key(painter, float(cells[0, 3]))

    def _draw_key(self, painter: QPainter, lane: float) -> None:
        x, y = 8.0, self.height() - _FOOT / 2 - 3
        painter.setPen(pen("muted"))
        for kind, peak in self._peaks.items():
            per_pixel = peak * KINDS[kind].per_si / (self.gain * _FILL * lane) or 1.0
            amount = round_step(7 * per_pixel)
            painter.fillRect(
                QRectF(x, y - amount / per_pixel / 2, 2, amount / per_pixel), theme.colour("text")
            )
            text = f"{amount:g} {KINDS[kind].unit}"
            write(painter, x + 6, y, text, Align.AlignLeft)
            x += painter.fontMetrics().horizontalAdvance(text) + 20
        assert self.sensors
        if axes := [name for name, own in axes_of(self.sensors).items() if self._draws(own)]:
            text = f"From the top: {', '.join(axes).lower()}"
            is_wide = x + painter.fontMetrics().horizontalAdvance(text) < self.width() - 110
            write(painter, x if is_wide else 8, y if is_wide else y - 14, text, Align.AlignLeft)
        write(
            painter,
            self.width() - 8,
            y,
            f"{self._span[0] * 1e3:z.0f} to {self._span[1] * 1e3:z.0f} ms",
            Align.AlignRight,
        )
        x = 8.0
        for overlay in self.overlays:
            painter.setPen(overlay.colour)
            write(painter, x, 11, overlay.name, Align.AlignLeft)
            x += painter.fontMetrics().horizontalAdvance(overlay.name) + 14
        painter.setPen(pen("text"))
        painter.setFont(small_font(self, bold=True))
        write(painter, 9, self.height() / 2, side_letters(self.sensors)[0])
        write(painter, self.width() - 9, self.height() / 2, side_letters(self.sensors)[1])

    def _draws(self, rows: Array) -> bool:
        return bool(np.isin(rows, np.concatenate(self._drawn)).any())

    def _site_under(self, point: QPointF) -> int | None:
        return next((site for site, box in enumerate(self._boxes()) if box.contains(point)), None)

    def clicked(self, point: QPointF, adding: bool) -> None:
        site = self._site_under(point)
        if site is None or adding:
            self.pick([] if site is None else [site], adding)
        else:
            self.site_picked.emit(self.sites[site])

    def values_at(self, point: QPointF) -> str:
        """The time under the mouse, and the site's values then."""
        site = self._site_under(point) if self.sensors and not self.message else None
        if site is None or not self.sensors:
            return ""
        box = self._boxes()[site]
        time = float(np.interp(point.x(), [box.left(), box.right()], self._span))
        lines = [f"{time * 1e3:z.0f} ms"]
        for row in self._drawn[site]:
            kind = KINDS[self.sensors.kinds[row]]
            values = (
                np.interp(time, each.times, each.data[row]) * kind.per_si for each in self.overlays
            )
            lines.append(
                f"{self.sensors.names[row]}: {', '.join(f'{v:.1f}' for v in values)} {kind.unit}"
            )
        return "\n".join(lines)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        super().mouseMoveEvent(event)
        if not event.buttons():
            QToolTip.showText(
                event.globalPosition().toPoint(), tooltip(self.values_at(event.position())), self
            )

    def wheelEvent(self, event: QWheelEvent) -> None:
        self.gain = float(np.clip(self.gain * 1.25 ** (event.angleDelta().y() / 120), 0.1, 20))
        self.update()

    def numbers(self) -> Numbers:
        if not self.sensors:
            return ["time (ms)"], []
        rows, kinds = self._cells()[0], self.sensors.kinds
        titles = [f"{self.sensors.names[row]} ({KINDS[kinds[row]].unit})" for row in rows]
        scales = np.array([KINDS[kinds[row]].per_si for row in rows])
        return ["condition", "time (ms)", *titles], (
            [each.name, float(time * 1e3), *(column * scales).tolist()]
            for each in self.overlays
            for time, column in zip(each.times, each.data[rows].T, strict=True)
        )


def _electrode_sites(sensors: Sensors) -> tuple[list[Array], Array]:
    """Each electrode's row, and its flat place (n, 2). Those without one stand in rows below."""
    cap = Cap(sensors)
    others = np.setdiff1d(sensors.of_kind("eeg", with_bads=True), cap.rows)
    across = max(int(np.ceil(np.sqrt(len(others)))), 8)
    down, along = np.divmod(np.arange(len(others)), across)
    grid = np.c_[along - (across - 1) / 2, -1 - down] * 2.4 / across
    places = np.vstack([cap.places, grid + np.r_[0, cap.places[:, 1].min(initial=0)]])
    return list(np.r_[cap.rows, others][:, None]), places


def _thinned(times: Array, values: Array) -> tuple[Array, Array]:
    """Fewer points for a small plot: the lowest and highest of each group."""
    if len(times) <= _MOST_POINTS:
        return times, values
    starts = np.linspace(0, len(times), _MOST_POINTS // 2, endpoint=False).astype(int)
    low, high = (
        np.minimum.reduceat(values, starts, axis=1),
        np.maximum.reduceat(values, starts, axis=1),
    )
    rising = values[:, starts] < values[:, np.r_[starts[1:], len(times)] - 1]
    pairs = np.stack([np.where(rising, low, high), np.where(rising, high, low)], axis=2)
    return np.linspace(times[0], times[-1], _MOST_POINTS), pairs.reshape(len(values), -1)
