"""Values from one cortex to another, by the registration spheres (Fischl and others 1999)."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from workbench.core.anatomy.cortex.belonging import check_vertices
from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.anatomy.source_spaces.placing import edge_graph, nearest_along
from workbench.core.data import Anatomy, Array, SourceSpace, Surface
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage, tracked

_POINTS_AT_ONCE = 20_000
_SAME_PLACE = 1e-4


def morph_matrix(origin: SourceSpace, target: SourceSpace, smooth: int = 0) -> Any:
    """Return the sparse matrix (len(target), len(origin)) that takes values to the other cortex.

    Each vertex takes the value of its nearest source along the surface, is averaged `smooth`
    times with its neighbours, and is then interpolated on the sphere. Weights are positive and
    each row's sum is 1, save in a hemisphere without sources, which gets zeros.
    """
    if not (origin.vertices and target.vertices):
        raise InputError("Only a map on a cortex can be morphed, and this is on a lattice.")
    blocks = []
    spheres = zip(_spheres(origin.anatomy), _spheres(target.anatomy), strict=True)
    for side, (own, other) in enumerate(spheres):
        white = origin.anatomy.cortex[side].white
        with stage(side / 2, (side + 1) / 2):
            spread = _spreading(white, origin.vertices[side], smooth)
            blocks.append(_interpolation(own, other.xyz[target.vertices[side]]) @ spread)
    return scipy.sparse.block_diag(blocks, format="csr")


def on_cortex_of(sources: SourceSpace, anatomy: Anatomy) -> SourceSpace:
    """Return sources from a file, which lacks the spheres, on the subject they were made for."""
    if np.isnan(sources.positions).any():
        check_vertices(anatomy, sources.vertices)
    pairs = list(zip(anatomy.cortex, sources.vertices, strict=True))
    if all((vertices < len(each.white.xyz)).all() for each, vertices in pairs):
        positions = np.vstack([each.white.xyz[vertices] for each, vertices in pairs])
        if not (np.abs(positions - sources.positions) > _SAME_PLACE).any():
            return replace(sources, anatomy=anatomy, positions=positions)
    raise InputError(
        f"The map's sources are not on the cortex of {anatomy.name}. "
        "Give the subject that it was made for."
    )


def _spheres(anatomy: Anatomy) -> list[Surface]:
    spheres = [
        replace(each.white, xyz=each.sphere) for each in anatomy.cortex if each.sphere is not None
    ]
    if len(spheres) != 2:
        raise InputError(
            f"{anatomy.name} has no registration spheres. Give a FreeSurfer subject with "
            "surf/lh.sphere.reg and rh.sphere.reg."
        )
    return spheres


def _spreading(white: Surface, vertices: Array, smooth: int) -> Any:
    owners = nearest_along(white, vertices)
    reached = np.flatnonzero(owners >= 0)
    places = reached, np.searchsorted(vertices, owners[reached])
    matrix = scipy.sparse.csr_array((np.ones(len(reached)), places), (len(owners), len(vertices)))
    if smooth:
        around = edge_graph(white).sign() + scipy.sparse.eye_array(len(owners))
        mean = scipy.sparse.diags_array(1 / around.sum(axis=1)) @ around
        for _ in range(smooth):
            progress(0)
            matrix = mean @ matrix
    return matrix


def _interpolation(sphere: Surface, points: Array) -> Any:
    index = MeshIndex(sphere)
    parts = np.array_split(points, len(points) // _POINTS_AT_ONCE + 1)
    found = [index.nearest(part) for part in tracked(parts)]
    weights = np.vstack([each.weights for each in found]).clip(0).ravel()
    corners = np.vstack([sphere.triangles[each.triangles] for each in found]).ravel()
    places = np.repeat(np.arange(len(points)), 3), corners
    return scipy.sparse.csr_array((weights, places), (len(points), len(sphere.xyz)))
