"""Bright vessels inside the skull, from an angiogram or a contrast-enhanced image.

A vessel stands out from the tissue around it, and is a tube: across it, the brightness curves
down in both directions (Sato and others 1998). Membranes curve in one, and a tumour is too thick.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import scipy

from workbench.core.anatomy.registration.to_template import blurred, coarsened
from workbench.core.anatomy.segmentation.image import resampled
from workbench.core.clinical.surgery.lesion import box_around, part_of, surface_distance
from workbench.core.data import Array, Surface, Volume
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage, tracked, warn

_COARSEST_SPACING = 0.001
_BEYOND_SKULL = 0.001
_BACKGROUND = 0.015
_SCALES = (0.001, 0.002)
_WIDEST = 0.009
_ROUNDNESS = 0.35
_LEAST_SHARE = 0.002
_ABOVE_REMNANTS = 4
_BLOCK = 100_000


def _odd_sizes(volume: Volume, width: float) -> Array:
    return 2 * (width / 2 / volume.voxel_size).round().astype(int) + 1


def _contrast(image: Volume, inside: Array) -> tuple[Array, float, bool]:
    """How much brighter each voxel is than the tissue around it, how much tissue varies, and
    whether that was removed."""
    values, sizes = image.data, _odd_sizes(image, 2 * _BACKGROUND)
    tissue = np.where(inside, np.clip(values, *np.percentile(values[inside], [20, 90])), 0)
    total, weight = (
        scipy.ndimage.uniform_filter(each.astype(np.float32), sizes) for each in (tissue, inside)
    )
    contrast = values - total / np.maximum(weight, 1e-3)
    # Fluid is dark, so only the bright half tells the spread. A subtracted image has none.
    middle, upper, top = np.percentile(contrast[inside], [50, 84, 99.99])
    spread, is_removed = max(upper - middle, 0.02 * (top - middle)), np.ptp(tissue[inside]) == 0
    return contrast - np.float32(middle), float(spread), bool(is_removed)


def _derivatives(image: Volume, voxels: Array) -> tuple[Array, Array]:
    """The gradient (n, 3) and the Hessian (n, 3, 3) at `voxels` (n, 3), by central differences."""
    steps, last = np.eye(3, dtype=int), np.array(image.data.shape) - 1

    def at(offset: Array) -> Array:
        return image.data[tuple((voxels + offset).clip(0, last).T)]

    gradient = np.column_stack([at(step) - at(-step) for step in steps]) / 2
    hessian = np.zeros((len(voxels), 3, 3))
    for i, j in product(range(3), range(3)):
        forth, across = steps[i] + steps[j], steps[i] - steps[j]
        if i == j:
            hessian[:, i, j] = at(steps[i]) + at(-steps[i]) - 2 * at(across)
        else:
            hessian[:, i, j] = (at(forth) + at(-forth) - at(across) - at(-across)) / 4
    return gradient / image.voxel_size, hessian / np.outer(image.voxel_size, image.voxel_size)


def _is_axis(image: Volume, voxels: Array) -> Array:
    """Whether `voxels` (n, 3) lie along the middle of a tube, at either scale."""
    found = np.zeros(len(voxels), bool)
    for scale in _SCALES:
        smooth = blurred(image, scale)
        for first in tracked(range(0, len(voxels), _BLOCK)):
            gradient, hessian = _derivatives(smooth, voxels[first : first + _BLOCK])
            curvatures, axes = np.linalg.eigh(hessian)
            steep, across, along = curvatures.T
            is_round = (across < _ROUNDNESS * steep) & (2 * abs(along) < -across)
            # The rim of a membrane is round too, but its brightness has no crest there.
            slopes = np.einsum("ni,nik->nk", gradient, axes[..., :2])
            to_crest = np.linalg.norm(slopes / np.minimum(curvatures[:, :2], -1e-12), axis=1)
            found[first : first + _BLOCK] |= is_round & (to_crest < 0.9 * image.voxel_size.max())
    return found


def _long_parts(mask: Array, voxel_size: Array, shortest: float) -> Array:
    labels, _ = scipy.ndimage.label(mask, np.ones((3, 3, 3)))
    sides = [[side.stop - side.start for side in box] for box in scipy.ndimage.find_objects(labels)]
    lengths = np.linalg.norm(np.reshape(sides, (-1, 3)) * voxel_size, axis=1)
    return np.r_[False, lengths >= shortest][labels]


def vessel_mask(image: Volume, inner_skull: Surface, threshold: float, shortest: float) -> Volume:
    """The vessels of `image` inside `inner_skull`, both in one frame.

    They are brighter than their surroundings by `threshold` standard deviations of the tissue,
    and each joined piece spans at least `shortest` metres.
    """
    with stage(0, 0.3):
        outside = surface_distance(inner_skull, 0.005)
    image = part_of(image, box_around(image, outside.bounds))
    if min(image.data.shape) >= 8:
        image = coarsened(image, _COARSEST_SPACING)
    inside = resampled(outside, image.affine, image.data.shape, 1.0) < _BEYOND_SKULL
    if min(image.data.shape) < 3 or inside.sum() < 1000:
        raise InputError("The image hardly reaches inside the skull. Check that it is registered.")
    progress(0.4)
    contrast, spread, is_removed = _contrast(image, inside)
    progress(0.5)
    # Shapes are judged before the skull cuts them, which would leave slivers of thick fat.
    bright = contrast > threshold * spread
    thick = scipy.ndimage.minimum_filter(bright, _odd_sizes(image, _WIDEST))
    bright &= inside & ~scipy.ndimage.maximum_filter(thick, _odd_sizes(image, 2 * _WIDEST))
    # Noise on a plateau that is near the threshold would look like thin tubes.
    plateau = scipy.ndimage.grey_opening(
        blurred(replace(image, data=contrast), _SCALES[0]).data, tuple(_odd_sizes(image, _WIDEST))
    )
    bright &= contrast - plateau > threshold * spread
    # A vessel's wall is where its brightness has fallen by half, however bright it is.
    bright &= contrast > 0.45 * scipy.ndimage.maximum_filter(contrast, _odd_sizes(image, 0.003))
    voxels, tubes = np.argwhere(bright), np.zeros_like(bright)
    with stage(0.6, 0.9):
        tubes[tuple(voxels[_is_axis(image, voxels)].T)] = True
    tubes = _long_parts(tubes, image.voxel_size, min(shortest, 0.006))
    bright &= scipy.ndimage.maximum_filter(tubes, _odd_sizes(image, 0.007))
    mask = _long_parts(bright, image.voxel_size, shortest)
    if is_removed:  # What is left of the brightest tissue lies just above the level of the cut.
        strong = mask & (contrast > _ABOVE_REMNANTS * threshold * spread)
        mask = scipy.ndimage.binary_propagation(strong, np.ones((3, 3, 3), bool), mask)
    if not mask.any():
        raise InputError(
            "No bright vessels were found inside the skull. Give an angiogram or a "
            "contrast-enhanced image, or lower the threshold."
        )
    if mask.sum() < _LEAST_SHARE * inside.sum():
        warn(
            "Few vessels were found, so many are surely missing. Check that the image is an "
            "angiogram or contrast-enhanced, or lower the threshold."
        )
    return replace(image, data=mask)
