"""The conditions overlaid on the flattened helmet, with one site enlarged."""

from dataclasses import replace
from functools import partial

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QMenu, QWidget

from workbench.core.data import Array, Averages, Evoked
from workbench.core.data.kinds import BRAIN, KINDS, MEG
from workbench.core.data.modalities import usual_modality
from workbench.core.signal.averaging.arithmetic import derived
from workbench.core.signal.averaging.field_strength import gradiometer_pairs, pair_amplitude
from workbench.gui.panels.evoked_panel import EvokedPanel
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import (
    Choice,
    column,
    entry,
    ignore,
    menu_button,
    splitter,
    toolbar,
)
from workbench.gui.views.waveforms.butterfly import Butterfly, Pane
from workbench.gui.views.waveforms.sensor_layout import Overlay, SensorLayout

_EXTRAS = {"Mean": (), "Odd and even": ("odd", "even"), "Mean and plus–minus": ("", "plus-minus")}


class LayoutPage(QWidget):
    def __init__(self, panel: EvokedPanel) -> None:
        super().__init__()
        self._panel, self._desk = panel, panel.desk
        self.helmet, self.enlarged = SensorLayout(), Butterfly("Enlarged site")
        self.helmet.rows_picked.connect(panel.pick_rows)
        self.helmet.site_picked.connect(self._enlarge)
        self.enlarged.time_picked.connect(panel.desk.cursor.set_latency)
        self.kinds = Choice("The sensors to draw", partial(self._remember, "layout sensors"), 14)
        self.extras = Choice(
            "Sub-averages of the condition in view", partial(self._remember, "layout extras"), 13
        )
        self.extras.offer(_EXTRAS.items())
        self.overlaid = menu_button("Overlaid conditions", "layers-outline", self._fill_conditions)
        self.overlaid.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        bar = toolbar(self.kinds, self.extras, self.overlaid)
        self.setLayout(column(splitter({self.helmet: 5, self.enlarged: 2}), bar, gap=0))

    def _remember(self, name: str, value: object) -> None:
        self._desk.remember(name, value)
        self.refresh()

    def _conditions(self) -> tuple[Evoked, ...]:
        averages = self._desk.current(Averages)
        return averages.conditions if averages else ()

    def _fill_conditions(self, menu: QMenu) -> None:
        hidden = set(self._desk.view.hidden_conditions)
        for each in self._conditions():
            toggle = partial(self._remember, "hidden conditions", sorted(hidden ^ {each.name}))
            is_in_view = each is self._panel.evoked
            entry(menu, each.name, toggle, is_in_view or each.name not in hidden).setEnabled(
                not is_in_view
            )

    def _shown(self) -> list[tuple[QColor, Evoked]]:
        """The averages to overlay, each with its colour; the one in view on top."""
        evoked, extras = self._panel.evoked, self._desk.view.layout_extras
        ignore(self.extras, "This average has no trials to divide." * (evoked.plus_minus is None))
        self.extras.choose(extras if self.extras.isEnabled() else ())
        ignore(self.overlaid, "The sub-averages are shown instead." * bool(self.extras.value))
        if self.extras.value:
            parts = (derived(evoked, what) if what else evoked for what in extras)
            inks = *self._desk.colours_of([evoked.name]), theme.colour("text")
            return list(zip(inks, parts, strict=False))
        hidden, conditions = self._desk.view.hidden_conditions, self._conditions()
        colours = self._desk.colours_of(each.name for each in conditions)
        shown = [
            pair
            for pair in zip(colours, conditions, strict=True)
            if pair[1] is evoked or pair[1].name not in hidden
        ]
        return sorted(shown, key=lambda pair: pair[1] is evoked)

    def refresh(self) -> None:
        sensors, self._averages = self._panel.evoked.sensors, self._shown()
        options = [(sensors.title(k), k) for k in BRAIN if k in sensors.kinds]
        if usual_modality(sensors) == "meg":
            options.insert(0, ("All MEG" if "eeg" in sensors.kinds else "All sensors", "meg"))
        self._pairs = gradiometer_pairs(sensors)
        options += [("Gradiometer-pair amplitude", "pairs")] * bool(len(self._pairs))
        self.kinds.offer(options, self._desk.view.layout_sensors)
        if self.kinds.value == "pairs":
            self._averages = [(colour, self._paired(each)) for colour, each in self._averages]
            self._rows = self._pairs[:, 0]
        else:
            self._rows = sensors.of_kind(
                *(MEG if self.kinds.value == "meg" else [self.kinds.value]), with_bads=True
            )
        overlays = [
            Overlay(each.name, each.times, each.data, colour) for colour, each in self._averages
        ]
        self.helmet.selected = self._panel.selected
        self.helmet.show_overlays(sensors, overlays, self._rows)
        self._show_site()

    def _paired(self, evoked: Evoked) -> Evoked:
        data = evoked.data.copy()
        data[self._pairs[:, 0]] = pair_amplitude(evoked.data, self._pairs)
        return replace(evoked, data=data, standard_error=None)

    def _enlarge(self, rows: Array) -> None:
        self._desk.remember("channel", self._panel.evoked.sensors.names[rows[0]])
        self._show_site()

    def _show_site(self) -> None:
        evoked, row = self._panel.evoked, self._panel.channel_in_hand()
        if len(self._rows) and (self.kinds.value == "eeg") != (evoked.sensors.kinds[row] == "eeg"):
            peaks = np.nan_to_num(np.abs(evoked.data[self._rows])).max(axis=1)
            row = int(self._rows[(peaks * evoked.sensors.good[self._rows]).argmax()])
        site = self.helmet.enlarged = next(
            (site for site in self.helmet.sites if row in site), np.zeros(0, int)
        )
        self.helmet.update()
        self.enlarged.show_panes(
            evoked.times, [self._pane(row) for row in site if row in self._rows]
        )

    def _pane(self, row: int) -> Pane:
        sensors, times = self._panel.evoked.sensors, self._panel.evoked.times
        kind = KINDS[sensors.kinds[row]]

        def aligned(each: Evoked, data: Array | None) -> Array:
            values = np.zeros(len(each.times)) if data is None else data[row] * kind.per_si
            slack = 0.01 / each.sfreq
            inside = (times >= each.times[0] - slack) & (times <= each.times[-1] + slack)
            return np.where(inside, np.interp(times, each.times, values), np.nan)

        title = sensors.names[row] + (
            " pair" if self.kinds.value == "pairs" else "" if sensors.good[row] else ", bad"
        )
        has_errors = any(each.standard_error is not None for _, each in self._averages)
        return Pane(
            title + " ± SE" * has_errors,
            kind.unit,
            np.array([aligned(each, each.data) for _, each in self._averages]),
            [each.name for _, each in self._averages],
            [colour for colour, _ in self._averages],
            spread=np.array([aligned(each, each.standard_error) for _, each in self._averages]),
        )

    def set_time(self, time: float) -> None:
        self.helmet.time = time
        self.helmet.update()
        self.enlarged.set_time(time)
