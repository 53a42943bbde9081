"""One finding's waveforms, and its measured and modelled field."""

import numpy as np
from PySide6.QtWidgets import QWidget

from workbench.core.clinical.mapping.evidence import halves_of
from workbench.core.data import Array
from workbench.core.data.findings import Finding
from workbench.core.data.modalities import KINDS_OF
from workbench.core.errors import InputError
from workbench.core.forward.field_maps.helmet import unmarked_faults
from workbench.core.noise.whitening import fixed_noise, whitener
from workbench.gui.desk.sensor_maps import helmet_map, voltage_map
from workbench.gui.panels.evoked_panel import butterfly_panes
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import column, splitter
from workbench.gui.views.colours import FieldScale
from workbench.gui.views.maps.flat_map import FlatMap
from workbench.gui.views.maps.painting import per_si
from workbench.gui.views.waveforms.butterfly import Butterfly, Pane


class Evidence(QWidget):
    """The maps open at the dipole's time, and follow a click in the waveforms."""

    def __init__(self) -> None:
        super().__init__()
        self.butterfly, self.measured, self.modelled = Butterfly(), FlatMap(), FlatMap()
        self.butterfly.time_picked.connect(self.show_time)
        self.setLayout(column(splitter({self.butterfly: 4, self.measured: 3, self.modelled: 3})))
        self._finding: Finding | None = None
        self._course: Array | None = None
        self._scale: FieldScale | None = None

    def show_finding(self, finding: Finding) -> None:
        dipole, evoked = finding.dipole, finding.evoked
        sensors, self._finding, self._course = evoked.sensors, finding, None
        kinds = KINDS_OF[shown := finding.shown_modality]
        rows = sensors.of_kind(*kinds)
        fitted = rows[np.isin(sensors.names_of(rows), dipole.channels)] if dipole.channels else rows
        # With the source's pane there is room for one type of sensor.
        kind = next((each for each in kinds if len(sensors.of_kind(each))), kinds[0])
        panes = butterfly_panes(evoked, (kind,), fitted)
        if dipole.patterns is not None:
            panes.append(self._source_pane(finding, dipole.patterns[0], fitted))
        self.butterfly.show_panes(evoked.times, panes)
        try:
            flat = (voltage_map if shown == "eeg" else helmet_map)(sensors, unmarked_faults(evoked))
            sample = evoked.sample_at(dipole.time[0])
        except InputError as error:
            self._scale = None
            for view in (self.measured, self.modelled):
                view.say(str(error))
            return
        self._scale = FieldScale.covering(float(flat.peaks(evoked.data[:, sample])) * per_si(flat))
        for view in (self.measured, self.modelled):
            view.set_map(flat)
        self.measured.selected = fitted if len(fitted) < len(rows) else None
        self.show_time(float(dipole.time[0]))

    def _source_pane(self, finding: Finding, pattern: Array, rows: Array) -> Pane:
        """The dipole's moment over time, scaled to pass through the fitted one."""
        dipole, evoked = finding.dipole, finding.evoked
        white = whitener(evoked.sensors, rows, fixed_noise(evoked.sensors))
        weights = white.matrix @ pattern[white.rows] @ white.matrix
        course = weights @ evoked.data[white.rows]
        gain = dipole.amplitude[0] / course[evoked.sample_at(dipole.time[0])]
        self._course = course * gain
        lines = {}
        if evoked.plus_minus is not None:
            halves = weights @ halves_of(evoked)[:, white.rows] * gain
            lines = dict(zip(("Odd", "Even"), halves, strict=True))
        colours = [*(theme.series(k) for k in range(len(lines))), theme.colour("text")]
        values = np.array([*lines.values(), self._course]) * 1e9
        return Pane("Source", "nAm", values, [*lines, "All"], colours, legend=bool(lines))

    def show_time(self, time: float) -> None:
        if not self._finding:
            return
        dipole, evoked = self._finding.dipole, self._finding.evoked
        sample = int(np.abs(evoked.times - time).argmin())
        self.butterfly.set_time(float(evoked.times[sample]))
        if not self._scale:
            return
        caption = f"Measured, {evoked.times[sample] * 1e3:z.1f} ms"
        self.measured.show_field(evoked.data[:, sample], self._scale, caption)
        is_fitted = sample == evoked.sample_at(dipole.time[0])
        self.measured.show_dipoles([(dipole, True)] if is_fitted else [])
        if dipole.patterns is None or self._course is None:
            self.modelled.say("This dipole's field is not known.")
            return
        self.modelled.show_field(self._course[sample] * dipole.patterns[0], self._scale, "Modelled")
        self.modelled.show_dipoles([(dipole, True)] if is_fitted else [])
