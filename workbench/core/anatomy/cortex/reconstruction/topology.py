"""The nearest solid that has the topology of a ball, and its closed sheet of triangles."""

import numpy as np
import scipy

from workbench.core.data import Array

_LEVELS_A_UNIT, _DEPTH_WEIGHT = 30, 0.7
_THREAD = 4


def ball_like(margin: Array) -> Array:
    """Return a mask without handles, cavities or islands, that is near to `margin > 0`.

    The size of `margin`, of up to about 2, says how sure each voxel is. The volume's sides are
    taken to be outside.
    """
    from workbench.core.anatomy.cortex.reconstruction import topology_kernels as kernels

    wanted, middle = margin > 0, kernels.LEVELS // 2
    depth = scipy.ndimage.distance_transform_edt(wanted) + scipy.ndimage.distance_transform_edt(
        ~wanted
    )
    # Thickness counts too, or a cut could wander through deep white matter along its noise.
    sureness = np.minimum(np.abs(margin), 1) + _DEPTH_WEIGHT * (depth - 1)
    size = np.minimum(sureness * _LEVELS_A_UNIT, middle - 1).astype(np.int16)
    levels = np.where(wanted, middle + size, middle - 1 - size).ravel()
    sides = np.pad(np.zeros(np.array(margin.shape) - 2, bool), 1, constant_values=True)
    owners = np.where(sides, kernels.OUTSIDE, kernels.UNDECIDED).astype(np.int8).ravel()
    owners[(depth * (wanted & ~sides)).argmax()] = kernels.INSIDE
    strides = np.array([margin.shape[1] * margin.shape[2], margin.shape[2], 1])
    steps = strides @ (np.indices((3, 3, 3)).reshape(3, 27) - 1)
    kernels.grow_both(levels, owners, steps, np.flatnonzero(owners))
    # The loser at each handle has taken voxels too, on its way.
    wrong = np.flatnonzero(((owners == kernels.INSIDE) != wanted.ravel()) & ~sides.ravel())
    owners[owners == kernels.UNDECIDED] = kernels.OUTSIDE
    kernels.restore(owners, wrong, steps)
    kernels.prune(owners, steps, _THREAD)
    return (owners == kernels.INSIDE).reshape(margin.shape)


def sheet_around(solid: Array) -> tuple[Array, Array]:
    """Return the vertices (n, 3), in voxel indices, and the outward triangles around `ball_like`'s
    solid. They have its topology, and lie midway between the voxels."""
    from skimage.measure import marching_cubes

    # So low a level joins the voxels that only touch at an edge or a corner.
    xyz, triangles = marching_cubes(solid.astype(np.float32), 0.01)[:2]
    xyz = xyz.astype(float)
    whole = np.abs(xyz - xyz.round()) < 1e-3
    return np.where(whole, xyz.round(), np.floor(xyz) + 0.5), triangles[:, ::-1].astype(np.int64)
