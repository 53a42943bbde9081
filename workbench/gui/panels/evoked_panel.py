"""What the panels that show an average share: condition, selection, time and the field's scale."""

from contextlib import suppress
from functools import partial

import numpy as np
from PySide6.QtCore import QPoint
from PySide6.QtWidgets import QMenu

from workbench import api
from workbench.core.data import Array, Averages, Dipoles, Evoked, Recording
from workbench.core.data.kinds import KINDS
from workbench.core.data.modalities import usual_modality
from workbench.core.errors import InputError
from workbench.core.forward.field_maps.helmet import unmarked_faults
from workbench.core.forward.field_maps.voltages import VoltageMap
from workbench.gui.desk.desk import Desk
from workbench.gui.desk.fits import ListedFit, arrows_at, fits_to, live_action
from workbench.gui.desk.sensor_maps import usual_map, voltage_map
from workbench.gui.panels.channels import SelectionChoice, pick_rows, toggle_bad
from workbench.gui.panels.workspace import Panel
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import Choice, action, entry
from workbench.gui.views.colours import FieldScale
from workbench.gui.views.maps.flat_map import FlatMap
from workbench.gui.views.maps.painting import SensorMap, per_si
from workbench.gui.views.waveforms.butterfly import Butterfly, Pane


def butterfly_panes(evoked: Evoked, kinds: tuple[str, ...], selected: Array | None) -> list[Pane]:
    """A pane of good channels for each type, with the selected ones in front."""
    sensors, panes = evoked.sensors, []
    for kind in kinds:
        rows = sensors.of_kind(kind)
        if not len(rows):
            continue
        chosen = np.isin(rows, rows if selected is None else selected)
        order = np.argsort(chosen, kind="stable")
        colours = [
            theme.colour(kind, 0.6) if each else theme.colour("faint", 0.35)
            for each in chosen[order]
        ]
        values, names = (
            evoked.data[rows[order]] * KINDS[kind].per_si,
            list(sensors.names_of(rows[order])),
        )
        panes.append(Pane(sensors.title(kind), KINDS[kind].unit, values, names, colours))
    return panes


