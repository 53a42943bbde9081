"""Event lists. FIF and `.eve` count samples as the recording's file does; tables count from 0."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from workbench.core.data import Array, Events, Recording
from workbench.core.errors import FileError, listing
from workbench.core.feedback import warn
from workbench.io import table_times
from workbench.io.table_numbers import MISSING, number, tidied
from workbench.io.table_times import ONSETS
from workbench.io.tables import Table, has_header, read_table, table_of, write_table
from workbench.io.text_files import read_text

_SAMPLE_KEYS = ("sample", "samples", "onsetsample", "onsetsamples")
_CODE_KEYS = ("value", "code", "eventid", "trigger")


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


def _whole_numbers(table: Table, key: str) -> Array:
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
    """Sample, code before and code; in the old style the time comes second, and a comment last."""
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
    if widths == {4} and (samples < 0).any():  # A negative sample says that the time counts.
        timed = table.numbers("time").clip(-1e12, 1e12) * recording.sfreq
        samples = np.where(samples < 0, timed, samples)
    samples, codes = samples[codes != 0] - recording.file_offset, codes[codes != 0]
    return _events(path, recording, samples, _unsigned(path, codes), np.zeros(len(codes)))


def _is_header(keys: set[str]) -> bool:
    return bool(keys & {*ONSETS, *_SAMPLE_KEYS} and keys & {*_CODE_KEYS, "trialtype"})


def read_events_table(path: Path, recording: Recording) -> Events:
    expected = ["onset (in s; or onset_ms, or sample)", "value (or trial_type)"]
    table = _only_events(read_table(path, _is_header, expected))
    if table.find(*ONSETS):
        samples = table_times.onsets(table, recording.duration) * recording.sfreq
    else:
        samples = _whole_numbers(table, table.find(*_SAMPLE_KEYS) or "")
    durations = (table_times.durations(table) * recording.sfreq).clip(0, recording.n_samples)
    codes, names = _codes_and_names(table)
    if not (kept := codes != 0).all():
        warn(f"{(~kept).sum()} rows of {path.name} were left out: the code 0 means no event.")
    events = _events(path, recording, samples[kept], codes[kept], durations[kept])
    return replace(events, names=names)


def _only_events(table: Table) -> Table:
    """BIDS writes n/a for what is unknown, allows words as values, and lists bad spans too."""
    if table.find("value") and table.rows:
        values = [tidied(text).lower() for text in table.texts("value")]
        if not any(text[:1] == "#" or np.isfinite(number(text)) for text in values):
            key = "" if table.find("trialtype") else "trialtype"
            table = replace(table, keys=[key if each == "value" else each for each in table.keys])
    onset, code = table.find(*ONSETS, *_SAMPLE_KEYS), table.find(*_CODE_KEYS, "trialtype")
    assert onset and code
    no_code = {"", "n/a"} if code == "trialtype" else MISSING
    unknown = {
        row
        for row, (when, what) in enumerate(zip(table.texts(onset), table.texts(code), strict=True))
        if when.strip().lower() in MISSING - {"", "-"}
        or (what.strip().lower() in no_code and np.isfinite(number(tidied(when))))
    }
    labels = table.texts("trialtype") if table.find("trialtype") else []
    spans = {row for row, label in enumerate(labels) if label.strip().startswith("BAD_")}
    if spans:
        warn(
            f"{len(spans)} rows of {table.path.name} are bad spans, not events. Unless the "
            "recording has them, import them with annotate."
        )
    if unknown - spans:
        warn(f"{len(unknown - spans)} rows of {table.path.name} have no onset or no code (n/a).")
    kept = sorted(set(range(len(table.rows))) - unknown - spans)
    return replace(table, rows=[table.rows[k] for k in kept], lines=[table.lines[k] for k in kept])


def _codes_and_names(table: Table) -> tuple[Array, dict[str, str]]:
    """Without a column of codes, the names are numbered in alphabetical order."""
    labels = [text.strip() for text in table.texts("trialtype")] if table.find("trialtype") else []
    key = table.find(*_CODE_KEYS) or ("trialtype" if all(map(str.isdecimal, labels)) else None)
    if key:
        codes = _unsigned(table.path, _whole_numbers(table, key))
    else:
        numbers = {label: code for code, label in enumerate(sorted(set(labels)), 1)}
        codes = np.array([numbers[label] for label in labels])
    found: dict[str, set[str]] = {}
    for code, label in zip(codes.astype(int).astype(str).tolist(), labels, strict=False):
        found.setdefault(code, set()).update({label} - {"", "n/a", code})
    if several := [code for code, names in found.items() if len(names) > 1]:
        warn(
            f"{table.path.name} gives the code {several[0]} several names, so it has none: "
            f"{listing(map(repr, sorted(found[several[0]])), 4)}."
        )
    return codes, {code: names.pop() for code, names in found.items() if len(names) == 1}


def _rows_as_in_file(events: Events) -> Array:
    return np.column_stack([events.samples + events.file_offset, 0 * events.codes, events.codes])


def write_fif(events: Events, path: Path) -> None:
    import mne

    if len(events) and events.codes.max() >= 2**31:
        raise FileError("FIF cannot hold event codes above 2147483647. Write a .tsv table.")
    mne.write_events(path, _rows_as_in_file(events), verbose="error")


def write_eve(events: Events, path: Path) -> None:
    np.savetxt(path, _rows_as_in_file(events), fmt="%d")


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
