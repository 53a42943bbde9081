"""The field map at the cursor in a recording."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from PySide6.QtCore import QTimer

from workbench.core.data import Array, Dipoles, Evoked, Recording
from workbench.core.forward.field_maps.helmet import unmarked_faults
from workbench.gui.desk.filter_edges import Edges
from workbench.gui.desk.sensor_maps import usual_map, voltage_map
from workbench.gui.desk.workers import Worker
from workbench.gui.views.colours import FieldScale
from workbench.gui.views.maps.flat_map import FlatMap
from workbench.gui.views.maps.painting import SensorMap, per_si

_LONGEST_SPAN = 20_000


@dataclass(frozen=True)
class _Span:
    """All channels over a range of samples, less their means: a sensor's offset is no field."""

    recording: Recording
    samples: range
    data: Array
    map: SensorMap
    scale: FieldScale


def _load(recording: Recording, samples: range, of_eeg: bool) -> _Span:
    data = recording.read(samples.start, samples.stop)
    page = Evoked("", recording.sensors, data, recording.sfreq, 0.0, 1)
    mapping = (voltage_map if of_eeg else usual_map)(
        recording.sensors, unmarked_faults(page, "eeg" if of_eeg else None)
    )
    for begin, end in recording.pieces(samples.start, samples.stop):
        piece = data[:, max(begin - samples.start, 0) : end - samples.start]
        whole = np.isfinite(piece[mapping.rows]).all(axis=0)
        if whole.any():
            piece -= piece[:, whole].mean(axis=1, keepdims=True)
    peaks = mapping.peaks(data[:, :: len(samples) // 200 + 1])
    return _Span(
        recording,
        samples,
        data,
        mapping,
        FieldScale.covering(np.percentile(peaks, 90) * per_si(mapping)),
    )


class CursorMap(FlatMap):
    """Keeps the page's samples, so that the map keeps up with the mouse.

    It maps the potential if it is `of_eeg`, or if there is no MEG.
    """

    def __init__(self, of_eeg: bool = False) -> None:
        super().__init__("Voltage map" if of_eeg else "Field map")
        self._of_eeg = of_eeg
        self._worker = Worker(self, "map")
        self._span: _Span | None = None
        self._wanted: tuple[Recording, range] | None = None
        self._sample = 0
        self.arrows: list[tuple[Dipoles, bool]] = []
        # While pages turn quickly, the traces get the processor.
        self._timer = QTimer(self, singleShot=True, interval=120)
        self._timer.timeout.connect(self._start_loading)

    def select(self, recording: Recording, rows: Array | None) -> None:
        if self.map and self.map.sensors.coils is not recording.sensors.coils:
            self._worker.forget()  # All that is here is of another recording.
            self.map, self.sites, self._span, self._wanted = None, [], None, None
        self.selected = rows
        self.update()

    def follow(self, recording: Recording, page: range, sample: int) -> None:
        self._sample = sample = min(max(sample, 0), recording.n_samples - 1)
        if sample not in page or len(page) > _LONGEST_SPAN:
            start = sample - sample % (_LONGEST_SPAN // 2)
            page = range(start, min(start + _LONGEST_SPAN // 2, recording.n_samples))
        if (recording, page) != self._wanted:
            self._wanted = recording, page
            self._timer.start()
        self._show()

    def _start_loading(self) -> None:
        if self._wanted:
            self._worker.replace(
                partial(_load, *self._wanted, self._of_eeg), self._loaded, self.say
            )

    def _loaded(self, span: _Span) -> None:
        self._span = span
        self.set_map(span.map)
        self._show()

    def _show(self) -> None:
        span = self._span
        if span and (span.recording, span.samples) == self._wanted:
            sample = span.data[:, self._sample - span.samples.start]
            peak = float(span.map.peaks(sample)) * per_si(span.map)
            scale = span.scale if peak <= span.scale.limit else FieldScale.covering(peak)
            caption = f"{self._sample / span.recording.sfreq:.3f} s"
            if band := Edges.of(span.recording).words(brief=True):
                caption += f" ({band})"
            self.show_field(sample, scale, caption)
            self.show_dipoles(self.arrows)
        elif self.map and self.values.any():  # Never the field of another time.
            self.show_dipoles([])
            self.show_field(np.zeros(len(self.map.sensors)), self.scale, "…")
