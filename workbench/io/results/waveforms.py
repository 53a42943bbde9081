"""Waveforms as a table with a row for each time, or as NumPy arrays."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Waveforms
from workbench.core.data.kinds import KINDS
from workbench.core.errors import FileError
from workbench.io.tables.writing import write_table

_KEYS = {"values", "names", "times", "unit", "title"}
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
    known: dict[str, Any] = {"signed": waveforms.signed, "band": waveforms.band}
    with path.open("wb") as file:
        np.savez(
            file,
            values=waveforms.values / per_si,
            names=waveforms.names,
            times=waveforms.times,
            unit=unit,
            title=waveforms.title,
            sfreq=waveforms.sfreq,
            **{key: value for key, value in known.items() if value is not None},
        )


def holds_waveforms(path: Path) -> bool:
    """Return whether an .npz file has the arrays of `write_waveform_arrays`, and no others."""
    if not zipfile.is_zipfile(path):
        return False
    with np.load(path, allow_pickle=False) as file:
        return set(file) - {"sfreq", "signed", "band"} == _KEYS


def read_waveform_arrays(path: Path) -> Waveforms:
    """Read what `write_waveform_arrays` wrote."""
    with np.load(path, allow_pickle=False) as file:
        times, stored = file["times"], str(file["unit"])
        sfreq = float(file["sfreq"] if "sfreq" in file else 1 / np.diff(times).mean())
        if file["values"].shape[1:] != times.shape or not np.allclose(np.diff(times) * sfreq, 1):
            raise FileError(f"The values in {path} are not evenly sampled at its times.")
        shown = {si: (unit, per_si) for unit, (si, per_si) in _SI.items()}
        unit, per_si = shown.get(stored, (stored, 1.0))
        return Waveforms(
            str(file["title"]),
            tuple(map(str, file["names"])),
            file["values"] * per_si,
            sfreq,
            float(times[0]),
            unit,
            signed=bool(file["signed"]) if "signed" in file else None,
            band=(float(file["band"][0]), float(file["band"][1])) if "band" in file else None,
        )
