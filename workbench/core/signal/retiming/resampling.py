"""A recording at another sampling rate, computed as it is read."""

import math
from dataclasses import replace

import numpy as np

from workbench.core.data import Annotation, Array, Events, Recording
from workbench.core.data.recording import SEAM, marks_of_trials
from workbench.core.errors import InputError
from workbench.core.feedback import collecting_warnings, stage, warn
from workbench.core.filters.resampling import band_after, interpolation, reach_of
from workbench.core.record import record
from workbench.core.signal.retiming.splicing import triggered_events, unprojected, with_events

_AT_ONCE, _VALUES_AT_ONCE = 64, 2_500_000
_MOST_CHANGE = 100
_SLACK = 1e-3


@record("resampled-source")
class ResampledSource:
    """A `SampleSource` with `ratio` samples for each one of `recording`.

    The new piece between two `edges` is made of the old one between the same two `old_edges`
    alone. `origins` say where, in old samples, each new piece begins.
    """

    recording: Recording
    ratio: float
    edges: Array
    old_edges: Array
    origins: Array

    def read(self, start: int, stop: int, channels: Array) -> Array:
        out = np.empty((len(channels), stop - start))
        step = max(int(_VALUES_AT_ONCE * min(self.ratio, 1) / max(len(channels), 1)), _AT_ONCE)
        at = start
        while at < stop:
            piece = int(np.searchsorted(self.edges, at, "right")) - 1
            end = min(stop, int(self.edges[piece + 1]), at + step)
            positions = self.origins[piece] + (np.arange(at, end) - self.edges[piece]) / self.ratio
            out[:, at - start : end - start] = self._at(positions, piece, channels)
            at = end
        return out

    def _at(self, positions: Array, piece: int, channels: Array) -> Array:
        reach = reach_of(self.ratio) + 1
        first, stop = round(positions[0]) - reach, round(positions[-1]) + reach + 1
        begin, end = np.clip([first, stop], *self.old_edges[piece : piece + 2]).tolist()
        data = self.recording.read(begin, end, channels)
        is_trigger = np.isin(channels, self.recording.sensors.of_kind("stim", with_bads=True))
        out = np.empty((len(channels), len(positions)))
        pads = (0, 0), (begin - first, stop - end)
        if is_trigger.any():
            levels = np.pad(data[is_trigger], pads, "edge")
            out[is_trigger] = _held(levels, positions - first, self.ratio)
        if not is_trigger.all():
            out[~is_trigger] = _interpolated(data[~is_trigger], pads, positions - first, self.ratio)
        return out


def _interpolated(
    data: Array, pads: tuple[tuple[int, int], ...], positions: Array, ratio: float
) -> Array:
    """Beyond its ends a piece goes on by point reflection, as it does for a filter."""
    is_missing = ~np.isfinite(data)
    for row in np.flatnonzero(is_missing.any(axis=1)):
        known = np.flatnonzero(~is_missing[row])
        data[row] = (
            np.interp(np.arange(data.shape[1]), known, data[row, known]) if len(known) else 0
        )
    padded = np.pad(data, pads, "reflect", reflect_type="odd")
    out, (taps, weights) = np.empty((len(data), len(positions))), interpolation(positions, ratio)
    for at in range(0, len(positions), _AT_ONCE):
        some = slice(at, at + _AT_ONCE)
        first, stop = taps[at, 0], taps[some][-1, -1] + 1
        matrix = np.zeros((len(taps[some]), stop - first))
        np.put_along_axis(matrix, taps[some] - first, weights[some], axis=1)
        out[:, some] = padded[:, first:stop] @ matrix.T
    if is_missing.any():
        nearest = (np.rint(positions).astype(int) - pads[1][0]).clip(0, data.shape[1] - 1)
        out[is_missing[:, nearest]] = np.nan
    return out


def _held(levels: Array, positions: Array, ratio: float) -> Array:
    """Each new sample has the level at the end of its old ones, or a pulse that came and went."""
    starts, stops = (np.ceil(positions + side / ratio - 1e-6).astype(int) for side in (-0.5, 0.5))
    before, last = levels[:, starts - 1], levels[:, stops - 1]
    pulses = before.copy()
    for step in range(math.ceil(1 / ratio)):
        level = levels[:, np.minimum(starts + step, stops - 1)]
        pulses = np.where(np.abs(level - before) > np.abs(pulses - before), level, pulses)
    return np.where(last == before, pulses, last)


