"""Which voxels are brain and which are head, and the detailed surfaces around them."""

import numpy as np
import scipy

from workbench.core.anatomy.registration.to_template import blurred
from workbench.core.anatomy.segmentation.image import SPACING, HeadImage
from workbench.core.anatomy.segmentation.isosurface import isosurface
from workbench.core.anatomy.segmentation.masks import filled, grown, largest_part, shrunk
from workbench.core.data import Array, Surface, Volume
from workbench.core.errors import InputError
from workbench.core.feedback import checkpoint, progress

_FAT = 1.35
_FAR = 0.03


def brain_mask(image: HeadImage, threshold: float) -> Array:
    """Return the voxels above `threshold` that belong to the brain.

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
    unknown = grown(seeds == 0, 1)
    progress(0.1)
    basin = (watershed(-values, seeds, mask=unknown) == 1) | (seeds == 1)
    progress(0.7)
    tissue = basin & (values > threshold)
    # Dura, vessels and marrow are thin, or hang on by thin bridges.
    core = largest_part(shrunk(filled(tissue), 2))
    mask = np.zeros(image.prior.shape, bool)
    mask[box] = grown(core, 3) & tissue
    if mask.sum() < 0.4 * (prior < 0).sum():
        raise InputError("Too little of the brain is above the brain threshold. Lower it.")
    return mask


def hull_distance(image: HeadImage, brain: Array) -> Volume:
    """Return how far outside the brain each voxel is, with the sulci and fissures bridged."""
    [box] = scipy.ndimage.find_objects(brain.astype(np.int8))
    margin = round(_FAR / SPACING)
    box = tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in box)
    hull = filled(shrunk(grown(brain[box], 6), 6))
    progress(0.5)
    distance = np.full(brain.shape, _FAR, np.float32)
    outside = scipy.ndimage.distance_transform_edt(~hull, SPACING) - SPACING / 2
    distance[box] = np.minimum(outside, _FAR)
    checkpoint()
    return image.holding(distance)


def has_scalp(image: HeadImage, hull: Volume) -> bool:
    """Return whether there is tissue around the upper half of the brain."""
    upper = np.s_[..., int(image.volume.indices(image.middle)[2]) :]
    around = (hull.data[upper] > 0.005) & (hull.data[upper] < 0.018)
    return bool(np.percentile(image.volume.data[upper][around], 85) > 0.15)


def head_field(image: HeadImage, hull: Volume, threshold: float) -> Volume:
    """Return a volume that is above 1 in the head, cavities included, and crosses 1 at the skin."""
    values = blurred(image.volume, 0.0007).data
    # An edge lies at a share of its own height: lower for dim skin, higher for bright.
    height = scipy.ndimage.uniform_filter(scipy.ndimage.maximum_filter(values, 5), 3)
    values /= threshold * np.clip(2 * height, 0.4, 1.5) + 1.5 * image.noise
    skull = hull.data < 0.005
    bright = (values > 1) | skull
    # What is thin is noise or a ghost, unless it lies where the scalp does.
    head = largest_part(grown(shrunk(bright, 1), 1) | (bright & (hull.data < 0.022)))
    progress(0.3)
    solid = grown(head, 3)
    # Airways and sinuses open to the outside, but each horizontal slice encloses them.
    for level in range(solid.shape[2]):
        solid[..., level] = scipy.ndimage.binary_fill_holes(solid[..., level])
    progress(0.6)
    values = np.where(grown(head, 1), np.minimum(values, 4), 0)
    values[shrunk(filled(solid), 4) | skull] = 4
    return image.holding(values)


def envelope(image: HeadImage, brain: Array, threshold: float) -> Surface:
    """Return the surface a little way into the grey matter, where the sulci stand open."""
    level = threshold + 0.15 * image.grey
    values = np.where(grown(brain, 1), image.volume.data, 0)
    # The ventricles would only cost triangles.
    values[image.prior < -0.022] = max(1.0, 1.2 * level)
    checkpoint()
    return isosurface(blurred(image.holding(values), 0.0006), level, SPACING)
