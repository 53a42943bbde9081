"""Sources spread over a cortex, or on a lattice inside the skull."""

from typing import Any

import numpy as np
import scipy

from workbench.core.anatomy.mesh.distances import MeshIndex, is_closed
from workbench.core.data import Anatomy, Array, SourceSpace, Surface
from workbench.core.data.geometry import unit
from workbench.core.errors import InputError
from workbench.core.feedback import note, stage, tracked

MARGIN = 0.005
"""Nearer to the inner skull than this, a boundary-element field is not accurate."""
_SOURCES_AT_ONCE = 4000
_POINTS_AT_ONCE = 20_000
_WIDEST_SKULL = 0.4
# Keeps a lattice's rays from running exactly through the sides of a regular mesh.
_OFF_EDGES = np.array([2**0.5, 3**0.5, 0]) * 1e-9


def edge_graph(surface: Surface) -> Any:
    """Return the lengths of the edges, as a symmetric sparse matrix (vertices, vertices)."""
    tails, heads = surface.triangles.ravel(), np.roll(surface.triangles, 1, axis=1).ravel()
    # A sparse matrix would lose a side of no length.
    lengths = np.linalg.norm(surface.xyz[tails] - surface.xyz[heads], axis=1) + 1e-12
    graph = scipy.sparse.csr_array((lengths, (tails, heads)), shape=(len(surface.xyz),) * 2)
    return graph.maximum(graph.T)


def vertex_areas(surface: Surface) -> Array:
    """Return a third of the area of the triangles around each vertex, (vertices,)."""
    thirds = np.linalg.norm(surface.area_vectors(), axis=1) / 3
    return np.bincount(surface.triangles.ravel(), np.repeat(thirds, 3), len(surface.xyz))


def nearest_along(surface: Surface, vertices: Array) -> Array:
    """Return each vertex's nearest of `vertices` along the surface; negative if none is reached."""
    if not len(vertices):
        return np.full(len(surface.xyz), -1)
    return scipy.sparse.csgraph.dijkstra(
        edge_graph(surface), indices=vertices, min_only=True, return_predecessors=True
    )[2]


def patch_sums(patches: Array, vertices: Array, values: Array) -> Array:
    """Return the sums of `values` (all vertices, ...) over the patches of `vertices`."""
    sums, owned = np.zeros(values.shape), patches >= 0
    np.add.at(sums, patches[owned], values[owned])
    return sums[vertices]


def _even_patches(surface: Surface, count: int) -> Array:
    from workbench.core.anatomy.source_spaces.kernels import add_farthest

    if count >= len(surface.xyz):
        return np.arange(len(surface.xyz))
    graph = edge_graph(surface)
    starts, neighbours = graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
    # A vertex of no triangle is no place for a source.
    distances, owners = np.where(np.diff(starts) > 0, np.inf, 0.0), np.full(len(surface.xyz), -1)
    for done in tracked(range(0, count, _SOURCES_AT_ONCE)):
        more = min(_SOURCES_AT_ONCE, count - done)
        add_farthest(starts, neighbours, graph.data, more, distances, owners)
    return owners


def cortical_space(anatomy: Anatomy, spacing: float | None) -> SourceSpace:
    """Return one source for each `spacing`² (m²) of the white surfaces, or at every vertex.

    Distances are taken along the surface, so the two banks of a sulcus each get their own
    sources. A patch is the vertices nearest to a source, and its normal the mean of theirs
    (Lin and others 2006).
    """
    positions, vertices, normals, areas, patches = [], [], [], [], []
    for side, hemisphere in enumerate(anatomy.cortex):
        white, shares = hemisphere.white, vertex_areas(hemisphere.white)
        count = max(1, round(shares.sum() / spacing**2)) if spacing else len(shares)
        if count > len(shares):
            note(f"The cortex of {anatomy.name} is coarser than the spacing: every vertex is used.")
        with stage(side / 2, (side + 1) / 2):
            owners = _even_patches(white, count)
        chosen = np.unique(owners[owners >= 0])
        positions.append(white.xyz[chosen])
        vertices.append(chosen)
        normals.append(unit(patch_sums(owners, chosen, white.normals())))
        areas.append(patch_sums(owners, chosen, shares))
        patches.append(owners.astype(np.int32))
    return SourceSpace(
        anatomy,
        np.vstack(positions),
        float(np.sqrt(np.concatenate(areas).mean())),
        tuple(vertices),
        np.vstack(normals),
        np.concatenate(areas),
        tuple(patches),
    )


def inner_skull(anatomy: Anatomy) -> Surface:
    """Return the inner skull, if it has an inside and the size of a head."""
    skull = anatomy.surface("inner_skull")
    if not is_closed(skull):
        raise InputError(f"The inner skull of {anatomy.name} is open. Segment it anew.")
    if (width := np.ptp(skull.xyz, axis=0).max()) > _WIDEST_SKULL:
        raise InputError(
            f"The inner skull of {anatomy.name} is {width * 1e3:.0f} mm across. Check its unit."
        )
    return skull


def is_inside(skull: Surface, points: Array) -> Array:
    """Return whether each of the `points` is inside, (n,), by the winding number.

    The nearest normal misleads where a mesh has a crease.
    """
    from workbench.core.anatomy.source_spaces.kernels import add_crossings

    order, windings = np.argsort(points[:, 0]), np.zeros(len(points), np.int64)
    x, y, z = np.ascontiguousarray((points[order] + _OFF_EDGES).T)
    add_crossings(x, y, z, np.ascontiguousarray(skull.xyz[skull.triangles], float), windings)
    return windings[np.argsort(order)] != 0


def depths(skull: Surface, points: Array) -> Array:
    """Return how far inside `skull` the `points` (n, 3) lie, (n,); negative outside."""
    index = MeshIndex(skull)
    parts = np.array_split(points, len(points) // _POINTS_AT_ONCE + 1)
    distances = np.abs(np.concatenate([index.nearest(part).distances for part in tracked(parts)]))
    return np.where(is_inside(skull, points), distances, -distances)


def is_deep(skull: Surface, points: Array, margin: float) -> Array:
    """Return whether `depths` is at least `margin` (n,).

    Only points near the skull are measured.
    """
    corners = skull.xyz[skull.triangles]
    centres = corners.mean(axis=1)
    reach = abs(margin) + np.linalg.norm(corners - centres[:, None], axis=2).max()
    near = np.isfinite(scipy.spatial.KDTree(centres).query(points, distance_upper_bound=reach)[0])
    deep = is_inside(skull, points)
    if near.any():
        deep[near] = depths(skull, points[near]) >= margin
    return deep


def volume_space(anatomy: Anatomy, spacing: float, margin: float = MARGIN) -> SourceSpace:
    """Return the multiples of `spacing` (m) that lie `margin` inside the inner skull.

    Among them, x runs fastest.
    """
    skull = inner_skull(anatomy)
    low, high = skull.xyz.min(axis=0) + margin, skull.xyz.max(axis=0) - margin
    x, y, z = map(np.arange, np.ceil(low / spacing), np.floor(high / spacing) + 1)
    nodes = spacing * np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1).reshape(-1, 3)
    if len(nodes):
        nodes = nodes[is_inside(skull, nodes)]
    if len(nodes):
        nodes = nodes[is_deep(skull, nodes, margin)]
    if not len(nodes):
        raise InputError(
            f"No point of the lattice lies {margin * 1e3:g} mm inside the inner skull of "
            f"{anatomy.name}. Lower the spacing or the margin."
        )
    return SourceSpace(anatomy, nodes, spacing)
