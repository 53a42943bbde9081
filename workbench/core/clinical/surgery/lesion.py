"""Lesions as masks and surfaces, and how far points are from them."""

import numpy as np
import scipy

from workbench.core.anatomy.mesh.distances import MeshIndex, facing_out
from workbench.core.anatomy.segmentation.isosurface import polished
from workbench.core.data import (
    Anatomy,
    Array,
    Structure,
    Surface,
    Volume,
)
from workbench.core.feedback import tracked
from workbench.core.running.memory import record_cache


def part_of(volume: Volume, box: tuple[slice, ...]) -> Volume:
    affine = volume.affine.copy()
    affine[:3, 3] = volume.positions(np.array([side.start for side in box]))
    return Volume(volume.data[box], affine, volume.frame)


def box_around(volume: Volume, bounds: Array) -> tuple[slice, ...]:
    """The voxels that cover the box between the corners `bounds` (2, 3). It may be empty."""
    corners = bounds[np.indices((2, 2, 2)).reshape(3, -1).T, np.arange(3)]
    indices = volume.indices(corners)
    ends = np.clip([indices.min(axis=0), indices.max(axis=0) + 2], 0, volume.data.shape)
    return tuple(map(slice, *ends.astype(int).tolist()))


def structure_of(
    name: str,
    kind: str,
    anatomy: Anatomy,
    mask: Volume,
    notes: tuple[str, ...] = (),
    image: Volume | None = None,
) -> Structure:
    """From a `mask` that is not empty. It is cut down to what it marks, and one clear voxel."""
    from skimage.measure import marching_cubes

    [box] = scipy.ndimage.find_objects((mask.data > 0).view(np.uint8))
    mask = part_of(mask, box)
    affine = mask.affine.copy()
    affine[:3, 3] = mask.positions(-np.ones(3))
    mask = Volume(np.pad(mask.data > 0, 1).astype(np.uint8), affine)
    indices, triangles = marching_cubes(mask.data, 0.5, method="lorensen")[:2]
    # Smoothing takes out the voxels' steps, but may not wear away what is small or thin.
    indices = indices + np.clip(polished(indices.astype(float), triangles) - indices, -0.3, 0.3)
    surface = facing_out(Surface(mask.positions(indices), "mri", triangles.astype(np.int64)))
    return Structure(name, kind, anatomy, mask, surface, notes, image)


def volume_of(structure: Structure) -> float:
    """In m³."""
    return float(structure.mask.data.sum() * abs(np.linalg.det(structure.mask.affine[:3, :3])))


def centre_of(structure: Structure) -> Array:
    return structure.mask.positions(np.argwhere(structure.mask.data).mean(axis=0))


def is_same_head(first: Anatomy, second: Anatomy) -> bool:
    """Whether both have the same T1, and so the same frame, as before and after segmenting."""
    one, other = first.t1, second.t1
    if one is None or other is None:
        return first is second
    return (
        one.data.shape == other.data.shape
        and np.allclose(one.affine, other.affine, atol=1e-6)
        and np.array_equal(one.data[::5, ::5, ::5], other.data[::5, ::5, ::5])
    )


def surface_distance(surface: Surface, spacing: float) -> Volume:
    """How far outside a closed `surface` the nodes of a lattice around it are; negative inside."""
    low, high = surface.xyz.min(axis=0) - 2 * spacing, surface.xyz.max(axis=0) + 3 * spacing
    xyz = np.stack(np.meshgrid(*map(np.arange, low, high, [spacing] * 3), indexing="ij"), axis=-1)
    index, affine = MeshIndex(surface), np.diag([spacing] * 3 + [1.0])
    affine[:3, 3] = low
    data = np.array([index.nearest(plane.reshape(-1, 3)).distances for plane in tracked([*xyz])])
    return Volume(data.reshape(xyz.shape[:3]).astype(np.float32), affine, surface.frame)


@record_cache(4)
def _edge_of(structure: Structure) -> MeshIndex:
    return MeshIndex(structure.surface)


def edge_distances(structure: Structure, xyz: Array) -> tuple[Array, Array]:
    """The signed distances (n,) of positions (n, 3) in the "mri" frame, and the nearest points."""
    found = _edge_of(structure).nearest(xyz)
    # Normals tell the side only near a smooth surface. Elsewhere the mask does.
    sides = np.where(structure.mask.sample(xyz) > 0.5, -1.0, 1.0)
    return sides * np.abs(found.distances), found.points
