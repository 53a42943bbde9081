"""Bright vessels inside the skull, from an angiogram or a contrast-enhanced image.

A vessel stands out from the tissue around it, and is a tube: across it, the brightness curves
down in both directions (Sato and others 1998). Membranes curve in one, and a tumour is too thick.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import scipy

from workbench.core.anatomy.lesion import box_around, part_of, surface_distance
from workbench.core.anatomy.registration import blurred, coarsened
from workbench.core.anatomy.segmentation.image import resampled
from workbench.core.data import Array, Surface, Volume
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage, tracked

_COARSEST_SPACING = 0.001
_BEYOND_SKULL = 0.001
_BACKGROUND = 0.015
_SCALES = (0.001, 0.002)
_WIDEST = 0.009
_ROUNDNESS = 0.35
_BLOCK = 100_000


def _odd_sizes(volume: Volume, width: float) -> Array:
    return 2 * (width / 2 / volume.voxel_size).round().astype(int) + 1


def _contrast(image: Volume, inside: Array) -> tuple[Array, float]:
    """How much brighter each voxel is than the tissue around it, and how much tissue varies."""
    values, sizes = image.data, _odd_sizes(image, 2 * _BACKGROUND)
    tissue = np.where(inside, np.clip(values, *np.percentile(values[inside], [20, 90])), 0)
    total, weight = (
        scipy.ndimage.uniform_filter(each.astype(np.float32), sizes) for each in (tissue, inside)
    )
    contrast = np.where(inside, values - total / np.maximum(weight, 1e-3), 0)
    # Fluid is dark, so only the bright half tells the spread. A subtracted image has none.
    middle, upper, top = np.percentile(contrast[inside], [50, 84, 99.99])
    return contrast - np.float32(middle), float(max(upper - middle, 0.02 * (top - middle)))


def _is_tube(image: Volume, voxels: Array) -> Array:
    """Whether the brightness curves as in a tube at `voxels` (n, 3), at either scale."""
    found, steps = np.zeros(len(voxels), bool), np.eye(3, dtype=int)
    for scale in _SCALES:
        padded = np.pad(blurred(image, scale).data, 2, "edge")
        for first in tracked(range(0, len(voxels), _BLOCK)):
            block = voxels[first : first + _BLOCK] + 2
            hessian = np.zeros((len(block), 3, 3))
            for i, j, a, b in product(range(3), range(3), (-1, 1), (-1, 1)):
                hessian[:, i, j] += a * b * padded[tuple((block + a * steps[i] + b * steps[j]).T)]
            hessian /= np.outer(image.voxel_size, image.voxel_size)
            steep, across, along = np.linalg.eigvalsh(hessian).T
            found[first : first + _BLOCK] |= (across < _ROUNDNESS * steep) & (
                2 * abs(along) < -across
            )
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
    contrast, spread = _contrast(image, inside)
    progress(0.5)
    bright = inside & (contrast > threshold * spread)
    thick = scipy.ndimage.minimum_filter(bright, _odd_sizes(image, _WIDEST))
    bright &= ~scipy.ndimage.maximum_filter(thick, _odd_sizes(image, 2 * _WIDEST))
    # Noise on a plateau that is near the threshold would look like thin tubes.
    plateau = scipy.ndimage.grey_opening(
        blurred(replace(image, data=contrast), _SCALES[0]).data, tuple(_odd_sizes(image, _WIDEST))
    )
    bright &= contrast - plateau > threshold * spread
    # A vessel's wall is where its brightness has fallen by half, however bright it is.
    bright &= contrast > 0.45 * scipy.ndimage.maximum_filter(contrast, _odd_sizes(image, 0.003))
    voxels, tubes = np.argwhere(bright), np.zeros_like(bright)
    with stage(0.6, 0.9):
        tubes[tuple(voxels[_is_tube(image, voxels)].T)] = True
    tubes = _long_parts(tubes, image.voxel_size, min(shortest, 0.006))
    bright &= scipy.ndimage.maximum_filter(tubes, _odd_sizes(image, 0.005))
    mask = _long_parts(bright, image.voxel_size, shortest)
    if not mask.any():
        raise InputError(
            "No bright vessels were found inside the skull. Give an angiogram or a "
            "contrast-enhanced image, or lower the threshold."
        )
    return replace(image, data=mask)
