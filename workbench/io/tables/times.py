"""The onsets and durations of a table's rows, in whichever unit their titles name."""

import numpy as np

from workbench.core.data import Array
from workbench.core.errors import FileError
from workbench.core.feedback import warn
from workbench.io.tables.reading import TextTable

_SECONDS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "\u03bcs", "microseconds"], 1e-6),
    **dict.fromkeys(["min", "minutes"], 60.0),
}


def _titles(*names: str) -> dict[str, float]:
    return {f"{n}{word}{u}": s for n in names for word in ("", "in") for u, s in _SECONDS.items()}


# BIDS and mne say that a bare onset or duration is in seconds. Nothing says so of a bare time.
ONSETS = {"onset": 1.0, **_titles("onset", "onsettime", "start", "starttime", "time")}
_DURATIONS = {"duration": 1.0, **_titles("duration", "dur", "length")}
_ENDS = _titles("end", "endtime", "stop", "stoptime")
_BARE = ("onset", "onsets", "duration", "durations")
_LIKE_DURATIONS = ("dur", "length", "end", "stop", "offset")
_LONGEST = 1e12


def _seconds(table: TextTable, key: str, scale: float, required: bool = True) -> Array:
    return table.numbers(key, required).clip(-_LONGEST, _LONGEST) * scale


def _is_bare(table: TextTable, key: str) -> bool:
    return table.title(key).casefold().strip("# ") in _BARE


def onsets(table: TextTable, length: float | None = None) -> Array:
    """Return the onsets in seconds.

    With the recording's `length`, milliseconds that do not say so are noticed.
    """
    key = table.find(*ONSETS) or "onset"
    values = _seconds(table, key, ONSETS[key])
    if length and len(values) and _is_bare(table, key):
        beyond = values > length
        if beyond.mean() > 0.5 and values.max() <= length * 1e3 and (values % 1 == 0).all():
            raise FileError(
                f"{table.where(int(beyond.argmax()))}: the onset {values[beyond][0]:g} s is "
                f"outside the recording's {length:g} s. If these are milliseconds, name the column "
                "onset_ms; if seconds, onset_s. Or is the table of another one?"
            )
    return values


def durations(table: TextTable) -> Array:
    """Return the durations in seconds, from a column of them or of ends; 0 where there is none."""
    start = table.find(*ONSETS)
    if key := table.find(*_DURATIONS):
        values = np.nan_to_num(_seconds(table, key, _DURATIONS[key], required=False))
        if start and ONSETS[start] != 1 and _is_bare(table, key) and values.any():
            raise FileError(
                f"{table.path} gives the unit of {table.title(start)!r}, but not of "
                f"{table.title(key)!r}. Name that column duration_s or duration_ms."
            )
    elif start and (key := table.find(*_ENDS)):
        values = np.nan_to_num(_seconds(table, key, _ENDS[key], required=False) - onsets(table))
    else:
        if key := next((key for key in table.keys if key.startswith(_LIKE_DURATIONS)), None):
            warn(
                f"The column {table.title(key)!r} of {table.path.name} was not read, so every "
                "duration is 0. To use it, name it duration_s, duration_ms, end_s or end_ms."
            )
        return np.zeros(len(table.rows))
    if (values < 0).any():
        raise FileError(f"{table.where(int((values < 0).argmax()))}: the duration is negative.")
    return values