def resampled(recording: Recording, sfreq: float) -> Recording:
    """Return the recording at `sfreq` (Hz), with its events on the nearest samples.

    Pieces between seams are resampled apart. In stored trials, time 0 stays on a sample.
    """
    ratio = sfreq / recording.sfreq
    if abs(ratio - 1) < 1e-9:
        return recording
    if not 1 / _MOST_CHANGE <= ratio <= _MOST_CHANGE or recording.n_samples * ratio < 2:
        raise InputError(
            f"{recording.duration:g} s at {recording.sfreq:g} Hz cannot be brought to {sfreq:g} "
            "Hz. Choose another rate."
        )
    band = band_after(recording.sensors.band, recording.sfreq, sfreq)
    if band[1] <= band[0]:
        raise InputError(
            f"At {sfreq:g} Hz nothing is left above the high-pass of {band[0]:g} Hz. Choose "
            "another rate."
        )
    result = replace(
        recording, sensors=replace(recording.sensors, band=band), filters=(), events=None
    )
    return (_of_trials if recording.trials else _continuous)(recording, result, sfreq)


def _continuous(recording: Recording, result: Recording, sfreq: float) -> Recording:
    ratio, old_edges = sfreq / recording.sfreq, np.r_[0, recording.seams, recording.n_samples]
    edges = np.rint(old_edges * ratio).astype(int)
    # A seam halfway between two new samples must fall on the same one in the annotations.
    seams = [Annotation(at / sfreq, 0.0, SEAM) for at in edges[1:-1].tolist()]
    marks = [mark for mark in recording.annotations if mark.label != SEAM] + seams
    return replace(
        result,
        sfreq=sfreq,
        n_samples=int(edges[-1]),
        source=ResampledSource(unprojected(recording), ratio, edges, old_edges, edges[:-1] / ratio),
        annotations=tuple(sorted(marks, key=lambda mark: mark.onset)),
        file_offset=round(recording.file_offset * ratio),
    )


def _of_trials(recording: Recording, result: Recording, sfreq: float) -> Recording:
    old, ratio = recording.trials, sfreq / recording.sfreq
    assert old
    first = math.ceil(old.first * ratio - _SLACK)
    length = math.floor((old.first + old.length - 1) * ratio + _SLACK) - first + 1
    if length < 2:
        raise InputError(f"At {sfreq:g} Hz a trial would have no two samples. Choose another rate.")
    baseline = old.baseline and tuple(
        np.clip(old.baseline, first / sfreq, (first + length - 1) / sfreq).tolist()
    )
    trials = replace(
        old,
        first=first,
        length=length,
        baseline=baseline,
        event_rate=old.event_rate or recording.sfreq,
    )
    numbers = np.arange(len(old) + 1)
    origins = old.onsets + first / ratio
    source = ResampledSource(
        unprojected(recording), ratio, numbers * length, numbers * old.length, origins
    )
    # Bad spans take in their whole trials, whose lengths in seconds have changed.
    spoilt = ~recording.clear_of_bad_spans(old.onsets + old.first, old.length)
    marks = [*marks_of_trials(trials, sfreq)]
    marks += (
        Annotation(k * length / sfreq, length / sfreq, "BAD")
        for k in np.flatnonzero(spoilt).tolist()
    )
    return replace(
        result,
        sfreq=sfreq,
        n_samples=len(old) * length,
        source=source,
        annotations=tuple(sorted(marks, key=lambda mark: mark.onset)),
        trials=trials,
    )


def with_resampled_events(result: Recording, events: Events | None, are_given: bool) -> Recording:
    """Return a resampled recording with the `events` of the old one, on the nearest samples."""
    if events is None:
        return result
    ratio = result.sfreq / events.sfreq
    samples = np.rint(events.samples * ratio).astype(int).clip(0, result.n_samples - 1)
    if not are_given:
        with collecting_warnings(), stage(0.5, 1):
            shown = triggered_events(result, None)
        if shown is None or not np.array_equal(shown.codes, events.codes):
            warn(
                f"At {result.sfreq:g} Hz the trigger channel no longer tells all events apart. "
                "They are kept here. A file of this recording needs them as an event list."
            )
    return with_events(result, events, samples, np.rint(events.durations * ratio).astype(int))
