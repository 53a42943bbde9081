"""Which voxels are brain and which are head, and the detailed surfaces around them."""

import numpy as np
import scipy

from workbench.core.anatomy.mesh import facing_out
from workbench.core.anatomy.registration import blurred
from workbench.core.anatomy.segmentation.image import SPACING, HeadImage, resampled
from workbench.core.data import Array, Surface, Volume
from workbench.core.errors import InputError
from workbench.core.feedback import progress

MOST_TRIANGLES = 150_000
_FAT = 1.35
_FAR = 0.03


def largest_part(mask: Array) -> Array:
    labels, count = scipy.ndimage.label(mask)
    return labels == 1 + np.bincount(labels.ravel())[1:].argmax() if count else mask


def _filled(mask: Array) -> Array:
    return ~largest_part(np.pad(~mask, 1, constant_values=True))[1:-1, 1:-1, 1:-1]


def _grown(mask: Array, steps: int) -> Array:
    """Dilation by about `steps` voxels. Two elements in turn come near to a ball."""
    for step in range(steps):
        element = scipy.ndimage.generate_binary_structure(3, 2 if step % 3 == 1 else 1)
        mask = scipy.ndimage.binary_dilation(mask, element)
    return mask


def _shrunk(mask: Array, steps: int) -> Array:
    return ~_grown(~mask, steps)


def brain_mask(image: HeadImage, threshold: float) -> Array:
    """The voxels above `threshold` that belong to the brain.

    A watershed, seeded well inside and well outside the template's brain, parts brain from
    scalp, muscle and eyes along the darkest layer between them.
    """
    from skimage.segmentation import watershed

    [box] = scipy.ndimage.find_objects((image.prior < 0.015).astype(np.int8))
    values, prior = image.volume.data[box], image.prior[box]
    seeds = np.zeros(values.shape, np.int8)
    seeds[(prior > 0.009) | ((values > _FAT) & (prior > -0.004))] = 2
    seeds[largest_part((prior < -0.006) & (values > image.grey) & (values < _FAT))] = 1
    seeds[prior < -0.02] = 1
    unknown = _grown(seeds == 0, 1)
    progress(0.1)
    basin = (watershed(-values, seeds, mask=unknown) == 1) | (seeds == 1)
    progress(0.7)
    tissue = basin & (values > threshold)
    # Dura, vessels and marrow are thin, or hang on by thin bridges.
    core = largest_part(_shrunk(_filled(tissue), 2))
    mask = np.zeros(image.prior.shape, bool)
    mask[box] = _grown(core, 3) & tissue
    if mask.sum() < 0.4 * (prior < 0).sum():
        raise InputError("Too little of the brain is above the brain threshold. Lower it.")
    return mask


def hull_distance(image: HeadImage, brain: Array) -> Volume:
    """How far outside the brain each voxel is, with the sulci and fissures bridged."""
    [box] = scipy.ndimage.find_objects(brain.astype(np.int8))
    margin = round(_FAR / SPACING)
    box = tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in box)
    hull = _filled(_shrunk(_grown(brain[box], 6), 6))
    progress(0.5)
    distance = np.full(brain.shape, _FAR, np.float32)
    outside = scipy.ndimage.distance_transform_edt(~hull, SPACING) - SPACING / 2
    distance[box] = np.minimum(outside, _FAR)
    return image.holding(distance)


def has_scalp(image: HeadImage, hull: Volume) -> bool:
    """Whether there is tissue around the upper half of the brain."""
    upper = np.s_[..., int(image.volume.indices(image.middle)[2]) :]
    around = (hull.data[upper] > 0.005) & (hull.data[upper] < 0.018)
    return bool(np.percentile(image.volume.data[upper][around], 85) > 0.15)


def head_field(image: HeadImage, hull: Volume, threshold: float) -> Volume:
    """A volume that is above 1 in the head, cavities included, and crosses 1 at the skin."""
    values = blurred(image.volume, 0.0007).data
    # An edge lies at a share of its own height: lower for dim skin, higher for bright.
    height = scipy.ndimage.uniform_filter(scipy.ndimage.maximum_filter(values, 5), 3)
    values /= threshold * np.clip(2 * height, 0.5, 1.5) + 2 * image.noise
    skull = hull.data < 0.005
    head = largest_part(_grown(_shrunk((values > 1) | skull, 1), 1))
    progress(0.3)
    solid = _grown(head, 3)
    # Airways and sinuses open to the outside, but each horizontal slice encloses them.
    for level in range(solid.shape[2]):
        solid[..., level] = scipy.ndimage.binary_fill_holes(solid[..., level])
    progress(0.6)
    values = np.where(_grown(head, 1), np.minimum(values, 4), 0)
    values[_shrunk(_filled(solid), 4) | skull] = 4
    return image.holding(values)


def isosurface(field: Volume, level: float, spacing: float) -> Surface:
    """The closed outer surface at `level`, on a grid no finer than `spacing` and coarse enough
    to stay within `MOST_TRIANGLES`. The field is 0 far outside."""
    from skimage.measure import marching_cubes

    while True:
        ratio = spacing / SPACING
        affine = field.affine @ np.diag([ratio, ratio, ratio, 1])
        affine[:3, 3] -= affine[:3, :3].sum(axis=1)
        shape = tuple(int(side / ratio) + 3 for side in field.data.shape)
        values = resampled(field, affine, shape, 0.0) - level
        for axis in range(3):
            np.moveaxis(values, axis, 0)[[0, -1]] = -level
        # Values near the level would put vertices on top of each other.
        size = np.maximum(np.abs(values), 0.02 * level)
        values = np.where(_filled(largest_part(values > 0)), size, -size)
        indices, triangles = marching_cubes(values, 0.0, method="lorensen")[:2]
        if len(triangles) <= MOST_TRIANGLES:
            xyz = Volume(values, affine).positions(indices.astype(float))
            return facing_out(Surface(xyz, "mri", triangles.astype(np.int64)))
        spacing *= 1.02 * (len(triangles) / MOST_TRIANGLES) ** 0.42
        progress(0.5)


def envelope(image: HeadImage, brain: Array, threshold: float) -> Surface:
    """The surface halfway into the grey matter, where the sulci stand open."""
    level = threshold + 0.3 * image.grey
    values = np.where(_grown(brain, 1), image.volume.data, 0)
    # The ventricles would only cost triangles.
    values[image.prior < -0.022] = max(1.0, 1.2 * level)
    return isosurface(blurred(image.holding(values), 0.0006), level, SPACING)
