"""What on-scalp arrays need on reading, in any format: no coil has measured where the head is."""

from dataclasses import replace

import numpy as np

from workbench.core.data import Sensors, Transform
from workbench.core.data.array_surface import array_surface
from workbench.core.data.geometry import unit
from workbench.core.data.kinds import MEG
from workbench.core.data.layout import placed
from workbench.core.data.on_scalp import site_centres
from workbench.core.feedback import warn

_HEAD_CENTRE = np.array([0.0, 0.01, 0.04])
# How far from there sensors lie on an infant's head, and in a helmet around a large one.
_NEAREST, _FARTHEST = 0.035, 0.16
_LOWEST = -0.02
_FEWEST_POINTS, _NEAR_COSINE = 10, np.cos(np.radians(15))
_DEEPEST, _HIGHEST = -0.005, 0.04


def settled(sensors: Sensors, is_identity: bool) -> Sensors:
    """Return the sensors with their own surface, and a head position only if it can be true.

    `is_identity` says that the file's device-to-head transform changes nothing. That stands for
    an unknown position, unless the sensors were stored in the frame of the digitised points.
    Channels without a place are marked bad: nothing can take the room's field out of them.
    """
    pose = sensors.device_to_head
    if is_identity and sensors.digitization:
        pose = Transform("device", "head", np.eye(4))
    if pose and (fault := _fault(sensors, pose, is_identity)):
        warn(f"The head position is not used, so sources cannot be located: {fault}")
        pose = None
    elif pose and is_identity:
        warn("No device-to-head transform is given: the sensors count as in the head frame.")
    unplaced = np.setdiff1d(sensors.of_kind(*MEG), placed(sensors))
    sensors = replace(sensors.with_bads(sensors.names_of(unplaced)), device_to_head=pose)
    return replace(sensors, helmet=array_surface(sensors))


def _fault(sensors: Sensors, pose: Transform, is_doubted: bool) -> str:
    """Why the sensors cannot lie on the head at this `pose`; empty if they can."""
    points = pose.move(site_centres(sensors.coils.pick(placed(sensors))), "device")
    distances = np.linalg.norm(points - _HEAD_CENTRE, axis=1)
    if np.median(points[:, 2]) < _LOWEST and points[:, 2].max() < _HEAD_CENTRE[2] + 0.02:
        return "the sensors would lie below the ears. Check that LPA and RPA are not swapped."
    is_off = np.percentile(distances, 10) < _NEAREST or np.percentile(distances, 90) > _FARTHEST
    if is_off or (is_doubted and not _lie_on_scalp(sensors, points)):
        return "the sensors would not lie on the head. Give them and the landmarks in one frame."
    return ""


def _lie_on_scalp(sensors: Sensors, points: np.ndarray) -> bool:
    """Whether the sensors' `points` (n, 3) lie just over the digitised scalp, if there is one."""
    assert sensors.digitization
    scalp = sensors.digitization.of("scalp", "electrode") - _HEAD_CENTRE
    if len(scalp) < _FEWEST_POINTS:
        return True
    cosines = unit(points - _HEAD_CENTRE) @ unit(scalp).T
    under = np.linalg.norm(scalp[cosines.argmax(axis=1)], axis=1)
    heights = np.linalg.norm(points - _HEAD_CENTRE, axis=1) - under
    heights = heights[cosines.max(axis=1) > _NEAR_COSINE]
    return bool(((heights < _DEEPEST) | (heights > _HIGHEST)).sum() <= 0.05 * len(heights))
