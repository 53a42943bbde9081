"""The EEG electrodes flattened: seen from above, nose up, the subject's left on the left."""

import numpy as np

from workbench.core.data.geometry import unit
from workbench.core.data.sensors import Sensors
from workbench.core.record import Array

_USUAL_CENTRE = np.array([0.0, 0.01, 0.04])
_USUAL_NASION, _BEHIND_NASION = 0.105, np.array([[-0.032, -0.022, -0.008], [0.032, -0.022, -0.008]])
_NEAR_EYES = (0.072, 0.095)
_USUAL_RADII = (0.05, 0.13)


class Cap:
    """The electrodes `rows` that have a position `xyz`, bad ones too, and their flat `places`.

    The unit of those is a right angle from the top.
    """

    def __init__(self, sensors: Sensors) -> None:
        rows = sensors.of_kind("eeg", with_bads=True)
        xyz = (
            sensors.electrodes.xyz[rows] if sensors.electrodes else np.full((len(rows), 3), np.nan)
        )
        known = np.isfinite(xyz).all(axis=1)
        self.rows, self.xyz = rows[known], xyz[known]
        self.centre = _centre_of(self.xyz)
        self.places = self.flatten(self.xyz)

    def flatten(self, points: Array) -> Array:
        """Return head-frame `points` (n, 3) on the plane, (n, 2)."""
        offsets = points - self.centre
        polar = np.arctan2(np.hypot(offsets[:, 0], offsets[:, 1]), offsets[:, 2]) / (np.pi / 2)
        return unit(offsets[:, :2]) * polar[:, None]


def eyes_of(sensors: Sensors) -> Array:
    """Return the centres (2, 3) of the eyes in the head frame, going by the nasion."""
    marks = sensors.digitization.of("nasion") if sensors.digitization else np.zeros((0, 3))
    return _BEHIND_NASION + np.array([0, marks[0][1] if len(marks) else _USUAL_NASION, 0])


def near_eyes(sensors: Sensors) -> Array:
    """Return the rows of the electrodes next to the eyes, such as Fp1 and F7, bad ones too."""
    cap = Cap(sensors)
    distances = np.linalg.norm(cap.xyz[:, None] - eyes_of(sensors), axis=2).min(axis=1)
    reach = np.clip(distances.min(initial=1.0) + 0.012, *_NEAR_EYES)  # Some caps sit high.
    return cap.rows[distances < reach]


def _centre_of(electrodes: Array) -> Array:
    """The centre (3,) of the sphere through `electrodes` (n, 3), in the head frame.

    A few electrodes, or a ring of them, fix no sphere, and get the usual centre.
    """
    if len(electrodes) >= 8 and np.linalg.svd(electrodes - electrodes.mean(axis=0))[1][2] > 0.02:
        design = np.column_stack([2 * electrodes, np.ones(len(electrodes))])
        centre = np.linalg.lstsq(design, (electrodes**2).sum(axis=1))[0][:3]
        if _USUAL_RADII[0] < np.linalg.norm(electrodes - centre, axis=1).mean() < _USUAL_RADII[1]:
            return centre
    return _USUAL_CENTRE
