"""Annotation files. Onsets are seconds from the first stored sample unless the file has a date.

mne's files without a date may also count from the start of the acquisition, and do not say so.
"""

import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import numpy as np

from workbench.core.data import Annotation, Annotations, Array, Recording
from workbench.core.errors import FileError
from workbench.io.fif.outline import is_fif
from workbench.io.fif.sensors import stored_info
from workbench.io.fif.text import from_fif, to_fif
from workbench.io.files.access import MNE_LOCK, reading
from workbench.io.tables import times
from workbench.io.tables.reading import TextTable, read_table
from workbench.io.tables.text import read_text
from workbench.io.tables.writing import write_table

_LABEL_KEYS = ("description", "label", "trialtype")
_DATE = r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d\S*"
_NO_DATE = datetime(1970, 1, 1, tzinfo=UTC)
# Our FIF files say what they count from, in a field that mne keeps and ignores.
_OWN_ORIGIN = {"counted_from": "first-sample"}

Origin = Literal["auto", "first-sample", "acquisition"]
_Marks = tuple[Annotation, ...]
# Whether a file says what it counts from, or else whose it is.
_Kind = Literal["known", "mne", "table"]


def read_annotations(path: Path, recording: Recording, origin: Origin = "auto") -> _Marks:
    """Read the annotations of a file. `origin` is what its onsets count from, if it has no date."""
    with MNE_LOCK, reading(path, "annotations"):
        marks, kind = _read_fif(path, recording) if is_fif(path) else _read_table(path, recording)
    offset = recording.file_offset / recording.sfreq
    earlier = tuple(replace(mark, onset=mark.onset - offset) for mark in marks)
    if kind == "known" or origin == "first-sample" or not (offset and marks):
        return marks
    if origin == "acquisition":
        return earlier
    # mne dates the annotations of a dated recording, so undated ones were made apart from it.
    if kind == "table" or stored_info(recording.sensors)["meas_date"]:
        return marks
    fitting = [each for each in (marks, earlier) if all_within(each, recording)]
    if len(fitting) != 1:
        raise FileError(
            f"{path} is ambiguous: it has no date, and the recording starts {offset:g} s into its "
            f"acquisition. Its first annotation is at {earlier[0].onset:g} s if mne saved it from "
            "this recording: then give --counted-from acquisition. Otherwise it is at "
            f"{marks[0].onset:g} s: give --counted-from first-sample."
        )
    return fitting[0]


def all_within(marks: _Marks, recording: Recording) -> bool:
    # FIF stores onsets in single precision.
    slack = 1 / recording.sfreq + 1e-6 * (recording.file_offset / recording.sfreq)
    return all(-slack <= mark.onset <= recording.duration + slack for mark in marks)


def _date(text: str, path: Path) -> datetime:
    """Dates without a zone are UTC, as in FIF."""
    try:
        date = datetime.fromisoformat(text)
        return date.replace(tzinfo=date.tzinfo or UTC)
    except ValueError:
        raise FileError(
            f"{path} has the date {text[:40]!r}, which is none. Write it like 2020-01-31 14:05:00."
        ) from None


def _are_undated(dates: list[datetime], recording: Recording) -> bool:
    """mne's tables spell annotations that have no date as the first day of 1970."""
    start = stored_info(recording.sensors)["meas_date"]
    on_that_day = all((date - _NO_DATE).days == 0 for date in dates)
    return on_that_day and (start is None or start.date() != _NO_DATE.date())


def _onsets_of(dates: list[datetime], path: Path, recording: Recording) -> Array:
    """Seconds from the first stored sample, or as they stand if the dates mean none."""
    start = stored_info(recording.sensors)["meas_date"]
    if _are_undated(dates, recording):
        return np.array([(date - _NO_DATE).total_seconds() for date in dates])
    if start is None:
        raise FileError(f"{path} counts from a date, but the recording has none.")
    seconds = np.array([(date - start).total_seconds() for date in dates])
    return seconds - recording.file_offset / recording.sfreq


def _table_onsets(table: TextTable, recording: Recording) -> tuple[Array, _Kind]:
    """mne's text files name the date that they count from; its CSV files hold dates."""
    key, path = table.find(*times.ONSETS) or "", table.path
    cells, text = [cell.strip() for cell in table.texts(key)], read_text(path)
    if cells and all(re.fullmatch(_DATE, cell) for cell in cells):
        dates = [_date(cell, path) for cell in cells]
        return _onsets_of(dates, path, recording), _kind_of(dates, recording)
    if origin := re.search(rf"^#\s*orig_time\s*:\s*({_DATE})", text, re.MULTILINE):
        dates = [_date(origin[1], path)]
        onsets = times.onsets(table) + _onsets_of(dates, path, recording)
        return onsets, _kind_of(dates, recording)
    if re.search(r"^\W*MNE-Annotations", text, re.MULTILINE | re.IGNORECASE):
        return times.onsets(table), "mne"
    return times.onsets(table, recording.duration), "table"


def _kind_of(dates: list[datetime], recording: Recording) -> _Kind:
    return "mne" if _are_undated(dates, recording) else "known"


def _read_fif(path: Path, recording: Recording) -> tuple[_Marks, _Kind]:
    import mne

    stored = mne.read_annotations(path)
    dates = [] if stored.orig_time is None else [stored.orig_time]
    shift = _onsets_of(dates, path, recording)[0] if dates else 0.0
    marks = tuple(
        Annotation(
            float(mark["onset"] + shift),
            float(mark["duration"]),
            from_fif(str(mark["description"])),
        )
        for mark in stored
    )
    if dates:
        return marks, _kind_of(dates, recording)
    return marks, "known" if all(each == _OWN_ORIGIN for each in stored.extras) else "mne"


def _read_table(path: Path, recording: Recording) -> tuple[_Marks, _Kind]:
    table = read_table(
        path,
        lambda keys: bool(keys & {*times.ONSETS} and keys & {*_LABEL_KEYS}),
        ["onset (in s; or onset_ms)", "description"],
    )
    (onsets, kind), durations = _table_onsets(table, recording), times.durations(table)
    labels = [text.strip() for text in table.texts(table.find(*_LABEL_KEYS) or "")]
    return tuple(map(Annotation, onsets.tolist(), durations.tolist(), labels)), kind


def write_fif(annotations: Annotations, path: Path) -> None:
    import mne

    marks = annotations.items
    onsets, durations = [mark.onset for mark in marks], [mark.duration for mark in marks]
    labels, extras = [to_fif(mark.label) for mark in marks], [dict(_OWN_ORIGIN) for _ in marks]
    mne.Annotations(onsets, durations, labels, extras=extras).save(path, verbose="error")


def write_annotations_table(annotations: Annotations, path: Path) -> None:
    rows = ((mark.onset, mark.duration, mark.label) for mark in annotations.items)
    write_table(path, ["onset", "duration", "description"], rows)
