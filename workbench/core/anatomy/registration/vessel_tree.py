"""Placing an angiogram that shows nothing but vessels, as after subtraction or thresholding.

It shares no tissue with a T1. But a T1 shows the larger arteries as tubes, bright with inflow or
contrast, or dark with flow. The middle lines of the angiogram's vessels are laid along those
(after Aylward and others 2003): by correlation over all shifts, and then by climbing.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import scipy

from workbench.core.anatomy.registration.rigid import (
    MIRROR,
    Alignment,
    distance_between,
    rigid_motion,
)
from workbench.core.anatomy.registration.to_template import blurred, coarsened, moved
from workbench.core.data import Array, Volume
from workbench.core.feedback import stage, tracked

_SPACING, _SCALE, _SEARCH_SPACING = 0.001, 0.001, 0.002
_TURNS = range(-24, 25, 8), range(-16, 17, 8), range(-16, 17, 8)
_MOST_POINTS, _CLIMBED, _DISTINCT = 1500, 12, 0.008
_FEWEST_POINTS, _LEAST_TISSUE = 100, 0.05
_CLEARLY_BETTER, _ACCURACY = 1.4, 0.003
_LEAST_SCORE = 0.2
"""Arteries run alike in all heads, so that another person's can stand out too, but lower."""
_UNITS = np.repeat([0.001 / 0.04, 0.001], 3)


def shows_tissue(volume: Volume) -> bool:
    """Return whether anything over 6 mm thick stands out, beside the brightest vessels."""
    values = coarsened(volume, _SEARCH_SPACING)
    sizes = tuple(2 * (0.003 / values.voxel_size).round().astype(int).clip(1) + 1)
    low, high = np.percentile(scipy.ndimage.grey_opening(values.data, sizes), [2, 98])
    return bool(high - low > _LEAST_TISSUE * (np.percentile(values.data, 99.9) - low))


def _regridded(volume: Volume, bounds: Array, spacing: float) -> Volume:
    affine = np.diag([spacing] * 3 + [1.0])
    affine[:3, 3], source = bounds[0], coarsened(volume, spacing)
    shape = tuple((np.ptp(bounds, axis=0) / spacing).astype(int) + 1)
    to_source = np.linalg.solve(source.affine, affine)
    data = scipy.ndimage.affine_transform(source.data, to_source, 0, shape, order=1)
    return Volume(data, affine, volume.frame)


def _hessian(volume: Volume) -> Array:
    """The second derivatives (6, ...) by xx, yy, zz, xy, xz and yz."""
    slopes = np.gradient(blurred(volume, _SCALE).data)
    pairs = (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)
    return np.array([np.gradient(slopes[i], axis=j) for i, j in pairs])


def _curvatures(hessian: Array) -> tuple[Array, Array, Array]:
    """The eigenvalues in rising order, in closed form: a library call takes ten times as long."""
    mean = hessian[:3].mean(axis=0)
    (a, b, c), (d, e, f) = hessian[:3] - mean, hessian[3:]
    size = np.sqrt((a * a + b * b + c * c + 2 * (d * d + e * e + f * f)) / 6) + 1e-9
    determinant = a * b * c + 2 * d * e * f - a * f * f - b * e * e - c * d * d
    angle = np.arccos((determinant / (2 * size**3)).clip(-1, 1)) / 3
    high, low = (mean + 2 * size * np.cos(angle + turn) for turn in (0, 2 * np.pi / 3))
    return low, 3 * mean - low - high, high


