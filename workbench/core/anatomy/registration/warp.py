"""Smooth, non-linear registration of two images by demons (Thirion 1998)."""

import numpy as np
import scipy

from workbench.core.data import Array
from workbench.core.feedback import progress

# For each level: its voxels' side, in those of the images, and its rounds.
_LEVELS = ((6, 40), (4, 40), (2, 16))
# The smoothing of each round's change, and of the whole warp, in the level's voxels.
_FLUID, _ELASTIC = 1.5, 0.7


def _smoothed(shifts: Array, sigma: float) -> Array:
    return scipy.ndimage.gaussian_filter(
        shifts, sigma, mode="nearest", truncate=2.5, axes=(1, 2, 3)
    )


def enlarged(coarse: Array, step: float, shape: tuple[int, ...]) -> Array:
    """Return values that were known at every `step`th voxel, at each voxel of `shape`."""
    for axis, count in enumerate(shape, start=coarse.ndim - 3):
        places = np.minimum(np.arange(count) / step, coarse.shape[axis] - 1)
        below = np.minimum(places.astype(int), coarse.shape[axis] - 2)
        share = (places - below).astype(np.float32).reshape(-1, *[1] * (coarse.ndim - 1 - axis))
        coarse = coarse.take(below, axis) * (1 - share) + coarse.take(below + 1, axis) * share
    return coarse


def warp(fixed: Array, moving: Array) -> Array:
    """Return for each voxel of `fixed` the indices (3, i, j, k) of the same place in `moving`.

    The two are on one grid, roughly aligned, and give each tissue the same value, from 0 to 1.
    """
    coarsest = _LEVELS[0][0]
    shifts, before = np.zeros((3, *fixed[::coarsest, ::coarsest, ::coarsest].shape), "f4"), coarsest
    whole, done = sum(rounds / step**3 for step, rounds in _LEVELS), 0.0
    for step, rounds in _LEVELS:
        target, source = (
            scipy.ndimage.gaussian_filter(each, step / 2, truncate=2.5)[::step, ::step, ::step]
            for each in (fixed, moving)
        )
        shifts = enlarged(shifts, before / step, target.shape) * np.float32(before / step)
        grid, slopes = np.indices(target.shape, np.float32), np.array(np.gradient(target))
        for _ in range(rounds):
            progress(done / whole)
            seen = scipy.ndimage.map_coordinates(source, grid + shifts, order=1, mode="nearest")
            slope, lack = (slopes + np.array(np.gradient(seen))) / 2, target - seen
            change = slope * (lack / ((slope**2).sum(axis=0) + lack**2 + 1e-3))
            shifts = _smoothed(shifts + 2 * _smoothed(change, _FLUID), _ELASTIC)
            done += 1 / step**3
        before = step
    return np.indices(fixed.shape, np.float32) + enlarged(shifts * before, before, fixed.shape)
