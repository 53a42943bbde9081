"""Distances to a triangle mesh, and whether meshes are sound."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.data import Array, Surface
from workbench.core.data.geometry import unit
from workbench.core.errors import InputError

_CANDIDATES = 16
_MOST_SMOOTHINGS = 100
_LEAST_FACING = 0.2


class Nearest(NamedTuple):
    """The nearest `points` (n, 3) of a surface and its outward `normals` there; the `distances`
    (n,) to them, negative inside; their `triangles` (n,) and the corners' `weights` (n, 3)."""

    points: Array
    normals: Array
    distances: Array
    triangles: Array
    weights: Array


class MeshIndex:
    """An index that finds nearest points on a surface. Its inside is also a `SearchRegion`."""

    def __init__(self, surface: Surface) -> None:
        self.surface, self._normals = surface, surface.normals()
        self._corners = np.ascontiguousarray(surface.xyz[surface.triangles], float)
        self._tree = scipy.spatial.KDTree(self._corners.mean(axis=1))

    def nearest(self, points: Array) -> Nearest:
        """Return the nearest places on the surface to `points` (n, 3), which are in its frame."""
        from workbench.core.anatomy.mesh.kernels import nearest_on_triangles

        points, count = np.array(points, float, order="C"), min(_CANDIDATES, len(self._corners))
        candidates = self._tree.query(points, count)[1].reshape(len(points), count)
        triangles, weights = np.zeros(len(points), np.int64), np.zeros((len(points), 3))
        nearest_on_triangles(points, self._corners, candidates, triangles, weights)
        found = np.einsum("nk,nki->ni", weights, self._corners[triangles])
        normals = unit(
            np.einsum("nk,nki->ni", weights, self._normals[self.surface.triangles[triangles]])
        )
        offsets = points - found
        distances = np.copysign(np.linalg.norm(offsets, axis=1), (offsets * normals).sum(axis=1))
        return Nearest(found, normals, distances, triangles, weights)

    @property
    def bounds(self) -> Array:
        return np.array([self.surface.xyz.min(axis=0), self.surface.xyz.max(axis=0)])

    def clearance(self, points: Array) -> tuple[Array, Array]:
        found = self.nearest(points)
        return -found.distances, found.normals


def enclosed_volume(surface: Surface) -> float:
    """Return the volume inside the surface, in m³; negative if the triangles face inwards."""
    offsets = surface.xyz[surface.triangles[:, 0]] - surface.xyz.mean(axis=0)
    return float((offsets * surface.area_vectors()).sum() / 3)


def facing_out(surface: Surface) -> Surface:
    """Return the surface with its triangles turned, if they face inwards."""
    inverted = enclosed_volume(surface) < 0
    return replace(surface, triangles=surface.triangles[:, ::-1].copy()) if inverted else surface


def unfolded(surface: Surface) -> Surface:
    """Return a closed, roundish surface, smoothed where it overhangs as seen from its centre."""
    tails, heads = surface.triangles.ravel(), np.roll(surface.triangles, -1, axis=1).ravel()
    sides = scipy.sparse.csr_array((np.ones(len(tails)), (tails, heads)))
    centre, counts = surface.xyz.mean(axis=0), sides.sum(axis=1)[:, None]
    for _ in range(_MOST_SMOOTHINGS):
        outward = unit(surface.xyz[surface.triangles[:, 0]] - centre)
        folds = (unit(surface.area_vectors()) * outward).sum(axis=1) < _LEAST_FACING
        if not folds.any():
            break
        near = sides @ np.bincount(surface.triangles[folds].ravel(), minlength=len(counts)) > 0
        smooth = (surface.xyz + sides @ surface.xyz / counts) / 2
        surface = replace(surface, xyz=np.where(near[:, None], smooth, surface.xyz))
    return surface


def is_closed(surface: Surface) -> bool:
    """Return whether each side is shared by two triangles that run opposite ways along it."""
    tails, heads = (
        surface.triangles.ravel().astype(np.int64),
        np.roll(surface.triangles, -1, axis=1).ravel().astype(np.int64),
    )
    forth, back = (np.sort(a * len(surface.xyz) + b) for a, b in [(tails, heads), (heads, tails)])
    return bool(len(forth) and np.array_equal(forth, back) and np.diff(forth).all())


def intersect(first: Surface, second: Surface) -> bool:
    """Return whether two surfaces cross, or one given twice crosses itself."""
    from workbench.core.anatomy.mesh.kernels import any_side_pierces

    a, b = (np.ascontiguousarray(each.xyz[each.triangles], float) for each in (first, second))
    reach = sum(
        np.linalg.norm(each - each.mean(axis=1, keepdims=True), axis=2).max() for each in (a, b)
    )
    trees = [scipy.spatial.KDTree(each.mean(axis=1)) for each in (a, b)]
    near = trees[0].sparse_distance_matrix(trees[1], reach, output_type="ndarray")
    pairs = np.column_stack([near["i"], near["j"]]).astype(np.int64)
    if first is second:
        own, other = first.triangles[pairs[:, 0]], first.triangles[pairs[:, 1]]
        return any_side_pierces(a, b, pairs[~(own[:, :, None] == other[:, None]).any(axis=(1, 2))])
    return any_side_pierces(a, b, pairs) or any_side_pierces(b, a, pairs[:, ::-1].copy())


def check_nested(surfaces: Mapping[str, Surface]) -> None:
    """Refuse surfaces, by title and outermost first, that are open, crossing or out of order."""
    for title, surface in surfaces.items():
        if not is_closed(surface):
            raise InputError(
                f"The {title} surface is open: it has holes or loose triangles. Segment it anew."
            )
        if intersect(surface, surface):
            raise InputError(f"The {title} surface intersects itself. Segment it anew.")
    for (outer_title, outer), (inner_title, inner) in pairwise(surfaces.items()):
        if intersect(outer, inner):
            raise InputError(
                f"The {outer_title} and {inner_title} surfaces intersect. Segment them anew."
            )
        if np.median(MeshIndex(outer).nearest(inner.xyz[::7]).distances) >= 0:
            raise InputError(f"The {inner_title} surface is not inside the {outer_title}.")


@cache
def icosphere(level: int) -> Surface:
    """Return a unit sphere of 20 * 4**level triangles.

    Its first vertices are those of lower levels.
    """
    golden = (1 + 5**0.5) / 2
    rectangle = np.array([[0, a, b * golden] for a in (-1, 1) for b in (-1, 1)], float)
    xyz = unit(np.vstack([np.roll(rectangle, turn, axis=1) for turn in range(3)]))
    triangles = scipy.spatial.ConvexHull(xyz).simplices.astype(np.int64)
    inward = np.linalg.det(xyz[triangles]) < 0
    sphere = Surface(xyz, "mri", np.where(inward[:, None], triangles[:, ::-1], triangles))
    for _ in range(level):
        sphere = sphere.subdivided()
        sphere = replace(sphere, xyz=unit(sphere.xyz))
    return sphere
