"""A continuous measurement, read lazily."""

from collections.abc import Iterator
from dataclasses import field, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from workbench.core.data.category import Category
from workbench.core.data.events import Events
from workbench.core.data.kinds import ANALOG
from workbench.core.data.sensors import Sensors
from workbench.core.data.shapes import check_rate, check_shapes
from workbench.core.data.stored_trials import StoredTrials
from workbench.core.feedback import tracked
from workbench.core.filters.filtering import Filtering
from workbench.core.filters.fir import Filter, band_through
from workbench.core.record import Array, record

SEAM = "EDGE boundary"
"""The label of a point at which separate pieces were joined. It is mne's."""


class SampleSource(Protocol):
    """The source of a recording's samples. It must be safe to call from several threads."""

    def read(self, start: int, stop: int, channels: Array) -> Array:
        """Return a new float64 array (channels, stop - start) in SI units.

        It is NaN where nothing was saved.
        """


@record("array-source")
class ArraySource:
    """A source whose `samples` (channels, samples) are held in memory."""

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
        """Whether the label begins with "bad", in any letter case, and so rejects trials."""
        return self.label.lower().startswith("bad")


@record("annotations")
class Annotations:
    """The annotations of a recording, on their own."""

    items: tuple[Annotation, ...]


@record("recording")
class Recording:
    """A continuous measurement: sensors, and a source of samples that is read on demand.

    The projections and the filter are applied on reading.

    Sample 0 is the first stored sample. `file_offset` is the number that the file gives it,
    which only `io` uses. `categories` are the averages that the acquisition program was set to
    make, and `stored_limits` and `stored_flat` its largest and least amplitudes by channel type.
    A file of `trials` gives them end to end, with a seam between each two. `events` came along when
    it was cropped, joined or resampled, and stand in place of its triggers'.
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
    events: Events | None = None

    def __post_init__(self) -> None:
        # Any other misfit shows when it is read: `replace` may change the fields one by one.
        if isinstance(self.source, ArraySource):
            shape = np.shape(self.source.samples)
            if len(shape) != 2 or shape[::-1] == (len(self.sensors), self.n_samples):
                sizes = {"channels": len(self.sensors), "samples": self.n_samples}
                check_shapes(self.source, sizes, samples="channels, samples")
        check_rate(self)

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return self.n_samples / self.sfreq

    @property
    def averaged(self) -> int:
        """How many trials each sample is the mean of: 1, unless the file holds averages."""
        return self.trials.averaged if self.trials else 1

    @cached_property
    def _analog(self) -> Array:
        return np.isin(self.sensors.kinds, ANALOG)

    @cached_property
    def _filtering(self) -> Filtering:
        edges = np.r_[0, self.seams, self.n_samples]
        # It must not refer to this recording: a cycle would keep its sums until a collection.
        read = partial(_projected, self.source, self.sensors)
        return Filtering(read, self._analog, edges, self.filters, self.sfreq)

    @cached_property
    def seams(self) -> Array:
        """The samples (n,), in order, at which a piece begins that does not follow on the last."""
        if self.trials:  # Whatever became of their annotations.
            return np.arange(self.trials.length, self.n_samples, self.trials.length)
        onsets = [mark.onset for mark in self.annotations if mark.label == SEAM]
        samples = np.unique(np.rint(np.array(onsets) * self.sfreq).astype(int))
        return samples[(samples > 0) & (samples < self.n_samples)]

    @cached_property
    def own_annotations(self) -> tuple[Annotation, ...]:
        """The annotations, without the seams and events that stored `trials` come with."""
        made = marks_of_trials(self.trials, self.sfreq) if self.trials else ()
        known = {(round(mark.onset * self.sfreq), mark.label) for mark in made}
        marks = self.annotations
        return tuple(e for e in marks if (round(e.onset * self.sfreq), e.label) not in known)

    def pieces(self, start: int, stop: int) -> list[tuple[int, int]]:
        """Return the sample ranges from seam to seam that `start:stop` touches."""
        first, last = np.searchsorted(self.seams, [start, stop - 1], "right")
        return list(pairwise(np.r_[0, self.seams, self.n_samples][first : last + 2].tolist()))

    @property
    def margin(self) -> int:
        """How many samples on each side count towards a filtered one."""
        return self._filtering.margin if self.filters else 0

    @property
    def overlap(self) -> int:
        """The extra samples that each read takes on each side. A slow high-pass adds none."""
        return self._filtering.held if self.filters else 0

    def read(self, start: int = 0, stop: int | None = None, channels: Array | None = None) -> Array:
        """Return processed samples (channels, stop - start), the same however the range is cut."""
        stop = self.n_samples if stop is None else stop
        if not 0 <= start < stop <= self.n_samples:
            raise IndexError(f"Samples {start} to {stop} are not within 0 to {self.n_samples}.")
        rows = np.arange(len(self.sensors)) if channels is None else np.asarray(channels)
        if not (self.margin and self._analog[rows].any()):
            return _projected(self.source, self.sensors, start, stop, rows)
        parts = [
            self._filtering.read(max(start, begin), min(stop, end), rows)
            for begin, end in self.pieces(start, stop)
        ]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def block_length(self, n_channels: int | None = None) -> int:
        """Return how many samples to read at once: little memory, yet long beside the filter."""
        width = n_channels or len(self.sensors)
        return max(2_500_000 // width, min(2 * self.overlap, 6_000_000 // width))

    def blocks(self, n_channels: int | None = None) -> list[tuple[int, int]]:
        """Return sample ranges that cover the recording."""
        step = self.block_length(n_channels)
        return [(at, min(at + step, self.n_samples)) for at in range(0, self.n_samples, step)]

    def bad_spans(self) -> Iterator[tuple[int, int]]:
        """Yield the sample ranges that annotations mark bad, and an empty one at each seam.

        That spoils only what reaches across it.
        """
        yield from ((seam, seam) for seam in self.seams.tolist())
        for mark in self.annotations:
            if mark.is_bad:
                start = round(mark.onset * self.sfreq)
                yield start, max(round((mark.onset + mark.duration) * self.sfreq), start + 1)

    def clear_of_bad_spans(self, begins: Array, length: int) -> Array:
        """Return whether each window of `length` from `begins` avoids bad spans and seams."""
        clear = np.ones(len(begins), bool)
        for start, stop in self.bad_spans():
            clear &= (begins >= stop) | (begins + length <= start)
        return clear

    def outside_bad_spans(self, start: int, stop: int) -> Array:
        """Return whether each of the samples `start:stop` is free of bad annotations."""
        good = np.ones(stop - start, bool)
        for begin, end in self.bad_spans():
            good[max(begin - start, 0) : max(end - start, 0)] = False
        return good

    def usable_blocks(
        self, start: int, stop: int, rows: Array, skip_bad: bool = True
    ) -> Iterator[Array]:
        """Yield the samples `start:stop` in blocks (rows, n), without gaps and bad spans."""
        step = self.block_length()
        for first in tracked(range(start, stop, step)):
            last = min(first + step, stop)
            data = self.read(first, last, rows)
            usable = np.isfinite(data.sum(axis=0))
            if skip_bad:
                usable &= self.outside_bad_spans(first, last)
            data = data if usable.all() else data[:, usable]  # Frees the whole block.
            yield data


def filtered(recording: Recording, edges: Filter) -> Recording:
    """Return the recording with one more filter, after any that it had."""
    before = recording.sensors.band or (0.0, recording.sfreq / 2)
    edges.taps(recording.sfreq)  # Refuses now what cannot be built later.
    sensors = replace(recording.sensors, band=band_through(before, edges, recording.sfreq))
    filters = (*recording.filters, replace(edges, band_before=before))
    return replace(recording, sensors=sensors, filters=filters)


def marks_of_trials(trials: StoredTrials, sfreq: float) -> tuple[Annotation, ...]:
    """Return a seam between each two trials, and a point at each one's event, in time order.

    These show the conditions in Browse, and keep them in a copy that is saved as a recording.
    """
    starts = range(trials.length, len(trials) * trials.length, trials.length)
    marks = [Annotation(at / sfreq, 0.0, SEAM) for at in starts]
    for at, code in zip(trials.onsets.tolist(), trials.codes.tolist(), strict=True):
        mark = Annotation(at / sfreq, 0.0, trials.name_of(code))
        if 0 <= -trials.first < trials.length and not mark.is_bad:
            marks.append(mark)
    return tuple(sorted(marks, key=lambda mark: mark.onset))


def _stored(source: SampleSource, sensors: Sensors, start: int, stop: int, rows: Array) -> Array:
    if isinstance(source, ArraySource):
        sizes = {"channels": len(sensors), "samples": max(stop, source.samples.shape[-1])}
        check_shapes(source, sizes, samples="channels, samples")
    return source.read(start, stop, rows)


def _projected(source: SampleSource, sensors: Sensors, start: int, stop: int, rows: Array) -> Array:
    projector = sensors.projector
    if not (len(projector.channels) and np.isin(rows, projector.channels).any()):
        return _stored(source, sensors, start, stop, rows)
    needed = np.union1d(rows, projector.channels)
    data = _stored(source, sensors, start, stop, needed)
    projector.apply(data, needed)
    return data if np.array_equal(needed, rows) else data[np.searchsorted(needed, rows)]
