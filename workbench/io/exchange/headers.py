"""Measurement info that passes through `Sensors` without being rounded."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from workbench.core.data import Array, Coils, Sensors
from workbench.io.fif.sensors import info_from_sensors, sensors_from_info

# The header is FIF, in single precision. Coils outlast every `replace` of their sensors.
_EXACT: WeakKeyDictionary[Coils, list[Array]] = WeakKeyDictionary()


def _places(info: Any) -> list[tuple[Any, str]]:
    """Each mapping in `info` that holds an array of geometry, with that array's key."""
    weights = ((each["data"], "data") for each in info["comps"])
    points = ((each, "r") for each in info["dig"] or ())
    return [*((channel, "loc") for channel in info["chs"]), *weights, *points]


def note_geometry(sensors: Sensors, info: Any) -> None:
    """Keep the positions of the `info` that the sensors were made from, for `exact`."""
    _EXACT[sensors.coils] = [np.array(holder[key]) for holder, key in _places(info)]


def sensors_of(info: Any) -> Sensors:
    """Return the sensors that mne's measurement info describes."""
    note_geometry(sensors := sensors_from_info(info), info)
    return sensors


def exact(info: Any, sensors: Sensors) -> Any:
    """Return `info`, with the digits of the positions that the header of `sensors` lost."""
    for (holder, key), known in zip(_places(info), _EXACT.get(sensors.coils, ()), strict=False):
        stored = holder[key]
        if stored.shape == known.shape and np.allclose(stored, known, 3e-7, 0, equal_nan=True):
            holder[key] = known.copy()
    return info


def info_of(sensors: Sensors, sfreq: float) -> Any:
    """Return the measurement info of samples at `sfreq`. It shares no array with the sensors."""
    return exact(info_from_sensors(sensors, sfreq).copy(), sensors)
