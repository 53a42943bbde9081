"""A coarse stand-in for any fine mesh, with one vertex for each patch of the fine one."""

import numpy as np
import scipy

from workbench.core.data import Array, Surface
from workbench.core.running.memory import record_cache

_CELL_IN_PATCHES = 1.05  # The side of a cube that cuts out about one patch's area.
_SCRAP = 0.3  # Of a patch's usual number of vertices.
_ROUNDINGS = 3


class CoarseMesh:
    """`patches` (n,) numbers each fine vertex's patch from 0, and `triangles` (m, 3) join patches.

    Every patch is the corner of a triangle, and a closed surface stays closed. If it `is_closed`,
    its triangles run anticlockwise as seen from outside, whichever way the fine ones do.
    """

    def __init__(self, patches: Array, surface: Surface) -> None:
        self.patches = patches
        sizes = np.bincount(patches)
        self._order, bounds = np.argsort(patches, kind="stable"), np.r_[0, np.cumsum(sizes)]
        self._starts = bounds[:-1]
        self._averaging = scipy.sparse.csr_array(
            ((1 / sizes).astype(np.float32).repeat(sizes), self._order, bounds)
        )
        tails = _joining(patches, surface.triangles)
        heads = np.roll(tails, -1, axis=1)
        forth, back = tails * len(sizes) + heads, heads * len(sizes) + tails
        self.is_closed = np.array_equal(np.sort(forth, None), np.sort(back, None))
        volume = np.linalg.det(self.means(surface.xyz)[tails]).sum() / 6
        self.triangles = tails if volume > 0 else tails[:, ::-1].copy()

    def means(self, values: Array) -> Array:
        """Return each patch's mean (patches, ...) of the fine vertices' `values` (n, ...)."""
        return self._averaging @ values

    def peaks(self, values: Array, middle: float | None = None) -> Array:
        """Return each patch's highest of the `values` (n,), or the farthest from a `middle`."""
        values = values[self._order]
        high = np.maximum.reduceat(values, self._starts)
        if middle is None:
            return high
        low = np.minimum.reduceat(values, self._starts)
        return np.where(high - middle >= middle - low, high, low)


@record_cache(4)
def coarsened(surface: Surface, count: int) -> CoarseMesh:
    """Return a mesh of roughly `count` vertices, by clustering (Rossignac and Borrel, 1993).

    Patches grow along the edges, so the two banks of a sulcus stay apart however near they lie.
    No step holds Python's lock for long, so a thread may do this beside the window's.
    """
    xyz, triangles = surface.xyz.astype(np.float32), surface.triangles.astype(np.int32)
    tails, heads = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    patches = _within_cubes(xyz, triangles, tails, heads, count)
    patches = _absorbed(patches, np.bincount(patches) < _SCRAP * len(xyz) / count, tails, heads)
    for _ in range(_ROUNDINGS):
        patches = _rounded(patches, xyz, tails, heads)
    # A patch that lies within one or two others has no triangle, and its values would not show.
    is_corner = np.bincount(_joining(patches, triangles).ravel(), minlength=patches.max() + 1) > 0
    patches = _absorbed(patches, ~is_corner, tails, heads)
    # What is left are islands, too small for a triangle.
    if (is_left := ~is_corner[patches]).any() and not is_left.all():
        nearest = scipy.spatial.KDTree(xyz[~is_left]).query(xyz[is_left])[1]
        patches[is_left] = patches[~is_left][nearest]
    return CoarseMesh(np.unique(patches, return_inverse=True)[1], surface)


def _within_cubes(xyz: Array, triangles: Array, tails: Array, heads: Array, count: int) -> Array:
    """Number the connected pieces into which a grid of cubes cuts the surface."""
    first, second, third = xyz[triangles.T]
    area = np.linalg.norm(np.cross(second - first, third - first), axis=1).sum() / 2
    places = ((xyz - xyz.min(axis=0)) / (_CELL_IN_PATCHES * np.sqrt(area / count))).astype(int)
    cubes = np.ravel_multi_index(tuple(places.T), places.max(axis=0) + 1)
    inner = cubes[tails] == cubes[heads]
    links = scipy.sparse.coo_array(
        (np.ones(inner.sum()), (tails[inner], heads[inner])), shape=(len(xyz), len(xyz))
    )
    return scipy.sparse.csgraph.connected_components(links.tocsr(), directed=False)[1]


def _absorbed(patches: Array, is_unwanted: Array, tails: Array, heads: Array) -> Array:
    """Let the other patches grow over the unwanted ones, as far as edges lead."""
    patches = patches.copy()
    while True:
        is_open = is_unwanted[patches[tails]]
        tails, heads = tails[is_open], heads[is_open]
        if not (is_reached := ~is_unwanted[patches[heads]]).any():
            return patches
        patches[tails[is_reached]] = patches[heads[is_reached]]


def _rounded(patches: Array, xyz: Array, tails: Array, heads: Array) -> Array:
    """Move each vertex to a neighbour's patch whose centre is nearer than that of its own."""
    sizes = np.maximum(np.bincount(patches), 1)
    centres = np.column_stack([np.bincount(patches, each) / sizes for each in xyz.T])
    centres, crossing = centres.astype(np.float32), patches[tails] != patches[heads]
    tails, others = tails[crossing], patches[heads[crossing]]
    own, other = xyz - centres[patches], xyz[tails] - centres[others]
    nearer = np.einsum("nk,nk->n", other, other) < np.einsum("nk,nk->n", own, own)[tails]
    patches = patches.copy()
    patches[tails[nearer]] = others[nearer]
    return patches


def _joining(patches: Array, triangles: Array) -> Array:
    corners = patches[triangles]
    return corners[(corners != np.roll(corners, 1, axis=1)).all(axis=1)]
