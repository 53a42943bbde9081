"""The voxels inside a closed surface."""

import numpy as np

from workbench.core.data import Array, Surface, Volume

# Keeps corners and sides off the columns of voxels, which would count them twice.
_NUDGE = np.array([1.234e-5, 2.871e-5, 0.0])


def voxels_inside(surface: Surface, grid: Volume) -> Array:
    """Return a mask of the voxels of `grid` whose middles lie inside the closed `surface`."""
    from workbench.core.anatomy.mesh.kernels import count_crossings

    crossings = np.zeros(grid.data.shape, np.int8)
    count_crossings((grid.indices(surface.xyz) + _NUDGE)[surface.triangles], crossings)
    handedness = int(np.sign(np.linalg.det(grid.affine)))
    return np.cumsum(crossings, axis=2, dtype=np.int8) * handedness > 0
