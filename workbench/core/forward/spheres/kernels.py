"""The field of a current dipole in a spherical conductor (Sarvas 1987), summed over coils.

With r a coil point, n its normal and s the source, all from the origin, a = |r - s| and
F = a (|r| a + (r - s)·r), a moment q gives B·n = 1e-7 (q × s)·v, where v = n/F - r (∇F·n)/F².

Channels come in blocks of `LANES`, so that the inner loops have a fixed length and vectorise.
Slots `ends[b]` to `ends[b + 1]` hold one point of each channel of block b. A row of `table`
(slots, 9 × LANES) has r, n, the weight, |r| and r·n, and one of `origins` (blocks, 3 × LANES) the
spheres' centres. `columns` (blocks, LANES) gives each channel's place in the output.
"""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import kernel

LANES = W = 32


@kernel
def lead(
    table: Array, ends: Array, origins: Array, columns: Array, sources: Array, out: Array
) -> None:
    """Fill `out` (sources, 3, channels) with the field of unit moments along x, y and z."""
    work = np.empty(6 * W)  # s and v.
    for source in range(len(sources)):
        for block in range(len(columns)):
            for axis in range(3):
                place = sources[source, axis]
                for c in range(W):
                    work[axis * W + c] = place - origins[block, axis * W + c]
                    work[(3 + axis) * W + c] = 0.0
            for slot in range(ends[block], ends[block + 1]):
                t = table[slot]
                for c in range(W):
                    sx, sy, sz = work[c], work[W + c], work[2 * W + c]
                    rx, ry, rz, radius = t[c], t[W + c], t[2 * W + c], t[7 * W + c]
                    nx, ny, nz = t[3 * W + c], t[4 * W + c], t[5 * W + c]
                    ax, ay, az = rx - sx, ry - sy, rz - sz
                    a = np.sqrt(ax * ax + ay * ay + az * az)
                    ar, sn = ax * rx + ay * ry + az * rz, sx * nx + sy * ny + sz * nz
                    f_over_a = radius * a + ar
                    shared = 1.0 / (a * f_over_a * radius)  # One division serves for three.
                    inv_f = shared * radius
                    c2 = a + 2.0 * radius + ar * inv_f * f_over_a
                    c1 = c2 + a + a * a * a * f_over_a * shared
                    along_n = t[6 * W + c] * inv_f
                    along_r = along_n * inv_f * (c1 * t[8 * W + c] - c2 * sn)
                    work[3 * W + c] += along_n * nx - along_r * rx
                    work[4 * W + c] += along_n * ny - along_r * ry
                    work[5 * W + c] += along_n * nz - along_r * rz
            for c in range(W):
                sx, sy, sz = work[c], work[W + c], work[2 * W + c]
                vx, vy, vz = work[3 * W + c], work[4 * W + c], work[5 * W + c]
                column = columns[block, c]
                out[source, 0, column] = sy * vz - sz * vy
                out[source, 1, column] = sz * vx - sx * vz
                out[source, 2, column] = sx * vy - sy * vx


