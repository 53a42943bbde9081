"""Virtual channels: their means, the chosen one's spectrum, and what the filters adapted to."""

import numpy as np
import scipy

from workbench import api
from workbench.api import gui

from .channels import VirtualChannels

_MOST_PANES = 4
_LONGEST_SEGMENT, _MOST_SAMPLES = 2.0, 500_000
_HEADINGS = [
    gui.Heading("Channel"),
    *(gui.Heading(f"{axis} (mm)", ".1f", "In the MRI frame") for axis in "xyz"),
    gui.Heading("Peak (nAm)", ".1f", "The mean's largest moment"),
    gui.Heading("At (ms)", ".0f", "The time of the peak"),
    gui.Heading("Power / noise", ".1f", "In the data that the filters adapted to"),
    gui.Heading("Leakage (%)", ".0f", "The most that shows here of another channel's current"),
]


@gui.page
class VirtualChannelsPage(gui.Page):
    shows = (VirtualChannels,)

    def __init__(self, desk: gui.Desk) -> None:
        super().__init__(desk)
        self._result: VirtualChannels
        self._mean: api.Array
        self._error: api.Array | None
        self._shown, self.chosen = ("", ""), 0
        self.table = gui.Table("Virtual channels", _HEADINGS)
        self.table.row_picked.connect(self._choose)
        self.waveforms = gui.Butterfly("Virtual channels")
        self.waveforms.setToolTip("The mean over the trials ± its standard error")
        self.waveforms.time_picked.connect(self._move_cursor)
        self.spectrum, self.eigenvalues = gui.Plot("Spectrum"), gui.Plot("Eigenvalues")
        self.spectrum.setToolTip("What the trials have beyond their mean is not locked in phase")
        self.eigenvalues.setToolTip("The filters adapt only to patterns above the loading")
        plots = gui.splitter({self.spectrum: 1, self.eigenvalues: 1}, vertical=True)
        above = gui.splitter({self.waveforms: 3, plots: 2})
        self.setLayout(gui.column(gui.splitter({above: 4, self.table: 1}, vertical=True)))

    def show_item(self, item: api.Item) -> None:
        if item.key != self._shown[0]:
            self._result = result = self.desk.result(item)
            self._mean, self._error, self.chosen = result.mean, result.standard_error, 0
        if (item.key, gui.theme.name) != self._shown:
            self._shown = item.key, gui.theme.name
            swatches = {row: gui.theme.series(row).name() for row in range(len(self._mean))}
            self.table.fill(self._result.table().rows, swatches=swatches)
            self.table.choose(self.chosen)
            self._draw_channel()
            self._draw_eigenvalues()
        self.follow_cursor()

    def follow_cursor(self) -> None:
        cursor = self.desk.cursor
        self.waveforms.set_time(cursor.moment if self._result.continuous else cursor.latency)

    def _move_cursor(self, time: float) -> None:
        cursor = self.desk.cursor
        (cursor.set_moment if self._result.continuous else cursor.set_latency)(time)

    def _choose(self, row: int) -> None:
        self.chosen = row
        self._draw_channel()
        self.desk.cursor.set_point(self._result.positions[row])

    def _draw_channel(self) -> None:
        result, first = self._result, self.chosen - self.chosen % _MOST_PANES
        panes = [
            gui.Pane(
                name,
                "nAm",
                self._mean[[row]] * 1e9,
                [name],
                [gui.theme.series(row)],
                spread=None if self._error is None else self._error[[row]] * 1e9,
            )
            for row, name in enumerate(result.names[first : first + _MOST_PANES], first)
        ]
        self.waveforms.show_panes(result.times, panes)
        title = result.names[self.chosen]
        if len(result.times) > _MOST_SAMPLES:
            title += f", first {_MOST_SAMPLES / result.sfreq:.0f} s"
        self.spectrum.begin("Frequency (Hz)", "Density (nAm²/Hz)", title, log_y=True)
        trials = result.trials[:, self.chosen, :_MOST_SAMPLES].astype(float) * 1e9
        curves = [("Trials" if len(trials) > 1 else "", trials, gui.theme.series(self.chosen))]
        if len(trials) > 1:
            curves.append(("Their mean", trials.mean(axis=0)[None], gui.theme.colour("muted")))
        length = min(round(_LONGEST_SEGMENT * result.sfreq), trials.shape[1])
        for name, values, colour in curves:
            hertz, density = scipy.signal.welch(values, result.sfreq, nperseg=length)
            self.spectrum.add_curve(name, hertz[1:-1], density.mean(axis=0)[1:-1], colour)

    def _draw_eigenvalues(self) -> None:
        result, plot = self._result, self.eigenvalues
        values = result.spectrum[result.spectrum > 1e-9 * result.spectrum[0]]
        title = f"Data covariance, rank {len(result.spectrum)}"
        plot.begin("Field pattern", "Variance (× noise)", title, log_y=True)
        plot.add_curve("Data", np.arange(len(values)) + 1, values, gui.theme.colour("text"))
        ends, level = np.array([1, len(result.spectrum)]), np.full(2, result.floor)
        plot.add_curve("Loading", ends, level, gui.theme.colour("warning"))
