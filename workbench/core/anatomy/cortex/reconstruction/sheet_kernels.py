"""Sums over the triangles and the sides of a mesh with vertices `xyz` (n, 3)."""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import kernel


@kernel
def add_area_vectors(xyz: Array, triangles: Array, sums: Array) -> None:
    """Add a third of each triangle's outward area vector to each of its corners."""
    for a, b, c in triangles:
        u0, u1, u2 = xyz[b, 0] - xyz[a, 0], xyz[b, 1] - xyz[a, 1], xyz[b, 2] - xyz[a, 2]
        v0, v1, v2 = xyz[c, 0] - xyz[a, 0], xyz[c, 1] - xyz[a, 1], xyz[c, 2] - xyz[a, 2]
        x, y, z = (u1 * v2 - u2 * v1) / 6, (u2 * v0 - u0 * v2) / 6, (u0 * v1 - u1 * v0) / 6
        for corner in (a, b, c):
            sums[corner, 0] += x
            sums[corner, 1] += y
            sums[corner, 2] += z


@kernel
def spring_forces(
    xyz: Array, starts: Array, neighbours: Array, rests: Array, slack: float, forces: Array
) -> None:
    """Fill in the mean pull of each vertex's sides. A side at `slack` times its length in `rests`
    pulls no more. `starts` and `neighbours` are the rows of a sparse matrix."""
    for vertex in range(len(xyz)):
        x = y = z = 0.0
        for side in range(starts[vertex], starts[vertex + 1]):
            other = neighbours[side]
            dx, dy = xyz[other, 0] - xyz[vertex, 0], xyz[other, 1] - xyz[vertex, 1]
            dz = xyz[other, 2] - xyz[vertex, 2]
            pull = max(1 - slack * rests[side] / np.sqrt(dx * dx + dy * dy + dz * dz + 1e-12), 0.1)
            x, y, z = x + pull * dx, y + pull * dy, z + pull * dz
        count = starts[vertex + 1] - starts[vertex]
        forces[vertex, 0], forces[vertex, 1], forces[vertex, 2] = x / count, y / count, z / count