@kernel
def lead_and_gradient(
    table: Array, ends: Array, origins: Array, columns: Array, sources: Array, out: Array
) -> None:
    """Fill `out` (sources, 4, 3, channels) with `lead` and its derivatives by x, y and z."""
    work = np.empty(15 * W)  # s, v, and the derivatives of v.
    for source in range(len(sources)):
        for block in range(len(columns)):
            for axis in range(3):
                place = sources[source, axis]
                for c in range(W):
                    work[axis * W + c] = place - origins[block, axis * W + c]
            for c in range(3 * W, 15 * W):
                work[c] = 0.0
            for slot in range(ends[block], ends[block + 1]):
                t = table[slot]
                for c in range(W):
                    sx, sy, sz = work[c], work[W + c], work[2 * W + c]
                    rx, ry, rz, radius = t[c], t[W + c], t[2 * W + c], t[7 * W + c]
                    nx, ny, nz, rn = t[3 * W + c], t[4 * W + c], t[5 * W + c], t[8 * W + c]
                    ax, ay, az = rx - sx, ry - sy, rz - sz
                    a = np.sqrt(ax * ax + ay * ay + az * az)
                    ar, sn = ax * rx + ay * ry + az * rz, sx * nx + sy * ny + sz * nz
                    f_over_a = radius * a + ar
                    shared = 1.0 / (a * f_over_a * radius)
                    inv_f = shared * radius
                    inv_a, a_over_radius = inv_f * f_over_a, a * a * f_over_a * shared
                    c2 = a + 2.0 * radius + ar * inv_a
                    along_n = t[6 * W + c] * inv_f
                    by_g = along_n * inv_f
                    along_r = by_g * ((c2 + a + a * a_over_radius) * rn - c2 * sn)
                    # (fx, fy, fz) is the gradient of `along_n` by s, and g that of `along_r`.
                    f_by_a = 2.0 * radius + ar * inv_a
                    fx, fy, fz = f_by_a * ax + a * rx, f_by_a * ay + a * ry, f_by_a * az + a * rz
                    c2_by_a = 1.0 - ar * inv_a * inv_a
                    by_a = by_g * inv_a * (c2_by_a * (rn - sn) + (1.0 + 2.0 * a_over_radius) * rn)
                    by_f, by_r, by_n = 2.0 * along_r * inv_f, by_g * inv_a * (rn - sn), by_g * c2
                    gx = by_f * fx - by_a * ax - by_r * rx - by_n * nx
                    gy = by_f * fy - by_a * ay - by_r * ry - by_n * ny
                    gz = by_f * fz - by_a * az - by_r * rz - by_n * nz
                    fx, fy, fz = by_g * fx, by_g * fy, by_g * fz
                    work[3 * W + c] += along_n * nx - along_r * rx
                    work[4 * W + c] += along_n * ny - along_r * ry
                    work[5 * W + c] += along_n * nz - along_r * rz
                    work[6 * W + c] += fx * nx - gx * rx
                    work[7 * W + c] += fx * ny - gx * ry
                    work[8 * W + c] += fx * nz - gx * rz
                    work[9 * W + c] += fy * nx - gy * rx
                    work[10 * W + c] += fy * ny - gy * ry
                    work[11 * W + c] += fy * nz - gy * rz
                    work[12 * W + c] += fz * nx - gz * rx
                    work[13 * W + c] += fz * ny - gz * ry
                    work[14 * W + c] += fz * nz - gz * rz
            # The field is s × v, and its derivative along an axis e is s × v' + e × v.
            for c in range(W):
                sx, sy, sz, column = work[c], work[W + c], work[2 * W + c], columns[block, c]
                for order in range(4):
                    at = (3 + 3 * order) * W + c
                    vx, vy, vz = work[at], work[at + W], work[at + 2 * W]
                    out[source, order, 0, column] = sy * vz - sz * vy
                    out[source, order, 1, column] = sz * vx - sx * vz
                    out[source, order, 2, column] = sx * vy - sy * vx
                for axis in range(3):
                    i, j = (axis + 1) % 3, (axis + 2) % 3
                    out[source, 1 + axis, i, column] -= work[(3 + j) * W + c]
                    out[source, 1 + axis, j, column] += work[(3 + i) * W + c]


@kernel
def legendre_sums(
    order: int, factors: Array, directions: Array, sources: Array, out: Array
) -> None:
    """Add to `out` (sources, 3, electrodes) the sums over n of D(n) factors[n - 1 + k], k < 3.

    D(n) is |s|^(n - order) times the first or second derivative (`order`) of the Legendre
    polynomial of degree n, at the cosine between a source s and `directions` (3, electrodes).
    It is a polynomial in s, so the centre is no special case. The scalp has radius 1.
    """
    count = directions.shape[1]
    work = np.empty((3, count))
    for source in range(len(sources)):
        x, y, z = sources[source]
        square = x * x + y * y + z * z
        if square > 1.0:  # A search may stray here, where the series would overflow.
            shrink = 1.0 / np.sqrt(square)
            x, y, z, square = x * shrink, y * shrink, z * shrink, 1.0
        for e in range(count):
            work[0, e] = x * directions[0, e] + y * directions[1, e] + z * directions[2, e]
            work[1, e], work[2, e] = 0.0, 2.0 * order - 1.0
        left = 1.0
        for n in range(order, len(factors) - 1):
            f0, f1, f2 = factors[n - 1], factors[n], factors[n + 1]
            a, b = (2.0 * n + 1.0) / (n + 1 - order), (n + order) * square / (n + 1 - order)
            for e in range(count):
                now = work[2, e]
                out[source, 0, e] += f0 * now
                out[source, 1, e] += f1 * now
                out[source, 2, e] += f2 * now
                work[2, e] = a * work[0, e] * now - b * work[1, e]
                work[1, e] = now
            left *= square
            if left < 1e-18:
                break
