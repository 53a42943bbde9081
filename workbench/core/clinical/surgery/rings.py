"""Lesions that enhance in a ring: a dark cyst or necrosis, its bright wall, and bright nodules.

No one brightness describes them, so their parts are found one by one and joined.
"""

import numpy as np
import scipy

from workbench.core.data import Array, Volume
from workbench.core.feedback import checkpoint

# As shares of the white matter's brightness.
_CAVITY_LEVELS = 0.35, 0.45, 0.55, 0.7, 0.85
_FLUID, _ENHANCING, _WALL_HEIGHT = 0.5, 1.25, 0.12
_THINNEST, _SMALLEST_CAVITY = 0.0015, 1e-7
_WALL_DEPTHS = np.arange(1, 15) * 0.0005
_CHANCE, _IN_THE_WALL = 4, 0.1


def _ball(radius: float, voxel_size: Array) -> Array:
    axes = [np.arange(-(n := int(radius / size)), n + 1) * size for size in voxel_size]
    return np.linalg.norm(np.meshgrid(*axes, indexing="ij"), axis=0) <= radius


def _closed_parts(mask: Array, beyond: Array, voxel_size: Array) -> Array:
    """The labels of those thick parts of `mask` that do not run on into `beyond`."""
    thick = scipy.ndimage.binary_opening(mask, _ball(_THINNEST, voxel_size))
    labels, _ = scipy.ndimage.label(thick)
    return np.where(np.isin(labels, labels[beyond]), 0, labels)


def _wall(values: Array, cavity: Array, voxel_size: Array) -> float:
    """How thick the bright wall is that most of a cavity has; 0 if it has none, as a ventricle."""
    edge = np.argwhere(cavity & ~scipy.ndimage.binary_erosion(cavity))
    smooth = scipy.ndimage.gaussian_filter(cavity.astype(np.float32), 0.0015 / voxel_size)
    inward = np.column_stack([each[*edge.T] for each in np.gradient(smooth, *voxel_size)])
    inward /= np.linalg.norm(inward, axis=1, keepdims=True) + 1e-12
    rays = edge - _WALL_DEPTHS[:, None, None] * inward / voxel_size
    profiles = scipy.ndimage.map_coordinates(values, np.moveaxis(rays, -1, 0), order=1)
    half = len(profiles) // 2
    crest, behind = profiles[:half].max(axis=0), np.median(profiles[half + 1 :], axis=0)
    # A gyrus between two sulci is a crest too, but has fluid behind it.
    is_wall = (crest > _ENHANCING) | ((crest > behind + _WALL_HEIGHT) & (behind > _FLUID))
    # Around a small pocket of fluid, half the rays may meet a crest by chance.
    if is_wall.mean() < 0.5 + _CHANCE / np.sqrt(len(edge)):
        return 0.0
    is_past = np.arange(len(profiles))[:, None] > profiles[:half].argmax(axis=0)
    has_fallen = is_past & (profiles < (crest + np.minimum(behind, 1)) / 2)
    # A wall that is thicker than the rays are long counts among the nodules.
    ends = np.where(has_fallen.any(axis=0), has_fallen.argmax(axis=0) - 1, half - 1)
    return float(np.median(_WALL_DEPTHS[ends[is_wall]]))


def _walled(values: Array, beyond: Array, sizes: Array) -> Array:
    """The cavities that have a bright wall, with it."""
    walled, margin = np.zeros(values.shape, bool), int(_WALL_DEPTHS[-1] / sizes.min()) + 2
    # A cyst is darker than necrosis, and at the level of that may run into the oedema.
    for level in _CAVITY_LEVELS:
        cavities = _closed_parts(values < level, beyond, sizes)
        for label, sides in enumerate(scipy.ndimage.find_objects(cavities), start=1):
            checkpoint()
            if not sides or (cavities[sides] == label).sum() * sizes.prod() < _SMALLEST_CAVITY:
                continue
            box = tuple(slice(max(each.start - margin, 0), each.stop + margin) for each in sides)
            cavity = scipy.ndimage.binary_fill_holes(cavities[box] == label)
            if walled[box][cavity].mean() < 0.9 and (wall := _wall(values[box], cavity, sizes)):
                walled[box] |= scipy.ndimage.distance_transform_edt(~cavity, sizes) < wall
    return walled


def ring_lesion(near: Volume, seed: Array, beyond: Array) -> Array | None:
    """Return the voxels of the ring-enhancing lesion that meets `seed`; None if there is none.

    `seed` and `beyond` mark voxels of `near`: around the user's point, and out of reach.
    """
    within, sizes = near.data[~beyond], near.voxel_size
    values = near.data / np.percentile(within[within >= within.mean() / 2], 75)
    if not (walled := _walled(values, beyond, sizes)).any():
        return None
    # The coils shade an image, so a nodule is judged against the tissue near it.
    around = scipy.ndimage.maximum_filter(walled, 2 * (0.008 / sizes).astype(int) + 1) & ~walled
    is_bright = values > _ENHANCING * np.clip(np.percentile(values[around], 75), 0.85, 1)
    parts = _closed_parts(is_bright, beyond, sizes)
    # The choroid plexus or a vein may touch the wall, but a nodule is a piece of it.
    counts = np.bincount(parts.ravel())
    is_own = np.bincount(parts[walled], minlength=len(counts)) > _IN_THE_WALL * counts
    nodules = is_own[parts] & (parts > 0)
    labels, _ = scipy.ndimage.label(walled | nodules)
    if not (votes := np.bincount(labels[seed], minlength=2)[1:]).any():
        return None
    lesion = labels == 1 + votes.argmax()
    lesion |= scipy.ndimage.binary_dilation(lesion & nodules, iterations=2) & is_bright
    lesion |= scipy.ndimage.binary_closing(lesion, _ball(2 * _THINNEST, sizes))
    return np.asarray(scipy.ndimage.binary_fill_holes(lesion))