class EvokedPanel(Panel):
    """Subclasses lay out these parts, and add their own.

    `flat` shows `map`, which is the field's or, without MEG, the EEG's `voltages`. Beside MEG those
    are on `voltage_flat`, which hides itself otherwise.
    """

    maker = "average"

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.evoked: Evoked
        self.map: SensorMap | None = None
        self.voltages: VoltageMap | None = None
        self.voltage_scale, self.voltage_flat = FieldScale(1.0, 1), FlatMap("Voltage map")
        self.voltage_flat.rows_picked.connect(self.pick_rows)
        self.selected: Array | None = None
        self.scale, self.contour_step, self.voltage_step = FieldScale(1.0, 1), 0.0, 0.0
        self.fits: list[ListedFit] = []
        self.conditions = Choice("The condition in view", self._choose_condition, 20)
        self.selection = SelectionChoice(desk)
        self.butterfly, self.flat = Butterfly(), FlatMap()
        self.butterfly.time_picked.connect(desk.cursor.set_latency)
        self.butterfly.exporter.extend = self._offer_marking
        self.flat.rows_picked.connect(self.pick_rows)
        self.fit_action = action(self, "Fit dipole", self._fit, "F", "target")
        self.live_action = live_action(self, desk)
        for keys, samples in [("Left", -1), ("Right", 1), ("Shift+Left", -10), ("Shift+Right", 10)]:
            action(self, "Move the cursor", partial(self._step_cursor, samples), keys)

    @classmethod
    def make(cls, desk: Desk) -> None:
        if (item := desk.item(Recording)) and desk.result(item).averaged > 1:
            desk.edit(api.average.title, lambda edit: edit.run(api.average, item), desk.select)
        else:
            super().make(desk)

    def _choose_condition(self, name: str) -> None:
        self.desk.set_condition(name)

    @property
    def sample(self) -> int:
        return int(np.abs(self.evoked.times - self.desk.cursor.latency).argmin())

    def refresh(self) -> None:
        averages, evoked = self.desk.current(Averages), self.desk.evoked
        assert averages and evoked
        self.evoked, self.selected = evoked, self.desk.selected_rows(evoked.sensors)
        titles = [(f"{each.name} ({each.trials:.0f})", each.name) for each in averages.conditions]
        self.conditions.offer(titles, evoked.name).mark(self.desk.colours_of(averages.names))
        self.selection.show_for(evoked.sensors)
        item = self.desk.item(Averages)
        assert item
        self.fits = [
            fit for fit in fits_to(self.desk, item) if fit.dipoles.condition == evoked.name
        ]
        faults = unmarked_faults(evoked, "both")
        self._refresh_voltages(faults)
        try:
            self.map = usual_map(evoked.sensors, faults)
        except InputError as error:
            self.map = None
            self.flat.say(str(error))
            return
        is_field = self.map is not self.voltages
        self.scale = (
            self._scale_for(self.map, self.contour_step) if is_field else self.voltage_scale
        )
        self.flat.set_map(self.map)
        self.flat.selected = self.selected

    def _scale_for(self, mapping: SensorMap, step: float | None) -> FieldScale:
        """One scale for the whole response, so that maps at different times compare."""
        stride = len(self.evoked.times) // 500 + 1
        peak = mapping.peaks(self.evoked.data[:, ::stride]).max() * per_si(mapping)
        return FieldScale.covering(peak, step)

    def _refresh_voltages(self, faults: tuple[str, ...]) -> None:
        sensors, self.voltages = self.evoked.sensors, None
        with suppress(InputError):  # A few electrodes beside the MEG are not meant for a map.
            self.voltages = voltage_map(sensors, faults) if "eeg" in sensors.kinds else None
        if self.voltages:
            self.voltage_scale = self._scale_for(self.voltages, self.voltage_step)
            self.voltage_flat.set_map(self.voltages)
            self.voltage_flat.selected = self.selected
        if self.voltage_flat.parent():
            self.voltage_flat.setVisible(self.has_both_maps)

    @property
    def has_both_maps(self) -> bool:
        return self.voltages is not None and usual_modality(self.evoked.sensors) == "meg"

    def follow_cursor(self) -> None:
        time = float(self.evoked.times[self.sample])
        self.butterfly.set_time(time)
        if self.has_both_maps:
            sample = self.evoked.data[:, self.sample]
            self.voltage_flat.show_field(sample, self.voltage_scale, f"{time * 1e3:z.1f} ms")
            self.voltage_flat.show_dipoles(self.dipoles_now())
        if self.map:
            self.flat.show_field(
                self.evoked.data[:, self.sample], self.scale, f"{time * 1e3:z.1f} ms"
            )
            self.flat.show_dipoles(self.dipoles_now())

    def _live_dipole(self) -> Dipoles | None:
        live = self.desk.live
        is_ours = live.subject is self.desk.current(Averages)
        return (
            live.dipole
            if live.dipole and is_ours and live.dipole.condition == self.evoked.name
            else None
        )

    def dipoles_now(self) -> list[tuple[Dipoles, bool]]:
        """The dipoles that hold at the cursor, each with whether it is in hand; those come last."""
        return arrows_at(
            self.fits, self._live_dipole(), self.evoked.times[self.sample], self.evoked.sfreq
        )

    def modelled_now(self) -> Array | None:
        """The field (all channels,) at the cursor of the live dipole, or of the fit in hand."""
        time, fit = (
            self.evoked.times[self.sample],
            next((fit for fit in self.fits if fit.in_hand), None),
        )
        if dipoles := self._live_dipole():
            row = 0  # It may be a moment behind the cursor.
        elif fit and fit.model:
            return fit.model.modelled(int(np.abs(fit.model.times - time).argmin()))
        elif fit and np.abs(fit.dipoles.time - time).min() < 0.5 / self.evoked.sfreq:
            dipoles, row = fit.dipoles, fit.row_at(time, self.evoked.sfreq) or 0
        else:
            return None
        return None if dipoles.patterns is None else dipoles.amplitude[row] * dipoles.patterns[row]

    def good_rows(self, kind: str) -> Array:
        """The good channels of a type among the selected ones."""
        rows = self.evoked.sensors.of_kind(kind)
        return rows if self.selected is None else np.intersect1d(rows, self.selected)

    def channel_in_hand(self) -> int:
        """The row of the channel last clicked, or else of the strongest."""
        sensors = self.evoked.sensors
        if (row := sensors.find(self.desk.view.channel)) is not None:
            return row
        rows = next(
            (rows for kind in KINDS if len(rows := sensors.of_kind(kind))), np.zeros(1, int)
        )
        return int(rows[np.nan_to_num(np.abs(self.evoked.data[rows])).max(axis=1).argmax()])

    def pick_rows(self, rows: list[int]) -> None:
        pick_rows(self.desk, self.evoked.sensors, rows)

    def _step_cursor(self, samples: int) -> None:
        times = self.evoked.times
        self.desk.cursor.set_latency(times[np.clip(self.sample + samples, 0, len(times) - 1)])

    def _fit(self) -> None:
        self.desk.run_wanted.emit(api.fit_dipole)

    def _offer_marking(self, menu: QMenu, point: QPoint) -> None:
        sensors, found = self.evoked.sensors, self.butterfly.line_at(point.toPointF())
        if found and (name := found[0].names[found[1]]) in sensors.names:
            entry(menu, f"Mark {name} bad", partial(toggle_bad, self.desk, Averages, name))
        for name in sensors.bads[:12]:
            entry(menu, f"Mark {name} good", partial(toggle_bad, self.desk, Averages, name))
