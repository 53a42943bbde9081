"""The helmet flattened: seen from above, nose up, the subject's left on the left."""

import numpy as np

from workbench.core.data.coils import Coils
from workbench.core.data.geometry import unit
from workbench.core.data.kinds import MEG
from workbench.core.data.on_scalp import (
    AXES,
    SAME_SITE,
    array_centre,
    axis_names,
    own_axes,
    site_numbers,
)
from workbench.core.data.sensors import Sensors
from workbench.core.record import Array

ON_SCALP = "On-scalp (OPM)"
_SAME_SITE = 0.002
_LOBES = ("temporal", "parietal", "occipital", "frontal")


def focus(coils: Coils) -> Array:
    """Return the point (3,) that the coils' normals pass closest to: the middle of the helmet.

    On-scalp sensors may point any way, so their middle is found from their places.
    """
    if coils.on_scalp:
        return array_centre(coils)
    across = np.eye(3) - coils.axes[:, 2, :, None] * coils.axes[:, 2, None, :]
    return np.linalg.lstsq(across.sum(axis=0), np.einsum("nij,nj->i", across, coils.centres))[0]


def placed(sensors: Sensors) -> Array:
    """Return the rows of the MEG channels whose coils are known, bad ones included."""
    rows = sensors.of_kind(*MEG, with_bads=True)
    return rows[sensors.coils.counts[rows] > 0]


def is_on_scalp(sensors: Sensors) -> bool:
    """Return whether the MEG is an array of on-scalp magnetometers, and so has no helmet."""
    return sensors.system == ON_SCALP


def knows_sides(sensors: Sensors) -> bool:
    """Return whether left and front are known. A helmet fits one way, but an array any way."""
    return sensors.device_to_head is not None or not is_on_scalp(sensors)


def side_letters(sensors: Sensors) -> str:
    """Return what to write at the left and the right of a flattened array."""
    return "LR" if knows_sides(sensors) else "??"


def axes_of(sensors: Sensors) -> dict[str, Array]:
    """Return the rows that measure along each axis, if on-scalp sensors have several."""
    return {
        axis: np.array([sensors.index(name) for name in sensors.regions[axis]], int)
        for axis in AXES
        if axis in sensors.regions
    }


def sites(sensors: Sensors) -> list[Array]:
    """Return the rows of the MEG channels at each place, gradiometers first.

    A place has a triplet, a pair or one. Of an on-scalp sensor's axes, the radial one is first.
    """
    rows = placed(sensors)
    centres = sensors.coils.centres[rows]
    if not len(rows):
        return []
    leaders = site_numbers(centres, SAME_SITE if is_on_scalp(sensors) else _SAME_SITE)
    axis = {row: name for name, own in axes_of(sensors).items() for row in own.tolist()}

    def order(row: int) -> tuple[str, ...]:
        return sensors.kinds[row], axis.get(row, ""), sensors.names[row]

    return [np.array(sorted(rows[leaders == leader], key=order)) for leader in np.unique(leaders)]


class Flattening:
    """The azimuthal equidistant projection of a helmet; the unit is a right angle from the top.

    It works in the device frame, whose x is to the right, y forward and z up in every helmet.
    An on-scalp array's frame may be any, so it is turned to the head's `axes` (3, 3), or to its
    own if the head's are unknown.
    """

    def __init__(self, sensors: Sensors) -> None:
        rows = placed(sensors)
        points = sensors.helmet.xyz if sensors.helmet else sensors.coils.centres[rows]
        self.centre, self.axes = np.zeros(3), np.eye(3)
        if is_on_scalp(sensors) and len(rows):
            coils, pose = sensors.coils.pick(rows), sensors.device_to_head
            self.centre = array_centre(coils)
            self.axes = pose.matrix[:3, :3] if pose else own_axes(coils)
        elif len(points) > 20:
            low, high = points.min(axis=0), points.max(axis=0)
            self.centre = np.array([*(low + high)[:2] / 2, high[2] - (high[0] - low[0]) / 2])

    def __call__(self, points: Array) -> Array:
        """Device-frame `points` (n, 3) on the plane, (n, 2)."""
        offsets = (points - self.centre) @ self.axes.T
        across = np.hypot(offsets[:, 0], offsets[:, 1])
        polar = np.arctan2(across, offsets[:, 2]) / (np.pi / 2)
        return offsets[:, :2] * (polar / np.maximum(across, 1e-12))[:, None]

    def directions(self, places: Array) -> Array:
        """Return the device-frame directions (n, 3) from the centre to flat `places` (n, 2)."""
        turn = np.linalg.norm(places, axis=1, keepdims=True) * np.pi / 2
        return np.hstack([unit(places) * np.sin(turn), np.cos(turn)]) @ self.axes


def regions_by_axis(sensors: Sensors) -> dict[str, tuple[str, ...]]:
    """Return the radial and the tangential channels of an on-scalp array, if it has both."""
    rows = placed(sensors)
    if not (is_on_scalp(sensors) and len(rows)):
        return {}
    axes = np.array(axis_names(sensors.coils.pick(rows), sensors.names_of(rows)))
    found = {axis: sensors.names_of(rows[axes == axis]) for axis in AXES if axis in axes}
    return found if len(found) > 1 else {}


def regions_by_position(sensors: Sensors) -> dict[str, tuple[str, ...]]:
    """Return the two halves and eight regions of any helmet, from where its sensors are."""
    if not knows_sides(sensors):
        return {}
    rows = placed(sensors)
    x, y = Flattening(sensors)(sensors.coils.centres[rows]).T
    bearing = np.degrees(np.arctan2(np.abs(x), y))
    lobe = np.select([np.hypot(x, y) < 0.55, bearing < 50, bearing > 130], [1, 3, 2], 0)
    regions = {}
    for side, chosen in [("Left", x < 0), ("Right", x >= 0)]:
        regions[side] = sensors.names_of(rows[chosen])
        for number, name in enumerate(_LOBES):
            regions[f"{side}-{name}"] = sensors.names_of(rows[chosen & (lobe == number)])
    return {name: channels for name, channels in regions.items() if channels}


def tiles(sensors: Sensors) -> tuple[Array, float]:
    """Return the centres (sites, 2) and the side of squares that do not overlap, one for each site.

    They start at the flattened sites and are pushed apart no further than needed.
    """
    return tiles_at(
        Flattening(sensors)(sensors.coils.centres[[rows[0] for rows in sites(sensors)]])
    )


def tiles_at(places: Array) -> tuple[Array, float]:
    """Return the same for any flat `places` (n, 2)."""
    places = places.copy()
    if len(places) < 2:
        return places.reshape(-1, 2) if len(places) else np.zeros((1, 2)), 1.0
    apart = np.diag(np.full(len(places), np.inf))
    # Squares this large fill most of the helmet's disc, so they push the crowded middle open.
    side = 0.92 * float(np.sqrt(np.pi / 4 * np.ptp(places, axis=0).prod() / len(places)))
    side = min(
        side,
        2
        * float(np.median((np.linalg.norm(places[:, None] - places, axis=2) + apart).min(axis=1))),
    )
    for _ in range(80):
        offsets = places[:, None] - places
        gaps = np.maximum(*np.abs(offsets.T)) + apart
        first, second = np.nonzero(gaps < side)
        pushes = (
            offsets[first, second]
            * (0.4 * (side / np.maximum(gaps[first, second], 1e-6) - 1))[:, None]
        )
        np.add.at(places, first, pushes.clip(-side, side))
    return places, float((np.abs(places[:, None] - places).max(axis=2) + apart).min())
