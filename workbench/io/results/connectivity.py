"""Connectivity matrices and regions' spectra: as arrays that can be read back, and as tables."""

import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Anatomy, Connectivity, Region, Regions, RegionSpectra, SourceSpace
from workbench.core.errors import FileError
from workbench.io.tables.writing import write_numbers, write_table


def _save(path: Path, **arrays: Any) -> None:
    with path.open("wb") as file:
        np.savez(file, **{name: each for name, each in arrays.items() if each is not None})


def _placing(regions: Regions | None) -> dict[str, Any]:
    """The regions' sources, so that a result which is read back can be put on its cortex."""
    if regions is None:
        return {}
    sources, items = regions.sources, regions.items
    left, right = sources.vertices or (None, None)
    return {
        "member_region": np.repeat(np.arange(len(items)), [len(each.rows) for each in items]),
        "member_source": np.concatenate([each.rows for each in items]),
        "member_weight": np.concatenate([each.weights for each in items]),
        "source_positions": sources.positions,
        "source_spacing": sources.spacing,
        "source_vertices_lh": left,
        "source_vertices_rh": right,
        "caveat": sources.anatomy.caveat,
    }


def _regions_in(file: Any, names: tuple[str, ...], path: Path) -> Regions:
    keys = "source_vertices_lh", "source_vertices_rh"
    sources = SourceSpace(
        Anatomy(path.name, caveat=str(file["caveat"])),
        file["source_positions"],
        float(file["source_spacing"]),
        tuple(file[key] for key in keys if key in file),
    )
    owners, rows, weights = (file[f"member_{each}"] for each in ("region", "source", "weight"))
    items = (Region(name, rows[owners == k], weights[owners == k]) for k, name in enumerate(names))
    return Regions(sources, tuple(items))


def _matrix_arrays(result: Connectivity, path: Path) -> None:
    _save(
        path,
        values=result.values,
        names=result.names,
        between=result.kind,
        measure=result.measure,
        band=result.band,
        segments=result.segments,
        segment_seconds=result.seconds,
        chance_mean=result.chance,
        chance_level=result.level,
        condition=result.condition,
        notes=np.array(result.notes, str),
        **_placing(result.regions),
    )


def _matrix_table(result: Connectivity, path: Path) -> None:
    corner = "{} {:g}-{:g} Hz".format(result.measure, *result.band)
    rows = (([name], row) for name, row in zip(result.names, result.values, strict=True))
    write_numbers(path, [corner, *result.names], rows)


def _spectra_arrays(spectra: RegionSpectra, path: Path) -> None:
    _save(
        path,
        density=spectra.density,
        frequencies=spectra.frequencies,
        names=spectra.names,
        whole_band=spectra.whole,
        segments=spectra.segments,
        title=spectra.title,
        scaling="one-sided power density in (A m) squared per Hz",
        notes=np.array(spectra.notes, str),
        **_placing(spectra.regions),
    )


def _spectra_table(spectra: RegionSpectra, path: Path) -> None:
    titles = ["frequency_Hz", *(f"{name} (nAm/√Hz)" for name in spectra.names)]
    write_table(path, titles, np.vstack([spectra.frequencies, spectra.amplitudes()]).T.tolist())


def holds_rest(path: Path) -> bool:
    """Return whether an .npz file is one that `read_npz` reads."""
    if not zipfile.is_zipfile(path):
        return False
    with np.load(path, allow_pickle=False) as file:
        return "names" in file and ("between" in file or "whole_band" in file)


def read_npz(path: Path) -> Connectivity | RegionSpectra:
    """Read a matrix or regions' spectra. The file has no sensors, and no surfaces."""
    with np.load(path, allow_pickle=False) as file:
        try:
            return _result_in(file, path)
        except KeyError as error:
            raise FileError(f"{path} lacks some arrays ({error}). Compute it again.") from None


def _result_in(file: Any, path: Path) -> Connectivity | RegionSpectra:
    names, notes = (tuple(map(str, file[key])) for key in ("names", "notes"))
    low, high = file["whole_band" if "whole_band" in file else "band"].tolist()
    if "whole_band" in file:
        spectra = _regions_in(file, names, path), file["frequencies"], file["density"]
        return RegionSpectra(
            str(file["title"]), *spectra, (low, high), int(file["segments"]), notes
        )
    return Connectivity(
        str(file["between"]),
        names,
        file["values"],
        str(file["measure"]),
        (low, high),
        _regions_in(file, names, path) if "member_region" in file else None,
        None,
        int(file["segments"]),
        float(file["segment_seconds"]),
        float(file["chance_mean"]),
        float(file["chance_level"]),
        str(file["condition"]),
        notes,
    )


WRITERS: dict[type, dict[str, Callable[[Any, Path], None]]] = {
    Connectivity: {".npz": _matrix_arrays, ".csv": _matrix_table, ".tsv": _matrix_table},
    RegionSpectra: {".npz": _spectra_arrays, ".csv": _spectra_table, ".tsv": _spectra_table},
}
