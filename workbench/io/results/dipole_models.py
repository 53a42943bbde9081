"""Multi-dipole models as dipole files, and their waveforms as a table."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from workbench.core.data import DipoleModel, Dipoles
from workbench.core.errors import InputError
from workbench.io.results import dipoles
from workbench.io.tables.writing import write_table


def _write_dipoles(write: Callable[[Dipoles, Path], None], model: DipoleModel, path: Path) -> None:
    """The formats have no switch, so those that are off are left out."""
    if not model.enabled.any():
        raise InputError("Every dipole of the model is off. Switch one on to write it.")
    write(model.dipoles.pick(model.enabled), path)


def write_waveforms(model: DipoleModel, path: Path) -> None:
    on = np.flatnonzero(model.enabled)
    titles = [f"{name}{row + 1}_nAm" for name in ("q", "noise") for row in on]
    columns = [model.times * 1e3, model.goodness * 100, *model.waveforms[on] * 1e9]
    noise = (model.noise[on] * 1e9).tolist()
    rows = (row.tolist() + noise for row in np.column_stack(columns))
    write_table(path, ["time_ms", "g_percent", *titles], rows)


WRITERS: dict[str, Callable[[DipoleModel, Path], None]] = {
    ".dip": partial(_write_dipoles, dipoles.write_dip),
    ".bdip": partial(_write_dipoles, dipoles.write_bdip),
    "-waveforms.csv": write_waveforms,
    ".csv": partial(_write_dipoles, dipoles.write_csv),
    ".tsv": write_waveforms,
}
