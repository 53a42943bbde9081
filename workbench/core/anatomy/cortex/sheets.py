"""A cortex as it is drawn, in millimetres, and how its sources' values reach its vertices."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from workbench.core.anatomy.mesh.borders import border_segments
from workbench.core.anatomy.source_spaces.placing import edge_graph, vertex_areas
from workbench.core.data import Anatomy, Array, SourceSpace, Surface
from workbench.core.running.memory import RecentlyUsed, record_cache

SURFACES = ("white", "pial", "inflated")
_HALF_GAP = 0.002
_REACH = 1.5
"""Further than this many spacings from any source, the cortex stays grey."""
_LEAST_WEIGHT = 0.02
_MOST_ROUNDING = 20
_HALF_THICKNESS = 0.0018
_HALF_DIAGONAL = 0.87
_ACROSS_HATCHES = np.array([0.08, 0.25, 0.25])
"""Hatches lie where this times a position in mm is a whole number."""


class Sheet:
    """One hemisphere."""

    def __init__(self, anatomy: Anatomy, side: int) -> None:
        self.side, self.hemisphere = side, anatomy.cortex[side]
        self.white = self.hemisphere.white
        self._parcellation = anatomy.parcellation
        self._shapes: dict[str, tuple[Array, Array]] = {}

    def available(self, surface: str) -> str:
        """`surface`, or the white one if the anatomy lacks it."""
        return surface if getattr(self.hemisphere, surface) is not None else "white"

    def shape(self, surface: str) -> tuple[Array, Array]:
        """The vertices and their normals, both (n, 3)."""
        surface = self.available(surface)
        if surface not in self._shapes:
            xyz = self.white.xyz if surface == "white" else getattr(self.hemisphere, surface)
            if surface == "inflated":  # Each is stored around the origin, so they would overlap.
                xyz = xyz - _middle(xyz) + _middle(self.white.xyz)
                xyz[:, 0] -= (
                    xyz[:, 0].min() - _HALF_GAP if self.side else xyz[:, 0].max() + _HALF_GAP
                )
            normals = Surface(xyz, "mri", self.white.triangles).normals()
            self._shapes[surface] = _single(xyz * 1e3), _single(normals)
        return self._shapes[surface]

    @cached_property
    def graph(self) -> Any:
        return edge_graph(self.white)

    @cached_property
    def averaging(self) -> Any:
        """The sparse matrix that averages each vertex with its neighbours."""
        links = (self.graph > 0) + scipy.sparse.eye_array(len(self.white.xyz), format="csr")
        return _rows_to_one(links.astype(np.float32))

    @cached_property
    def middle(self) -> Array:
        """The vertices (n, 3) halfway through the grey matter, in metres."""
        pial = self.hemisphere.pial
        return self.white.xyz if pial is None else (self.white.xyz + pial) / 2

    @cached_property
    def depth(self) -> Array:
        """From 0 on gyri to 1 in sulci, (n,). Without a curvature file, from the white surface."""
        curvature = self.hemisphere.curvature
        if curvature is None:
            bulge = self.averaging @ self.white.xyz - self.white.xyz
            curvature = np.einsum("nk,nk->n", bulge, self.shape("white")[1])
        for _ in range(len(curvature) // 25_000):  # A fine mesh's curvature is speckled.
            curvature = self.averaging @ curvature
        return 0.5 + np.nan_to_num(curvature) / (2 * np.nanmean(np.abs(curvature)) or 1.0)

    @cached_property
    def labels(self) -> Array | None:
        """Each vertex's parcel, (n,): the surface's own, or else read from the volume."""
        if self.hemisphere.labels is not None or self._parcellation is None:
            return self.hemisphere.labels
        found = self._parcellation.sample(self.middle, nearest=True)
        labels = np.unique(found, return_inverse=True)[1]
        votes = scipy.sparse.csr_array(
            (np.ones(len(labels), np.float32), labels, np.arange(len(labels) + 1))
        )
        for _ in range(2 + len(labels) // 25_000):  # Voxels leave ragged edges and specks.
            votes = self.averaging @ votes
        return votes.toarray().argmax(axis=1)

    def borders(self, labels: Array, surface: str) -> Array:
        """The segments (m, 2, 3) that part vertices of different `labels`, just over the
        surface."""
        xyz, normals = self.shape(surface)
        return border_segments(xyz + 0.35 * normals, self.white.triangles, labels)

    def hatching(self, marked: Array, surface: str) -> Array:
        """The segments (m, 2, 3) that hatch and enclose the `marked` vertices (n,)."""
        xyz, normals = self.shape(surface)
        tails = self.white.triangles[marked[self.white.triangles].sum(axis=1) > 1]
        points, heights = xyz + 0.35 * normals, xyz @ _ACROSS_HATCHES
        above = heights[tails] > (level := np.floor(heights[tails].max(axis=1, keepdims=True)))
        crossing = above != np.roll(above, -1, axis=1)  # Two sides of a triangle, or none.
        level = np.broadcast_to(level, tails.shape)[crossing]
        tails, heads = tails[crossing], np.roll(tails, -1, axis=1)[crossing]
        share = ((level - heights[tails]) / (heights[heads] - heights[tails]))[:, None]
        lines = (points[tails] * (1 - share) + points[heads] * share).reshape(-1, 2, 3)
        return np.vstack([lines, self.borders(marked, surface)])

    def around(self, vertices: Array, radius: float) -> Array:
        """The vertices within `radius` (m) of `vertices`, along the surface."""
        distances = scipy.sparse.csgraph.dijkstra(
            self.graph, indices=vertices, min_only=True, limit=radius
        )
        return np.flatnonzero(np.isfinite(distances))


class Spread:
    """`owners` (vertices,) are the rows of the nearest sources, or -1 where none is near."""

    def __init__(self, sources: SourceSpace, sheet: Sheet) -> None:
        self.sheet, self._count = sheet, len(sources)
        self.owners = np.full(len(sheet.white.xyz), -1)
        self._seats = np.zeros(0, int)
        self._matrices = RecentlyUsed[int, Any](2)  # The usual smoothing, and the one in view.
        if not sources.vertices:
            tree = scipy.spatial.KDTree(sources.positions)
            distances, rows = tree.query(sheet.middle, distance_upper_bound=sources.spacing)
            self.owners = np.where(np.isfinite(distances), rows, -1)
        elif len(seats := sources.vertices[sheet.side]):
            self._seats = seats
            spacing = sources.spacing
            if not spacing > 0:  # A file may not tell it.
                spacing = np.sqrt(vertex_areas(sheet.white).sum() / len(seats))
            nearest = scipy.sparse.csgraph.dijkstra(
                sheet.graph,
                indices=seats,
                min_only=True,
                return_predecessors=True,
                limit=_REACH * spacing,
            )[2]
            first = sum(len(each) for each in sources.vertices[: sheet.side])
            self.owners = np.where(nearest >= 0, first + np.searchsorted(seats, nearest), -1)

    def matrix(self, steps: int) -> Any:
        """Sparse weights (vertices, sources): the nearest source, then `steps` of averaging.

        A source's own vertex keeps its value, so that smoothing lowers no peak.
        """
        if (weights := self._matrices.get(steps)) is None:
            self._matrices.keep(steps, weights := self._weights(steps))
        return weights

    def undefined(self, values: Array) -> Array:
        """Return which vertices (vertices,) belong to a source whose value is NaN."""
        return np.append(np.isnan(values), False)[self.owners]

    def smoothed(self, values: Array, steps: int) -> Array:
        """Return the sources' `values` at the vertices, by `matrix`. NaN stays where it is.

        Beside a NaN the weights of the other sources are made to add up to 1.
        """
        weights, known = self.matrix(steps), ~np.isnan(values)
        if known.all():
            return weights @ values
        shares = weights @ known.astype(values.dtype)
        smooth = weights @ np.where(known, values, 0) / np.where(shares > 0, shares, 1)
        own = np.append(values, 0)[self.owners]
        return np.where((shares > 0) & ~np.isnan(own), smooth, own)

    def parcelled(self, parcels: Array) -> tuple[Array, Array]:
        """Return each vertex's parcel, and the row of a source in that parcel; both (vertices,).

        `parcels` (sources,) and both results have -1 for none. Borders are rounded off, since the
        nearest source alone would give them teeth. A source's own vertex keeps its parcel.
        """
        rows, labels = self.owners.copy(), np.append(parcels, -1)
        names, own = np.unique(labels[rows], return_inverse=True)
        votes = scipy.sparse.csr_array(
            (np.ones(len(own), np.float32), own, np.arange(len(own) + 1))
        )
        for _ in range(min(len(own) // max(self._count, 1) + 1, _MOST_ROUNDING)):
            votes = self.sheet.averaging @ votes
        won = np.asarray(votes.argmax(axis=1)).ravel()
        won[self._seats] = own[self._seats]
        xyz = self.sheet.white.xyz
        for number in np.unique(won[won != own]):
            moved, stayed = (won == number) & (own != number), own == number
            nearest = scipy.spatial.KDTree(xyz[stayed]).query(xyz[moved])[1]
            rows[moved] = self.owners[stayed][nearest]
        return names[won], rows

    def _weights(self, steps: int) -> Any:
        owned = np.flatnonzero(self.owners >= 0).astype(np.int32)
        nearest = scipy.sparse.csr_array(
            (np.ones(len(owned), np.float32), (owned, self.owners[owned].astype(np.int32))),
            shape=(len(self.owners), self._count),
        )
        free = (self.owners >= 0).astype(np.float32)
        free[self._seats] = 0
        averaging = scipy.sparse.diags_array(free, format="csr") @ self.sheet.averaging
        held, weights = scipy.sparse.diags_array(1 - free, format="csr") @ nearest, nearest
        for _ in range(steps):
            weights = averaging @ weights + held
        weights = _rows_to_one(weights)
        weights.data[weights.data < _LEAST_WEIGHT] = 0
        weights.eliminate_zeros()
        return _rows_to_one(weights)


@record_cache(4)
def sheets_of(anatomy: Anatomy) -> list[Sheet]:
    return [Sheet(anatomy, side) for side in range(len(anatomy.cortex))]


@record_cache(6)
def spreads_of(sources: SourceSpace) -> list[Spread]:
    """One for each hemisphere; none without surfaces. A worker may call it to have them ready."""
    return [Spread(sources, sheet) for sheet in sheets_of(sources.anatomy)]


def rows_at(sources: SourceSpace, xyz: Array, axis: int) -> Array:
    """The source shown at each of the positions (..., 3) of a slice across `axis`, or -1.

    A lattice fills its cells. A cortex fills the grey matter, and so keeps to its own gyrus.
    """
    points, rows = sources.positions, np.arange(len(sources))
    reach = _HALF_DIAGONAL * sources.spacing
    if sources.vertices and (spreads := spreads_of(sources)):
        points = np.vstack([each.sheet.middle for each in spreads])
        rows = np.concatenate([each.owners for each in spreads])
        reach = max(_HALF_THICKNESS, *(0.9 * each.sheet.graph.data.mean() for each in spreads))
    near = np.abs(points[:, axis] - xyz[..., axis].flat[0]) <= reach
    found = np.full(xyz.shape[:-1], -1)
    if near.any():
        points = points[near]
        low, high = points.min(axis=0) - reach, points.max(axis=0) + reach
        within = ((xyz >= low) & (xyz <= high)).all(axis=-1)
        nearest = scipy.spatial.KDTree(points).query(xyz[within], distance_upper_bound=reach)[1]
        found[within] = np.append(rows[near], -1)[nearest]
    return found


def _middle(xyz: Array) -> Array:
    return (xyz.min(axis=0) + xyz.max(axis=0)) / 2


def _single(values: Array) -> Array:
    return np.ascontiguousarray(values, np.float32)


def _rows_to_one(matrix: Any) -> Any:
    sums = matrix.sum(axis=1)
    return scipy.sparse.diags_array(1 / np.where(sums > 0, sums, 1), format="csr") @ matrix
