"""Cutting a recording's span, or its trials, into the segments of a spectrum."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.core.data import Array, Averages, Recording
from workbench.core.errors import InputError
from workbench.core.feedback import note, stage
from workbench.core.signal.excerpts import span_samples
from workbench.core.signal.trial_sets import (
    Choice,
    Span,
    TrialRequest,
    accepted_onsets,
    epochs_of,
    trial_sets,
)
from workbench.core.spectral.spectra.multitaper import multitaper_segments
from workbench.core.spectral.spectra.segments import Segments
from workbench.core.spectral.spectra.welch import welch_segments


class Cover(NamedTuple):
    """The `available` samples from each of `starts` that an analysis covers, and their `name`.

    They are one span of the recording if it `is_continuous`, and else trials without artefacts.
    """

    recording: Recording
    starts: Array
    available: int
    name: str
    is_continuous: bool


def covered(
    data: Recording | Averages, choice: Choice, request: TrialRequest, span: Span | None
) -> Cover:
    """Return the chosen trials. With no choice and no window, a recording's `span` (s)."""
    if isinstance(data, Recording) and data.trials and not (any(choice) or span):
        choice = [f"All={','.join(map(str, np.unique(data.trials.codes)))}"], None
    continuous = isinstance(data, Recording) and not (any(choice) or request.window)
    if isinstance(data, Recording) and continuous:
        start, stop = span_samples(data, span)
        recording, starts, available = data, np.array([start]), stop - start
        name = f"{span[0]:g} to {span[1]:g} s" if span else ""
    else:
        if span:
            raise InputError("A span is for continuous data. For trials, give window instead.")
        if request.window is None and isinstance(data, Averages):
            first, last = data.condition(choice[1]).times[[0, -1]]
            request = replace(request, window=(first, last))
        with stage(0, 0.5):
            [evoked] = trial_sets(data, [choice], request)
        epochs, name = epochs_of(evoked), evoked.name
        recording, available = epochs.recording, epochs.length
        starts = accepted_onsets(evoked) + epochs.first
    return Cover(recording, starts, available, name, continuous)


def cut_segments(
    data: Recording | Averages,
    choice: Choice,
    request: TrialRequest,
    span: Span | None,
    method: str,
    duration: float,
    bandwidth: float | None,
) -> tuple[Segments, str]:
    """Return segments of `duration` (s) for welch or multitaper, and a name for what they cover.

    They lie in the chosen trials. With no choice and no window, in a recording's `span` (s), or in
    all of its stored trials.
    """
    recording, starts, available, name, continuous = covered(data, choice, request, span)
    if continuous and recording.trials:  # An even grid would lay most segments across seams.
        first, stop, whole = starts[0], starts[0] + available, recording.trials.length
        if len(inside := np.arange(-(-first // whole) * whole, stop - whole + 1, whole)):
            starts, available = inside, whole
    length = round(duration * recording.sfreq)
    if method == "multitaper":
        segments = multitaper_segments(recording, starts, available, length, bandwidth)
    else:
        if bandwidth is not None:
            note("The bandwidth is for multitaper, and is not used by welch.")
        segments = welch_segments(recording, starts, available, length)
    segments = segments.without_bad_spans()
    return segments.without_artefacts() if continuous and request.is_automatic else segments, name
