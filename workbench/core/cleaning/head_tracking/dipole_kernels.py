"""The field of a magnetic dipole in the pick-up coils."""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import kernel


@kernel
def fields_and_slopes(
    places: Array, moments: Array, points: Array, normals: Array, counts: Array, out: Array
) -> None:
    """Fill `out` (dipoles, 6, channels), leaving out the factor mu0 / 4 pi.

    Rows 0 to 2 are the fields of unit moments at `places` (dipoles, 3), and rows 3 to 5 the
    derivatives by place of the field of `moments` (dipoles, 3). Channel k owns the next
    `counts[k]` columns of `points` and of `normals` (3, p), which carry the weights.
    """
    each = np.empty((6, points.shape[1]))
    for dipole in range(len(places)):
        px, py, pz = places[dipole, 0], places[dipole, 1], places[dipole, 2]
        mx, my, mz = moments[dipole, 0], moments[dipole, 1], moments[dipole, 2]
        for p in range(points.shape[1]):
            x, y, z = points[0, p] - px, points[1, p] - py, points[2, p] - pz
            nx, ny, nz = normals[0, p], normals[1, p], normals[2, p]
            over2 = 1 / (x * x + y * y + z * z)
            over3 = over2 * np.sqrt(over2)
            over5 = 3 * over2 * over3
            rn, rm = x * nx + y * ny + z * nz, x * mx + y * my + z * mz
            radial = 5 * rn * rm * over2 - (mx * nx + my * ny + mz * nz)
            each[0, p] = over5 * rn * x - over3 * nx
            each[1, p] = over5 * rn * y - over3 * ny
            each[2, p] = over5 * rn * z - over3 * nz
            each[3, p] = over5 * (radial * x - rn * mx - rm * nx)
            each[4, p] = over5 * (radial * y - rn * my - rm * ny)
            each[5, p] = over5 * (radial * z - rn * mz - rm * nz)
        for row in range(6):
            p = 0
            for channel in range(len(counts)):
                total = 0.0
                for _ in range(counts[channel]):
                    total += each[row, p]
                    p += 1
                out[dipole, row, channel] = total
