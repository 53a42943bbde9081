"""An average's field on the helmet or the scalp, flat and in 3D, at the cursor and over time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QHideEvent

from workbench.core.data import Array, Averages, DipoleModel, Dipoles, Sensors
from workbench.core.data.kinds import MEG
from workbench.core.data.layout import is_on_scalp
from workbench.core.errors import InputError, listing
from workbench.core.forward.field_maps.helmet import HelmetMap
from workbench.core.running.memory import record_cache
from workbench.gui.desk.desk import Desk
from workbench.gui.panels.evoked_panel import EvokedPanel, butterfly_panes
from workbench.gui.panels.field_maps.head import HeadUnderHelmet
from workbench.gui.panels.field_maps.movie import write_movie
from workbench.gui.panels.field_maps.voltages import VoltageViews, compare
from workbench.gui.shell import sharing
from workbench.gui.toolkit.widgets import (
    Choice,
    action,
    column,
    holder,
    ignore,
    label,
    row,
    spell_out,
    splitter,
    toolbar,
)
from workbench.gui.views import movie
from workbench.gui.views.colours import FieldScale
from workbench.gui.views.maps.flat_map import FlatMap
from workbench.gui.views.maps.helmet import HelmetView
from workbench.gui.views.maps.painting import helmet_values
from workbench.gui.views.maps.strip import MapSeries, MapStrip
from workbench.gui.views.scene import VIEWS

_STEPS = (2, 5, 10, 20, 50, 100, 200, 500)
_VOLTAGE_STEPS = (0.2, 0.5, 1, 2, 5, 10, 20, 50)
_INTERVALS = (2, 5, 10, 20, 50)
_KINDS = [("Helmet", "helmet"), ("Scalp", "scalp"), ("Gradient", "gradient")]


@record_cache(2)
def _partial_map(sensors: Sensors, rows: tuple[int, ...]) -> HelmetMap:
    return HelmetMap(sensors, np.array(rows, int))


class FieldMapsPanel(EvokedPanel):
    title, picture, step = "Field maps", "head-outline", "fit-dipole"
    shows = (Averages, Dipoles, DipoleModel)
    missing = "Field maps need an average. Open a file of averages, or average a recording."

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.helmet, self.strip = HelmetView(), MapStrip()
        self.modelled, self.residual = FlatMap(), FlatMap()
        self._flats = self.flat, self.modelled, self.residual
        for flat in (self.modelled, self.residual):
            flat.rows_picked.connect(self.pick_rows)
        self.strip.time_picked.connect(desk.cursor.set_latency)
        self.readout, self.head_note = label(wrap=True), label(role="muted", wrap=True)
        self.head_note.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._head = HeadUnderHelmet(self, desk)
        self._head.changed.connect(self._head_arrived)
        self._faced: object = None
        self._helmet_scale, self._trouble = self.scale, ""
        self._player = QTimer(self, interval=movie.FRAME_MS)
        self._player.timeout.connect(self._play_on)
        self.beside = VoltageViews(self)
        self._make_controls()
        self._scene = holder(column(self.helmet, self.head_note, gap=0))
        self._scene.layout().setStretch(0, 1)  # type: ignore[union-attr]
        self._maps = splitter({self._scene: 1, holder(row(*self._flats, gap=0)): 1})
        bar = toolbar(
            self.conditions,
            self.selection,
            self.alone_action,
            "|",
            self.fit_action,
            self.live_action,
            self.compare_action,
            "|",
            self.play_action,
            self.movie_action,
        )
        self.compare_action.setIconText("Compare")
        spell_out(bar, self.fit_action, self.live_action, self.compare_action, self.play_action)
        looks = toolbar(self.kinds, self.steps, self.intervals, "|", *self.views.values())
        self._both = splitter({self._maps: 1, self.beside: 1})
        self.beside.hide()
        above = holder(column(self._both, self.strip))
        views = splitter({above: 8, self.butterfly: 3}, vertical=True)
        self.setLayout(column(bar, looks, views, self.readout))

    def _make_controls(self) -> None:
        self.kinds = Choice("What is mapped", partial(self._set, "map kind"), 7).offer(_KINDS)
        self.steps = Choice("The step between contours", self._set_step, 8)
        self.intervals = Choice("The strip of maps", partial(self._set, "map interval"), 9)
        self.intervals.offer([("All times", 0), *((f"Every {ms} ms", ms) for ms in _INTERVALS)])
        self.views = {
            name: action(self, name, partial(self._look_from, eye)) for name, eye in VIEWS.items()
        }
        self.alone_action = action(
            self,
            "Map the selected sensors alone",
            lambda: self._set("map selected", self.alone_action.isChecked()),
            picture="selection-ellipse",
            checked=False,
        )
        self.compare_action = action(
            self,
            "Measured, modelled and residual",
            lambda: self._set("map residual", self.compare_action.isChecked()),
            picture="view-column-outline",
            checked=False,
        )
        self.play_action = action(self, "Play", self._play, "Space", "play-pause", checked=False)
        self.movie_action = action(self, "Save a movie…", self._save_movie, picture="movie-outline")

    def restore(self) -> None:
        view = self.desk.view
        self.contour_step, self.voltage_step = view.contour_step, view.voltage_step
        self.intervals.choose(view.map_interval)
        self.strip.interval = self.intervals.value / 1e3
        self.alone_action.setChecked(view.map_selected)
        compares = view.map_residual
        self.compare_action.setChecked(compares)
        if self.modelled.isVisibleTo(self) != compares:
            for flat in (self.modelled, self.residual, *self.beside.flats[1:]):
                flat.setVisible(compares)
            for parts in (self._maps, self.beside.parts):
                parts.setSizes([1000, 3000 if compares else 1000])
            across = Qt.Orientation.Vertical if compares else Qt.Orientation.Horizontal
            self._both.setOrientation(across)
            self._both.setSizes([1000, 1000])

    def _look_from(self, eye: Any) -> None:
        for view in (self.helmet, self.beside.scalp):
            view.look_from(eye)

    def _set_step(self, step: float) -> None:
        self._set("voltage step" if self._is_voltage else "contour step", step)

    def _offer_kinds(self) -> None:
        """Where the voltages are what is mapped, they take the field's place."""
        of_eeg = [("Voltage", "voltage")] * bool(self.voltages)
        is_alone = self.voltages is not None and not self.has_both_maps
        is_array = self.map is not None and is_on_scalp(self.map.sensors)
        of_meg = [("Array", "helmet"), *_KINDS[1:]] if is_array else _KINDS
        self.kinds.offer(of_eeg if is_alone else of_meg + of_eeg, self.desk.view.map_kind)
        if self._is_voltage:
            self.map = self.voltages
        unit = "µV" if self._is_voltage else "fT/cm" if self._is_gradient else "fT"
        steps = [
            (f"{step} {unit}", step) for step in (_VOLTAGE_STEPS if self._is_voltage else _STEPS)
        ]
        self.steps.offer([("Auto step", 0), *steps], self._step)
        ignore(self.alone_action, "A voltage map takes all electrodes." * self._is_voltage)
        self.beside.setVisible(self.has_both_maps and not self._is_voltage)
        if not self.beside.isHidden():
            self.beside.refresh()

    @property
    def _is_voltage(self) -> bool:
        return self.kinds.value == "voltage"

    @property
    def _step(self) -> float:
        return self.voltage_step if self._is_voltage else self.contour_step

    def _set(self, name: str, value: Any) -> None:
        self.desk.remember(name, value)
        self.restore()
        self.refresh()
        self.follow_cursor()

    @property
    def _is_gradient(self) -> bool:
        return self.kinds.value == "gradient"

    def refresh(self) -> None:
        super().refresh()
        evoked = self.evoked
        self._offer_kinds()
        kinds: tuple[str, ...] = MEG
        if self.voltages:  # There is room for two types.
            of_meg = [kind for kind in MEG if kind in evoked.sensors.kinds and not self._is_voltage]
            kinds = (*of_meg[:1], "eeg")
        panes = butterfly_panes(evoked, kinds, self.selected)
        self.butterfly.show_panes(
            evoked.times, panes or butterfly_panes(evoked, ("eeg", "bipolar"), None)
        )
        self._trouble, marked = "", evoked.sensors.bads
        if self.map and (broken := [name for name in self.map.sensors.bads if name not in marked]):
            self._trouble = f"Left out of the map as broken: {listing(broken)}. "
        if (
            isinstance(self.map, HelmetMap)
            and self.alone_action.isChecked()
            and self.selected is not None
        ):
            try:
                self.map = _partial_map(self.map.sensors, tuple(self.selected.tolist()))
            except InputError as error:
                self._trouble += f"{error} All the sensors are mapped. "
        self._scene.setVisible(self.map is not None)
        has_two_rows = self.compare_action.isChecked() and not self.beside.isHidden()
        self.strip.setVisible(self.map is not None and not has_two_rows)
        self.movie_action.setEnabled(self.map is not None)
        if not (helmet_map := self.map):
            for flat in (self.modelled, self.residual):
                flat.say(self.flat.message)
            return
        gradient = self.helmet.gradient = self._is_gradient
        covered = helmet_map.surface_coverage == 1
        self.scale = self._scale_of(lambda data: helmet_values(helmet_map, data, gradient)[covered])
        for flat in self._flats:
            flat.set_map(helmet_map)
            flat.selected, flat.gradient = self.selected, gradient
        self.strip.series = MapSeries(helmet_map, evoked, self.scale, gradient)
        self._head.want(
            evoked.sensors, helmet_map if self.kinds.value in ("scalp", "voltage") else None
        )
        self._show_head()
        in_hand = [dipole for dipole, chosen in self.dipoles_now() if chosen]
        if in_hand and (item := self.desk.item(Dipoles)) and item.key != self._faced:
            self._faced = item.key
            self._look_from(helmet_map.lifted(in_hand[0])[0] * 1e3 - self.helmet.centre)

    def _scale_of(self, mapped: Callable[[Array], Array]) -> FieldScale:
        """One scale for the whole response, so that maps at different times compare."""
        values = mapped(self.evoked.data[:, :: len(self.evoked.times) // 250 + 1])
        return FieldScale.covering(np.abs(np.nan_to_num(values)).max(initial=0), self._step)

    def _show_head(self) -> None:
        head, sensors = self._head, self.evoked.sensors
        self.helmet.head, self.helmet.scalp = head.surface, head.scalp
        points = sensors.digitization if sensors.device_to_head else None
        self.helmet.points = points.xyz if points else None
        self._helmet_scale, note = self.scale, head.note
        if self._is_voltage:
            self.helmet.head = self.helmet.points = None
        elif scalp := head.scalp:
            self._helmet_scale = scale = self._scale_of(lambda data: scalp.on_scalp(data) * 1e15)
            note += f". Scalp: ±{scale.limit:g} fT, step {scale.step:g} fT"
        self.head_note.setText(note)

    def _head_arrived(self) -> None:
        if self.map and self.isVisible():
            self._show_head()
            self.follow_cursor()

    def follow_cursor(self) -> None:
        super().follow_cursor()
        dipoles, sample = self.dipoles_now(), self.evoked.data[:, self.sample]
        if self.map:
            self.helmet.show_field(self.map, sample, self._helmet_scale, self.selected)
            self.helmet.show_dipoles(dipoles)
            self.strip.set_time(float(self.evoked.times[self.sample]))
        self.beside.show_sample(sample, dipoles)
        if self.compare_action.isChecked():
            if self.map:
                compare(self._flats, sample, self.modelled_now(), dipoles)
            if not self.beside.isHidden():
                compare(self.beside.flats, sample, self.modelled_now(), dipoles)
        hint = "Move the cursor to a peak and press F to fit a dipole."
        self.readout.setText(self._trouble + (_described(dipoles[-1][0]) if dipoles else hint))

    def _played(self) -> range:
        """The whole average, or the span of a strip that shows a part of it."""
        shown = self.strip.samples if self.strip.interval else []
        first, last = (shown[0], shown[-1]) if shown else (0, len(self.evoked.times) - 1)
        return movie.frame_samples(first, last)

    def _play(self) -> None:
        if self.play_action.isChecked():
            self._loop = self._played()
            self._player.start()
        else:
            self._player.stop()

    def _play_on(self) -> None:
        times, following = self.evoked.times, self.sample + self._loop.step
        stays = self._loop.start <= following < min(self._loop.stop, len(times))
        self.desk.cursor.set_latency(times[following if stays else self._loop.start % len(times)])

    def hideEvent(self, event: QHideEvent) -> None:
        super().hideEvent(event)
        self.play_action.setChecked(False)
        self._player.stop()

    def _save_movie(self) -> None:
        desk, series, samples = self.desk, self.strip.series, self._played()
        path = series and sharing.ask_output(
            self, self.desk, "Save a movie", self.evoked.name, movie.ENDINGS, False
        )
        if series and path:
            desk.command(
                f"Save {path.name}",
                lambda _: write_movie(series, samples, path),
                lambda _: desk.message.emit("info", f"Wrote {path}"),
            )

    def release(self) -> None:
        self._player.stop()
        self.helmet.release()
        self.beside.scalp.release()


def _described(dipole: Dipoles) -> str:
    x, y, z = dipole.position[0] * 1e3
    return (
        f"Dipole at {dipole.time[0] * 1e3:z.1f} ms: head ({x:z.1f}, {y:z.1f}, {z:z.1f}) mm, "
        f"{dipole.amplitude[0] * 1e9:.1f} nAm, g {dipole.g[0]:.1%}. Its arrow is lifted "
        "to the surface."
    )
