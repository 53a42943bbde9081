"""The extent of a head and of its brain, and what must be hidden to leave the face out."""

from functools import lru_cache

import numpy as np

from workbench.core.anatomy.appearance import brain_surfaces
from workbench.core.anatomy.mesh.distances import icosphere
from workbench.core.data import Anatomy, Array, Surface, Transform
from workbench.core.running.memory import record_cache

_DOWN_TO_THE_NOSE = 0.19
# Beyond the inner skull, and beyond the brain: short of the skin in both cases.
_SKULL_MARGIN, _BRAIN_MARGIN = 0.002, 0.006
# In the head frame, for a head of which no surface is known.
_VAULT_CENTRE, _VAULT_RADII = np.array([0, 0.008, 0.045]), np.array([0.072, 0.092, 0.085])
_FACE_FROM_Y, _FACE_BELOW_Z = 0.035, 0.02


def head_box(anatomy: Anatomy, head_to_mri: Transform) -> Array:
    """Return the corners (2, 3) of a box around the head, without the neck."""
    if anatomy.surfaces.keys() & {"scalp", "face"}:
        xyz, margin = anatomy.skin().xyz, 0.004
    elif inner := [*anatomy.surfaces.values(), *brain_surfaces(anatomy)]:
        xyz, margin = np.vstack([each.xyz for each in inner]), 0.02
    else:
        xyz, margin = head_to_mri.move(_VAULT_CENTRE + _VAULT_RADII * _directions(), "head"), 0.02
    xyz = xyz[xyz[:, 2] > xyz[:, 2].max() - _DOWN_TO_THE_NOSE]
    return np.array([xyz.min(axis=0) - margin, xyz.max(axis=0) + margin])


def schematic_head(head_to_mri: Transform) -> Anatomy:
    """Return an oval of a brain's size, for a head of which no surface is known."""
    sphere = icosphere(4)
    xyz = head_to_mri.move(_VAULT_CENTRE + _VAULT_RADII * sphere.xyz, "head")
    return Anatomy("Schematic", surfaces={"brain": Surface(xyz, "mri", sphere.triangles)})


@lru_cache(1)
def _directions() -> Array:
    return icosphere(3).xyz


@record_cache(2)
def _reaches(anatomy: Anatomy) -> Array | None:
    """How far the cranial cavity goes along each of the directions: its convex hull."""
    hulls = []
    if "inner_skull" in anatomy.surfaces:
        hulls.append((anatomy.surfaces["inner_skull"].xyz, _SKULL_MARGIN))
    if brain := brain_surfaces(anatomy):
        hulls.append((np.vstack([each.xyz for each in brain]), _BRAIN_MARGIN))
    reaches = [
        (xyz[:: len(xyz) // 10_000 + 1] @ _directions().T).max(axis=0) + margin
        for xyz, margin in hulls
    ]
    if len(hulls) == 2 and anatomy.cortex:  # The cortex lacks the cerebellum.
        reaches[1][_directions()[:, 1:] @ [1, 1] < 0] = np.inf
    return np.min(reaches, axis=0) if reaches else None


def in_face(xyz: Array, head_to_mri: Transform) -> Array:
    """Return whether positions (..., 3) of the "mri" frame are in the face.

    That is before the ears and below the brows.
    """
    head = head_to_mri.inverse().move(xyz, "mri")
    return (head[..., 1] > _FACE_FROM_Y) & (head[..., 2] < _FACE_BELOW_Z)


def in_cranium(xyz: Array, anatomy: Anatomy, head_to_mri: Transform) -> Array:
    """Return whether positions (..., 3) may show when the face may not.

    The ears go with the face.
    """
    reaches = _reaches(anatomy)
    if reaches is None:
        offsets = (head_to_mri.inverse().move(xyz, "mri") - _VAULT_CENTRE) / _VAULT_RADII
        return (np.linalg.norm(offsets, axis=-1) < 1) & ~in_face(xyz, head_to_mri)
    flat = xyz.reshape(-1, 3)
    kept = np.arange(len(flat))
    for part in np.array_split(np.arange(len(reaches)), 20):  # The first parts discard the most.
        kept = kept[(flat[kept] @ _directions()[part].T < reaches[part]).all(axis=1)]
    inside = np.zeros(len(flat), bool)
    inside[kept] = True
    return inside.reshape(xyz.shape[:-1])
