"""Annotation files. Onsets are seconds from the first stored sample unless the file has a date."""

import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from workbench.core.data import Annotation, Annotations, Array, Recording
from workbench.core.errors import FileError
from workbench.io import table_times
from workbench.io.fif_outline import is_fif
from workbench.io.fif_text import from_fif, to_fif
from workbench.io.files import MNE_LOCK, reading
from workbench.io.sensors import stored_info
from workbench.io.tables import Table, read_table, write_table
from workbench.io.text_files import read_text

_LABEL_KEYS = ("description", "label", "trialtype")
_DATE = r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d\S*"
_NO_DATE = datetime(1970, 1, 1, tzinfo=UTC)


def read_annotations(path: Path, recording: Recording) -> tuple[Annotation, ...]:
    with MNE_LOCK, reading(path, "annotations"):
        return _read_fif(path, recording) if is_fif(path) else _read_table(path, recording)


def _date(text: str, path: Path) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise FileError(
            f"{path} has the date {text[:40]!r}, which is none. Write it like 2020-01-31 14:05:00."
        ) from None


def _onsets_of(dates: list[datetime], path: Path, recording: Recording) -> Array:
    """Seconds from the first stored sample. Dates without a zone are UTC, as in FIF."""
    start = stored_info(recording.sensors)["meas_date"]
    dates = [date.replace(tzinfo=date.tzinfo or UTC) for date in dates]
    if all((date - _NO_DATE).days == 0 for date in dates) and (start is None or start.year > 1970):
        # This is how mne's tables spell annotations that have no date.
        return np.array([(date - _NO_DATE).total_seconds() for date in dates])
    if start is None:
        raise FileError(f"{path} counts from a date, but the recording has none.")
    seconds = np.array([(date - start).total_seconds() for date in dates])
    return seconds - recording.file_offset / recording.sfreq


def _table_onsets(table: Table, recording: Recording) -> Array:
    """mne's text files name the date that they count from; its CSV files hold dates."""
    key, path = table.find(*table_times.ONSETS) or "", table.path
    cells = [cell.strip() for cell in table.texts(key)]
    if cells and all(re.fullmatch(_DATE, cell) for cell in cells):
        return _onsets_of([_date(cell, path) for cell in cells], path, recording)
    origin = re.search(rf"^#\s*orig_time\s*:\s*({_DATE})", read_text(path), re.MULTILINE)
    shift = _onsets_of([_date(origin[1], path)], path, recording) if origin else 0.0
    return table_times.onsets(table, None if origin else recording.duration) + shift


def _read_fif(path: Path, recording: Recording) -> tuple[Annotation, ...]:
    import mne

    stored = mne.read_annotations(path)
    shift = 0.0 if stored.orig_time is None else _onsets_of([stored.orig_time], path, recording)[0]
    return tuple(
        Annotation(
            float(mark["onset"] + shift),
            float(mark["duration"]),
            from_fif(str(mark["description"])),
        )
        for mark in stored
    )


def _read_table(path: Path, recording: Recording) -> tuple[Annotation, ...]:
    table = read_table(
        path,
        lambda keys: bool(keys & {*table_times.ONSETS} and keys & {*_LABEL_KEYS}),
        ["onset (in s; or onset_ms)", "description"],
    )
    onsets, durations = _table_onsets(table, recording), table_times.durations(table)
    labels = [text.strip() for text in table.texts(table.find(*_LABEL_KEYS) or "")]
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
