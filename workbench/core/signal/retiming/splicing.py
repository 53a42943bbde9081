"""Spans of recordings put end to end, and read only when they are asked for."""

from dataclasses import replace

import numpy as np

from workbench.core.data import Annotation, Array, Events, Recording
from workbench.core.data.kinds import ANALOG
from workbench.core.data.recording import SEAM, marks_of_trials
from workbench.core.data.stored_trials import StoredTrials
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.core.record import record
from workbench.core.signal.events.triggers.finding import find_events
from workbench.core.signal.events.triggers.ports import stimulus_rows


@record("spliced-source")
class SplicedSource:
    """A `SampleSource` of `spans` (n, 3), each a place in `recordings`, a start and a stop.

    `rows` has, for each recording, where its channels are. Each span loses its mean over its
    samples `quiet`, a start and a stop.
    """

    recordings: tuple[Recording, ...]
    rows: tuple[Array, ...]
    spans: Array
    quiet: tuple[int, int] | None = None

    def read(self, start: int, stop: int, channels: Array) -> Array:
        edges = np.r_[0, np.cumsum(self.spans[:, 2] - self.spans[:, 1])]
        first, last = np.searchsorted(edges, [start, stop - 1], "right") - 1
        parts = [
            self._part(span, max(start - at, 0), min(stop, end) - at, channels)
            for span, at, end in zip(
                self.spans[first : last + 1].tolist(),
                edges[first:].tolist(),
                edges[first + 1 :].tolist(),
                strict=False,
            )
        ]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def _part(self, span: list[int], start: int, stop: int, channels: Array) -> Array:
        which, begin, end = span
        recording, rows = self.recordings[which], self.rows[which][channels]
        if self.quiet is None:
            return recording.read(begin + start, begin + stop, rows)
        data = recording.read(begin, end, rows)
        analog = np.isin(rows, recording.sensors.of_kind(*ANALOG, with_bads=True))
        data[analog] -= data[analog, slice(*self.quiet)].mean(axis=1, keepdims=True)
        return np.ascontiguousarray(data[:, start:stop])


def unprojected(recording: Recording) -> Recording:
    """Return the filtered samples alone. What is made of them keeps the projections switchable."""
    return replace(recording, sensors=replace(recording.sensors, projections=(), reference=None))


def check_single(recording: Recording) -> None:
    if recording.averaged > 1:
        raise InputError("This file holds averages. Run average, and work on its result.")


def _spliced(
    recording: Recording, starts: Array, length: int, quiet: tuple[int, int] | None = None
) -> Recording:
    spans = np.c_[np.zeros(len(starts), int), starts, starts + length]
    rows = np.arange(len(recording.sensors))
    source = SplicedSource((unprojected(recording),), (rows,), spans, quiet)
    return replace(
        recording,
        n_samples=len(starts) * length,
        source=source,
        filters=(),
        trials=None,
        events=None,
    )


def triggered_events(recording: Recording, given: Events | None) -> Events | None:
    """Return the `given` events, or else those of the triggers; None if there are neither.

    They are taken first, since a pulse that a cut parts, or a lower rate blurs, reads as another.
    """
    if given is not None:
        if (given.sfreq, given.n_samples) != (recording.sfreq, recording.n_samples):
            raise InputError("These events belong to another recording. Choose its own.")
        return given
    if recording.events is None and not stimulus_rows(recording.sensors):
        return None
    seams = tuple(mark for mark in recording.annotations if mark.label == SEAM)
    with stage(0, 0.5):
        found = find_events(replace(recording, annotations=seams))
    return found if len(found) else None


def with_events(
    recording: Recording, events: Events, samples: Array, durations: Array
) -> Recording:
    """Return the recording with `events` at these `samples`, as far as they are in it."""
    moved = replace(
        events,
        samples=samples,
        durations=np.minimum(durations, recording.n_samples - samples),
        sfreq=recording.sfreq,
        n_samples=recording.n_samples,
        file_offset=recording.file_offset,
        origin="",
    )
    return replace(recording, events=moved.pick((samples >= 0) & (samples < recording.n_samples)))


def _marks_within(recording: Recording, start: int, stop: int, to: int = 0) -> list[Annotation]:
    """The parts of the annotations in samples `start:stop`, once `start` is the sample `to`."""
    sfreq, marks = recording.sfreq, []
    begin, end, half = start / sfreq, stop / sfreq, 0.5 / sfreq
    for mark in recording.annotations:
        first, last = max(mark.onset, begin), min(mark.onset + mark.duration, end)
        # Another label that began earlier would become an event at the cut.
        if begin - half <= mark.onset < end - half or (mark.is_bad and last - first > half):
            marks.append(Annotation(first - begin + to / sfreq, max(last - first, 0.0), mark.label))
    return marks


def cropped(recording: Recording, start: int, stop: int, events: Events | None) -> Recording:
    """Return the samples `start:stop` of a continuous recording, with their `events`.

    The filter still sees the samples around them, and the file's count of samples goes on.
    """
    result = replace(
        _spliced(recording, np.array([start]), stop - start),
        annotations=tuple(_marks_within(recording, start, stop)),
        file_offset=recording.file_offset + start,
    )
    if events is None:
        return result
    return with_events(result, events, events.samples - start, events.durations)


def as_trials(
    recording: Recording, onsets: Array, trials: StoredTrials, quiet: slice = slice(0, 0)
) -> Recording:
    """Return the `trials` around `onsets` (samples), each less its mean over `quiet`."""
    starts, length = onsets + trials.first, trials.length
    ends = (quiet.start, quiet.stop) if quiet.stop > quiet.start else None
    spoilt = replace(recording, annotations=tuple(e for e in recording.annotations if e.is_bad))
    marks = [*marks_of_trials(trials, recording.sfreq)]
    for number in np.flatnonzero(~recording.clear_of_bad_spans(starts, length)).tolist():
        at = int(starts[number])
        marks += _marks_within(spoilt, at, at + length, number * length)
    return replace(
        _spliced(recording, starts, length, ends),
        annotations=tuple(sorted(marks, key=lambda mark: mark.onset)),
        file_offset=0,
        categories=(),
        trials=trials,
    )


def cropped_trials(recording: Recording, window: tuple[float, float]) -> Recording:
    """Return stored trials over the `window` (s) from their events."""
    trials, sfreq = recording.trials, recording.sfreq
    assert trials
    first, last = (round(time * sfreq) for time in window)
    if not trials.first <= first < last < trials.first + trials.length:
        begin, end = trials.window(sfreq)
        raise InputError(
            f"The trials run from {begin * 1e3:g} to {end * 1e3:g} ms. Give a span within that."
        )
    shorter = replace(trials, first=first, length=last - first + 1)
    return as_trials(recording, trials.onsets, shorter)
