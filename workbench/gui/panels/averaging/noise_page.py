"""Whether a noise covariance fits the average."""

from functools import partial

import numpy as np
from PySide6.QtWidgets import QWidget

from workbench import api
from workbench.core.data import Averages, Covariance, Evoked
from workbench.core.data.kinds import BRAIN, KINDS
from workbench.core.errors import InputError
from workbench.core.feedback import collecting_warnings
from workbench.core.noise.whitening import whitened
from workbench.core.signal.covariance import eigenvalues
from workbench.gui.panels.evoked_panel import EvokedPanel
from workbench.gui.toolkit.theme import theme
from workbench.gui.toolkit.widgets import button, column, label, row, splitter
from workbench.gui.views.plot import Plot
from workbench.gui.views.waveforms.butterfly import Butterfly, Pane

_HOW_TO_READ = (
    "If it fits, the baseline stays mostly within the dashed lines, and its power near 1."
)
_MISSING = (
    "There is no noise covariance yet. Estimate one from the trials' baselines, from a span or "
    "an empty-room recording, or open a -cov.fif file."
)


class NoisePage(QWidget):
    def __init__(self, panel: EvokedPanel) -> None:
        super().__init__()
        self._panel, self._desk = panel, panel.desk
        self.spectrum, self.whitened = Plot("Eigenvalues"), Butterfly("Whitened average")
        self.whitened.time_picked.connect(self._desk.cursor.set_latency)
        self.status = label(wrap=True)
        self.estimate = button("From the baselines", self._estimate, primary=True)
        other = button(
            "From a span or file…", partial(self._desk.step_wanted.emit, api.noise_covariance, None)
        )
        buttons = row(self.estimate, other, self.status, margin=4, gap=6)
        buttons.setStretch(2, 1)
        self.setLayout(column(splitter({self.whitened: 3, self.spectrum: 2}), buttons, gap=0))

    def _estimate(self) -> None:
        item = self._desk.item(Averages)
        self._desk.command(
            api.noise_covariance.title,
            lambda study: study.run(api.noise_covariance, item),
            self._desk.select,
        )

    def refresh(self) -> None:
        covariance, evoked = self._desk.current(Covariance), self._panel.evoked
        self.estimate.setEnabled(evoked.epochs is not None)
        self.spectrum.setVisible(covariance is not None)
        self.status.setText("")
        if covariance is None:
            self.whitened.say(_MISSING)
            return
        self._show_spectrum(covariance, evoked)
        try:
            with collecting_warnings():
                self._show_whitened(covariance, evoked)
        except InputError as error:
            self.whitened.say(str(error))

    def _show_spectrum(self, covariance: Covariance, evoked: Evoked) -> None:
        sensors = evoked.sensors
        rows = [
            None if name in covariance.bads else sensors.find(name) for name in covariance.channels
        ]
        self.spectrum.begin("Component", "Noise amplitude", "Eigenvalues", log_y=True)
        for kind in BRAIN:
            places = np.flatnonzero(
                [row is not None and sensors.kinds[row] == kind for row in rows]
            )
            if len(places):
                values = eigenvalues(covariance, places)
                amplitudes = np.sqrt(values.clip(values[0] * 1e-8)) * KINDS[kind].per_si
                name = f"{sensors.title(kind)} ({KINDS[kind].unit})"
                self.spectrum.add_curve(
                    name, np.arange(1, len(places) + 1), amplitudes, theme.colour(kind)
                )

    def _show_whitened(self, covariance: Covariance, evoked: Evoked) -> None:
        rows, values, rank = whitened(evoked, covariance)
        sensors = evoked.sensors
        colours = [theme.colour(sensors.kinds[row], 0.5) for row in rows]
        power = (values**2).sum(axis=0, keepdims=True) / rank
        panes = [
            Pane(
                "Whitened channels",
                "standard deviations",
                values,
                list(sensors.names_of(rows)),
                colours,
                (-1.96, 1.96),
            ),
            Pane(
                "Whitened power",
                "√ of χ² / rank",
                np.sqrt(power),
                ["Power"],
                self._panel.desk.colours_of([self._panel.evoked.name]),
                (1.0,),
            ),
        ]
        self.whitened.show_panes(evoked.times, panes)
        before = power[0, evoked.times < 0]
        quiet = f", baseline power {np.sqrt(before.mean()):.2f}" if len(before) else ""
        item = self._desk.item(Covariance)
        self.status.setText(
            f"{item and item.label}: rank {rank} of {len(rows)}{quiet}. {_HOW_TO_READ}"
        )

    def set_time(self, time: float) -> None:
        self.whitened.set_time(time)
