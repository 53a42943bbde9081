"""Rigid registration of two volumes of one head, whatever their contrasts.

Their mutual information (Wells and others 1996; Maes and others 1997) is raised along its
gradient from several poses, coarse to fine. It is sampled in the second volume, which may be a
slab.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.anatomy.registration.to_template import blurred, coarsened, moved
from workbench.core.data import Array, Volume
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage, tracked

_BINS = 32
_TRIED_POSES = 8
# With these units, a step in any parameter moves the cortex by about a millimetre.
_UNITS = np.repeat([0.001 / 0.07, 0.001], 3)
_PROBE, _LEAST_SHARPNESS = 0.004, 0.12
_BETTER_THAN_GUESS, _CLEARLY_BETTER = 1.03, 1.25
_DISTINCT, _MOST_TURN = 0.008, np.radians(50)
MIRROR = np.diag([-1.0, 1, 1, 1])


class Alignment(NamedTuple):
    """The place of one volume in another.

    `matrix` (4, 4) takes positions in the second volume to those in the first. Unless it
    `is_confirmed`, no fit was found, and it moves nothing. `mirrored` is given if the second
    volume fits clearly better with left and right exchanged, and does that.
    """

    matrix: Array
    is_confirmed: bool
    mirrored: Array | None = None


def distance_between(first: Array, second: Array, xyz: Array) -> float:
    """Return how far apart two matrices (4, 4) put the positions (n, 3), on average."""
    return float(np.linalg.norm(moved(first, xyz) - moved(second, xyz), axis=1).mean())


def angle_of(matrix: Array) -> float:
    """Return the angle of a rigid motion (4, 4), in radians."""
    return float(np.arccos(np.clip((np.trace(matrix[:3, :3]) - 1) / 2, -1, 1)))


def rigid_motion(parameters: Array, centre: Array | None = None) -> Array:
    """Return the matrix (4, 4) of a rotation vector about `centre` (3,), and then a shift.

    `parameters` (6,) are the two together.
    """
    matrix, centre = np.eye(4), np.zeros(3) if centre is None else centre
    matrix[:3, :3] = scipy.spatial.transform.Rotation.from_rotvec(parameters[:3]).as_matrix()
    matrix[:3, 3] = centre + parameters[3:] - matrix[:3, :3] @ centre
    return matrix


def _levelled(volume: Volume) -> Volume:
    """Voxels of up to 2 mm, from 0 to 1. The brightest, such as vessels, are clipped."""
    volume = coarsened(volume, 0.002)
    sample = volume.data[::2, ::2, ::2]
    if min(volume.data.shape) < 4 or not np.ptp(sample) > 0:
        raise InputError("A volume is blank or too thin to register. Give one that shows the head.")
    low, high = np.percentile(sample, 2), np.percentile(sample[sample >= sample.mean()], 98)
    low = low if low < high else sample.min()
    return replace(volume, data=np.clip((volume.data - low) / (high - low), 0, 1, dtype=np.float32))


def _tissue(volume: Volume) -> Array:
    return volume.data > volume.data.mean()


def _crown_centre(volume: Volume) -> Array:
    xyz = volume.positions(np.argwhere(_tissue(volume))[::7])
    return xyz[xyz[:, 2] >= np.percentile(xyz[:, 2], 99.5) - 0.11].mean(axis=0)


class _Information:
    """The two volumes at one `blur`, compared at positions `xyz` (n, 3) of the second."""

    def __init__(self, first: Volume, second: Volume, xyz: Array, blur: float) -> None:
        self._first, self._xyz = blurred(first, blur), xyz
        self._rows = (blurred(second, blur).sample(xyz) * (_BINS - 1)).round().astype(int)
        self._slopes = [replace(first, data=each) for each in np.gradient(self._first.data)]

    def _measure(self, xyz: Array, rows: Array) -> tuple[float, Array]:
        """The information, and its derivative (n,) by the first volume's value at each point."""
        values = self._first.sample(xyz) * (_BINS - 1.001)
        cells, share = rows * _BINS + values.astype(int), values % 1
        counts = np.bincount(cells, 1 - share, _BINS**2) + np.bincount(cells + 1, share, _BINS**2)
        joint = scipy.ndimage.gaussian_filter(counts.reshape(_BINS, _BINS), 0.7) / len(xyz) + 1e-9
        gain = np.log(joint / joint.sum(axis=0) / joint.sum(axis=1, keepdims=True))
        smooth = scipy.ndimage.gaussian_filter(gain, 0.7).ravel()
        return float((joint * gain).sum()), (smooth[cells + 1] - smooth[cells]) * _BINS / len(xyz)

    def at(self, matrix: Array) -> float:
        return self._measure(moved(matrix, self._xyz), self._rows)[0]

    def is_sharp(self, matrix: Array) -> bool:
        """Whether a shift of 4 mm along any axis loses much of the information."""
        shifts = _PROBE * np.vstack([np.eye(6)[3:], -np.eye(6)[3:]])
        beside = max(self.at(rigid_motion(shift) @ matrix) for shift in shifts)
        return beside < (1 - _LEAST_SHARPNESS) * self.at(matrix)

    def improved(self, matrix: Array) -> Array:
        # The edge of the first volume is no feature of the head: stay clear of it.
        xyz = moved(matrix, self._xyz)
        indices = self._first.indices(xyz)
        within = ((indices > 2) & (indices < np.array(self._first.data.shape) - 3)).all(axis=1)
        if within.mean() < 0.1:
            return matrix
        xyz, rows = xyz[within], self._rows[within]
        centre, to_indices = xyz.mean(axis=0), np.linalg.inv(self._first.affine[:3, :3])

        def cost(steps: Array) -> tuple[float, Array]:
            progress(0.5)
            places = moved(rigid_motion(steps * _UNITS, centre), xyz)
            information, pull = self._measure(places, rows)
            slopes = np.column_stack([each.sample(places) for each in self._slopes]) @ to_indices
            forces = slopes * pull[:, None]
            torque = np.cross(places - centre - steps[3:] * _UNITS[3:], forces).sum(axis=0)
            return -information, -np.r_[torque, forces.sum(axis=0)] * _UNITS

        options = {"maxfun": 40, "ftol": 1e-6, "maxls": 6}
        best = scipy.optimize.minimize(
            cost, np.zeros(6), jac=True, method="L-BFGS-B", options=options
        )
        return rigid_motion(best.x * _UNITS, centre) @ matrix


