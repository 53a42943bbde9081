"""A measurement's head frame placed on an anatomy, and what may be wrong with the result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.core.anatomy.coregistration.fit import Pose, ScalpFit, fit_landmarks
from workbench.core.data import (
    Anatomy,
    Array,
    Coregistration,
    Digitization,
    Points,
    Sensors,
    Transform,
)
from workbench.core.data.anatomy import LANDMARKS
from workbench.core.data.losses import tell_loss
from workbench.core.errors import InputError
from workbench.core.feedback import warn

FEWEST_POINTS = 10
_USUAL_LANDMARKS = np.array([[-0.075, 0, 0], [0, 0.1, 0], [0.075, 0, 0]])
_LANDMARK_SPAN = (0.04, 0.25)
_LANDMARK_MISFIT = 0.015


def digitised(sensors: Sensors) -> Digitization:
    return sensors.digitization or Digitization(np.zeros((0, 3)), "head", ())


def head_landmarks(points: Digitization) -> Array | None:
    """Return the digitised LPA, nasion and RPA (3, 3), if all are there."""
    found = [points.of(role) for role in LANDMARKS]
    return np.array([each[0] for each in found]) if all(map(len, found)) else None


def count_on_scalp(points: Digitization) -> int:
    return sum(role not in LANDMARKS for role in points.roles)


def check_landmarks(xyz: Array, which: str) -> None:
    """Refuse landmarks (3, 3) that no head has."""
    sides = xyz - np.roll(xyz, 1, axis=0)
    lengths = np.linalg.norm(sides, axis=1)
    if lengths.min() < _LANDMARK_SPAN[0] or lengths.max() > _LANDMARK_SPAN[1]:
        raise InputError(
            f"The {which} landmarks are {lengths.min() * 1e3:.3g} to {lengths.max() * 1e3:.3g} mm "
            "apart, which fits no head. Check their places and their unit."
        )
    if np.linalg.norm(np.cross(sides[0], sides[1])) < 0.2 * lengths.max() ** 2:
        raise InputError(f"The {which} landmarks lie nearly on one line. Place them again.")


def _rigid(transform: Transform) -> Transform:
    directed = transform.directed("head", "mri")
    turn = directed.matrix[:3, :3]
    if not np.allclose(turn @ turn.T, np.eye(3), atol=2e-3) or np.linalg.det(turn) < 0:
        raise InputError(
            "The transform mirrors or scales the head. Give a rigid one, or fit the landmarks."
        )
    return directed


def _landmark_start(head: Array | None, landmarks: Points | None, name: str) -> Transform:
    if head is None:
        raise InputError(
            "The measurement lacks the digitised LPA, nasion and RPA. Give a transform instead."
        )
    if landmarks is None:
        raise InputError(
            f"{name} has no landmarks. Give lpa, nasion and rpa, or a transform, or segment its "
            "MRI for a first guess."
        )
    check_landmarks(head, "digitised")
    check_landmarks(landmarks.xyz, "MRI's")
    start = fit_landmarks(head, landmarks.xyz)
    misfit = np.linalg.norm(start.move(head, "head") - landmarks.xyz, axis=1).max()
    if misfit > _LANDMARK_MISFIT:
        warn(
            f"The MRI's landmarks and the digitised ones differ by up to {misfit * 1e3:.0f} mm. "
            "Check their places, and that both are of the same person."
        )
    return start


def coregister(
    sensors: Sensors,
    anatomy: Anatomy,
    landmarks: Points | None,
    start: Transform | None,
    refine: bool,
    nudge: Array,
    limit: float,
    free_offset: bool = True,
) -> Coregistration:
    """Begin at `start`, or else at the fit to `landmarks`; refine; then move the head by `nudge`
    (4, 4), in its own frame. A median distance above `limit` (m) is warned about."""
    points = digitised(sensors)
    head = head_landmarks(points)
    if start is None:
        start = _landmark_start(head, landmarks, anatomy.name)
        assert head is not None and landmarks
        anchors = head, landmarks.xyz
    else:
        start, head = _rigid(start), _USUAL_LANDMARKS if head is None else head
        anchors = head, start.move(head, "head")
    _check_sides(start, points)
    if not anatomy.surfaces.keys() & {"face", "scalp"}:
        warn(f"{anatomy.name} has no scalp surface, so the fit is neither refined nor checked.")
        placed = Transform("head", "mri", start.matrix @ nudge)
        unknown = np.full(len(points.xyz), np.nan)
        return Coregistration(anatomy, placed, landmarks, points, unknown, unknown > 0)
    fit, pose = ScalpFit(anatomy, points, free_offset), Pose(start.matrix)
    if refine and count_on_scalp(points) < FEWEST_POINTS:
        warn(
            f"The measurement has {count_on_scalp(points)} points besides the landmarks. "
            f"Refining needs {FEWEST_POINTS}, so the fit was not refined."
        )
    elif refine:
        pose = fit.refine(pose, *anchors)
    pose = replace(pose, matrix=pose.matrix @ nudge)
    distances, used, seen = fit.judged(pose)
    placed = Transform("head", "mri", pose.matrix)
    result = Coregistration(anatomy, placed, landmarks, points, distances, used)
    _check_points(result, seen, limit)
    _check_sensors(sensors, placed, fit)
    return result


def _check_sides(head_to_mri: Transform, points: Digitization) -> None:
    """Three landmarks fit just as well with the ears swapped: the head is then upside down."""
    if head_to_mri.matrix[0, 0] < 0:
        raise InputError(
            "Left and right are swapped: the head's right points to the MRI's left. "
            "Check the LPA and RPA on the MRI."
        )
    check_upright(points)


def check_upright(points: Digitization) -> None:
    """Refuse a head frame in which every source would appear on the wrong side."""
    heights = points.xyz[:, 2]
    if count_on_scalp(points) >= FEWEST_POINTS:
        lowest, highest = np.percentile(heights, [10, 90])
        if lowest < -0.07 and highest < -lowest / 2:
            raise InputError(
                "Left and right are swapped in the digitisation: the head points lie below the "
                "ears. Swap the LPA and RPA in the file, and compute its head position anew."
            )


def _check_points(result: Coregistration, seen: Array, limit: float) -> None:
    total, strays = len(seen), int((seen & ~result.used).sum())
    if not seen.all():
        tell_loss(
            f"Left out as beyond the MRI's field of view: {(~seen).sum()} of {total} points.",
            (~seen).sum(),
            total,
        )
    if strays:
        tell_loss(
            f"Left out as strays, far from the scalp: {strays} of {total} points.", strays, total
        )
    if result.median_distance > limit:
        warn(
            f"The points lie a median of {result.median_distance * 1e3:.1f} mm from the scalp, "
            f"above the limit of {limit * 1e3:g} mm. Check the landmarks and the scalp surface."
        )


def _check_sensors(sensors: Sensors, head_to_mri: Transform, fit: ScalpFit) -> None:
    coils = sensors.coils.pick(sensors.of_kind("mag", "grad", with_bads=True))
    if sensors.device_to_head is None or not len(coils.points):
        return
    xyz = sensors.device_to_head.then(head_to_mri).move(coils.points, "device")
    depth = -fit.index.nearest(xyz).distances.min()
    if depth > 0:
        warn(
            f"Some sensors lie inside the head, by up to {depth * 1e3:.1f} mm. "
            "The coregistration or the measured head position is wrong."
        )


def mri_landmarks(anatomy: Anatomy, given: Sequence[Array | None]) -> Points | None:
    """Return the anatomy's LPA, nasion and RPA, with those that are `given` (m) in their place."""
    if all(place is None for place in given):
        return anatomy.landmarks
    xyz = anatomy.landmarks.xyz.copy() if anatomy.landmarks else np.zeros((3, 3))
    for row, place in enumerate(given):
        if place is not None:
            xyz[row] = place
        elif not anatomy.landmarks:
            raise InputError(f"{anatomy.name} has no landmarks, so {LANDMARKS[row]} is needed too.")
    return Points(xyz, "mri")
