"""Detailed surfaces from volumes, light enough to draw without a graphics card."""

from typing import Any

import numpy as np
import scipy

from workbench.core.anatomy.mesh.distances import facing_out
from workbench.core.anatomy.segmentation.image import SPACING, resampled
from workbench.core.anatomy.segmentation.masks import filled, largest_part
from workbench.core.data import Array, Surface, Volume
from workbench.core.feedback import checkpoint, progress

MOST_TRIANGLES = 150_000


def neighbour_mean(triangles: Array) -> Any:
    """Return the sparse matrix that gives each vertex of a closed mesh its neighbours' mean."""
    sides = (triangles.ravel(), np.roll(triangles, 1, axis=1).ravel())
    joined = scipy.sparse.csr_array((np.ones(triangles.size), sides))
    return scipy.sparse.diags_array(1 / joined.sum(axis=1)) @ joined


def polished(xyz: Array, triangles: Array) -> Array:
    """Take out the grid's steps. Each move inwards is followed by one out, so nothing shrinks."""
    mean = neighbour_mean(triangles)
    for share in (0.6, -0.62) * 8:
        xyz = xyz + share * (mean @ xyz - xyz)
    return xyz


def isosurface(field: Volume, level: float, spacing: float) -> Surface:
    """Return the closed outer surface at `level`.

    The grid is no finer than `spacing`, and coarse enough to stay within `MOST_TRIANGLES`. The
    field is 0 far outside.
    """
    from skimage.measure import marching_cubes

    while True:
        ratio = spacing / SPACING
        affine = field.affine @ np.diag([ratio, ratio, ratio, 1])
        affine[:3, 3] -= affine[:3, :3].sum(axis=1)
        shape = tuple(int(side / ratio) + 3 for side in field.data.shape)
        values = resampled(field, affine, shape, 0.0) - level
        checkpoint()
        for axis in range(3):
            np.moveaxis(values, axis, 0)[[0, -1]] = -level
        # Values near the level would put vertices on top of each other.
        size = np.maximum(np.abs(values), 0.02 * level)
        values = np.where(filled(largest_part(values > 0)), size, -size)
        checkpoint()
        indices, triangles = marching_cubes(values, 0.0, method="lorensen")[:2]
        if len(triangles) <= MOST_TRIANGLES:
            xyz = Volume(values, affine).positions(indices.astype(float))
            return facing_out(Surface(polished(xyz, triangles), "mri", triangles.astype(np.int64)))
        spacing *= 1.02 * (len(triangles) / MOST_TRIANGLES) ** 0.42
        progress(0.5)
