"""Event lists. FIF and `.eve` count samples as the recording's file does; tables count from 0."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from workbench.core.data import Array, Events, Recording
from workbench.core.data.events import NO_VALUE
from workbench.core.errors import FileError
from workbench.core.feedback import note, warn
from workbench.core.signal.events.names import numbered
from workbench.io.tables import times
from workbench.io.tables.numbers import MISSING, number, tidied
from workbench.io.tables.reading import TextTable, has_header, read_table, table_of
from workbench.io.tables.text import read_text
from workbench.io.tables.times import ONSETS
from workbench.io.tables.writing import write_table

_SAMPLE_KEYS = ("sample", "samples", "onsetsample", "onsetsamples")
_CODE_KEYS = ("value", "code", "eventid", "trigger")
_NO_NAME = ("", "n/a", "#n/a")
_ROUNDED_TIME, _RATE_TOLERANCE = 0.1, 0.01


def _events(
    path: Path, recording: Recording, samples: Array, codes: Array, durations: Array
) -> Events:
    samples = np.rint(samples)
    inside = (samples >= 0) & (samples < recording.n_samples)
    if len(samples) and not inside.any():
        raise FileError(f"No event in {path} falls within the recording. Is it of another one?")
    if not len(samples):
        warn(f"{path.name} holds no events.")
    if not inside.all():
        warn(f"{np.count_nonzero(~inside)} events of {path.name} lie outside the recording.")
    order = np.flatnonzero(inside)[np.argsort(samples[inside], kind="stable")]
    samples, codes, durations = np.rint([samples, codes, durations])[:, order].astype(np.int64)
    return Events(
        samples, codes, durations, recording.sfreq, recording.n_samples, recording.file_offset
    )


def _unsigned(path: Path, codes: Array) -> Array:
    """A trigger's highest bit makes its code look negative, in 16 bits or in 32."""
    if (codes < -(2**31)).any():
        raise FileError(f"{path} has the code {codes.min():.0f}, which no trigger gives. Mend it.")
    return np.where(codes < 0, codes + np.where(codes < -(2**15), 2**32, 2**16), codes)


def _whole_numbers(table: TextTable, key: str) -> Array:
    values = table.numbers(key)
    if (odd := (values != np.rint(values)) | (np.abs(values) > 2**53)).any():
        row = int(np.argmax(odd))
        raise FileError(
            f"{table.where(row)}: {values[row]:g} under {table.title(key)!r} is no whole number."
        )
    return values


def read_fif(path: Path, recording: Recording) -> Events:
    import mne

    rows = mne.read_events(path, verbose="error")
    rows = rows[rows[:, 2] != 0]
    samples, codes = rows[:, 0] - recording.file_offset, _unsigned(path, rows[:, 2])
    return _events(path, recording, samples, codes, 0 * samples)


def read_eve(path: Path, recording: Recording) -> Events:
    """Read an .eve list of events.

    A row has the sample, the code before and the code; in the old style the time comes second, and
    a comment last.
    """
    if path.suffix.lower() != ".eve" and has_header(path, _is_header):
        return read_events_table(path, recording)
    lines = enumerate((line.partition("#")[0].split() for line in read_text(path).split("\n")), 1)
    rows = [(line, words[:4]) for line, words in lines if words]
    widths = {len(words) for _, words in rows}
    if widths not in ({3}, {4}):
        raise FileError(
            f"{path} is no event list: each line must have 3 numbers, or each 4. "
            "A table needs the column titles onset and value."
        )
    titles = ["sample", "time", "before", "code"] if widths == {4} else ["sample", "before", "code"]
    table = table_of(path, titles, rows)
    samples, codes = _whole_numbers(table, "sample"), _whole_numbers(table, "code")
    if widths == {4} and (is_timed := (samples >= 0) & (codes != 0)).any():
        _check_rate(path, samples[is_timed], table.numbers("time")[is_timed], recording.sfreq)
    if widths == {4} and (samples < 0).any():  # A negative sample says that the time counts.
        timed = table.numbers("time").clip(-1e12, 1e12) * recording.sfreq
        samples = np.where(samples < 0, timed, samples)
    samples, codes = samples[codes != 0] - recording.file_offset, codes[codes != 0]
    return _events(path, recording, samples, _unsigned(path, codes), np.zeros(len(codes)))


def _check_rate(path: Path, samples: Array, seconds: Array, sfreq: float) -> None:
    """A list from before a recording was resampled would put its events at other times."""
    span = np.ptp(seconds)
    if span and abs(np.ptp(samples) / sfreq - span) > _ROUNDED_TIME + _RATE_TOLERANCE * span:
        raise FileError(
            f"By its times, {path} counts {np.ptp(samples) / span:.4g} samples a second, but the "
            f"recording has {sfreq:.4g}. To go by its times, make each sample number -1."
        )


def _is_header(keys: set[str]) -> bool:
    return bool(keys & {*ONSETS, *_SAMPLE_KEYS} and keys & {*_CODE_KEYS, "trialtype"})


