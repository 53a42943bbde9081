"""Butterflies, the global field power and its peaks, beside the field map."""

import numpy as np
from PySide6.QtWidgets import QWidget

from workbench import api
from workbench.core.data import Averages
from workbench.core.data.evoked import condition_title
from workbench.core.data.kinds import BRAIN, KINDS
from workbench.core.signal.averaging.field_strength import global_field_power
from workbench.gui.panels.evoked_panel import EvokedPanel, butterfly_panes
from workbench.gui.toolkit.widgets import column, splitter
from workbench.gui.views.table import Heading, Table
from workbench.gui.views.waveforms.butterfly import Pane


class WaveformsPage(QWidget):
    def __init__(self, panel: EvokedPanel) -> None:
        super().__init__()
        self._panel = panel
        headings = [
            Heading("Peak\nms", ".1f"),
            Heading("Field\npower", ".1f"),
            Heading("Unit"),
            Heading("Strongest\nchannel"),
        ]
        self.peaks = Table("Peaks", headings)
        self.peaks.row_picked.connect(self._picked)
        side = splitter({panel.flat: 3, panel.voltage_flat: 3, self.peaks: 2}, vertical=True)
        self.setLayout(column(splitter({panel.butterfly: 2, side: 1})))

    def refresh(self) -> None:
        panel, evoked, averages = (
            self._panel,
            self._panel.evoked,
            self._panel.desk.current(Averages),
        )
        assert averages
        panes, found = butterfly_panes(evoked, (*BRAIN, "bipolar"), panel.selected), []
        if kind := next((kind for kind in BRAIN if len(panel.good_rows(kind))), None):
            rows, unit = panel.good_rows(kind), KINDS[kind].unit
            alike = [each for each in averages if np.array_equal(each.times, evoked.times)]
            power = (
                np.array([global_field_power(each, rows) for each in alike]) * KINDS[kind].per_si
            )
            names = [each.name for each in alike]
            colours = panel.desk.colours_of(names)
            panes.append(
                Pane(
                    "Field power",
                    unit,
                    power,
                    list(map(condition_title, names)),
                    colours,
                    legend=True,
                )
            )
            table = api.find_peaks(evoked, channels=evoked.sensors.names_of(rows))
            found = list(
                zip(*map(table.column, ["time_ms", "field_power", "unit", "channel"]), strict=True)
            )
        panel.butterfly.show_panes(evoked.times, panes)
        self.peaks.fill(found)

    def _picked(self, row: int) -> None:
        self._panel.desk.cursor.set_latency(self.peaks.rows[row][0] / 1e3)

    def set_time(self, time: float) -> None:
        """The panel moves the butterfly's cursor and the map."""
