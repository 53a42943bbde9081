"""Where a plane cuts a surface."""

import numpy as np

from workbench.core.data import Array, Surface


def section(surface: Surface, axis: int, level: float) -> Array:
    """Return the segments (n, 2, 3) in which the plane `xyz[axis] == level` cuts the triangles."""
    heights = surface.xyz[:, axis] - level
    above = (heights > 0).view(np.uint8)
    first, second, third = surface.triangles.T
    tails = surface.triangles[(above[first] + above[second] + above[third]) % 3 != 0]
    heads = np.roll(tails, -1, axis=1)
    crossing = above[tails] != above[heads]  # Two sides of each such triangle.
    tails, heads = tails[crossing], heads[crossing]
    share = (heights[tails] / (heights[tails] - heights[heads]))[:, None]
    return (surface.xyz[tails] * (1 - share) + surface.xyz[heads] * share).reshape(-1, 2, 3)
