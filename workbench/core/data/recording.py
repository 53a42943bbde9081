"""A continuous measurement, read lazily."""

from collections.abc import Iterator
from dataclasses import field
from functools import cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np

from workbench.core.data.category import Category
from workbench.core.data.kinds import ANALOG
from workbench.core.data.sensors import Sensors
from workbench.core.data.stored_trials import StoredTrials
from workbench.core.record import Array, record
from workbench.core.signal.filters import Filter, convolve_segments

SEAM = "EDGE boundary"
"""The label of a point at which separate pieces were joined. It is mne's."""


class SampleSource(Protocol):
    """Where a recording's samples come from. Must be safe to call from several threads."""

    def read(self, start: int, stop: int, channels: Array) -> Array:
        """A new float64 array (channels, stop - start) in SI units; NaN where nothing was saved."""


@record("array-source")
class ArraySource:
    """Samples (channels, samples) held in memory."""

    samples: Array

    def read(self, start: int, stop: int, channels: Array) -> Array:
        return self.samples[channels, start:stop].astype(float, copy=False)


@record("annotation")
class Annotation:
    """A marked span, or a point if `duration` is 0; seconds from the first stored sample."""

    onset: float
    duration: float
    label: str

    @property
    def is_bad(self) -> bool:
        return self.label.lower().startswith("bad")


@record("annotations")
class Annotations:
    """The annotations of a recording, on their own."""

    items: tuple[Annotation, ...]


@record("recording")
class Recording:
    """Sensors and a source of samples, with the projections and the filter applied on reading.

    Sample 0 is the first stored sample. `file_offset` is the number that the file gives it,
    which only `io` uses. `categories` are the averages that the acquisition program was set to
    make, and `stored_limits` and `stored_flat` its largest and least amplitudes by channel type.
    A file of `trials` gives them end to end, with a seam between each two.
    """

    sensors: Sensors
    sfreq: float
    n_samples: int
    source: SampleSource
    filters: tuple[Filter, ...] = ()
    annotations: tuple[Annotation, ...] = ()
    file_offset: int = 0
    categories: tuple[Category, ...] = ()
    stored_limits: dict[str, float] = field(default_factory=dict)
    stored_flat: dict[str, float] = field(default_factory=dict)
    trials: StoredTrials | None = None

    @property
    def duration(self) -> float:
        return self.n_samples / self.sfreq

    @cached_property
    def _taps(self) -> Array:
        taps = np.ones(1)
        for stage in self.filters:
            taps = np.convolve(taps, stage.taps(self.sfreq))
        return taps

    @cached_property
    def seams(self) -> Array:
        """The samples (n,), in order, at which a piece begins that does not follow on the last."""
        onsets = [mark.onset for mark in self.annotations if mark.label == SEAM]
        samples = np.unique(np.rint(np.array(onsets) * self.sfreq).astype(int))
        return samples[(samples > 0) & (samples < self.n_samples)]

    def pieces(self, start: int, stop: int) -> list[tuple[int, int]]:
        """The sample ranges from seam to seam that `start:stop` touches."""
        first, last = np.searchsorted(self.seams, [start, stop - 1], "right")
        return list(pairwise(np.r_[0, self.seams, self.n_samples][first : last + 2].tolist()))

    @property
    def margin(self) -> int:
        """The extra samples that the filter reads on each side."""
        return len(self._taps) // 2

    def read(self, start: int = 0, stop: int | None = None, channels: Array | None = None) -> Array:
        """Processed samples (channels, stop - start), the same however the range is cut up."""
        stop = self.n_samples if stop is None else stop
        if not 0 <= start < stop <= self.n_samples:
            raise IndexError(f"Samples {start} to {stop} are not within 0 to {self.n_samples}.")
        rows = np.arange(len(self.sensors)) if channels is None else np.asarray(channels)
        filtered = np.isin(rows, self.sensors.of_kind(*ANALOG, with_bads=True))
        if not (self.margin and filtered.any()):
            return self._projected(start, stop, rows)
        parts = []
        for begin, end in self.pieces(start, stop):
            first, last = max(start - self.margin, begin), min(stop + self.margin, end)
            wide, ends = self._projected(first, last, rows), (max(start, begin), min(stop, end))
            parts.append(
                convolve_segments(wide, self._taps, filtered, ends[0] - first, ends[1] - first)
            )
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def _projected(self, start: int, stop: int, rows: Array) -> Array:
        projector = self.sensors.projector
        if not np.isin(rows, projector.channels).any():
            return self.source.read(start, stop, rows)
        needed = np.union1d(rows, projector.channels)
        data = self.source.read(start, stop, needed)
        projector.apply(data, needed)
        return data if np.array_equal(needed, rows) else data[np.searchsorted(needed, rows)]

    def block_length(self, n_channels: int | None = None) -> int:
        """How many samples to read at once: little memory, yet long beside the filter."""
        return max(2_500_000 // (n_channels or len(self.sensors)), 2 * self.margin)

    def blocks(self, n_channels: int | None = None) -> list[tuple[int, int]]:
        """Sample ranges that cover the recording."""
        step = self.block_length(n_channels)
        return [(at, min(at + step, self.n_samples)) for at in range(0, self.n_samples, step)]

    def bad_spans(self) -> Iterator[tuple[int, int]]:
        """The sample ranges that annotations mark bad, and an empty one at each seam, which
        spoils only what reaches across it."""
        yield from ((seam, seam) for seam in self.seams.tolist())
        for mark in self.annotations:
            if mark.is_bad:
                start = round(mark.onset * self.sfreq)
                yield start, max(round((mark.onset + mark.duration) * self.sfreq), start + 1)
