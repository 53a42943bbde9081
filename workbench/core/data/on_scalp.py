"""The geometry of an array of on-scalp magnetometers (OPM), which has no helmet.

Its sensors may point any way, and its device frame may be any: that of an MRI, or of a cast.
So all is taken from where the sensors are.
"""

import numpy as np
import scipy

from workbench.core.data.coils import Coils
from workbench.core.data.geometry import unit
from workbench.core.record import Array

SAME_SITE = 0.004
"""The beams of one sensor's axes may lie a millimetre or two apart."""
AXES = ("Radial", "Tangential", "Tangential 1", "Tangential 2")
_USUAL_RADIUS = 0.095
# Small beside the count of sites, so that it settles only what a small patch leaves open.
_PULL_TO_USUAL = 0.2
_RADIAL_COSINE = 0.7


def site_numbers(centres: Array, apart: float = SAME_SITE) -> Array:
    """Return for each of the `centres` (n, 3) the first that lies at its site, (n,)."""
    return (scipy.spatial.distance.cdist(centres, centres) < apart).argmax(axis=1)


def site_centres(coils: Coils) -> Array:
    """Return one place (sites, 3) for each sensor, however many axes it has."""
    return coils.centres[np.unique(site_numbers(coils.centres))]


def array_centre(coils: Coils) -> Array:
    """Return the centre (3,) of the head-sized sphere that lies closest to the sensors."""
    points = site_centres(coils)
    middle = points.mean(axis=0)
    across = np.linalg.eigh((points - middle).T @ (points - middle))[1][:, 0]
    # The head may lie on either side of a patch.
    fits = [_fitted(points, middle + side * _USUAL_RADIUS * across) for side in (0, 1, -1)]
    return min(fits, key=lambda fit: fit[0])[1]


def _fitted(points: Array, centre: Array) -> tuple[float, Array]:
    """The misfit and the centre that Gauss-Newton steps reach from `centre`."""
    for _ in range(20):
        distances = np.linalg.norm(points - centre, axis=1)
        design = np.column_stack([unit(points - centre), np.ones(len(points))])
        design = np.vstack([design, [0, 0, 0, _PULL_TO_USUAL]])
        wanted = np.append(distances, _PULL_TO_USUAL * _USUAL_RADIUS)
        step = np.linalg.lstsq(design, wanted, rcond=1e-3)[0]
        centre = centre + step[:3].clip(-0.03, 0.03)
        if np.linalg.norm(step[:3]) < 1e-5:
            break
    return float(np.linalg.norm(design @ step - wanted)), centre


def own_axes(coils: Coils) -> Array:
    """Return right-handed axes (3, 3) for an array whose place on the head is unknown.

    The third points at the middle of the array. The second stays near the device's y.
    """
    middle = unit(site_centres(coils) - array_centre(coils)).mean(axis=0)
    up = unit(middle) if np.linalg.norm(middle) > 0.05 else np.eye(3)[2]
    right = unit(np.cross(np.eye(3)[1 if abs(up[1]) < 0.9 else 2], up))
    return np.array([right, np.cross(up, right), up])


def axis_names(coils: Coils, names: tuple[str, ...]) -> list[str]:
    """Return which of the `AXES` each channel measures. Tangential ones count by their `names`."""
    facing = np.abs(np.vecdot(unit(coils.centres - array_centre(coils)), coils.axes[:, 2]))
    numbers, places = site_numbers(coils.centres), np.zeros(len(coils), int)
    for site in np.unique(numbers):
        own = sorted(np.flatnonzero(numbers == site).tolist(), key=names.__getitem__)
        radial = max(own, key=facing.__getitem__)
        if len(own) > 2 or facing[radial] > _RADIAL_COSINE:
            own.remove(radial)
        places[own] = np.arange(1, len(own) + 1).clip(max=2)
    titles = (AXES[0], *AXES[2:]) if places.max(initial=0) > 1 else AXES
    return [titles[place] for place in places]
