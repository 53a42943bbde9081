"""Placing digitised points on a scalp: by three landmarks, and by iterative closest points.

The refinement is point-to-plane ICP (Chen and Medioni 1992) with Tukey's biweight. All in metres.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.data import Anatomy, Array, Digitization, Transform
from workbench.core.data.geometry import unit
from workbench.core.feedback import tracked

SCALE_BOUNDS = (0.6, 1.3)
LANDMARK_ERROR = 6e-3
_LEAST_SPREAD = 1.2e-3
_FIRST_SPREAD = 8e-3
_BIWEIGHT = 4.685
_RAISED = ("electrode", "coil")
_STANDOFF, _STANDOFF_ERROR = 2e-3, 2e-3
SKIN_ERROR = 2e-3
"""How far an MRI's skin may lie outside or inside the digitised one, all over the head."""
_SIZE_ERROR, _SHAPE_ERROR = 0.2, 0.04
_EDGE = 2e-3
_SEARCH_POINTS = 400
_START_TURN = np.radians(10)


def fit_landmarks(head: Array, mri: Array) -> Transform:
    """Return the rigid head-to-MRI transform, never a mirror, that best joins two sets (n, 3)."""
    centres = head.mean(axis=0), mri.mean(axis=0)
    turn = scipy.spatial.transform.Rotation.align_vectors(mri - centres[1], head - centres[0])[0]
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = turn.as_matrix(), centres[1] - turn.apply(centres[0])
    return Transform("head", "mri", matrix)


def motion(turn: Array, shift: Array) -> Array:
    """Return the matrix (4, 4) that turns by a rotation vector (radians), then shifts."""
    matrix = np.eye(4)
    matrix[:3, :3] = scipy.spatial.transform.Rotation.from_rotvec(turn).as_matrix()
    matrix[:3, 3] = shift
    return matrix


@dataclass(frozen=True)
class Pose:
    """A head-to-MRI `matrix`, the scalp's `scales` along the MRI's axes, how far electrodes
    and coils stand off the skin, and the `offset` that all points have from it."""

    matrix: Array
    scales: Array = field(default_factory=lambda: np.ones(3))
    standoffs: Array = field(default_factory=lambda: np.full(len(_RAISED), _STANDOFF))
    offset: float = 0.0

    def move(self, xyz: Array) -> Array:
        return xyz @ self.matrix[:3, :3].T + self.matrix[:3, 3]


def _spread(residuals: Array) -> float:
    """A standard deviation that strays do not affect."""
    return max(1.4826 * float(np.median(np.abs(residuals))), _LEAST_SPREAD)


