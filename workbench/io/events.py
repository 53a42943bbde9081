"""Event lists. FIF and `.eve` count samples as the recording's file does; tables count from 0."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from workbench.core.data import Array, Events, Recording
from workbench.core.errors import FileError
from workbench.core.feedback import warn
from workbench.io.tables import Table, read_table, read_text, table_of, write_table

_ONSET_KEYS = {"onset": 1.0, "onsets": 1.0, "times": 1.0, "onsetms": 1e-3, "timems": 1e-3}
_CODE_KEYS = ("value", "code", "eventid", "trigger")


def _events(
    path: Path, recording: Recording, samples: Array, codes: Array, durations: Array
) -> Events:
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
    return _events(path, recording, rows[:, 0] - recording.file_offset, rows[:, 2], 0 * rows[:, 0])


def read_eve(path: Path, recording: Recording) -> Events:
    """Sample, code before and code; in the old style the time comes second, and a comment last."""
    lines = enumerate((line.partition("#")[0].split() for line in read_text(path).split("\n")), 1)
    rows = [(number, words[:4]) for number, words in lines if words]
    widths = {len(words) for _, words in rows}
    if widths not in ({3}, {4}):
        raise FileError(f"{path} is no event list: each line must have 3 numbers, or each 4.")
    titles = ["sample", "time", "before", "code"] if widths == {4} else ["sample", "before", "code"]
    table = table_of(path, titles, rows)
    samples, codes = _whole_numbers(table, "sample"), _whole_numbers(table, "code")
    if widths == {4}:  # A negative sample number says that the time counts.
        samples = np.where(samples < 0, table.numbers("time") * recording.sfreq, samples)
    samples, codes = samples[codes != 0] - recording.file_offset, codes[codes != 0]
    return _events(path, recording, samples, codes, np.zeros(len(codes)))


def is_event_header(keys: set[str]) -> bool:
    return bool(keys & {*_ONSET_KEYS, "sample"} and keys & {*_CODE_KEYS, "trialtype"})


def read_events_table(path: Path, recording: Recording) -> Events:
    table = _only_events(read_table(path, is_event_header, ["onset", "value"]))
    if onset := table.find(*_ONSET_KEYS):
        samples = table.numbers(onset) * _ONSET_KEYS[onset] * recording.sfreq
    else:
        samples = _whole_numbers(table, "sample")
    durations = np.zeros(len(samples))
    if table.find("duration"):
        durations = np.nan_to_num(table.numbers("duration", required=False)) * recording.sfreq
    codes, names = _codes_and_names(table)
    kept, durations = codes != 0, durations.clip(0, recording.n_samples)
    events = _events(path, recording, np.rint(samples[kept]), codes[kept], durations[kept])
    return replace(events, names=names)


def _only_events(table: Table) -> Table:
    """BIDS writes n/a for what is unknown, and lists bad spans among the events."""
    if table.find("value") and table.find("trialtype") and set(table.texts("value")) == {"n/a"}:
        table = replace(table, keys=["" if key == "value" else key for key in table.keys])
    onset = table.find(*_ONSET_KEYS, "sample")
    code = table.find(*_CODE_KEYS, "trialtype")
    assert onset and code
    cells = zip(table.texts(onset), table.texts(code), strict=True)
    unknown = {row for row, both in enumerate(cells) if "n/a" in map(str.strip, both)}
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
        codes = _whole_numbers(table, key)
        codes = np.where((codes < 0) & (codes >= -(2**15)), codes + 2**16, codes)
    else:
        codes = np.unique(labels, return_inverse=True)[1] + 1
    found: dict[str, set[str]] = {}
    for code, label in zip(codes.astype(int).astype(str).tolist(), labels, strict=False):
        found.setdefault(code, set()).update({label} - {"", "n/a", code})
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
