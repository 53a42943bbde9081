"""Time-frequency results as NumPy arrays and as a table, written a few channels at a time."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Array, TimeFrequency
from workbench.core.data.kinds import KINDS
from workbench.core.data.time_frequency import POWERS, StoredPlanes
from workbench.core.errors import FileError
from workbench.core.feedback import note, reporting_to, stage, tracked
from workbench.io.tables.writing import write_numbers

_LARGE_TABLE = 10_000_000
_SCALING = (
    "Squared wavelet coefficients of data in SI units; each wavelet has a squared norm of 2, as in "
    "mne. Divide a power by sfreq for a one-sided spectral density. The plf has no unit."
)


def _blocks(result: TimeFrequency) -> Iterator[tuple[Array, dict[str, Array]]]:
    """Every measure of a few rows at a time, so that no row is computed twice."""
    for rows in result.blocks():
        with stage(rows[0] / len(result.names), (rows[-1] + 1) / len(result.names)):
            first = result.read(result.measures[0], rows)
        with reporting_to(None):
            others = [result.read(measure, rows) for measure in result.measures[1:]]
        yield rows, dict(zip(result.measures, [first, *others], strict=True))


def _scaling(result: TimeFrequency) -> str:
    if result.is_relative("power"):
        return f"Powers are relative to the baseline, in {result.unit_of('power')}."
    if result.unit is None and set(result.measures) & set(POWERS):
        return _SCALING
    return f"Values are in {result.unit}." if result.unit else "Values have no unit."


def write_npz(result: TimeFrequency, path: Path) -> None:
    """Write each measure as float32 (channel, frequency, time), with its axes; times in s."""
    small: dict[str, Any] = {
        "channels": result.names,
        "channel_types": result.kinds,
        "frequencies": result.frequencies,
        "times": result.times,
        "edges": result.edges,
        "trials": result.trials,
        "sfreq": result.sfreq,
        "baseline": result.baseline or (),
        "baseline_mode": result.baseline_mode,
        "title": result.title,
        "method": result.method,
        "scaling": _scaling(result),
        "measures": result.measures,
    }
    if result.is_relative("power") or result.unit is not None:
        small["unit"] = result.unit_of("power")
    if result.significant is not None:
        small["significant"] = result.significant
    with path.open("wb") as file:
        np.savez(file, **small)
    shape = len(result.names), len(result.frequencies), len(result.times)
    header = {"descr": "<f4", "fortran_order": False, "shape": shape}
    with ExitStack() as stack:
        parts = {
            measure: stack.enter_context(tempfile.TemporaryFile(dir=path.parent))
            for measure in result.measures
        }
        with stage(0.0, 0.9):
            for _, values in _blocks(result):
                for measure, part in parts.items():
                    part.write(values[measure].astype("<f4", copy=False).tobytes())
        with zipfile.ZipFile(path, "a") as archive, stage(0.9, 1.0):
            for measure in tracked(result.measures):
                with archive.open(f"{measure}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, header)
                    parts[measure].seek(0)
                    shutil.copyfileobj(parts[measure], member, 1 << 22)


def read_npz(path: Path) -> TimeFrequency:
    """Read what `write_npz` wrote. The file has no sensor positions."""
    if not zipfile.is_zipfile(path):
        raise FileError(f"{path} is not a NumPy archive, despite its name.")
    with np.load(path, allow_pickle=False) as file:
        if not {"measures", "channel_types", "edges", "scaling"} <= set(file):
            raise FileError(
                f"{path} cannot be read back: of .npz files, only those of tfr can, and those of "
                "connectivity, region-spectra and waveforms."
            )
        names, kinds, measures = (
            tuple(map(str, file[key])) for key in ("channels", "channel_types", "measures")
        )
        frequencies, times, edges = file["frequencies"], file["times"], file["edges"]
        values, mask = {measure: file[measure] for measure in measures}, file.get("significant")
        shapes = {each.shape for each in [*values.values(), mask] if each is not None}
        fitting = shapes == {(len(names), len(frequencies), len(times))} and len(kinds) == len(
            names
        )
        if not fitting or edges.shape != frequencies.shape or not set(kinds) <= set(KINDS):
            raise FileError(f"The arrays in {path} do not fit together. Compute it again.")
        return TimeFrequency(
            str(file["title"]),
            names,
            None,
            frequencies,
            times,
            measures,
            StoredPlanes(values),
            edges,
            int(file["trials"]),
            float(file["sfreq"]),
            significant=mask,
            unit=str(file["unit"]) if "unit" in file else None,
            method=str(file["method"]),
            types=kinds,
        )


def write_csv(result: TimeFrequency, path: Path) -> None:
    """Write a row for each channel, measure and frequency, and a column for each time.

    The values are in the units that are shown.
    """
    count = len(result.names) * len(result.measures) * len(result.frequencies) * len(result.times)
    if count > _LARGE_TABLE:
        note(
            f"The table holds {count / 1e6:.0f} million numbers. For a smaller one choose channels "
            "or decimate; or write .npz."
        )
    times = [f"t = {round(time * 1e3, 6) + 0:.10g} ms" for time in result.times]
    write_numbers(path, ["channel", "measure", "unit", "frequency_hz", *times], _lines(result))


def _lines(result: TimeFrequency) -> Iterator[tuple[Sequence[object], Array]]:
    for rows, values in _blocks(result):
        for at, row in enumerate(rows):
            planes = [
                (each, result.unit_of(each, row), values[each][at] * result.factor_of(each, row))
                for each in result.measures
            ]
            if result.significant is not None:
                planes.append(("significant", "", result.significant[row]))
            for measure, unit, plane in planes:
                for frequency, line in zip(result.frequencies, plane, strict=True):
                    yield (result.names[row], measure, unit, float(frequency)), line


WRITERS = {".npz": write_npz, ".csv": write_csv, ".tsv": write_csv}
