"""Spectra, coherence and cluster tests: as arrays in SI units, and as tables in shown units."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data.spectra import ClusterTest, Coherence, Spectra
from workbench.io.tables.writing import write_table


def _save(path: Path, **arrays: Any) -> None:
    with path.open("wb") as file:
        np.savez(file, **{name: each for name, each in arrays.items() if each is not None})


def _spectra_arrays(spectra: Spectra, path: Path) -> None:
    _save(
        path,
        density=spectra.density,
        frequencies=spectra.frequencies,
        channels=spectra.names,
        kinds=[spectra.sensors.kinds[row] for row in spectra.rows],
        scaling="one-sided power density in SI units squared per Hz",
    )


def _spectra_table(spectra: Spectra, path: Path) -> None:
    titles = (
        f"{name} ({unit}/√Hz)" for name, unit in zip(spectra.names, spectra.units, strict=True)
    )
    rows = np.vstack([spectra.frequencies, spectra.amplitudes()]).T
    write_table(path, ["frequency_Hz", *titles], (row.tolist() for row in rows))


def _coherence_arrays(result: Coherence, path: Path) -> None:
    delays = (result.delay(place, result.band) for place in range(len(result.rows)))
    _save(
        path,
        coherence=result.values(),
        phase=np.angle(result.coherency),
        imaginary=result.values("imaginary"),
        wpli=result.wpli,
        delay=[each.seconds if each else np.nan for each in delays],
        band=result.band,
        level=result.level,
        confidence=result.confidence,
        frequencies=result.frequencies,
        channels=result.names,
        reference=result.reference,
    )


def _coherence_table(result: Coherence, path: Path) -> None:
    hertz = np.broadcast_to(result.frequencies, result.wpli.shape)
    phases, level = np.angle(result.coherency, deg=True), result.level
    planes = [hertz, result.values(), phases, result.values("imaginary"), result.wpli]
    rows = (
        [name, *row, level]
        for name, block in zip(result.names, np.stack(planes, axis=-1), strict=True)
        for row in block.tolist()
    )
    titles = ["channel", "frequency_Hz", "coherence", "phase_deg", "imaginary", "wpli", "level"]
    write_table(path, titles, rows)


def _cluster_arrays(test: ClusterTest, path: Path) -> None:
    planes = {"t": test.t, "labels": test.labels, "significant": test.significant}
    planes["means"] = test.means
    if test.frequencies is None:
        planes = {name: each[..., 0, :] for name, each in planes.items()}
    _save(
        path,
        **planes,
        masses=test.masses,
        p_values=test.p_values,
        channels=test.names,
        frequencies=test.frequencies,
        times=test.times,
        conditions=test.conditions,
        trials=test.trials,
    )


def _cluster_table(test: ClusterTest, path: Path) -> None:
    titles = ["cluster", "p", "mass", "from_ms", "to_ms"]
    titles += ["from_Hz", "to_Hz"] * (test.frequencies is not None)
    rows = (
        [
            number + 1,
            each.p,
            each.mass,
            *(round(time * 1e3, 6) for time in each.times),
            *(each.frequencies or ()),
            test.names[each.peak[0]],
            ", ".join(test.names[place] for place in each.places),
        ]
        for number, each in enumerate(test.leading())
    )
    write_table(path, [*titles, "peak_channel", "channels"], rows)


WRITERS: dict[type, dict[str, Callable[[Any, Path], None]]] = {
    Spectra: {".csv": _spectra_table, ".tsv": _spectra_table, ".npz": _spectra_arrays},
    Coherence: {".csv": _coherence_table, ".tsv": _coherence_table, ".npz": _coherence_arrays},
    ClusterTest: {".csv": _cluster_table, ".tsv": _cluster_table, ".npz": _cluster_arrays},
}
