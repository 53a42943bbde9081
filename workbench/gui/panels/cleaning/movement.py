"""How the head moved during the recording."""

from functools import partial

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QMouseEvent

from workbench import api
from workbench.core.data import Array, HeadPositions, Recording
from workbench.core.errors import InputError
from workbench.gui.desk.desk import Desk
from workbench.gui.panels.page import Page
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import button, column, label, row, tooltip
from workbench.gui.views.plot import Plot
from workbench.study.graph import Item

_HOW = "Click to move the cursor; the wheel zooms in time. Shaded: marked bad, or not found."


class _Track(Plot):
    """Curves against the recording's time, with the cursor."""

    def __init__(self, name: str, unit: str, tip: str, desk: Desk) -> None:
        super().__init__(name)
        self._desk, self._axis = desk, f"{name} ({unit})"
        self.line = pg.InfiniteLine()
        self.setToolTip(tooltip(f"{tip}\n{_HOW}"))
        self.setMouseEnabled(x=True, y=False)
        self.getAxis("left").setWidth(58)
        self._legend.setColumnCount(4)

    def show_curves(
        self, times: Array, curves: dict[str, Array], least: float, shaded: list[Array]
    ) -> None:
        """The vertical axis spans at least `least`, so that noise does not look like movement."""
        self.begin("Time (s)", self._axis)
        for span in shaded:
            shade = pg.LinearRegionItem(span, movable=False, pen=pg.mkPen(None))
            shade.setBrush(theme.colour("muted", 0.15))
            self.addItem(shade, ignoreBounds=True)
        for number, (name, values) in enumerate(curves.items()):
            colour = theme.series(number) if number < 3 else theme.colour("text")
            add = self.add_curve if len(times) > 1 else self.add_dots
            add(name, times, values, colour)
        values = np.array(list(curves.values()))
        high = np.nanmax(values)
        extent = max(high - np.nanmin(values), least)
        self.setYRange(high - extent, high + 0.25 * extent)  # The legend has the room above.
        self.line.setPen(theme.colour("cursor"))
        self.addItem(self.line, ignoreBounds=True)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        dragged = bool(self.scene().dragButtons)
        super().mouseReleaseEvent(event)
        if event.button() == Qt.MouseButton.LeftButton and not dragged:
            time = self.getViewBox().mapSceneToView(self.mapToScene(event.position().toPoint())).x()
            recording = self._desk.current(Recording)
            self._desk.cursor.set_moment(
                min(max(time, 0), recording.duration if recording else np.inf)
            )


class MovementPage(Page):
    shows = (HeadPositions,)

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.shift = _Track(
            "Shift",
            "mm",
            "Of the head's centre, from the position stored with the recording.",
            desk,
        )
        self.turn = _Track(
            "Turn",
            "°",
            "Positive pitch lifts the nose, roll lowers the right ear, yaw turns to the left.",
            desk,
        )
        self.goodness = _Track(
            "Goodness", "%", "How much of the coils' fields magnetic dipoles explain.", desk
        )
        self._tracks = self.shift, self.turn, self.goodness
        for track in self._tracks[1:]:
            track.setXLink(self.shift)
        self.status = label(wrap=True)
        self.annotate = button(
            "Annotate movement…", partial(desk.step_wanted.emit, api.annotate_movement, None)
        )
        self.annotate.setToolTip(tooltip(api.annotate_movement.summary))
        footer = row(self.status, self.annotate, margin=4, gap=6)
        footer.setStretch(0, 1)
        self.setLayout(column(*self._tracks, footer, gap=0))
        self._drawn: tuple[object, ...] = ()
        self._mismatch = ""

    def show_item(self, item: Item) -> None:
        source = self.desk.item(Recording)
        state = item.key, source and source.key, theme.name
        if state == self._drawn:
            return
        positions, recording = self.desk.result(item), self.desk.current(Recording)
        self._mismatch = ""
        try:
            positions = positions.aligned(recording) if recording else positions
        except InputError as error:
            self._mismatch = str(error)
        self.annotate.setEnabled(recording is not None and not self._mismatch)
        self._draw(positions, None if self._mismatch else recording)
        self._drawn = state
        self.follow_cursor()

    def _draw(self, positions: HeadPositions, recording: Recording | None) -> None:
        shifts, turns = positions.movement()
        values = np.column_stack(
            [
                *(shifts.T * 1e3),
                np.linalg.norm(shifts, axis=1) * 1e3,
                *np.degrees(turns.T),
                np.degrees(np.linalg.norm(turns, axis=1)),
                positions.goodness * 100,
            ]
        )
        self._positions, self._values = positions, values
        self._gaps = gaps = np.zeros((0, 2)) if positions.gaps is None else positions.gaps
        marks = recording.annotations if recording else ()
        shaded = [np.cumsum([m.onset, m.duration]) for m in marks if m.label.startswith("BAD head")]
        shaded += list(gaps)
        breaks = np.searchsorted(positions.times, gaps[:, 0])
        times = np.insert(positions.times, breaks, gaps[:, 0])
        curves = iter(np.insert(values, breaks, np.nan, axis=0).T)
        names = (
            ("Right", "Forward", "Up", "Distance"),
            ("Pitch", "Roll", "Yaw", "Angle"),
            ("Mean of the coils",),
        )
        for track, titles, least in zip(self._tracks, names, (2, 2, 1), strict=True):
            track.show_curves(times, {title: next(curves) for title in titles}, least, shaded)
        lowest = min(values[:, -1].min(), 99)
        self.goodness.setYRange(lowest, 100 + 0.3 * (100 - lowest))
        self.goodness.getAxis("left").setTicks(
            [[(tick, f"{tick:.4g}") for tick in np.linspace(np.ceil(lowest), 100, 3)]]
        )
        span = (0, recording.duration) if recording else (times[0], times[-1])
        self.shift.setXRange(*span, padding=0.01)

    def follow_cursor(self) -> None:
        if not self._drawn:
            return
        moment = self.desk.cursor.moment
        for track in self._tracks:
            track.line.setValue(moment)
        if ((self._gaps[:, 0] <= moment) & (moment < self._gaps[:, 1])).any():
            self.status.setText(f"At {moment:.2f} s the head was not found.")
            return
        at = self._positions.index_at(moment)
        values = self._values[at]
        self.status.setText(
            f"At {moment:.2f} s: shifted {values[3]:.1f} mm, turned {values[7]:.1f}°, "
            f"{self._positions.velocity[at] * 1e3:.1f} mm/s; goodness {values[8]:.1f} %, "
            f"error {self._positions.error[at] * 1e3:.1f} mm"
        )

    def caveats(self) -> list[str]:
        return [self._mismatch] if self._mismatch else []
