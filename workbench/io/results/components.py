"""Independent components in our own `.ica` file, a NumPy archive in SI units, and as a table."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data.components import ARTEFACTS, Components
from workbench.core.errors import FileError
from workbench.io.files.access import reading
from workbench.io.tables.writing import write_table

_VERSION = 1
_TUPLES = ("channels", "artefacts", "reasons", "band")
_PLAIN = {"duration": float, "rank": int, "seed": int, "processing": str}


def write_ica(components: Components, path: Path) -> None:
    arrays: dict[str, Any] = {
        each.name: np.asarray(getattr(components, each.name)) for each in fields(components)
    }
    with path.open("wb") as file:
        np.savez(file, version=_VERSION, **arrays)


def read_ica(path: Path) -> Components:
    with reading(path, "independent components"), path.open("rb") as file:
        if file.read(2) != b"PK":
            raise FileError(f"{path} holds no components of this program. Make them with ica.")
        file.seek(0)
        arrays = dict(np.load(file, allow_pickle=False))
        if arrays["version"] > _VERSION:
            raise FileError(f"{path} was written by a newer version. Update the program.")
        values: dict[str, Any] = {each.name: arrays[each.name] for each in fields(Components)}
        values |= {name: tuple(arrays[name].tolist()) for name in _TUPLES}
        values |= {name: kind(arrays[name].item()) for name, kind in _PLAIN.items()}
        return _checked(Components(**values))


def _checked(read: Components) -> Components:
    channels, count = read.patterns.shape
    agree = (
        len(read.channels) == len(set(read.channels)) == len(read.projected) == channels
        and read.scales.shape == (channels,)
        and read.variance.shape == (count,) == (len(read.artefacts),) == (len(read.reasons),)
        and read.spectra.shape == (count, len(read.frequencies))
        and (read.projected.ndim, len(read.band)) == (2, 2)
        and set(read.artefacts) <= {"", *ARTEFACTS}
    )
    if not agree:
        raise ValueError("its arrays do not agree")
    finite = all(np.isfinite(each).all() for each in (read.patterns, read.scales, read.projected))
    if not (finite and (read.scales > 0).all()):
        raise ValueError("it holds values that are not numbers")
    return read


def write_csv(components: Components, path: Path) -> None:
    """Write a table with a row for each component."""
    columns = (
        range(1, len(components) + 1),
        (components.variance * 100).tolist(),
        components.artefacts,
        components.reasons,
    )
    titles = ["component", "variance_percent", "suggested", "reason"]
    write_table(path, titles, zip(*columns, strict=True))


WRITERS: dict[str, Callable[[Any, Path], None]] = {
    ".ica": write_ica,
    ".csv": write_csv,
    ".tsv": write_csv,
}
