"""The three surfaces that EEG needs, where a head lacks some or has them crossing."""

from dataclasses import replace

import numpy as np

from workbench.core.anatomy.mesh.distances import icosphere
from workbench.core.anatomy.segmentation import shells
from workbench.core.data import Surface

_ROUGH_LEVEL = 3


def nested_layers(scalp: Surface, outer: Surface | None, inner: Surface) -> list[Surface]:
    """Return even meshes of the scalp, outer skull and inner skull that keep 2 mm apart.

    The inner skull stays where it is, and the others give way. Without an `outer` skull, the bone
    is 5 mm thick. The frame's z must point up.
    """
    rays = shells.Rays((inner.xyz.min(axis=0) + inner.xyz.max(axis=0)) / 2, np.eye(3))
    within = rays.meeting(inner)
    skin = shells.trimmed(rays, rays.meeting(scalp), within)
    bone = rays.meeting(outer) if outer else shells.outer_skull(rays, within, skin, None)
    bone = rays.around(bone, within, shells.LEAST_THICKNESS)
    skin = rays.around(skin, bone, shells.LEAST_THICKNESS)
    return [replace(rays.surface(each), frame=inner.frame) for each in (skin, bone, within)]


def roughened(layer: Surface) -> Surface:
    """Return one of the `nested_layers` with a quarter of its triangles."""
    sphere = icosphere(_ROUGH_LEVEL)
    return Surface(layer.xyz[: len(sphere.xyz)], layer.frame, sphere.triangles)
