"""Samples without the coils' sinusoids."""

from dataclasses import is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from workbench.core.cleaning.head_tracking import signals
from workbench.core.data import Array, Recording, record
from workbench.core.data.kinds import MEG
from workbench.core.data.recording import SampleSource

_BEATS = 2.8


@record("coil-free-source")
class CoilFreeSource:
    """`source` with the sinusoids at `frequencies` (Hz) taken from the channels `rows`.

    They are fitted, with amplitudes that may change linearly, in windows of `length` samples that
    overlap by half and fade into each other. The windows lie on a fixed grid, so the result does
    not depend on what is read at once; beside a skip or an end they move inwards.
    """

    source: SampleSource
    n_samples: int
    sfreq: float
    rows: Array
    frequencies: Array
    harmonics: Array
    length: int

    def _model(self, length: int) -> tuple[Array, Array]:
        return signals.linear_model(length, self.sfreq, self.frequencies, self.harmonics, True)

    @cached_property
    def _usual_model(self) -> tuple[Array, Array]:
        return self._model(self.length)

    def read(self, start: int, stop: int, channels: Array) -> Array:
        treated = np.flatnonzero(np.isin(channels, self.rows))
        if not len(treated):
            return self.source.read(start, stop, channels)
        first, last = max(start - self.length, 0), min(stop + self.length, self.n_samples)
        data = self.source.read(first, last, channels)
        together = data[treated[0] : treated[-1] + 1]
        if len(together) == len(treated) and np.isfinite(together.sum()):  # As nearly always.
            together -= self._sinusoids(together, first)
        else:
            self._treat_between_gaps(data, treated, first, slice(start - first, stop - first))
        return np.ascontiguousarray(data[:, start - first : stop - first])

    def _treat_between_gaps(self, data: Array, treated: Array, first: int, wanted: slice) -> None:
        finite = np.isfinite(data)
        alike: dict[bytes, list[int]] = {}
        for row in treated.tolist():
            alike.setdefault(np.packbits(finite[row]).tobytes(), []).append(row)
        for rows in alike.values():
            ends = np.flatnonzero(np.diff(np.r_[False, finite[rows[0]], False]))
            for begin, end in ends.reshape(-1, 2):
                if begin < wanted.stop and end > wanted.start:
                    segment = data[rows, begin:end]
                    segment -= self._sinusoids(segment, first + begin)
                    data[rows, begin:end] = segment

    def _sinusoids(self, segment: Array, at: int) -> Array:
        """The coils' part of an unbroken `segment` (channels, n) that begins at sample `at`."""
        size, length, hop = segment.shape[1], self.length, self.length // 2
        waves, estimator = self._usual_model
        if size < length:
            if size < 2 * (len(waves) + 2 * len(self.harmonics) + 3):
                return np.zeros_like(segment)  # Too few samples to fit.
            waves, estimator = self._model(size)
            return segment @ estimator @ waves
        fade = 1 - np.abs(np.arange(length) + 0.5 - hop) / hop
        windows, total = sliding_window_view(segment, length, axis=1), np.zeros_like(segment)
        for begin in range(-(at % hop) - hop, size, hop):
            inward = min(max(begin, 0), size - length)
            low, high = max(begin, 0), min(begin + length, size)
            faded = waves[:, low - inward : high - inward] * fade[low - begin : high - begin]
            total[:, low:high] += windows[:, inward] @ estimator @ faded
        return total


def without_coil_signals(recording: Recording, window: float | None) -> CoilFreeSource:
    """The recording's source without them; `window` is in seconds."""
    frequencies, sfreq = signals.coil_frequencies(recording), recording.sfreq
    frequencies = frequencies[frequencies < sfreq / 2]
    length, harmonics = signals.window_and_harmonics(recording, frequencies, window, _BEATS)
    return CoilFreeSource(
        recording.source,
        recording.n_samples,
        sfreq,
        recording.sensors.of_kind(*MEG, "ref_meg", with_bads=True),
        frequencies,
        harmonics,
        length,
    )


def with_coil_signals(recording: Recording) -> Recording:
    """The recording with any removal undone; the very same if there was none."""

    def restored(source: Any) -> Any:
        if isinstance(source, CoilFreeSource):
            return restored(source.source)
        inner = getattr(source, "source", None) if is_dataclass(source) else None
        if inner is None or (earlier := restored(inner)) is inner:
            return source
        return replace(source, source=earlier)

    source = restored(recording.source)
    return recording if source is recording.source else replace(recording, source=source)


def is_coil_free(recording: Recording) -> bool:
    """Whether the coils' signals are being removed as the samples are read."""
    return with_coil_signals(recording) is not recording
