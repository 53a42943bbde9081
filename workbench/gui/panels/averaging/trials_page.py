"""The single trials behind an average, and what rejected them."""

from functools import partial

import numpy as np
from PySide6.QtWidgets import QSpinBox, QWidget

from workbench import api
from workbench.core.data import Array, Averages, Epochs, Evoked
from workbench.core.data.kinds import ANALOG, BRAIN, KINDS
from workbench.core.errors import listing
from workbench.core.signal.averaging.rejection import BY_HAND
from workbench.gui.desk.workers import Worker
from workbench.gui.panels.evoked_panel import EvokedPanel, butterfly_panes
from workbench.gui.toolkit.widgets import Choice, action, column, label, splitter, toolbar
from workbench.gui.views.table import Heading, Table
from workbench.gui.views.waveforms.butterfly import Butterfly
from workbench.gui.views.waveforms.trial_image import TrialImage
from workbench.study.edit import Edit

_NO_TRIALS = "These averages hold no single trials. Average a recording to see them."


def _all_trials(epochs: Epochs, row: int) -> Array:
    values = np.full((len(epochs), epochs.length), np.nan, np.float32)
    inside = np.flatnonzero(epochs.inside)
    for number, trial in zip(inside, epochs.each(inside, np.array([row])), strict=True):
        values[number] = trial[0]
    return values


class TrialsPage(QWidget):
    def __init__(self, panel: EvokedPanel) -> None:
        super().__init__()
        self._panel, self._desk = panel, panel.desk
        self._epochs: Epochs | None = None
        self._imaged: object = None
        self._image_worker, self._trial_worker = Worker(self, "trial-image"), Worker(self, "trial")
        self.image, self.trial = TrialImage(), Butterfly("Trial")
        self.causes = Table("Rejections", [Heading("Rejected by"), Heading("Trials", "d")])
        self.channel = Choice("The channel in the image", self._choose_channel, 9)
        self.number, self.status = (
            QSpinBox(prefix="Trial ", minimum=1),
            label(),
        )
        self.number.setKeyboardTracking(False)
        self.status.setMinimumWidth(1)
        self.reject = action(
            self, "Reject", self._toggle_current, "R", "close-circle-outline", False
        )
        for key, step in [("Up", -1), ("Down", 1)]:
            action(self, "Next trial", partial(self.number.stepBy, step), key)
        self.number.valueChanged.connect(self._show_trial)
        self.image.trial_picked.connect(self._go_to)
        self.image.trial_toggled.connect(self._toggle)
        self.causes.row_picked.connect(self._show_cause)
        for view in (self.image, self.trial):
            view.time_picked.connect(self._desk.cursor.set_latency)
        self._bar = toolbar(self.channel, self.number, self.reject, self.status)
        left = splitter({self.image: 3, self.causes: 1}, vertical=True)
        self.setLayout(column(splitter({left: 1, self.trial: 1}), self._bar, gap=0))

    def refresh(self) -> None:
        evoked = self._panel.evoked
        epochs = self._epochs = evoked.epochs
        self._bar.setEnabled(epochs is not None)
        self.causes.fill(epochs.causes() if epochs else [])
        if not epochs:
            self._imaged = None
            for worker, view in [
                (self._image_worker, self.image),
                (self._trial_worker, self.trial),
            ]:
                worker.forget()
                view.say(_NO_TRIALS)
            return
        sensors, row = evoked.sensors, self._panel.channel_in_hand()
        self.channel.offer(
            [(name, name) for name in sensors.names_of(sensors.of_kind(*ANALOG, with_bads=True))],
            sensors.names[row],
        )
        self.number.setMaximum(len(epochs))
        self.image.rejected = np.array(list(epochs.rejected), int)
        wanted = (
            epochs.recording,
            epochs.onsets.tobytes(),
            epochs.first,
            epochs.length,
            epochs.baseline,
            row,
        )
        if wanted != self._imaged:
            self._imaged, kind = wanted, KINDS[sensors.kinds[row]]
            self.image.say("Reading the trials…")
            show = partial(
                self.image.show_trials, f"{sensors.names[row]} ({kind.unit})", epochs.times
            )
            self._image_worker.replace(
                lambda: _all_trials(epochs, row) * kind.per_si, show, self.image.say
            )
        self._show_trial()

    def _choose_channel(self, name: str) -> None:
        self._desk.remember("channel", name)
        self.refresh()

    def _show_cause(self, row: int) -> None:
        cause = self.causes.rows[row][0]
        assert self._epochs
        self._go_to(
            min(int(number) for number, causes in self._epochs.rejected.items() if cause in causes)
        )
        if self._epochs.recording.sensors.find(cause) is not None:
            self._choose_channel(cause)

    def _go_to(self, trial: int) -> None:
        self.number.setValue(trial + 1)

    def _show_trial(self) -> None:
        epochs, trial = self._epochs, self.number.value() - 1
        if not epochs:
            return
        causes = epochs.rejected.get(str(trial), ())
        verdict = f"rejected: {listing(causes, 3)}" if causes else "accepted"
        onset = epochs.onsets[trial] / epochs.recording.sfreq
        self.status.setText(
            f"At {onset:.3f} s, {verdict}. {len(epochs.accepted)} of {len(epochs)} accepted."
        )
        self.reject.setChecked(BY_HAND in causes)
        self.image.trial = trial
        self.image.update()
        if epochs.inside[trial]:
            self._trial_worker.replace(
                lambda: epochs.read(np.array([trial]))[0],
                partial(self._draw_trial, epochs),
                self.trial.say,
            )
        else:
            self._trial_worker.forget()
            self.trial.say("This trial reaches beyond the recording.")

    def _draw_trial(self, epochs: Epochs, data: Array) -> None:
        single = Evoked("", epochs.recording.sensors, data, epochs.recording.sfreq, epochs.start, 1)
        self.trial.show_panes(
            single.times, butterfly_panes(single, (*BRAIN, "eog"), self._panel.selected)
        )

    def _toggle_current(self) -> None:
        self._toggle(self.number.value() - 1)

    def _toggle(self, trial: int) -> None:
        item, epochs = self._desk.item(Averages), self._epochs
        if not (item and epochs):
            return
        sfreq, sample = epochs.recording.sfreq, int(epochs.onsets[trial])

        def change(edit: Edit) -> None:
            average = edit.graph.original(item)
            if average.step != api.average.name:
                raise api.InputError("Reject trials in the average that this one was made from.")
            samples = {round(time / 1e3 * sfreq) for time in average.parameters["exclude"]} ^ {
                sample
            }
            edit.revise(average, exclude=[round(each / sfreq * 1e3, 3) for each in sorted(samples)])

        self._go_to(trial)
        self._desk.edit(f"Reject or accept trial {trial + 1}", change)

    def set_time(self, time: float) -> None:
        self.image.time = time
        self.image.update()
        self.trial.set_time(time)
