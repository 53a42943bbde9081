"""The lines on a surface that part its labels."""

import numpy as np

from workbench.core.data import Array


def border_segments(xyz: Array, triangles: Array, labels: Array) -> Array:
    """Return the segments (m, 2, 3) that run midway between vertices of different `labels` (n,).

    The vertices `xyz` (n, 3) may be in any unit. Lift them along their normals to draw the lines
    over the surface.
    """
    corners = labels[triangles]
    parted = corners != np.roll(corners, -1, axis=1)
    mixed = parted.any(axis=1)
    points, parted = xyz[triangles[mixed]], parted[mixed]
    middles = (points + np.roll(points, -1, axis=1)) / 2
    meeting = (middles * parted[..., None]).sum(axis=1) / parted.sum(axis=1)[:, None]
    return np.stack([middles[parted], meeting[np.nonzero(parted)[0]]], axis=1)
