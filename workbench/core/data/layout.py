"""The helmet flattened: seen from above, nose up, the subject's left on the left."""

import numpy as np

from workbench.core.data.coils import Coils
from workbench.core.data.kinds import MEG
from workbench.core.data.sensors import Sensors
from workbench.core.record import Array

_SAME_SITE = 0.002
_LOBES = ("temporal", "parietal", "occipital", "frontal")


def focus(coils: Coils) -> Array:
    """Return the point (3,) that the coils' normals pass closest to: the middle of the helmet."""
    across = np.eye(3) - coils.axes[:, 2, :, None] * coils.axes[:, 2, None, :]
    return np.linalg.lstsq(across.sum(axis=0), np.einsum("nij,nj->i", across, coils.centres))[0]


def placed(sensors: Sensors) -> Array:
    """Return the rows of the MEG channels whose coils are known, bad ones included."""
    rows = sensors.of_kind(*MEG, with_bads=True)
    return rows[sensors.coils.counts[rows] > 0]


def sites(sensors: Sensors) -> list[Array]:
    """Return the rows of the MEG channels at each place, gradiometers first.

    A place has a triplet, a pair or one.
    """
    rows = placed(sensors)
    centres = sensors.coils.centres[rows]
    if not len(rows):
        return []
    leaders = (np.linalg.norm(centres[:, None] - centres, axis=2) < _SAME_SITE).argmax(axis=1)
    return [
        np.array(
            sorted(rows[leaders == leader], key=lambda r: (sensors.kinds[r], sensors.names[r]))
        )
        for leader in np.unique(leaders)
    ]


class Flattening:
    """The azimuthal equidistant projection of a helmet; the unit is a right angle from the top.

    It works in the device frame, whose x is to the right, y forward and z up on every system.
    """

    def __init__(self, sensors: Sensors) -> None:
        rows = placed(sensors)
        points = sensors.helmet.xyz if sensors.helmet else sensors.coils.centres[rows]
        self.centre = np.zeros(3)
        if len(points) > 20:
            low, high = points.min(axis=0), points.max(axis=0)
            self.centre = np.array([*(low + high)[:2] / 2, high[2] - (high[0] - low[0]) / 2])

    def __call__(self, points: Array) -> Array:
        """Device-frame `points` (n, 3) on the plane, (n, 2)."""
        offsets = points - self.centre
        across = np.hypot(offsets[:, 0], offsets[:, 1])
        polar = np.arctan2(across, offsets[:, 2]) / (np.pi / 2)
        return offsets[:, :2] * (polar / np.maximum(across, 1e-12))[:, None]


def regions_by_position(sensors: Sensors) -> dict[str, tuple[str, ...]]:
    """Return the two halves and eight regions of any helmet, from where its sensors are."""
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
    places = Flattening(sensors)(sensors.coils.centres[[rows[0] for rows in sites(sensors)]])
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
