"""The boundary-element equations, solved for the coils rather than for the sources.

The potentials at the vertices obey A v = v∞, and the volume currents add C v to the coils' signals
(Geselowitz). So only C A⁻¹ is needed: one right-hand side for each coil. Potentials are linear on
each triangle and collocated at the vertices (de Munck 1992).
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from workbench.core.data import Array, Coils, Surface
from workbench.core.data.geometry import unit
from workbench.core.feedback import progress, stage, tracked
from workbench.core.forward.spheres.blocks import MU0_OVER_4PI
from workbench.core.running.parallel import in_order

_POINTS_AT_ONCE = 256
_BLOCK = 256
_STRIP = 1024
# A skull that conducts less than this share of the brain is treated as isolated first.
_ISOLATING = 0.1


def coil_table(coils: Coils) -> Array:
    """Return the points and weighted normals (slots, 6, coils); spare slots have no weight."""
    slots = np.arange(coils.counts.max())[:, None]
    rows = coils.starts + np.minimum(slots, coils.counts - 1)
    weights = MU0_OVER_4PI * coils.weights[rows] * (slots < coils.counts)
    table = np.concatenate([coils.points[rows], coils.normals[rows] * weights[..., None]], axis=2)
    return np.ascontiguousarray(table.transpose(0, 2, 1))


def coil_weights(
    surfaces: Sequence[Surface], conductivities: Sequence[float], coils: Coils
) -> Array:
    """Return what each coil reads (vertices, coils) for a unit of q·d/|d|³ at each vertex.

    `surfaces` are outermost first, and `conductivities` (S/m) those just inside each.
    """
    sizes = [len(surface.xyz) for surface in surfaces]
    inside, outside = np.repeat(conductivities, sizes), np.repeat([0, *conductivities[:-1]], sizes)
    jumps, sums = (inside - outside)[:, None], inside + outside
    pickup = np.vstack([_pickup(surface, coils) for surface in surfaces]) * jumps
    with stage(0.0, 0.4):
        matrix = solid_angle_matrix(surfaces)
    inner = slice(-sizes[-1], None)
    ratio = conductivities[-2] / conductivities[-1] if len(sizes) > 1 else 1.0
    alone = _equations(matrix[inner, inner].copy(), 1.0, 1.0) if ratio <= _ISOLATING else None
    with stage(0.4, 0.95):
        weights = _solve(_equations(matrix, jumps, sums), pickup)
    if alone is not None:  # The isolated-skull approach (Hämäläinen and Sarvas 1989).
        with stage(0.95, 1.0):
            weights[inner] += _solve(alone, (1 + 1 / ratio) * pickup[inner] - 2 * weights[inner])
        weights *= ratio
    return (weights / (2 * np.pi * sums[:, None])).astype(np.float32)


def _pickup(surface: Surface, coils: Coils) -> Array:
    """The coils' signals (vertices, coils) for a unit of potential times conductivity jump."""
    from workbench.core.forward.bem.kernels import free_lead

    areas = np.zeros_like(surface.xyz)
    np.add.at(areas, surface.triangles, surface.area_vectors()[:, None] / 3)
    lead = np.zeros((len(areas), 3, len(coils)))
    free_lead(coil_table(coils), np.array(surface.xyz, float, order="C"), lead)
    return -np.einsum("vi,vic->vc", areas, lead)


def _shapes(surface: Surface) -> Array:
    """What `solid_angles` needs to know of each triangle, (triangles, 8, 3)."""
    corners, areas = surface.xyz[surface.triangles], surface.area_vectors()[:, None]
    sides = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    gradients = np.cross(areas, sides) / (2 * (areas**2).sum(axis=2, keepdims=True))
    products = -gradients @ unit(gradients).transpose(0, 2, 1)
    return np.hstack([gradients, products, np.linalg.norm(sides, axis=2)[:, None], areas])


def solid_angle_matrix(surfaces: Sequence[Surface]) -> Array:
    """Return the solid angle of each vertex's hat (rows) from each vertex (columns)."""
    from workbench.core.forward.bem.kernels import solid_angles

    ends = np.cumsum([0, *(len(surface.xyz) for surface in surfaces)])
    xyz = np.vstack([surface.xyz for surface in surfaces]).astype(float)
    triangles = np.vstack([s.triangles + at for s, at in zip(surfaces, ends, strict=False)])
    shapes = np.vstack([_shapes(surface) for surface in surfaces])
    matrix = np.empty((len(xyz), len(xyz)), np.float32)

    def fill(start: int) -> None:
        own = np.arange(start, min(start + _POINTS_AT_ONCE, len(xyz)))
        angles = np.zeros((len(xyz), len(own)))
        solid_angles(np.ascontiguousarray(xyz[own].T), xyz, triangles, shapes, own, angles)
        matrix[:, start : start + len(own)] = angles

    starts = range(0, len(xyz), _POINTS_AT_ONCE)
    for done, _ in enumerate(in_order(fill, starts)):
        progress(done / len(starts))
    for surface, (begin, end) in zip(surfaces, pairwise(ends), strict=True):
        _complete(matrix[begin:end, begin:end], surface.triangles)
    return matrix


def _complete(angles: Array, triangles: Array) -> None:
    """A smooth surface fills 2π from a point on it. The flat triangles around a vertex show it
    nothing, so half of what is missing goes to the vertex and half to its neighbours."""
    missing = 2 * np.pi - angles.sum(axis=0, dtype=float)
    vertices, neighbours = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    angles[neighbours, vertices] += (missing / (2 * np.bincount(vertices)))[vertices]
    angles[np.diag_indices(len(angles))] += missing / 2


def _equations(angles: Array, jumps: Array | float, sums: Array | float) -> Array:
    """Turn solid `angles` into the transpose of A, in place. Deflation fixes the mean potential."""
    angles *= np.asarray(jumps / (-2 * np.pi), np.float32)
    angles /= np.asarray(sums, np.float32)
    angles += 1 / len(angles)
    angles[np.diag_indices(len(angles))] += 1
    return angles


def _solve(matrix: Array, right: Array) -> Array:
    """Solve by block elimination, which overwrites `matrix`.

    Unlike one call of LAPACK, this can be cancelled. An integral equation of the second kind needs
    no pivoting between blocks.
    """
    size, right = len(matrix), right.astype(np.float32)
    blocks = [slice(at, min(at + _BLOCK, size)) for at in range(0, size, _BLOCK)]
    for block in tracked(blocks):
        rest, inverse = slice(block.stop, None), np.linalg.inv(matrix[block, block])
        matrix[block, rest], right[block] = inverse @ matrix[block, rest], inverse @ right[block]
        right[rest] -= matrix[rest, block] @ right[block]
        for at in range(block.stop, size, _STRIP):
            strip = slice(at, at + _STRIP)
            matrix[strip, rest] -= matrix[strip, block] @ matrix[block, rest]
    for block in reversed(blocks):
        right[block] -= matrix[block, block.stop :] @ right[block.stop :]
    return right
