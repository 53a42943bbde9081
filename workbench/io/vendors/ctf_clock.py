"""Which of a CTF data set's stored samples were measured.

A run that is stopped early has its last trial filled with zeros. The clock channel reads 0 there,
but also while acquisition is paused, as for a head localisation.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Annotation, Array
from workbench.core.feedback import note, warn

_CLOCK, _HEADER_BYTES = "SCLK", 8
_PAUSE, _SKIP = "BAD clock pause", "BAD_ACQ_SKIP"


def mapped(files: Iterable[Path], channels: int, length: int) -> list[Array]:
    """Return each trial (channels, length) of the .meg4 `files`. Only what is looked at is read."""
    parts = (np.asarray(np.memmap(file, ">i4", "r", _HEADER_BYTES)) for file in files)
    return [trial for part in parts for trial in part.reshape(-1, channels, length)]


def measured(trials: list[Array], info: Any) -> tuple[int, list[Annotation]]:
    """Return the number of samples before the filling at the end, and the pauses among them."""
    length, sfreq = trials[0].shape[1], float(info["sfreq"])
    clocks = [row for row, name in enumerate(info["ch_names"]) if name.startswith(_CLOCK)]
    rows = np.flatnonzero(np.isin(info.get_channel_types(), ("mag", "grad")))
    stopped = np.zeros(len(trials) * length, bool)
    if clocks:
        stopped = np.concatenate([trial[clocks[0]] == 0 for trial in trials])
    runs = bool(clocks) and not stopped.all()
    # Without a clock, only zeros in every channel are sure to be filling.
    rows = rows if runs and len(rows) else np.arange(info["nchan"])
    count = max(_before_zeros(trials, rows), np.flatnonzero(~stopped)[-1] + 1 if runs else 0)
    count = int(count) or len(stopped)
    if count < len(stopped):
        note(
            f"The last {(len(stopped) - count) / sfreq:.3g} s of the data set are filling, as "
            "when a run is stopped early, and were left out."
        )
    edges = np.flatnonzero(np.diff(np.r_[False, stopped[:count] & runs, False])).reshape(-1, 2)
    pauses = [
        Annotation(
            start / sfreq,
            (stop - start) / sfreq,
            _PAUSE if _holds_fields(trials, rows, start, stop) else _SKIP,
        )
        for start, stop in edges.tolist()
        if stop - start > 1 or start % length  # A clock may count a trial's samples from 0.
    ]
    if pauses:
        warn(
            f"The clock channel reads 0 for {sum(each.duration for each in pauses):.3g} s, first "
            f"at {pauses[0].onset:.3f} s: acquisition was paused. All samples are kept, and each "
            "pause is marked bad. The head may have moved in it."
        )
    return count, pauses


def _before_zeros(trials: list[Array], rows: Array) -> int:
    """The number of samples up to the last in which one of the `rows` is not 0."""
    for number in reversed(range(len(trials))):
        if len(alive := np.flatnonzero(trials[number][rows].any(axis=0))):
            return int(number * trials[0].shape[1] + alive[-1] + 1)
    return 0


def _holds_fields(trials: list[Array], rows: Array, start: int, stop: int) -> bool:
    length = trials[0].shape[1]
    return any(
        trials[at // length][rows, max(start - at, 0) : stop - at].any()
        for at in range(start - start % length, stop, length)
    )
