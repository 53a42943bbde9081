"""mne's annotations and arrays of events to records and back.

mne counts events from the start of the acquisition, and records count from the first stored sample.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench.core.cleaning.origin import mark_of
from workbench.core.data import Annotation, Annotations, Array, Events, Recording
from workbench.core.errors import InputError
from workbench.core.feedback import note, warn
from workbench.io.fif.sensors import stored_info
from workbench.io.results.annotations import all_within


def marks_of(stored: Any, shift: float) -> tuple[Annotation, ...]:
    """Return `mne.Annotations`, with `shift` (s) added to their onsets."""
    if any(map(len, stored.ch_names)):
        note("Some annotations name channels. Here each annotation holds for all channels.")
    rows = zip(stored.onset.tolist(), stored.duration.tolist(), stored.description, strict=True)
    return tuple(Annotation(float(at + shift), span, str(label)) for at, span, label in rows)


def annotations_from(stored: Any, recording: Recording | None) -> Annotations:
    """Return `mne.Annotations` in seconds from the recording's first stored sample."""
    if recording is None:
        if stored.orig_time is not None:
            raise InputError(
                "These annotations count from a date. Give their recording too: "
                "from_mne(annotations, recording=raw)."
            )
        return Annotations(marks_of(stored, 0.0))
    date = stored_info(recording.sensors)["meas_date"]
    offset = recording.file_offset / recording.sfreq
    if stored.orig_time is not None:
        if date is None:
            raise InputError("These annotations count from a date, but the recording has none.")
        return Annotations(marks_of(stored, (stored.orig_time - date).total_seconds() - offset))
    # Those of an undated Raw count from the acquisition's start, new ones from its first sample.
    shifts = [0.0] if date or not (offset and len(stored)) else [0.0, -offset]
    readings = [marks_of(stored, shift) for shift in shifts]
    if readings[1:]:
        readings = [each for each in readings if all_within(each, recording)]
    if len(readings) != 1:
        raise InputError(
            f"The recording has no date and starts {offset:g} s into its acquisition, so nothing "
            "says what these annotations count from. Set them on the Raw, and convert that."
        )
    return Annotations(readings[0])


def mne_annotations_from(annotations: Annotations) -> Any:
    """Return `mne.Annotations` without a date, which `set_annotations` puts in their places."""
    import mne

    marks = annotations.items
    onsets, durations = [mark.onset for mark in marks], [mark.duration for mark in marks]
    return mne.Annotations(onsets, durations, [mark.label for mark in marks])


def events_from(rows: Array, recording: Recording | None, ids: Mapping[str, int]) -> Events:
    """Return mne's array (n, 3) of events in a recording. `ids` maps names to codes."""
    if recording is None:
        raise InputError(
            "An array of events does not say where its recording starts. Give that too: "
            "from_mne(events, recording=raw)."
        )
    if recording.trials:
        raise InputError(
            "These data are trials, which have their own events. An array of events counts the "
            "samples of the Raw that they were cut from: give that instead."
        )
    if rows.dtype.kind not in "iuf" or not (np.isfinite(rows).all() and (rows % 1 == 0).all()):
        raise InputError("An array of events holds whole numbers: a sample, 0 and a code in a row.")
    given, _, codes = rows[np.argsort(rows[:, 0], kind="stable")].astype(np.int64).T
    samples = given - recording.file_offset
    inside = (samples >= 0) & (samples < recording.n_samples)
    if not inside.all():
        _tell_of_outside(given, inside, recording)
    names: dict[str, str] = {}
    for name, code in ids.items():
        if str(name) != str(code) and names.setdefault(str(code), str(name)) != str(name):
            raise InputError(f"event_id gives the code {code} several names. Keep one of them.")
    extent = recording.sfreq, recording.n_samples, recording.file_offset
    samples, codes = samples[inside], codes[inside]
    return Events(samples, codes, np.zeros_like(samples), *extent, names, mark_of(recording))


def _tell_of_outside(given: Array, inside: Array, recording: Recording) -> None:
    first, count = recording.file_offset, recording.n_samples
    where = (
        f"{np.count_nonzero(~inside)} of the {len(given)} events lie outside the recording, whose "
        f"samples are {first} to {first + count - 1}"
    )
    if given.min() >= 0 and given.max() < count:
        raise InputError(
            f"{where}. If they count from 0, add raw.first_samp to them, as mne needs too. "
            "Otherwise leave out those that are outside."
        )
    if not inside.any():
        raise InputError(f"{where}. Are they of another recording, or of another sampling rate?")
    warn(f"{where}. They were left out.")
