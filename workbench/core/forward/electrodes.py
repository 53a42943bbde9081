"""Where the EEG electrodes are, checked at the point where they meet a head."""

import numpy as np

from workbench.core.data import Array, Sensors
from workbench.core.errors import InputError, listing


def is_electrode(sensors: Sensors, rows: Array) -> Array:
    """Return whether each of the channels `rows` is an EEG electrode."""
    return np.isin(rows, sensors.of_kind("eeg", with_bads=True))


def placed_electrodes(sensors: Sensors) -> Array:
    """Return the rows of the EEG channels whose positions are known, bad ones included."""
    rows = sensors.of_kind("eeg", with_bads=True)
    if sensors.electrodes is None:
        return rows[:0]
    return rows[np.isfinite(sensors.electrodes.xyz[rows]).all(axis=1)]


def head_electrodes(sensors: Sensors, rows: Array) -> Array:
    """Return the positions (n, 3) of the EEG channels `rows` in the head frame."""
    if len(missing := np.setdiff1d(rows, placed_electrodes(sensors))) or not sensors.electrodes:
        raise InputError(
            f"The position of {listing(sensors.names_of(missing))} is unknown, so the potential "
            "there cannot be computed. Give the electrodes' positions, or mark these channels bad."
        )
    return sensors.electrodes.xyz[rows]
