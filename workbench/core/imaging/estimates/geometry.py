"""The geometry of sources: whose patch a vertex is in, neighbours, distances and lattices."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from workbench.core.anatomy.cortex.morph import on_cortex_of
from workbench.core.anatomy.source_spaces.placing import edge_graph, nearest_along, patch_sums
from workbench.core.data import Anatomy, Array, SourceSpace
from workbench.core.data.geometry import unit
from workbench.core.errors import InputError

_FARTHEST = 0.02
SAME_PLACE = 1e-4
# Takes in the 26 neighbours in a lattice, the farthest of which is √3 spacings away.
_NEIGHBOURHOOD = 1.8
_LEAST_COVER = 0.25


def has_mesh(sources: SourceSpace) -> bool:
    return bool(sources.vertices and sources.anatomy.cortex)


def has_positions(sources: SourceSpace) -> bool:
    return not np.isnan(sources.positions).any()


def check_positions(sources: SourceSpace) -> None:
    if not has_positions(sources):
        remedy = "subject or forward" if sources.vertices else "forward"
        raise InputError(
            f"{sources.anatomy.name} comes from a file or from mne, and holds no positions. "
            f"Give the {remedy} that it was made with, as in the step place-estimate."
        )


def check_mesh(sources: SourceSpace, purpose: str) -> None:
    if not sources.vertices:
        raise InputError(f"{purpose} needs a cortex, and these sources are on a lattice.")
    if not sources.anatomy.cortex:
        raise InputError(
            f"{purpose} needs the cortex's surfaces, which the file of {sources.anatomy.name} "
            "lacks. Give the subject or forward that it was made with."
        )


def spacing_of(sources: SourceSpace) -> float:
    """As it is stated, or else the median distance to the nearest other source."""
    if sources.spacing or len(sources) < 2:
        return sources.spacing or 1e-3
    gaps = scipy.spatial.KDTree(sources.positions).query(sources.positions, 2)[0][:, 1]
    return max(float(np.median(gaps)), SAME_PLACE)


def sides_of(sources: SourceSpace) -> Array:
    """0 for each source of the left cortex and 1 for each of the right; 0 on a lattice."""
    if not sources.vertices:
        return np.zeros(len(sources), int)
    return np.repeat([0, 1], list(map(len, sources.vertices)))


def places_in(rising: Array, wanted: Array) -> Array:
    """Where each of `wanted` stands in `rising`, or -1."""
    return np.where(np.isin(wanted, rising), np.searchsorted(rising, wanted), -1)


def rows_of_vertices(sources: SourceSpace, side: int, vertices: Array) -> Array:
    """The rows of the sources at `vertices` of one hemisphere; -1 where there is none."""
    found = places_in(sources.vertices[side], vertices)
    return np.where(found < 0, -1, found + side * len(sources.vertices[0]))


def _owners(sources: SourceSpace, side: int) -> Array:
    if sources.patches:
        return sources.patches[side]
    return nearest_along(sources.anatomy.cortex[side].white, sources.vertices[side])


def patch_rows(sources: SourceSpace, side: int) -> Array:
    """For each vertex of one white surface, the row of its patch's source, or -1."""
    return rows_of_vertices(sources, side, _owners(sources, side))


def same_sources(first: SourceSpace, second: SourceSpace) -> bool:
    """As far as can be told: an .stc file has only numbers."""
    if len(first) != len(second) or len(first.vertices) != len(second.vertices):
        return False
    if not all(map(np.array_equal, first.vertices, second.vertices)):
        return False
    if first.vertices or (has_positions(first) and has_positions(second)):
        return not (np.abs(first.positions - second.positions) > SAME_PLACE).any()
    if first.nodes is None or second.nodes is None:
        return False
    return np.array_equal(first.nodes, second.nodes)


def among(sources: SourceSpace, known: SourceSpace) -> SourceSpace:
    """The sources of a file, with all that a forward model's `known` sources say about them."""
    rows = np.array([-1])
    if sources.vertices and known.vertices:
        rows = np.concatenate([rows_of_vertices(known, *at) for at in enumerate(sources.vertices)])
    elif not (sources.vertices or known.vertices):
        if has_positions(sources):
            rows = scipy.spatial.KDTree(known.positions).query(sources.positions)[1]
        elif sources.nodes is not None and known.nodes is not None:
            rows = places_in(known.nodes, sources.nodes)
    if rows.min() >= 0:
        found = known.pick(np.isin(np.arange(len(known)), rows))
        if same_sources(found, sources):
            return found
    raise InputError(
        f"The sources of {sources.anatomy.name} are not those of this forward model. "
        "Give the one that it was made with."
    )


