"""A seizure's marks, the samples around one, and the quiet span before it. Times are in s."""

import re
from dataclasses import dataclass, replace

import numpy as np
import scipy

from workbench.core.clinical.sources.traces import band_gain
from workbench.core.data import Annotation, Array, Recording
from workbench.core.errors import InputError, listing
from workbench.core.feedback import tracked
from workbench.core.filters.fir import true_runs

Span = tuple[float, float]
ONSET_LABEL = "Seizure"
_SEIZURE = re.compile(r"seizure|\b(ictal|sz)\b", re.IGNORECASE)
_NO_ONSET = re.compile(r"\b(ends?|offset|stops?|over|no|not|post|pre|inter)\b", re.IGNORECASE)
_LEAST_RATE = 250.0
_LOOKED_BACK, _CLEAR_OF_ONSET, _AFTER_ANOTHER = 40.0, 5.0, 60.0
QUIET_LENGTH, LEAST_QUIET = 15.0, 5.0
_CLEAR_OF_FAULTS = 0.2


def is_onset(mark: Annotation) -> bool:
    """Return whether a label such as "Seizure" or "sz onset" says that one begins here."""
    words = mark.label.replace("_", " ")
    return bool(_SEIZURE.search(words)) and not _NO_ONSET.search(words)


def marked_onset(recording: Recording, onset: float | None) -> float:
    """Return `onset`, or else that of the one seizure that is marked."""
    marks = sorted({each.onset for each in recording.annotations if is_onset(each)})
    if onset is None and len(marks) > 1:
        times = listing(f"{each * 1e3:.0f}" for each in marks)
        raise InputError(f"Seizures are marked at {times} ms. Give one of these as the onset.")
    if onset is None and not marks:
        raise InputError(
            f"No seizure is marked. Annotate its onset with the label {ONSET_LABEL}, or give onset."
        )
    onset = marks[0] if onset is None else onset
    if not 0 <= onset < recording.duration:
        raise InputError(
            f"The onset {onset * 1e3:g} ms is outside the recording, which runs from 0 to "
            f"{recording.duration * 1e3:.0f} ms."
        )
    return onset


@dataclass(frozen=True)
class Stretch:
    """The `samples` (all channels, n) from `start` at `rate`. They are 0 where not `sound` (n,)."""

    samples: Array
    sound: Array
    start: float
    rate: float

    @property
    def times(self) -> Array:
        return self.start + np.arange(len(self.sound)) / self.rate

    def within(self, span: Span) -> Array:
        """Return whether each sample is sound and lies in `span`."""
        return self.sound & (self.times >= span[0]) & (self.times < span[1])

    def in_band(self, band: Span) -> "Stretch":
        """Return the stretch through a band-pass whose soft edges hardly ring."""
        size = scipy.fft.next_fast_len(len(self.sound) + round(2 * self.rate), real=True)
        spectrum = scipy.fft.rfft(self.samples, size)
        spectrum *= band_gain(scipy.fft.rfftfreq(size, 1 / self.rate), band)
        return replace(self, samples=scipy.fft.irfft(spectrum, size)[:, : len(self.sound)])


def stretch_of(recording: Recording, rows: Array, span: Span) -> Stretch:
    """Read `span`, as far as the recording goes, at a rate that holds 100 Hz.

    A seizure that was marked bad, to keep it out of averages, is sound here.
    """
    sfreq, stride = recording.sfreq, max(int(recording.sfreq // _LEAST_RATE), 1)
    first, stop = np.clip(np.rint(np.multiply(span, sfreq)), 0, recording.n_samples).astype(int)
    step = max(recording.block_length() // stride, 1) * stride
    samples = np.hstack(
        [
            recording.read(at, min(at + step, stop))[:, ::stride].astype(np.float32)
            for at in tracked(range(first, stop, step))
        ]
    )
    faults = tuple(each for each in recording.annotations if not is_onset(each))
    sound = replace(recording, annotations=faults).outside_bad_spans(first, stop)[::stride]
    sound = sound & np.isfinite(samples[rows].sum(axis=0))
    sound[
        (recording.seams[(recording.seams >= first) & (recording.seams < stop)] - first) // stride
    ] = False
    reach = round(_CLEAR_OF_FAULTS * sfreq / stride)
    # Faded, so that what is cut out leaves no step.
    sound = scipy.ndimage.minimum_filter1d(sound, 2 * reach + 1)
    fade = scipy.ndimage.uniform_filter1d(sound.astype(np.float32), reach + 1)
    return Stretch(np.nan_to_num(samples) * fade, sound, first / sfreq, sfreq / stride)


def before_onset(onset: float) -> Span:
    """Return the span in which a quiet one is sought."""
    return onset - _LOOKED_BACK, onset - _CLEAR_OF_ONSET


def quiet_span(recording: Recording, stretch: Stretch, rows: Array, onset: float) -> Span:
    """Return the calmest 15 s before `onset` that are clear of bad spans and other seizures.

    If there are none so long, it is the longest such span.
    """
    usable, times = stretch.within(before_onset(onset)), stretch.times
    for mark in filter(is_onset, recording.annotations):
        if mark.onset < onset - _CLEAR_OF_ONSET:
            end = mark.onset + (mark.duration or _AFTER_ANOTHER)
            usable &= (times < mark.onset - _CLEAR_OF_ONSET) | (times > end)
    longest = int(np.diff(true_runs(usable)).max(initial=0))
    if longest < LEAST_QUIET * stretch.rate:
        raise InputError(
            f"There are no {LEAST_QUIET:g} s from {_LOOKED_BACK:g} to {_CLEAR_OF_ONSET:g} s before "
            "the onset that are clear of bad spans and other seizures. Give a quiet span."
        )
    length = min(longest, round(QUIET_LENGTH * stretch.rate))
    squares = stretch.samples[rows].astype(float) ** 2
    usual = np.median(squares[:, usable], axis=1)
    power = (1 / np.where(usual > 0, usual, np.inf)) @ squares
    totals, counts = (np.r_[0, each.cumsum()] for each in (power, usable))
    is_whole = counts[length:] - counts[:-length] == length
    first = int(np.where(is_whole, totals[length:] - totals[:-length], np.inf).argmin())
    return float(times[first]), float(times[first] + length / stretch.rate)
