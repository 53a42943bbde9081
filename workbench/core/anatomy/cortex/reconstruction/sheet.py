"""A closed mesh whose vertices are moved many times, while its triangles stay."""

import numpy as np
import scipy

from workbench.core.anatomy.segmentation.isosurface import neighbour_mean
from workbench.core.data import Array

_CELL = 1.5


def dots(first: Array, second: Array) -> Array:
    return np.einsum("ni,ni->n", first, second)


def lengths(vectors: Array) -> Array:
    return np.sqrt(dots(vectors, vectors))


def units(vectors: Array) -> Array:
    return vectors / (lengths(vectors)[:, None] + 1e-30)


def sampled(volume: Array, indices: Array) -> Array:
    """Return the values at fractional voxel `indices` (n, 3)."""
    return scipy.ndimage.map_coordinates(volume, indices.T, order=1, mode="nearest")


class ClosedSheet:
    """The `triangles` of a closed mesh, and the matrix that takes the `mean` of neighbours."""

    def __init__(self, triangles: Array) -> None:
        self.triangles, self.mean = np.ascontiguousarray(triangles), neighbour_mean(triangles)

    def area_vectors(self, xyz: Array) -> Array:
        """Return each vertex's outward normal (n, 3), as long as its share of the area."""
        from workbench.core.anatomy.cortex.reconstruction.sheet_kernels import add_area_vectors

        sums = np.zeros(xyz.shape)
        add_area_vectors(np.ascontiguousarray(xyz), self.triangles, sums)
        return sums

    def normals(self, xyz: Array) -> Array:
        return units(self.area_vectors(xyz))

    def areas(self, xyz: Array) -> Array:
        return lengths(self.area_vectors(xyz))

    def smoothed(self, values: Array, rounds: int) -> Array:
        """Return `values` (n, ...) after each is mixed with its neighbours', `rounds` times."""
        for _ in range(rounds):
            values = 0.25 * values + 0.75 * (self.mean @ values)
        return values

    def grown(self, marked: Array, rounds: int) -> Array:
        """Return the vertices within `rounds` sides of the `marked` (n,)."""
        return self.smoothed(marked.astype(float), rounds) > 0

    def spanned(self, xyz: Array, loose: Array) -> Array:
        """Return `xyz` with the `loose` (n,) vertices on a membrane that the others hold."""
        rows, spanned = self.mean[np.flatnonzero(loose)], xyz.copy()
        within = scipy.sparse.eye_array(rows.shape[0]) - rows[:, np.flatnonzero(loose)]
        spanned[loose] = scipy.sparse.linalg.spsolve(within.tocsc(), rows @ (xyz * ~loose[:, None]))
        return spanned

    def crossings(self, xyz: Array, suspects: Array | None = None) -> Array:
        """Return the vertices (n,) at which the sheet, in mm, passes through itself.

        With `suspects` (n,), it looks only at their triangles.
        """
        from workbench.core.anatomy.mesh.kernels import self_crossings

        suspects = np.ones(len(xyz), bool) if suspects is None else suspects
        return self_crossings(np.ascontiguousarray(xyz), self.triangles, suspects, _CELL)

    def side_lengths(self, xyz: Array) -> Array:
        """Return the length of each side, in the order of `mean`'s entries."""
        tails = np.repeat(np.arange(len(xyz)), np.diff(self.mean.indptr))
        return lengths(xyz[self.mean.indices] - xyz[tails])

    def curvature(self, xyz: Array) -> Array:
        """Return the mean curvature (n,), positive in hollows, in the inverse unit of `xyz`."""
        offsets = self.mean @ xyz - xyz
        squares = self.mean @ dots(xyz, xyz) - dots(xyz, xyz) - 2 * dots(xyz, offsets)
        return 2 * self.smoothed(dots(offsets, self.normals(xyz)), 3) / self.smoothed(squares, 3)