def read_events_table(path: Path, recording: Recording) -> Events:
    expected = ["onset (in s; or onset_ms, or sample)", "value (or trial_type)"]
    table = _only_events(read_table(path, _is_header, expected))
    if table.find(*ONSETS):
        samples = times.onsets(table, recording.duration) * recording.sfreq
    else:
        samples = _whole_numbers(table, table.find(*_SAMPLE_KEYS) or "")
    durations = (times.durations(table) * recording.sfreq).clip(0, recording.n_samples)
    labels, values = _labels_and_values(table)
    if not (kept := (values != 0) | (labels != "")).all():
        note(f"{(~kept).sum()} rows of {path.name} were left out: the code 0 means no event.")
    codes, names, given = numbered(labels[kept].tolist(), values[kept].tolist())
    events = _events(path, recording, samples[kept], codes, durations[kept])
    return replace(events, names=names, given_values=given)


def _rows(table: TextTable, kept: Sequence[int]) -> TextTable:
    return replace(table, rows=[table.rows[k] for k in kept], lines=[table.lines[k] for k in kept])


def _cells(table: TextTable, keys: Sequence[str], missing: Collection[str]) -> list[str]:
    """A column's texts, empty where it says nothing or is absent."""
    key = table.find(*keys)
    texts = [text.strip() for text in table.texts(key)] if key else [""] * len(table.rows)
    return ["" if text.lower() in missing else text for text in texts]


def is_bad_span(label: str) -> bool:
    """Return whether the label marks a bad span.

    In a table, a bare `bad` may well be a condition.
    """
    return bool(re.match(r"BAD(?![A-Za-z])|[Bb]ad_", label.strip()))


def _only_events(table: TextTable) -> TextTable:
    """BIDS writes n/a for what is unknown, and lists bad spans and edges too."""
    onsets = table.texts(table.find(*ONSETS, *_SAMPLE_KEYS) or "")
    labels, values = _cells(table, ["trialtype"], _NO_NAME), _cells(table, _CODE_KEYS, MISSING)
    unknown = {
        row
        for row, (when, label, value) in enumerate(zip(onsets, labels, values, strict=True))
        if when.strip().lower() in MISSING - {"", "-"}
        or (not label and not value and np.isfinite(number(tidied(when))))
    }
    spans = {row for row, label in enumerate(labels) if is_bad_span(label)}
    edges = {row for row, label in enumerate(labels) if re.match("EDGE(?![A-Za-z])", label)}
    if spans:
        warn(
            f"{len(spans)} rows of {table.path.name} are bad spans, not events. Unless the "
            "recording has them, import them with annotate."
        )
    if unknown - spans:
        count = len(unknown - spans)
        rows = "1 row" if count == 1 else f"{count} rows"
        warn(f"{rows} of {table.path.name} had no onset, or neither code nor name (n/a).")
    return _rows(table, sorted(set(range(len(table.rows))) - unknown - spans - edges))


def _labels_and_values(table: TextTable) -> tuple[Array, Array]:
    """Each row's name or "", and its whole value or `NO_VALUE`. A value in words names its row.

    Among numbers a word is a slip, unless the row has a name or the table is of BIDS.
    """
    labels, texts = _cells(table, ["trialtype"], _NO_NAME), _cells(table, _CODE_KEYS, MISSING)
    key = table.find(*_CODE_KEYS)
    if not any(texts) and all(map(str.isdecimal, labels)):
        key, texts, labels = "trialtype", labels, [""] * len(labels)
    numbers = [number(tidied(text)) for text in texts]
    is_bids = table.path.name.lower().endswith("_events.tsv")
    allows_words = is_bids or (key == "value" and not np.isfinite(numbers).any())
    counted = [
        row
        for row, (label, text, value) in enumerate(zip(labels, texts, numbers, strict=True))
        if text[:1] == "#" or value.is_integer() or (text and not label and not allows_words)
    ]
    values = np.full(len(labels), NO_VALUE, np.int64)
    if key and counted:
        values[counted] = _unsigned(table.path, _whole_numbers(_rows(table, counted), key))
    for row, (text, value) in enumerate(zip(texts, values.tolist(), strict=True)):
        if labels[row] == str(value) != "0":
            labels[row] = ""
        elif not labels[row] and (value == NO_VALUE or (value == 0 and is_bids)):
            labels[row] = text
    return np.array(labels, object), values


def rows_as_in_file(events: Events) -> Array:
    return np.column_stack([events.samples + events.file_offset, 0 * events.codes, events.codes])


def write_fif(events: Events, path: Path) -> None:
    import mne

    if len(events) and events.codes.max() >= 2**31:
        raise FileError("FIF cannot hold event codes above 2147483647. Write a .tsv table.")
    mne.write_events(path, rows_as_in_file(events), verbose="error")


def write_eve(events: Events, path: Path) -> None:
    np.savetxt(path, rows_as_in_file(events), fmt="%d")


def write_events_table(events: Events, path: Path) -> None:
    columns = events.onsets, events.durations / events.sfreq, events.samples, events.codes
    table = dict(
        zip(
            ["onset", "duration", "sample", "value"],
            (each.tolist() for each in columns),
            strict=True,
        )
    )
    if events.names:
        table["trial_type"] = [events.name_of(code) for code in table["value"]]
    write_table(path, list(table), zip(*table.values(), strict=True))
