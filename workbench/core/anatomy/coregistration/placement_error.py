"""How far a coregistration may be off, judged by how its points miss the scalp."""

import numpy as np
import scipy

from workbench.core.anatomy.coregistration.fit import LANDMARK_ERROR, SKIN_ERROR, Pose, ScalpFit
from workbench.core.anatomy.coregistration.placing import (
    FEWEST_POINTS,
    count_on_scalp,
    head_landmarks,
)
from workbench.core.data import Anatomy, Array, Digitization, Transform
from workbench.core.running.memory import record_cache

# Where nothing can be checked: a turn (rad) and a shift (m) as measured points usually leave.
_USUAL = np.diag([np.radians(1) ** 2] * 3 + [1e-3**2] * 3)
_LANDMARKS_ALONE = 3e-3
# Hair, a soft scalp and a drifting digitiser move the points within this distance alike.
_REACH = 0.04
_SHARES = np.linspace(0, 0.9, 10)
_MOST_POINTS, _OF_A_VOXEL = 300, 0.25
# A fit's χ² of six parameters stays under this 99 times in 100.
_CHANCE = 16.8


@record_cache(4)
def placement_error(anatomy: Anatomy, head_to_mri: Transform, points: Digitization | None) -> Array:
    """Return the covariance (6, 6) of the pose of the head frame on `anatomy`.

    It is of a turn (rad) about the head frame's origin, and then a shift (m) along its axes.
    """
    if points is None or not anatomy.surfaces.keys() & {"face", "scalp"}:
        return _USUAL
    landmarks = head_landmarks(points)
    if count_on_scalp(points) >= FEWEST_POINTS:
        xyz, normals, misses = ScalpFit(anatomy, points).misses(Pose(head_to_mri.matrix))
        if len(xyz) >= FEWEST_POINTS:
            few = slice(None, None, -(-len(xyz) // _MOST_POINTS))
            # A skin that is misplaced within its voxels moves the fit, and leaves no misses.
            voxel = float(anatomy.t1.voxel_size.max()) if anatomy.t1 else 1e-3
            unseen = np.diag([0.0] * 3 + [(_OF_A_VOXEL * voxel) ** 2] * 3)
            return _of_points(xyz[few], normals[few], misses[few], landmarks) + unseen
    if landmarks is None:
        return _USUAL
    error = _LANDMARKS_ALONE
    if anatomy.landmarks:  # The fit has taken up six of their nine errors.
        misfit = head_to_mri.move(landmarks, "head") - anatomy.landmarks.xyz
        error = max(error, min(float(np.sqrt((misfit**2).sum() / 3)), 2 * LANDMARK_ERROR))
    return np.linalg.inv(_landmark_information(landmarks, error))


def _landmark_information(landmarks: Array, error: float) -> Array:
    slopes = np.vstack([np.hstack([np.cross(each, np.eye(3)), np.eye(3)]) for each in landmarks])
    return slopes.T @ slopes / error**2 + 1e-6 * np.linalg.inv(_USUAL)


def _of_points(xyz: Array, normals: Array, misses: Array, landmarks: Array | None) -> Array:
    """The error of a least-squares fit to the scalp, and how far the pose is from that fit."""
    slopes = np.column_stack([np.cross(xyz, normals), normals, np.ones(len(xyz))])
    anchors = 0.01 * np.linalg.inv(_USUAL)
    if landmarks is not None:
        anchors = _landmark_information(landmarks, LANDMARK_ERROR)
    anchors = scipy.linalg.block_diag(anchors, SKIN_ERROR**-2)
    scatter = _scatter(xyz, slopes, misses)
    variance = np.trace(scatter) / len(xyz)
    inverse = np.linalg.inv(slopes.T @ slopes / variance + anchors)[:6]
    gain = inverse @ slopes.T / variance
    covariance = gain @ scatter @ gain.T + inverse @ anchors @ inverse.T
    away = gain @ misses
    excess = 1 - _CHANCE / max(float(away @ np.linalg.solve(covariance, away)), _CHANCE)
    return covariance + excess * np.outer(away, away)


def _scatter(xyz: Array, fitted: Array, misses: Array) -> Array:
    """The likeliest covariance (n, n) of the points' errors: in part their own, in part smooth.

    It is judged by what the columns `fitted` (n, k) cannot explain.
    """
    apart = np.linalg.norm(xyz[:, None] - xyz, axis=2)
    smooth = np.exp(-0.5 * (apart / _REACH) ** 2)
    rest = np.linalg.qr(fitted, mode="complete")[0][:, fitted.shape[1] :]
    values, vectors = np.linalg.eigh(rest.T @ smooth @ rest)
    shapes = 1 - _SHARES[:, None] + _SHARES[:, None] * values
    sizes = ((misses @ rest @ vectors) ** 2 / shapes).mean(axis=1).clip(1e-8)
    best = int((len(values) * np.log(sizes) + np.log(shapes).sum(axis=1)).argmin())
    return sizes[best] * ((1 - _SHARES[best]) * np.eye(len(xyz)) + _SHARES[best] * smooth)