def align(first: Volume, second: Volume) -> Alignment:
    """Return where `second` lies in `first`. It is never scaled.

    Both are in one frame, and stay as they are unless a fit is clearly better. Besides that
    place, poses are tried in which both heads are about upright.
    """
    first, second = _levelled(first), _levelled(second)
    random = np.random.default_rng(0)
    near = np.argwhere(scipy.ndimage.maximum_filter(_tissue(second), 7))
    indices = random.choice(near, 40_000) + random.uniform(-0.5, 0.5, (40_000, 3))
    xyz = second.positions(indices.clip(0.01, np.array(second.data.shape) - 1.01))
    progress(0.1)
    rough = _Information(coarsened(first, 0.003), coarsened(second, 0.003), xyz[:5000], 0.003)
    source, target = _crown_centre(second), _crown_centre(first)
    poses = [
        rigid_motion(np.r_[np.radians([nod, 0, turn]), target - source + [0, ahead, up]], source)
        for nod, turn, ahead, up in product(
            range(-30, 31, 15), (-15, 0, 15), (-0.01, 0, 0.01), np.arange(-0.06, 0.05, 0.012)
        )
    ]
    with stage(0.1, 0.3):
        order = np.argsort([-rough.at(pose) for pose in tracked(poses)])
    starts = [np.eye(4), *(poses[each] for each in order[:_TRIED_POSES])]
    tried: list[Array] = []
    for start in starts:
        with stage(
            0.3 + 0.4 * len(tried) / len(starts), 0.3 + 0.4 * (len(tried) + 1) / len(starts)
        ):
            tried.append(rough.improved(start))
    fine = _Information(first, second, xyz, 0.001)
    tried = [each for each in tried if angle_of(each) < _MOST_TURN] or [np.eye(4)]
    with stage(0.7, 0.9):
        matrix = fine.improved(fine.improved(max(tried, key=fine.at)))
    with stage(0.9, 1.0):
        flip = MIRROR.copy()
        flip[0, 3] = 2 * target[0]
        mirrored = fine.improved(rough.improved(rough.improved(flip @ matrix)))
    best = fine.at(matrix)
    rivals = [fine.at(e) for e in tried if distance_between(e, matrix, xyz[:500]) > _DISTINCT]
    is_alone = best > _CLEARLY_BETTER * max(rivals, default=0)
    is_confirmed = is_alone and fine.is_sharp(matrix)
    is_better = is_confirmed and best > _BETTER_THAN_GUESS * fine.at(np.eye(4))
    is_mirrored = fine.at(mirrored) > _CLEARLY_BETTER * best and fine.is_sharp(mirrored)
    return Alignment(
        matrix if is_better else np.eye(4), is_confirmed, mirrored if is_mirrored else None
    )
