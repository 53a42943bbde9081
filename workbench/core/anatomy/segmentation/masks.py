"""Morphology of 3D masks."""

import numpy as np
import scipy

from workbench.core.data import Array


def largest_part(mask: Array) -> Array:
    labels, count = scipy.ndimage.label(mask)
    return labels == 1 + np.bincount(labels.ravel())[1:].argmax() if count else mask


def filled(mask: Array) -> Array:
    return ~largest_part(np.pad(~mask, 1, constant_values=True))[1:-1, 1:-1, 1:-1]


def grown(mask: Array, steps: int) -> Array:
    """Return the mask dilated by about `steps` voxels. Two elements in turn come near to a ball."""
    for step in range(steps):
        element = scipy.ndimage.generate_binary_structure(3, 2 if step % 3 == 1 else 1)
        mask = scipy.ndimage.binary_dilation(mask, element)
    return mask


def shrunk(mask: Array, steps: int) -> Array:
    return ~grown(~mask, steps)
