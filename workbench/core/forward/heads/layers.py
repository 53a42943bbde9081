"""The three surfaces that EEG needs, where a head lacks some or has them crossing."""

from dataclasses import replace

import numpy as np

from workbench.core.anatomy.mesh.distances import icosphere
from workbench.core.anatomy.segmentation import shells
from workbench.core.data import Array, Surface

_ROUGH_LEVEL = 3
_BONE_SHARE, _THICKNESSES = 0.4, (0.003, 0.01)


def nested_layers(scalp: Surface, outer: Surface | None, inner: Surface) -> list[Surface]:
    """Return even meshes of the scalp, outer skull and inner skull that keep 2 mm apart.

    The inner skull stays where it is, and the others give way. Without an `outer` skull, bone takes
    0.4 of the way to the skin, within 3 to 10 mm. The frame's z must point up.
    """
    rays = shells.Rays((inner.xyz.min(axis=0) + inner.xyz.max(axis=0)) / 2, np.eye(3))
    within = rays.meeting(inner)
    skin = shells.trimmed(rays, rays.meeting(scalp), within)
    bone = rays.meeting(outer) if outer else _usual_bone(rays, within, skin)
    bone = rays.around(bone, within, shells.LEAST_THICKNESS)
    skin = rays.around(skin, bone, shells.LEAST_THICKNESS)
    return [replace(rays.surface(each), frame=inner.frame) for each in (skin, bone, within)]


def _usual_bone(rays: shells.Rays, within: Array, skin: Array) -> Array:
    slant = rays.slant(within)
    thickness = rays.averaged(np.clip(_BONE_SHARE * (skin - within) * slant, *_THICKNESSES), 10)
    return within + rays.averaged(thickness / slant, 2)


def roughened(layer: Surface) -> Surface:
    """Return one of the `nested_layers` with a quarter of its triangles."""
    sphere = icosphere(_ROUGH_LEVEL)
    return Surface(layer.xyz[: len(sphere.xyz)], layer.frame, sphere.triangles)
