"""Where the slices of a scan end before the head does."""

from dataclasses import replace

import numpy as np
import scipy

from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.anatomy.segmentation.image import SPACING
from workbench.core.anatomy.segmentation.shells import Rays
from workbench.core.data import Array, Surface, Volume
from workbench.core.feedback import warn

_EDGE = 0.002
_BONE = 0.012
_THICK_SLICE = 0.0035
_CAP_REACH = 0.03


def depth(t1: Volume, xyz: Array) -> Array:
    """Return how far positions (n, 3) lie within the outermost voxels' centres, in m."""
    indices = t1.indices(xyz)
    to_sides = np.minimum(indices, np.array(t1.data.shape) - 1 - indices) * t1.voxel_size
    return to_sides.min(axis=1)


def ends_at_edge(t1: Volume, rays: Rays, radii: Array) -> Array:
    """Return which of the `radii` may have been ended by the volume rather than by the tissue."""
    return depth(t1, rays.places(radii)) < _EDGE


def whole_skin(t1: Volume, rays: Rays, skin: Array, usual: Array) -> tuple[Array, Array]:
    """Return the `skin`, in the `usual` shape where the volume ends first, and where that is."""
    # Every scan ends somewhere in the face and the neck, where no shape can be foretold.
    vault = rays.rise > -0.2
    if not (unseen := vault & ends_at_edge(t1, rays, skin)).any():
        return skin, unseen
    # Where the last slice runs through dark bone, the head seems to end short of the edge.
    near = vault & (depth(t1, rays.places(skin)) < _BONE)
    unseen |= near & (depth(t1, rays.places(rays.continued(skin, usual, near))) < -_EDGE)
    if (share := unseen[rays.rise > 0].mean()) > 0.015:
        warn(
            f"{share:.0%} of the upper scalp lies at the edge of the volume or beyond it. Scalp "
            "and skull are estimates there, in the template's shape. Check the outlines before "
            "you coregister to them."
        )
    return np.maximum(skin, rays.continued(skin, usual, unseen)), unseen


def filled_out(t1: Volume, head: Volume, scalp: Surface, unseen: Array) -> Volume:
    """Return the field `head`, reaching out to the `scalp` where its vertices are `unseen`."""
    if not unseen.any():
        return head
    corners = head.indices(scalp.xyz[unseen])
    reach = _CAP_REACH / SPACING
    low = np.maximum(corners.min(axis=0) - reach, 0).astype(int)
    high = np.minimum(corners.max(axis=0) + reach, head.data.shape).astype(int)
    voxels = np.indices(high - low).reshape(3, -1).T + low
    voxels = voxels[depth(t1, head.positions(voxels)) < 2 * _EDGE]
    xyz = head.positions(voxels)
    apart, nearest = scipy.spatial.KDTree(scalp.xyz).query(xyz, distance_upper_bound=_CAP_REACH)
    cap = np.isfinite(apart) & np.append(unseen, False)[nearest]
    values = np.clip(1 - MeshIndex(scalp).nearest(xyz[cap]).distances / (2 * SPACING), 0, 4)
    data, at = head.data.copy(), tuple(voxels[cap].T)
    data[at] = np.maximum(data[at], values)
    return replace(head, data=data)


def check_slices(t1: Volume) -> None:
    if (thickness := t1.voxel_size.max()) > _THICK_SLICE:
        warn(
            f"The slices are {thickness * 1e3:.2g} mm thick. Where a surface runs along them, it "
            "may be off by half of that."
        )
