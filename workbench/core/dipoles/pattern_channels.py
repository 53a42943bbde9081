"""The channels around the two extrema of the strongest field pattern."""

from collections.abc import Callable

import numpy as np

from workbench.core.data import Array
from workbench.core.data.geometry import unit
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.forward.conductor import head_coils

_FEWEST = 20
_SMOOTHING = 0.03
# From one extremum, this reaches the other.
_FIRST_REACH = 0.11
_REACH = 0.085


def pattern_rows(
    whole: DipoleFitter, fitter_of: Callable[[Array], DipoleFitter], field: Array, time: float
) -> Array:
    """Which of the rows of `whole` cover the strongest pattern in `field` (all channels,).

    A dipole fitted around the strongest signals says where the pattern's extrema are. So it
    works alike for planar gradiometers, which peak between them, and a second source elsewhere
    has no say.
    """
    whole.whiten(field[:, None], np.array([time]))
    centres = head_coils(whole.sensors, whole.rows).centres
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)
    weights = np.exp(-0.5 * (distances / _SMOOTHING) ** 2)
    strength = weights @ np.abs(field[whole.rows] / whole.whitener.deviations) / weights.sum(axis=1)
    removed = sum(len(each.vectors) for each in whole.sensors.removed_components)
    fewest = _FEWEST + len(whole.sensors.projections) + removed

    def within(apart: Array, reach: float) -> Array:
        return whole.rows[apart <= max(reach, np.sort(apart)[:fewest][-1])]

    near = fitter_of(within(distances[strength.argmax()], _FIRST_REACH))
    dipole = near.fit(field[:, None], np.array([time]))
    offsets = centres - dipole.position[0]
    radial = np.vecdot(np.cross(dipole.moment[0], offsets), unit(centres - dipole.origin[0]))
    radial /= np.linalg.norm(offsets, axis=1) ** 3
    out, back = centres[radial.argmax()], centres[radial.argmin()]
    middle = centres[np.linalg.norm(centres - (out + back) / 2, axis=1).argmin()]
    apart = np.linalg.norm(centres[:, None] - np.array([out, middle, back]), axis=2).min(axis=1)
    return within(apart, _REACH)
