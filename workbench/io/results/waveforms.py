"""Waveforms as a table with a row for each time, or as NumPy arrays."""

from pathlib import Path

import numpy as np

from workbench.core.data import Waveforms
from workbench.core.data.kinds import KINDS
from workbench.io.tables.writing import write_table

_SI = {
    "nAm": ("Am", 1e9),
    "fT": ("T", KINDS["mag"].per_si),
    "fT/cm": ("T/m", KINDS["grad"].per_si),
    "µV": ("V", KINDS["eeg"].per_si),
}


def write_waveforms(waveforms: Waveforms, path: Path) -> None:
    unit = f" ({waveforms.unit})" if waveforms.unit else ""
    rows = np.vstack([(waveforms.times * 1e3).round(6), waveforms.values]).T
    titles = ["time_ms", *(name + unit for name in waveforms.names)]
    write_table(path, titles, (row.tolist() for row in rows))


def write_waveform_arrays(waveforms: Waveforms, path: Path) -> None:
    """Write `values` (name, time) in the SI `unit`, with `names` and `times` in s."""
    unit, per_si = _SI.get(waveforms.unit, (waveforms.unit, 1.0))
    with path.open("wb") as file:
        np.savez(
            file,
            values=waveforms.values / per_si,
            names=waveforms.names,
            times=waveforms.times,
            unit=unit,
            title=waveforms.title,
        )
