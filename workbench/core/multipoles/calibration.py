"""A device's fine calibration and cross-talk, and how they enter the model of its sensors."""

from collections.abc import Sequence

import numpy as np

from workbench.core.data import Array, Coils, Sensors, record
from workbench.core.data.geometry import unit
from workbench.core.data.kinds import name_key
from workbench.core.errors import InputError, listing

# Imbalances are given per centimetre.
_IMBALANCE_UNIT = 100.0
# A calibration turns coils by a degree or two and moves none.
_FARTHEST, _MOST_TURNED = 0.005, np.radians(15)
_SQUARE = 1e-5


@record("fine-calibration")
class FineCalibration:
    """The measured `centres` (n, 3) and `axes` (n, 3, 3; rows x, y, normal), in the device frame.

    A row of `terms` (n, 3) begins with a magnetometer's gain, or holds a gradiometer's response
    to a uniform field along its three axes.
    """

    channels: tuple[str, ...]
    centres: Array
    axes: Array
    terms: Array


@record("cross-talk")
class CrossTalk:
    """A cross-talk correction.

    `decoupler` (n, n) @ samples undoes the leakage between neighbouring `channels`.
    """

    channels: tuple[str, ...]
    decoupler: Array


def _places(listed: Sequence[str], wanted: Sequence[str], what: str) -> Array:
    places = {name_key(name): place for place, name in enumerate(listed)}
    if missing := [name for name in wanted if name_key(name) not in places]:
        raise InputError(
            f"The {what} is of another device: it lacks {listing(missing, 3)}. "
            "Give this device's file, or none."
        )
    return np.array([places[name_key(name)] for name in wanted])


def decoupler(cross_talk: CrossTalk, channels: Sequence[str]) -> Array:
    """Return the correction (channels, channels) among `channels`."""
    places = _places(cross_talk.channels, channels, "cross-talk file")
    return cross_talk.decoupler[np.ix_(places, places)]


def _turned(axes: Array, normals: Array) -> Array:
    """`axes` (n, 3, 3) after the least rotation that takes their last rows to `normals`."""
    old = unit(axes[:, 2])
    halfway = unit(old + normals)
    for mirror in (old, halfway):
        axes = axes - 2 * (axes @ mirror[:, :, None]) * mirror[:, None]
    return axes


def calibrated_coils(sensors: Sensors, rows: Array, calibration: FineCalibration) -> Coils:
    """Return the coils of `rows` as measured: turned, and with their gains.

    Each has one more integration point, at which a gradiometer reads the field itself by its
    imbalance.
    """
    coils, names = sensors.coils.pick(rows), sensors.names_of(rows)
    places = _places(calibration.channels, names, "calibration")
    measured, terms = unit(calibration.axes[places]), calibration.terms[places]
    is_gradiometer = np.array(sensors.kinds)[rows] == "grad"
    foreign = np.linalg.norm(calibration.centres[places] - coils.centres, axis=1) > _FARTHEST
    foreign |= (measured[:, 2] * unit(coils.axes[:, 2])).sum(axis=1) < np.cos(_MOST_TURNED)
    foreign |= np.abs(terms[:, 0] - ~is_gradiometer) > 0.5
    if foreign.any():
        raise InputError(
            f"The calibration is of another device: the place, direction or type of "
            f"{listing(sensors.names_of(rows[foreign]), 3)} is not as in the recording. "
            "Give this device's file, or none."
        )
    # Many files correct the normal alone and leave the other two axes as they were built.
    skew = np.abs(measured[:, :2] @ measured[:, 2, :, None]).max(axis=(1, 2)) > _SQUARE
    axes = np.where(skew[:, None, None], unit(_turned(unit(coils.axes), measured[:, 2])), measured)
    owner = np.repeat(np.arange(len(coils)), coils.counts)
    change = (np.linalg.inv(coils.axes) @ axes)[owner]
    centres = coils.centres[owner]
    points = centres + np.einsum("pi,pij->pj", coils.points - centres, change)
    normals = np.einsum("pi,pij->pj", coils.normals, change)
    weights = coils.weights / np.where(is_gradiometer, 1.0, terms[:, 0])[owner]
    imbalance = np.einsum("ni,nij->nj", terms * is_gradiometer[:, None], axes)
    ends = np.cumsum(coils.counts)
    return Coils(
        coils.frame,
        coils.types,
        coils.centres,
        axes,
        coils.counts + 1,
        np.insert(points, ends, coils.centres, axis=0),
        np.insert(normals, ends, unit(imbalance), axis=0),
        np.insert(weights, ends, _IMBALANCE_UNIT * np.linalg.norm(imbalance, axis=1)),
    )
