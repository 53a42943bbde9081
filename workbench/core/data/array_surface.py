"""The surface through an on-scalp array's sensors, which takes the place of a helmet in maps."""

import numpy as np
import scipy

from workbench.core.data.geometry import Surface, unit
from workbench.core.data.layout import Flattening, sites
from workbench.core.data.sensors import Sensors

_FEWEST_SITES = 4
_RINGS, _SPOKES = 10, 60
# In right angles. Beyond the last, the flattened image would close upon itself.
_WIDEST_MARGIN, _FARTHEST = 0.12, 1.85


def array_surface(sensors: Sensors) -> Surface | None:
    """Return an open surface (device frame) that ends a little beyond the outermost sensors.

    None if they are too few to span one.
    """
    if len(groups := sites(sensors)) < _FEWEST_SITES:
        return None
    flatten, points = Flattening(sensors), sensors.coils.centres[[rows[0] for rows in groups]]
    places, offsets = flatten(points), points - flatten.centre
    spacing = np.median(scipy.spatial.KDTree(places).query(places, 2)[0][:, 1])
    turns = np.arange(_SPOKES) * 2 * np.pi / _SPOKES
    spokes = np.column_stack([np.cos(turns), np.sin(turns)])
    discs = places[:, None] + min(0.7 * spacing, _WIDEST_MARGIN) * spokes
    sides, middle = scipy.spatial.ConvexHull(discs.reshape(-1, 2)).equations, places.mean(axis=0)
    reach = 1 / (spokes @ sides[:, :2].T / -(sides[:, :2] @ middle + sides[:, 2])).max(axis=1)
    rings = np.arange(1, _RINGS + 1)[:, None, None] / _RINGS * (reach[:, None] * spokes)
    flat = middle + np.vstack([np.zeros(2), *rings])
    flat /= np.maximum(np.linalg.norm(flat, axis=1, keepdims=True) / _FARTHEST, 1)
    directions, radii = flatten.directions(flat), np.linalg.norm(offsets, axis=1)
    # Smoothed, since sensors in a cap stand a few millimetres higher or lower than the next.
    radius = scipy.interpolate.RBFInterpolator(
        unit(offsets), radii, smoothing=0.02, kernel="linear", degree=0
    )
    return Surface(flatten.centre + directions * radius(directions)[:, None], "device", _web())


def _web() -> np.ndarray:
    """The triangles (n, 3) between a hub and its rings, anticlockwise."""
    here = 1 + np.arange(_RINGS * _SPOKES).reshape(_RINGS, _SPOKES)
    beside = np.roll(here, -1, axis=1)
    parts = [
        (0 * here[0], here[0], beside[0]),
        (here[:-1], here[1:], beside[1:]),
        (here[:-1], beside[1:], beside[:-1]),
    ]
    return np.vstack([np.stack(each, axis=-1).reshape(-1, 3) for each in parts])
