"""Annotation files. Onsets are seconds from the first stored sample unless the file has a date."""

from pathlib import Path

import numpy as np

from workbench.core.data import Annotation, Annotations, Recording
from workbench.core.errors import FileError
from workbench.io.fif_outline import is_fif
from workbench.io.fif_text import from_fif, to_fif
from workbench.io.files import MNE_LOCK, reading
from workbench.io.sensors import stored_info
from workbench.io.tables import read_table, write_table

_LABEL_KEYS = ("description", "label", "trialtype")


def read_annotations(path: Path, recording: Recording) -> tuple[Annotation, ...]:
    with MNE_LOCK, reading(path, "annotations"):
        return _read_fif(path, recording) if is_fif(path) else _read_table(path)


def _read_fif(path: Path, recording: Recording) -> tuple[Annotation, ...]:
    import mne

    stored, shift = mne.read_annotations(path), 0.0
    if stored.orig_time is not None:
        date = stored_info(recording.sensors)["meas_date"]
        if date is None:
            raise FileError(f"{path} counts from a date, but the recording has none.")
        shift = (stored.orig_time - date).total_seconds() - recording.file_offset / recording.sfreq
    return tuple(
        Annotation(
            float(mark["onset"] + shift),
            float(mark["duration"]),
            from_fif(str(mark["description"])),
        )
        for mark in stored
    )


def _read_table(path: Path) -> tuple[Annotation, ...]:
    table = read_table(
        path,
        lambda keys: bool(keys & {"onset", "onsets"} and keys & {*_LABEL_KEYS}),
        ["onset", "description"],
    )
    onsets = table.numbers(table.find("onset", "onsets") or "")
    key = table.find("duration", "durations")
    durations = np.nan_to_num(table.numbers(key, required=False)) if key else 0 * onsets
    if (durations < 0).any():
        raise FileError(f"{table.where(int(durations.argmin()))}: the duration is negative.")
    labels = table.texts(table.find(*_LABEL_KEYS) or "")
    return tuple(map(Annotation, onsets.tolist(), durations.tolist(), labels))


def write_fif(annotations: Annotations, path: Path) -> None:
    import mne

    marks = annotations.items
    onsets, durations = [mark.onset for mark in marks], [mark.duration for mark in marks]
    mne.Annotations(onsets, durations, [to_fif(mark.label) for mark in marks]).save(
        path, verbose="error"
    )


def write_annotations_table(annotations: Annotations, path: Path) -> None:
    rows = ((mark.onset, mark.duration, mark.label) for mark in annotations.items)
    write_table(path, ["onset", "duration", "description"], rows)
