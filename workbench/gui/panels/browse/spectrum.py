"""The spectrum of the selected span, or else of the page."""

from functools import partial

import numpy as np
from PySide6.QtCore import QTimer
from PySide6.QtGui import QShowEvent

from workbench.core.data import Array, Recording
from workbench.core.data.kinds import ANALOG, BRAIN, KINDS
from workbench.core.spectral.spectra.welch import welch
from workbench.gui.desk.filter_edges import Edges
from workbench.gui.desk.workers import Worker
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.plot import Plot

_SEGMENT = 2.0

Curves = dict[str, tuple[Array, Array]]


def _densities(recording: Recording, rows: tuple[int, ...], samples: range) -> Curves:
    """For each type, the root of the mean density over its good channels, in display units."""
    sensors = recording.sensors
    chosen = np.intersect1d(rows, sensors.of_kind(*BRAIN))
    chosen = (
        chosen if len(chosen) else np.intersect1d(rows, sensors.of_kind(*ANALOG, with_bads=True))
    )
    if not len(chosen):
        return {}
    frequencies, power = welch(
        recording, chosen, samples.start, samples.stop, round(_SEGMENT * recording.sfreq)
    )
    kinds = np.array(sensors.kinds)[chosen]
    return {
        kind: (frequencies[1:], np.sqrt(power[kinds == kind, 1:].mean(axis=0)) * KINDS[kind].per_si)
        for kind in dict.fromkeys(kinds.tolist())
    }


class SpanSpectrum(Plot):
    def __init__(self) -> None:
        super().__init__("Spectrum")
        self._worker = Worker(self, "spectrum")
        self._wanted: tuple[Recording, tuple[int, ...], range, Recording | None] | None = None
        self._shown: object = None
        self._timer = QTimer(self, singleShot=True, interval=200)
        self._timer.timeout.connect(self._compute)
        self._say("")

    def follow(
        self, recording: Recording, rows: Array, samples: range, before: Recording | None
    ) -> None:
        self._wanted = recording, tuple(rows.tolist()), samples, before
        self._timer.start()

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self._compute()

    def _compute(self) -> None:
        if self._wanted and self.isVisible() and (self._wanted, theme.name) != self._shown:
            self._shown, (recording, rows, samples, before) = (
                (self._wanted, theme.name),
                self._wanted,
            )
            title = (
                f"{samples.start / recording.sfreq:.2f} to {samples.stop / recording.sfreq:.2f} s"
            )
            self._worker.replace(
                lambda: [_densities(each, rows, samples) for each in (before, recording) if each],
                partial(self._show, title, Edges.of(recording).words(brief=True)),
                self._say,
            )

    def _say(self, title: str, band: str = "") -> None:
        up = "Amplitude density" + f" ({band})" * bool(band)  # Saved numbers get this title too.
        self.begin("Frequency (Hz)", up, title.partition(". ")[0], log_y=True)
        self.getAxis("left").resizeEvent()  # Only this centres a label of another length.

    def _show(self, title: str, band: str, spectra: list[Curves]) -> None:
        """The last is of the recording as it is shown; one before it is without the cleaning."""
        self._say(title, band)
        for curves in spectra:
            is_before = curves is not spectra[-1]
            for kind, (frequencies, density) in curves.items():
                # A stop band falls without end; showing all of it would flatten the rest.
                floor = np.nan_to_num(density).max() * 1e-4
                self.add_curve(
                    f"{KINDS[kind].unit}/√Hz" + ", before" * is_before,
                    frequencies,
                    np.where(density > floor, density, np.nan),
                    theme.colour("error", 0.5) if is_before else theme.colour(kind),
                    in_legend=not is_before,
                )