class ScalpFit:
    """A fit of digitised points to the skin of an anatomy.

    The points cover the top of the head alone, so a skin that is too thick would lift them all,
    unless the fit has a `free_offset`.
    """

    def __init__(self, anatomy: Anatomy, points: Digitization, free_offset: bool = False) -> None:
        skin, self._free_offset = anatomy.skin(), free_offset
        self.index, self.xyz = MeshIndex(skin), points.xyz
        self._raised = np.array(points.roles, str)[:, None] == np.array(_RAISED)
        # A skin that reaches well beyond the volume, as the template's does, was not cut by it.
        self._volume = anatomy.t1
        if self._volume and self._margin(skin.xyz).min() < -3 * _EDGE:
            self._volume = None

    def _margin(self, xyz: Array) -> Array:
        """How far inside the MRI's field of view positions (n, 3) are."""
        if self._volume is None:
            return np.full(len(xyz), np.inf)
        where = self._volume.indices(xyz) + 0.5
        inside = np.minimum(where, self._volume.data.shape - where)
        return (inside * self._volume.voxel_size).min(axis=1)

    def _contact(self, pose: Pose, rows: Array) -> tuple[Array, Array, Array, Array]:
        """Residuals, nearest points, normals, and whether the MRI shows the skin there."""
        moved = pose.move(self.xyz[rows]) / pose.scales
        near = self.index.nearest(moved)
        away = unit((moved - near.points) * np.sign(near.distances)[:, None])
        normals = np.where(np.abs(near.distances)[:, None] > 1e-6, away, near.normals)
        normals = unit(normals / pose.scales)
        distances = ((moved - near.points) * pose.scales * normals).sum(axis=1)
        seen = (self._margin(moved) > 0) & (self._margin(near.points) > _EDGE)
        residuals = distances - self._raised[rows] @ pose.standoffs - pose.offset
        return residuals, near.points * pose.scales, normals, seen

    def judged(self, pose: Pose) -> tuple[Array, Array, Array]:
        """Return each point's distance outside the skin, and whether it is used and in view."""
        residuals, _, _, seen = self._contact(pose, np.arange(len(self.xyz)))
        reach = _BIWEIGHT * _spread(residuals[seen]) if seen.any() else 0
        distances = residuals + self._raised @ pose.standoffs + pose.offset
        return distances, seen & (abs(residuals) < reach), seen

    def misses(self, pose: Pose) -> tuple[Array, Array, Array]:
        """Return the points (n, 3) that count, the skin's normals (n, 3) at them, and their misses.

        The normals are in the head frame. A miss is how far outside the skin a point lies beyond
        its standoff.
        """
        distances, used, _ = self.judged(pose)
        normals = self._contact(pose, np.flatnonzero(used))[2] @ pose.matrix[:3, :3]
        raised, misses = self._raised[used], distances[used]
        for kind in raised.T[raised.any(axis=0)]:
            misses[kind] -= np.median(misses[kind]).clip(0, 3 * _STANDOFF)
        return self.xyz[used], normals, misses

    def refine(self, start: Pose, head: Array, mri: Array, free_scales: int = 0) -> Pose:
        """Return the best pose near `start`. The landmarks `head` (k, 3) are drawn weakly to `mri`.

        `free_scales` is 0, 1 (uniform) or 3. A head is nearly round, so several starts are tried.
        One leaves out the face, which an anonymised MRI lacks.
        """
        everything = np.arange(len(self.xyz))
        few = everything[:: -(-len(everything) // _SEARCH_POINTS)]
        starts = [(start, few)] + [
            (replace(start, matrix=start.matrix @ motion(turn, np.zeros(3))), few)
            for turn in _START_TURN * np.vstack([np.eye(3), -np.eye(3)])
        ]
        cranium = few[(self.xyz[few, 2] > 0.02) | (self.xyz[few, 1] < 0.03)]
        if len(cranium) > len(few) / 4:
            starts.append((start, cranium))
        found = []
        for pose, rows in tracked(starts):
            rough = self._descend(pose, rows, head, mri, free_scales, 15, _FIRST_SPREAD)
            found.append(self._descend(rough, few, head, mri, free_scales, 8))
        contacts = [self._contact(pose, few) for pose in found]
        spread = min(_spread(residuals) for residuals, *_ in contacts)
        costs = []
        for pose, (residuals, _, _, seen) in zip(found, contacts, strict=True):
            shares = np.where(seen, np.minimum((residuals / (_BIWEIGHT * spread)) ** 2, 1), 1)
            pull = ((pose.move(head) - mri * pose.scales) ** 2).sum() / LANDMARK_ERROR**2
            costs.append(_BIWEIGHT**2 / 3 * (1 - (1 - shares) ** 3).sum() + pull)
        return self._descend(found[int(np.argmin(costs))], everything, head, mri, free_scales, 50)

    def _descend(
        self,
        pose: Pose,
        rows: Array,
        head: Array,
        mri: Array,
        free_scales: int,
        steps: int,
        slack: float = 0,
    ) -> Pose:
        """Gauss-Newton over turn, shift, log scales and lifts; `slack` widens the weights."""
        scaling = {0: np.zeros((3, 0)), 1: np.ones((3, 1)), 3: np.eye(3)}[free_scales]
        free = scipy.linalg.block_diag(np.eye(6), scaling, np.eye(len(_RAISED) + 1))
        free = free if self._free_offset else free[:, :-1]
        for _ in range(steps):
            residuals, nearest, normals, seen = self._contact(pose, rows)
            if not seen.any():
                break
            spread = max(_spread(residuals[seen]), slack)
            roots = seen * np.maximum(1 - (residuals / (_BIWEIGHT * spread)) ** 2, 0) / spread
            turning = np.cross(pose.move(self.xyz[rows]), normals)
            lifts = np.column_stack([self._raised[rows], np.ones(len(rows))])
            slopes = np.hstack([turning, normals, -normals * nearest, -lifts])
            prior_slopes, prior_residuals = _prior(pose, head, mri)
            system = np.vstack([slopes * roots[:, None], prior_slopes]) @ free
            change = free @ np.linalg.lstsq(system, -np.r_[residuals * roots, prior_residuals])[0]
            pose = Pose(
                motion(change[:3], change[3:6]) @ pose.matrix,
                np.clip(pose.scales * np.exp(change[6:9]), *SCALE_BOUNDS),
                np.maximum(pose.standoffs + change[9:-1], 0),
                pose.offset + change[-1],
            )
            slack *= 0.8
            if slack < spread and np.abs(slopes[:, :9] @ change[:9]).max() < 2e-5:
                break
        return pose


def _prior(pose: Pose, head: Array, mri: Array) -> tuple[Array, Array]:
    """Whitened slopes (m, 12) and residuals (m,) of what is believed before the scalp is seen."""
    moved, targets, eye = pose.move(head), mri * pose.scales, np.eye(3)
    landmarks = np.vstack(
        [
            np.hstack(
                [np.cross(point, eye), eye, -np.diag(target), np.zeros((3, len(_RAISED) + 1))]
            )
            for point, target in zip(moved, targets, strict=True)
        ]
    )
    proportions = np.vstack([np.full(3, 1 / 3 / _SIZE_ERROR), (eye - 1 / 3) / _SHAPE_ERROR])
    others = scipy.linalg.block_diag(
        proportions, np.eye(len(_RAISED)) / _STANDOFF_ERROR, 1 / SKIN_ERROR
    )
    return (
        np.vstack([landmarks / LANDMARK_ERROR, np.pad(others, ((0, 0), (6, 0)))]),
        np.r_[
            (moved - targets).ravel() / LANDMARK_ERROR,
            others @ np.r_[np.log(pose.scales), pose.standoffs - _STANDOFF, pose.offset],
        ],
    )
