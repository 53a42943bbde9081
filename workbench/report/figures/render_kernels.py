"""A depth-buffer rasteriser for parallel projection."""

import math

from workbench.core.data import Array
from workbench.core.running.jit import kernel


@kernel
def rasterise(xyz: Array, triangles: Array, values: Array, depth: Array, image: Array) -> None:
    """Draw triangles whose vertices `xyz` (n, 3) are column, row and nearness to the eye.

    Where one is nearer than `depth` (rows, columns), that is raised and `image` (rows, columns, k)
    gets the vertices' `values` (n, k), interpolated. Pixels' centres are at whole numbers.
    """
    rows, columns = depth.shape
    for triangle in range(len(triangles)):
        a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
        ax, ay, bx, by, cx, cy = xyz[a, 0], xyz[a, 1], xyz[b, 0], xyz[b, 1], xyz[c, 0], xyz[c, 1]
        area = (bx - ax) * (cy - ay) - (cx - ax) * (by - ay)
        if not abs(area) > 1e-12:
            continue
        left = max(math.ceil(min(ax, bx, cx)), 0)
        right = min(math.floor(max(ax, bx, cx)), columns - 1)
        low = max(math.ceil(min(ay, by, cy)), 0)
        high = min(math.floor(max(ay, by, cy)), rows - 1)
        for row in range(low, high + 1):
            for column in range(left, right + 1):
                u = ((bx - column) * (cy - row) - (cx - column) * (by - row)) / area
                v = ((cx - column) * (ay - row) - (ax - column) * (cy - row)) / area
                w = 1 - u - v
                if min(u, v, w) < -1e-9:
                    continue
                near = u * xyz[a, 2] + v * xyz[b, 2] + w * xyz[c, 2]
                if near > depth[row, column]:
                    depth[row, column] = near
                    for k in range(values.shape[1]):
                        image[row, column, k] = (
                            u * values[a, k] + v * values[b, k] + w * values[c, k]
                        )