def _middle_lines(angiogram: Volume) -> tuple[Array, Array]:
    """Points (n, 3) along the vessels, and the unit directions (n, 3) in which those run."""
    from skimage.morphology import skeletonize

    volume = _regridded(angiogram, angiogram.bounds, _SPACING)
    values = volume.data - np.median(angiogram.data[::2, ::2, ::2])
    if not values.max() > 0:
        return np.empty((0, 3)), np.empty((0, 3))
    top = np.percentile(values[values > 0.1 * values.max()], 95)
    voxels = np.argwhere(skeletonize(values > 0.3 * top))
    xx, yy, zz, xy, xz, yz = _hessian(volume)[:, *voxels.T]
    curvatures, axes = np.linalg.eigh(np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]).T)
    on_tubes = np.flatnonzero(curvatures[:, 1] < -np.abs(curvatures[:, 2]))
    kept = on_tubes[:: 1 + len(on_tubes) // _MOST_POINTS]
    return volume.positions(voxels[kept]), axes[kept, :, 2]


class _Tubes:
    """How much the T1 within `bounds` looks like tubes: from 0 to 1, so that fat does not rule."""

    def __init__(self, t1: Volume, bounds: Array) -> None:
        self._grid = _regridded(t1, bounds, _SPACING)
        hessian = _hessian(self._grid)
        low, middle, high = _curvatures(hessian)
        usual = np.float32(np.percentile(np.maximum(-low, high)[::3, ::3, ::3], 75) / 2)
        self._hessian = hessian / usual
        either = np.maximum(-middle - abs(high), middle - abs(low)).clip(0) / usual
        coarse = coarsened(replace(self._grid, data=np.tanh(either)), _SEARCH_SPACING)
        self._map = replace(coarse, data=blurred(coarse, 0.001).data - blurred(coarse, 0.008).data)

    def rough_poses(self, xyz: Array) -> list[Array]:
        """For each turn, the shift that lays the points (n, 3) on most tubes; the best first."""
        shape = [scipy.fft.next_fast_len(side + 8, real=True) for side in self._map.data.shape]
        spectrum, centre, found = scipy.fft.rfftn(self._map.data, shape), xyz.mean(axis=0), []
        for degrees in tracked(list(product(*_TURNS))):
            turn = rigid_motion(np.r_[np.radians(degrees), -centre], centre)
            cells = np.rint(moved(turn, xyz) / _SEARCH_SPACING).astype(int) % shape
            tree = np.zeros(shape, np.float32)
            np.add.at(tree, tuple(cells.T), 1)
            match = scipy.fft.irfftn(spectrum * scipy.fft.rfftn(tree).conj(), shape)
            turn[:3, 3] += self._map.positions(np.array(np.unravel_index(match.argmax(), shape)))
            found.append((-match.max(), turn))
        return [pose for _, pose in sorted(found, key=lambda each: each[0])]

    def score(self, xyz: Array, along: Array) -> float:
        """How much the points (n, 3) lie in bright or dark tubes that run `along` (n, 3)."""
        where = self._grid.indices(xyz).T
        xx, yy, zz, xy, xz, yz = (
            scipy.ndimage.map_coordinates(each, where, order=1) for each in self._hessian
        )
        hessian = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]).T
        pulled = np.einsum("nij,nj->ni", hessian, along)
        lengthwise = (pulled * along).sum(axis=1)
        across = xx + yy + zz - lengthwise
        squares = (hessian**2).sum(axis=(1, 2)) - 2 * (pulled**2).sum(axis=1) + lengthwise**2
        weaker = (abs(across) - np.sqrt((2 * squares - across**2).clip(0))) / 2
        return float(np.tanh((weaker - abs(lengthwise)).clip(0)).mean())


def _climbed(tubes: _Tubes, xyz: Array, along: Array, start: Array) -> tuple[float, Array]:
    """The score of the best pose near `start`, and that pose (4, 4)."""
    centre = moved(start, xyz.mean(axis=0))

    def cost(steps: Array) -> float:
        matrix = rigid_motion(steps * _UNITS, centre) @ start
        return -tubes.score(moved(matrix, xyz), along @ matrix[:3, :3].T)

    simplex = 2.5 * np.vstack([np.zeros(6), np.eye(6)])
    options = {"initial_simplex": simplex, "xatol": 0.1, "fatol": 1e-3, "maxfev": 250}
    best = scipy.optimize.minimize(cost, np.zeros(6), method="Nelder-Mead", options=options)
    return -float(best.fun), rigid_motion(best.x * _UNITS, centre) @ start


def _searched(tubes: _Tubes, xyz: Array, along: Array, guess: Array) -> tuple[float, Array, bool]:
    """The best score, its pose of the hand of `guess`, and whether no other place comes near it."""
    starts = [guess]
    with stage(0, 0.6):
        poses = [each @ guess for each in tubes.rough_poses(moved(guess, xyz))]
    for count, pose in enumerate(poses):
        is_new = count < 3 or all(distance_between(pose, each, xyz) > _DISTINCT for each in starts)
        if is_new and len(starts) < _CLIMBED:
            starts.append(pose)
    with stage(0.6, 1):
        tops = [_climbed(tubes, xyz, along, each) for each in tracked(starts)]
    score, best = _climbed(tubes, xyz, along, max(tops, key=lambda top: top[0])[1])
    rivals = [each for each, pose in tops if distance_between(pose, best, xyz) > _DISTINCT]
    return score, best, score > max(_LEAST_SCORE, _CLEARLY_BETTER * max(rivals, default=np.inf))


def align_vessels(t1: Volume, bounds: Array, angiogram: Volume) -> Alignment:
    """Return where the vessels of `angiogram` lie within `bounds` (2, 3) of `t1`.

    Both are in one frame, and stay as they are unless a fit is clearly better.
    """
    xyz, along = _middle_lines(angiogram)
    if len(xyz) < _FEWEST_POINTS:
        return Alignment(np.eye(4), False)
    tubes = _Tubes(t1, bounds)
    with stage(0.1, 0.55):
        score, best, is_clear = _searched(tubes, xyz, along, np.eye(4))
    with stage(0.55, 1):
        other_score, other, is_other_clear = _searched(tubes, xyz, along, MIRROR)
    is_elsewhere = distance_between(best, np.eye(4), xyz) > _ACCURACY
    is_better = is_clear and is_elsewhere and score > _CLEARLY_BETTER * tubes.score(xyz, along)
    is_mirrored = is_other_clear and other_score > _CLEARLY_BETTER * score
    return Alignment(best if is_better else np.eye(4), is_clear, other if is_mirrored else None)
