"""A simulated head in the helmet. Its shape is the template's, at another size, as digitised."""

from collections.abc import Sequence

import numpy as np

from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.anatomy.registration.to_template import moved
from workbench.core.data import Array, Digitization, Sensors, Surface, Transform
from workbench.core.data.anatomy import LANDMARKS
from workbench.core.data.geometry import unit
from workbench.io.anatomy.template import template
from workbench.io.eeg.standard import standard_sites
from workbench.io.fif.sensors import vectorview_sensors

_SIZE = np.array([0.94, 0.92, 0.93])
_POINTS = 160
_JITTER = 0.001


def simulated_sensors(
    sfreq: float, others: dict[str, str], random: np.random.Generator, cap: Sequence[str] = ()
) -> Sensors:
    """Return the 102-triplet helmet around that head, followed by `others` (name to type).

    The electrodes of a `cap`, named by their sites in the 10-5 system, come last.
    """
    tilt = np.radians(12)
    pose = np.eye(4)
    pose[1:3, 1:3] = [[np.cos(tilt), -np.sin(tilt)], [np.sin(tilt), np.cos(tilt)]]
    pose[:3, 3] = 0.001, 0.003, 0.045
    head, points = Transform("device", "head", pose), _digitised_head(random)
    return vectorview_sensors(sfreq, others, head, points, _on_the_scalp(cap) if cap else None)


def _on_the_scalp(cap: Sequence[str]) -> dict[str, Array]:
    skin = template().skin()
    scalp = Surface(moved(template_to_head(), skin.xyz), "head", skin.triangles)
    sites = np.array([standard_sites()[name.upper()] for name in cap]) * _SIZE
    return dict(zip(cap, MeshIndex(scalp).nearest(sites).points, strict=True))


def template_to_head() -> Array:
    """Return the matrix (4, 4) from the template's positions to the simulated head's frame."""
    landmarks = template().landmarks
    assert landmarks
    lpa, nasion, rpa = landmarks.xyz * _SIZE
    right = unit(rpa - lpa)
    origin = lpa + right * (right @ (nasion - lpa))
    axes = np.array([right, unit(nasion - origin), np.cross(right, unit(nasion - origin))])
    return np.block([[axes * _SIZE, -axes @ origin[:, None]], [np.eye(4)[3]]])


def _digitised_head(random: np.random.Generator) -> Digitization:
    anatomy, to_head = template(), template_to_head()
    assert anatomy.landmarks
    landmarks, scalp = (moved(to_head, each.xyz) for each in (anatomy.landmarks, anatomy.skin()))
    within_reach = (scalp[:, 2] > 0.01) | ((scalp[:, 1] > 0.08) & (scalp[:, 2] > -0.03))
    points = random.choice(scalp[within_reach], _POINTS, replace=False)
    points += _JITTER * random.standard_normal(points.shape)
    return Digitization(np.vstack([landmarks, points]), "head", LANDMARKS + ("scalp",) * _POINTS)