def within_subject(sources: SourceSpace, anatomy: Anatomy) -> SourceSpace:
    """The sources of a file, with the subject's surfaces, labels and coordinate frames."""
    if not sources.vertices:
        check_positions(sources)
        caveat = anatomy.caveat or sources.anatomy.caveat
        return replace(sources, anatomy=replace(anatomy, caveat=caveat))
    sources = on_cortex_of(sources, anatomy)
    if sources.normals is not None:
        return sources
    normals = [
        patch_sums(_owners(sources, side), sources.vertices[side], each.white.normals())
        for side, each in enumerate(anatomy.cortex)
    ]
    return replace(sources, normals=unit(np.vstack(normals)))


def neighbours(sources: SourceSpace) -> Array:
    """The pairs of rows (pairs, 2) whose patches touch, or that are next to each other."""
    check_positions(sources)
    if not has_mesh(sources):
        tree, sides = scipy.spatial.KDTree(sources.positions), sides_of(sources)
        pairs = tree.query_pairs(_NEIGHBOURHOOD * spacing_of(sources), output_type="ndarray")
        return pairs[sides[pairs[:, 0]] == sides[pairs[:, 1]]]
    corners = np.vstack(
        [
            patch_rows(sources, side)[each.white.triangles]
            for side, each in enumerate(sources.anatomy.cortex)
        ]
    )
    pairs = np.column_stack([corners.ravel(), np.roll(corners, 1, axis=1).ravel()])
    return pairs[(pairs[:, 0] != pairs[:, 1]) & (pairs.min(axis=1) >= 0)]


class Ruler:
    """Distances between sources: along the white surface on a cortex, straight in a lattice."""

    def __init__(self, sources: SourceSpace) -> None:
        check_positions(sources)
        if sources.vertices:
            check_mesh(sources, "A distance along the cortex")
        self._sources = sources
        self._graphs: dict[int, Any] = {}

    def from_rows(self, rows: Array, limit: float) -> Array:
        """To each source (n,) from the nearest of `rows`. Beyond `limit` it may be infinite."""
        sources = self._sources
        if not sources.vertices:
            return scipy.spatial.KDTree(sources.positions[rows]).query(sources.positions)[0]
        chosen = sources.by_hemisphere(np.isin(np.arange(len(sources)), rows))
        parts = []
        for side, vertices in enumerate(sources.vertices):
            if not chosen[side].any():
                parts.append(np.full(len(vertices), np.inf))
                continue
            if side not in self._graphs:
                self._graphs[side] = edge_graph(sources.anatomy.cortex[side].white)
            along = scipy.sparse.csgraph.dijkstra(
                self._graphs[side], indices=vertices[chosen[side]], min_only=True, limit=limit
            )
            parts.append(along[vertices])
        return np.concatenate(parts)


def lattice_morph_matrix(origin: SourceSpace, target: SourceSpace) -> Any:
    """Trilinear interpolation (len(target), len(origin)) at equal MNI coordinates.

    Each row's sum is 1, or 0 for a point outside the lattice of `origin`.
    """
    own, other = origin.anatomy.to_mni, target.anatomy.to_mni
    if not (own and other):
        raise InputError(
            "A lattice is morphed by MNI coordinates, and "
            f"{(target if own else origin).anatomy.name}"
            " has none. Give subject: a FreeSurfer subject with mri/transforms/talairach.xfm."
        )
    points, spacing = other.then(own.inverse()).move(target.positions, "mri"), spacing_of(origin)
    tree = scipy.spatial.KDTree(origin.positions)
    found = tree.query(points, 8, p=np.inf, distance_upper_bound=spacing)[1]
    rows, corners = np.nonzero(found < len(origin))
    columns = found[rows, corners]
    weights = (1 - np.abs(points[rows] - origin.positions[columns]) / spacing).prod(axis=1)
    cover = np.bincount(rows, weights, len(points))[rows]
    kept = cover >= _LEAST_COVER
    entries = weights[kept] / cover[kept], (rows[kept], columns[kept])
    return scipy.sparse.csr_array(entries, (len(target), len(origin)))


def chosen_row(sources: SourceSpace, source: int | None, point: Array | None) -> int:
    """Return the row `source`, or that of the source nearest to `point` (m, MRI frame)."""
    if (source is None) == (point is None):
        raise InputError("Give either source or point.")
    if source is not None:
        if source >= len(sources):
            raise InputError(f"There is no source {source}: they are 0 to {len(sources) - 1}.")
        return source
    distances = np.linalg.norm(sources.positions - point, axis=1)
    if distances.min() > max(_FARTHEST, sources.spacing):
        raise InputError(
            f"The nearest source is {distances.min() * 1e3:.0f} mm from that point. "
            "Give it in mm, in the MRI frame."
        )
    return int(distances.argmin())
